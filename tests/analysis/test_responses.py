import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import regimezoo as rz
from regimezoo.analysis import impulse_responses, variance_decomposition
from regimezoo.models import SwitchingVAR

MACRO = rz.datasets.macro()[["growth", "rate"]]
VALUES = {
    "intercept": np.array([[-1.0, 0.5], [1.0, 0.2]]),
    "lag_coefficients": np.array([[[[0.8, 0.1], [0.2, 0.5]]], [[[-0.3, 0.0], [0.1, 0.9]]]]),
    "cov": np.array([[[4.0, 1.0], [1.0, 2.0]], [[1.0, -0.2], [-0.2, 0.5]]]),
    "transition": np.array([[0.7, 0.3], [0.2, 0.8]]),
}


def cube(table, path, regime, column="estimate"):
    """By (horizon, response, shock)."""
    rows = table[column].xs((path, regime), level=("path", "regime"))
    return rows.to_numpy().reshape([len(rows.index.unique(n)) for n in range(3)]).T


@pytest.fixture(scope="module")
def single():
    return rz.fit(SwitchingVAR(1, 2), MACRO), VAR(MACRO.to_numpy()).fit(2)


@pytest.fixture(scope="module")
def switching():
    model = SwitchingVAR(2, 1, ("intercept", "lags", "covariance"))
    return rz.from_parameters(model, MACRO, **VALUES)


def test_one_regime_is_the_var_of_statsmodels(single):
    fit, peer = single
    name, theirs = fit.model.regime_names[0], peer.irf(8)
    unbiased = np.sqrt(peer.nobs / peer.df_resid)  # its covariance divides by fewer dates
    plain = impulse_responses(fit, 8, orthogonal=False, draws=4000)
    assert_allclose(cube(plain, "stays", name), theirs.irfs, atol=1e-6)
    summed = impulse_responses(fit, 8, cumulative=True, draws=0)
    assert_allclose(unbiased * cube(summed, "switches", name), theirs.orth_cum_effects, atol=1e-5)
    shares = cube(variance_decomposition(fit, 8, draws=0), "stays", name)
    assert_allclose(shares[..., :2], peer.fevd(8).decomp.swapaxes(0, 1), atol=1e-6)
    width = cube(plain, "stays", name, "upper") - cube(plain, "stays", name, "lower")
    assert_allclose(unbiased * width[1:3] / (2 * 1.645), theirs.stderr()[1:3], rtol=0.1)


def simulated(shocks, regimes):
    """The last date of each path."""
    state = np.broadcast_to(MACRO.to_numpy()[-1], shocks.shape[1:])
    for now, shock in zip(regimes, shocks, strict=True):
        moved = VALUES["lag_coefficients"][now, 0] @ state[..., None]
        noise = np.linalg.cholesky(VALUES["cov"])[now] @ shock[..., None]
        state = VALUES["intercept"][now] + (moved + noise)[..., 0]
    return state


def test_responses_and_shares_with_switches_match_simulated_paths(switching):
    random, count, name = np.random.default_rng(0), 200_000, switching.model.regime_names[0]
    regimes, shocks = np.zeros((4, count), int), random.standard_normal((4, count, 2))
    for date in range(1, 4):
        regimes[date] = random.random(count) < VALUES["transition"][regimes[date - 1], 1]
    calm, responses, variances = simulated(0 * shocks, regimes), [], []
    for shock in np.eye(2):
        once = np.zeros_like(shocks)
        once[0] = shock
        responses.append((simulated(once, regimes) - calm).mean(0))
        variances.append((simulated(shocks * shock, regimes) - calm).var(0))
    found = cube(impulse_responses(switching, 3), "switches", name)
    assert_allclose(found[-1].T, responses, atol=0.005)
    shares = np.array([*variances, calm.var(0)]) / simulated(shocks, regimes).var(0)
    found = cube(variance_decomposition(switching, 4), "switches", name)
    assert_allclose(found[-1].T, shares, atol=0.007)


def test_the_figures_have_a_panel_for_each_pair(switching):
    responses = rz.plots.impulse_responses(impulse_responses(switching, 6))
    shares = rz.plots.variance_decomposition(variance_decomposition(switching, 6))
    assert [ax.get_title() for ax in (responses[1], shares[2])] == [
        "growth after a shock to rate",
        "growth, from regime 2",
    ]


def test_a_model_without_a_regression_is_refused(two_regime_fit):
    with pytest.raises(rz.InputError, match="SwitchingVAR"):
        impulse_responses(two_regime_fit)


def test_series_in_different_units_get_an_axis_each(switching):
    top, bottom = rz.plots.regimes(switching)
    assert [ax.get_ylabel() for ax in top.figure.axes] == [*MACRO, bottom.get_ylabel()]
    assert top.figure.axes[1].get_ylim()[0] > -1  # which growth falls far below
    top, _ = rz.plots.regimes(switching, axes=pyplot.subplots(2)[1])
    assert top.figure.axes[-1].get_ylabel() == "rate"


def test_a_series_that_is_no_return_has_ranges_and_no_risk(switching):
    assert {"lower", "upper"} <= set(switching.forecast().summary())
    for refused in switching.forecast().value_at_risk, lambda: rz.portfolio.allocate(switching):
        with pytest.raises(rz.InputError, match="not to be a return"):
            refused()
