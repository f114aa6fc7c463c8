"""Fit, then update or save and load, then ask everything: a right answer or a clear refusal."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo import analysis, portfolio
from regimezoo.models.protocols import held
from tests.kit.table import MODELS, PAIRS, fitted, later_returns

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.ConvergenceWarning")

# Each question, and the engines that must refuse it. Answers are numbers or tables of them.
WITHOUT_DRAWS, WITH_DRAWS = {"em"}, {"gibbs", "nuts", "svi", "smc", "vi", "importance"}
QUESTIONS = {
    "summary": (lambda fit: fit.summary()["mean"], ()),
    "probabilities": (lambda fit: fit.probabilities("predicted"), ()),
    "likelihood": (lambda fit: fit.log_likelihood, ()),
    "fitted": (lambda fit: fit.fitted().dropna(), ()),
    "forecast": (lambda fit: fit.forecast(3).summary(), ()),
    "stress": (lambda fit: fit.forecast(start=fit.model.regime_names[0]).mean, ()),
    "holding": (lambda fit: fit.forecast(4, compound=True).volatility, ()),
    "weights": (lambda fit: portfolio.mean_variance(fit.forecast(4, True), 5, None), ()),
    "frontiers": (lambda fit: pd.concat(portfolio.frontiers_by_regime(fit)), ()),
    "criteria": (analysis.information_criteria, ()),
    "classification": (analysis.classification, ()),
    "residuals": (lambda fit: analysis.residuals(fit).dropna(), ()),
    "regimes": (analysis.regime_statistics, ()),
    "markets": (lambda fit: analysis.market_statistics(fit)["mean"], ()),
    "arviz": (lambda fit: fit.idata.posterior["mean"].to_numpy(), ()),
    "text": (lambda fit: len(fit._repr_html_()), ()),
    "leave one out": (lambda fit: analysis.leave_one_out(fit)["log_score"], WITHOUT_DRAWS),
    "evidence": (lambda fit: rz.evidence(fit, draws=2000).log, WITHOUT_DRAWS),
    "errors": (lambda fit: analysis.standard_errors(fit)["mean"], WITH_DRAWS),
    "maxima": (lambda fit: analysis.maxima(fit)[0][0].log_likelihood, WITH_DRAWS),
}
slow = pytest.mark.slow
QUICK = {("bull-bear", "gibbs"), ("var", "em")}
# These regimes are weakly identified. SVI then differs from the exact posterior, and must say so.
BEYOND_A_NORMAL_GUIDE = {("multifractal", "svi"), ("correlation", "svi")}
ROWS = [pytest.param(*p.values, marks=() if tuple(p.values) in QUICK else slow) for p in PAIRS]


def answers(fit):
    found = {}
    for name, (ask, refusing) in QUESTIONS.items():
        if fit.method in refusing or (name == "evidence" and held(fit.model)):
            with pytest.raises(rz.InputError, match=f"{fit.method}|estimation='joint'"):
                ask(fit)
        else:
            found[name] = np.asarray(ask(fit), float)
            assert np.isfinite(found[name]).all(), name
    return found


def reloaded(fit, case, folder):
    fit.save(folder / "fit.nc")
    return rz.load(folder / "fit.nc", model=MODELS[case] if case == "custom" else None)


@cache
def afresh(case, engine, dates):
    returns = pd.concat([fitted(case, engine).returns, later_returns(case)[:dates]])
    exact = next(e for e in ("gibbs", "importance", "nuts") if e in MODELS[case].engines)
    return rz.fit(MODELS[case], returns, engine if engine in ("em", "vi") else exact, seed=1)


@pytest.mark.parametrize(("case", "engine"), ROWS)
def test_an_update_answers_as_a_fresh_fit_does_and_alike_once_saved(case, engine, tmp_path):
    fit, later = reloaded(fitted(case, engine), case, tmp_path), later_returns(case)
    updated = fit.update(later[:1]).update(later[:3])
    found, saved = answers(updated), answers(reloaded(updated, case, tmp_path))
    for name in found:
        assert_allclose(saved[name], found[name], 1e-9, 1e-12, err_msg=name)
    fresh = afresh(case, engine, 3)
    if (case, engine) in BEYOND_A_NORMAL_GUIDE and not updated.converged:
        assert "the guide misses part of the posterior" in updated.problems[0]
        assert_allclose(updated.forecast().volatility, fresh.forecast().volatility, 0.05)
    else:
        assert_alike(updated, fresh)


@slow
@pytest.mark.parametrize(
    ("case", "engine"),
    [p.values for p in PAIRS if p.values[0] == "bull-bear" or p.values[1] == "importance"],
)
def test_a_long_update_refits_and_answers_as_a_fresh_fit_does(case, engine):
    updated = fitted(case, engine).update(later_returns(case))
    assert "warm refit" in updated.notes[-1]
    answers(updated)
    assert_alike(updated, afresh(case, engine, len(later_returns(case))))


def assert_alike(updated, fresh):
    """Within a few Monte Carlo errors of 400 draws."""
    one, other = updated.forecast(), fresh.forecast()
    error = fresh.last_filtered.std(0).max() * np.sqrt(2 / 400)
    assert_allclose(one.probabilities, other.probabilities, atol=max(0.03, 4 * error))
    assert_allclose(one.volatility, other.volatility, 0.05)
    assert updated.log_likelihood == pytest.approx(fresh.log_likelihood, abs=1)
    if updated.draws and not held(updated.model):
        first, second = (rz.evidence(fit, draws=2000) for fit in (updated, fresh))
        assert abs(first.log - second.log) < max(5 * np.hypot(first.se, second.se), 0.3)
