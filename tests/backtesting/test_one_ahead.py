"""A stretch scored at once, against a forecast made afresh on each date."""

import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import regimezoo as rz
from regimezoo.backtesting import one_ahead, windows
from regimezoo.distributions.dated import DatedMixture
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.models import Multifractal, SwitchingCorrelation, SwitchingGARCH
from tests.kit.table import MODELS, invented

slow = pytest.mark.slow
FROM_SOME_DRAWS = ["value_at_risk", "expected_shortfall"]


@pytest.mark.parametrize(
    ("models", "case", "portfolio"),
    [
        ([MODELS["garch"]], "garch", [-1.0]),
        pytest.param([SwitchingGARCH(), Multifractal()], "garch", [-2.0], marks=slow),
        pytest.param([SwitchingCorrelation()], "correlation", [1.5, -0.5], marks=slow),
    ],
    ids=["garch", "pool", "correlation"],
)
def test_it_equals_forecasting_date_by_date(models, case, portfolio, monkeypatch):
    returns = invented(case, 612)
    returns.iloc[603] = returns.iloc[607, 0] = np.nan
    returns.iloc[605] += 8

    def run():
        named = {type(model).__name__: model for model in models}
        with warnings.catch_warnings(action="ignore"):
            return rz.race(named, returns, 600, 12, portfolio=portfolio, level=0.01, rivals=False)

    usual = run()
    monkeypatch.setattr(one_ahead, "_TAIL_DRAWS", 10**6)
    every_draw = run()
    monkeypatch.setattr(windows.Plan, "scores_at_once", False)
    afresh = run()
    assert usual.failures.empty
    for name, expected in afresh.forecasts.items():
        assert_frame_equal(every_draw.forecasts[name], expected, rtol=1e-7, atol=1e-9)
        found, exact = usual.forecasts[name], expected.columns.drop([*FROM_SOME_DRAWS, "rank"])
        assert_frame_equal(found[exact], expected[exact], rtol=1e-7, atol=1e-9)
        assert_frame_equal(found[FROM_SOME_DRAWS], expected[FROM_SOME_DRAWS], rtol=0.03)


@pytest.mark.parametrize("level", [1e-4, 0.05, 0.99])
def test_the_tails_of_many_dates_are_those_of_each(level):
    random, shape = np.random.default_rng(0), (30, 60)
    arrays = (
        random.dirichlet(np.full(60, 0.05), 30),
        20 * random.standard_normal(shape),  # far apart, so that the density has deep valleys
        random.lognormal(size=shape),
        2.1 + random.exponential(5, shape),
        random.uniform(-0.8, 0.8, shape),
    )
    each = [ScalarMixture(*row[:4], skews=row[4]) for row in zip(*arrays, strict=True)]
    quantiles, shortfalls = DatedMixture(*arrays).risk(level, 1e-7)
    assert quantiles == pytest.approx(
        [distribution.quantile(level) for distribution in each], rel=1e-8
    )
    assert shortfalls == pytest.approx(
        [distribution.tail_mean(level) for distribution in each], rel=1e-8
    )


def test_many_dates_of_many_components_each_get_their_own_quantile():
    random, shape = np.random.default_rng(0), (301, 400)
    mixture = DatedMixture(
        random.dirichlet(np.ones(400), 301),
        random.normal(0, 0.3, shape),
        random.uniform(0.5, 2, shape) * random.uniform(1, 5, (301, 1)),
        random.uniform(3, 20, (1, 400)),
        np.zeros((1, 400)),
    )
    quantiles, shortfalls = mixture.risk(0.025, 1e-7)
    chances = stats.t.cdf(quantiles[:, None], mixture.degrees_of_freedom, *mixture[1:3])
    np.testing.assert_allclose((mixture.weights * chances).sum(1), 0.025, 1e-10)
    assert (shortfalls < quantiles).all()
