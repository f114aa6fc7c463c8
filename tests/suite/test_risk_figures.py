"""What must hold of every risk table: over models, horizons, and long, short and hedged books."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.table import MODELS, fitted

pytestmark = pytest.mark.filterwarnings(
    "ignore::regimezoo.ConvergenceWarning", "ignore::regimezoo.DataWarning"
)
QUICK = ("garch", "correlation", "bull-bear", "student var")
ROWS = [
    pytest.param(case, book, marks=() if case in QUICK else pytest.mark.slow)
    for case in MODELS
    for book in ("long", "short", "hedged")
]
MEASURES, DRAWS = ["value_at_risk", "expected_shortfall"], 100_000


@cache
def two_fits(case):
    first = fitted(case, MODELS[case].engines[0])
    draws = 400 if first.method == "nuts" else None
    return first, rz.fit(MODELS[case], first.returns, draws=draws, seed=1)


@pytest.mark.parametrize(("case", "book"), ROWS)
def test_a_risk_table_agrees_with_fresh_simulations_and_with_another_seed(case, book):
    random = np.random.default_rng(list(f"{case} {book}".encode()))
    log, confidence = bool(random.integers(2)), random.choice([0.95, 0.99, 0.995])
    fits = [replace(fit, sample=replace(fit.sample, log=log)) for fit in two_fits(case)]
    weights = random.uniform(0.3, 1.5, len(fits[0].sample.assets))
    weights *= {"long": 1, "short": -1, "hedged": (-1) ** np.arange(1, len(weights) + 1)}[book]
    options = {"confidence": confidence, "horizons": [1, random.integers(2, 30)], "backtest": 0}
    risk, other = (rz.risk(fit, weights, seed=seed, **options) for seed, fit in enumerate(fits))

    table, level = risk.table, 1 - confidence
    assert (table["expected_shortfall"] < table["value_at_risk"]).all()
    assert_allclose(risk.contributions.groupby(["horizon", "confidence"]).sum()[MEASURES], table)
    # Each margin is 2.4 standard errors, so these are about five of the difference.
    finite = np.isfinite(table) & np.isfinite(other.table)
    close = abs(table - other.table) <= 2 * np.hypot(risk.errors, other.errors) + 1e-4 * abs(table)
    assert finite["value_at_risk"].all()
    assert (close | ~finite).all(axis=None)
    for (horizon, _), figure in table["value_at_risk"].items():
        fresh = fits[0].forecast(horizon, compound=True, seed=99).sample(DRAWS, 7) @ weights
        margin = 3 * risk.errors.loc[(horizon, confidence), "value_at_risk"]
        slack = 4 * np.sqrt(level / DRAWS)
        assert (fresh < figure - margin).mean() - slack < level
        assert (fresh < figure + margin).mean() + slack > level
