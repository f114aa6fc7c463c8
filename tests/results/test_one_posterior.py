"""Every figure of a fit comes from the same draws, and vague regimes are not named."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import regimezoo as rz
from regimezoo.inference.engine import engine_of
from regimezoo.models import BullBear, SwitchingVAR
from regimezoo.results import answers
from regimezoo.results.posterior import PARTIAL_ESTIMATES, origins_of, pooled
from tests.kit.table import MODELS, fitted, later_returns
from tests.kit.volatility import dated

NOISE = dated(np.random.default_rng(0).normal(0, 2, 600))


@pytest.fixture(scope="module")
def garch():
    return fitted("garch", "importance")


@pytest.fixture(scope="module")
def partial_fit(garch):
    """Its estimates are those of one draw."""
    estimates = {name: array[0, 0] for name, array in garch.draws.items()}
    posterior = replace(garch.posterior, estimates=estimates, notes=(PARTIAL_ESTIMATES,))
    return replace(garch, posterior=posterior)


def test_tables_show_the_means_of_all_draws_though_the_estimates_are_of_some(partial_fit):
    means = partial_fit.draws["volatility"].mean((0, 1)).ravel()
    assert not np.allclose(partial_fit.estimates["volatility"].ravel(), means, 0.01)
    assert_allclose(partial_fit.summary("volatility")["mean"], means)
    stays = partial_fit.draws["transition"].mean((0, 1)).diagonal()
    assert_allclose(answers.regime_table(partial_fit)["duration"], 1 / (1 - stays))


def test_the_log_odds_are_those_of_the_probability_shown(partial_fit):
    chance = partial_fit.probabilities("filtered").iloc[-1].max()
    assert rz.analysis.explain_regime(partial_fit).sum() == pytest.approx(special.logit(chance))


@pytest.mark.parametrize("model", [BullBear(2), SwitchingVAR(), MODELS["garch"]], ids=repr)
def test_noise_has_no_regime_of_the_day(model, tmp_path):
    with pytest.warns(rz.DataWarning, match="cannot tell the regimes apart"):
        fit = rz.fit(model, NOISE)
    assert not fit.identified
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "not named" in page
    assert "(probability" not in page
    assert "log odds" not in page


def test_clear_regimes_are_named_and_a_garch_leads_with_its_volatility(two_regime_fit, garch):
    assert two_regime_fit.identified
    assert garch.identified
    first, second = answers.today(garch)
    assert first.startswith(f"Volatility for next week: {garch.forecast().volatility.item():.3g}%")
    assert "(probability" in second


def test_a_fits_own_estimates_are_taken_without_a_warning_unless_changed():
    with warnings.catch_warnings(action="ignore"):
        values = rz.fit(MODELS["garch"], NOISE).estimates
    with warnings.catch_warnings(action="error"):
        rz.from_parameters(MODELS["garch"], NOISE, **values)
    with pytest.warns(rz.DataWarning, match="volatility follows from"):
        rz.from_parameters(
            MODELS["garch"], NOISE, **values | {"volatility": 2 * values["volatility"]}
        )


def test_an_update_counts_a_repeated_draw_once(garch):
    distinct = len(set(origins_of(pooled(garch.draws))))
    note = garch.update(later_returns("garch")[:1]).notes[-1]
    assert int(note.split(" effective")[0].split()[-1]) <= distinct < 1000


def test_a_refit_may_run_on_as_the_first_fit_could(two_regime_fit):
    assert engine_of(two_regime_fit).draws is None
