"""Every choice of transitions, mean, scale and shock for one series, against plain NumPy."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.combinations import COMBINATIONS, FromParts, PlainFilter, regressors

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.DataWarning")
TABLE = regressors(1004)
PAST, COMING = TABLE[:120], TABLE[120:124]
# Between them these pair each choice with each other.
PAIRWISE = {
    "free-constant-constant-skewt",
    "driven-regression-garch-skewt",
    "free-regression-garch-normal",
    "driven-constant-constant-normal",
    "driven-regression-constant-student",
    "free-constant-garch-student",
}
SOME_SLOW = [
    pytest.param(case, marks=() if str(case) in PAIRWISE else pytest.mark.slow)
    for case in COMBINATIONS
]


@cache
def simulated(case, dates):
    plain = PlainFilter(case.values())
    return pd.DataFrame({"y": plain.simulate(TABLE[:dates], 1, np.random.default_rng(1))[:, 0]})


def filtered(case, values, dates=120):
    plain, returns = PlainFilter(values, TABLE["z"][0]), simulated(case, 120)["y"][:dates]
    return plain.log_likelihood(returns, TABLE[:dates], case.lags), plain


def given(case, model, dates=120):
    returns = simulated(case, 120)[:dates]
    return rz.from_parameters(model, returns, exog=case.exog(PAST), **case.values())


def nudged(values):
    """The values with one free entry moved, for each such entry."""
    for name, array in values.items():
        for cell in np.ndindex(array.shape):
            moved = array.copy()
            if name in ("lag_coefficients", "exog_coefficients"):  # which the regimes share
                moved += 0.02
            elif name == "transition":
                moved[cell[0]] += [0.02, -0.02]
            elif name == "transition_coefficients" and cell[0] == cell[1]:
                continue
            else:
                moved[cell] += 0.02
            yield values | {name: moved}


@pytest.mark.parametrize("case", COMBINATIONS, ids=str)
def test_the_likelihood_is_the_plain_filters_and_every_parameter_moves_it(case):
    model, values, returns = case.preset(), case.values(), simulated(case, 120)
    fit = given(case, model)
    assert set(fit.model.parameter_names) == set(values)
    assert fit.log_likelihood == pytest.approx(filtered(case, values)[0], abs=1e-6)
    for moved in nudged(values):
        other = rz.from_parameters(model, returns, exog=case.exog(PAST), **moved)
        assert abs(other.log_likelihood - fit.log_likelihood) > 1e-5


@pytest.mark.parametrize("case", SOME_SLOW, ids=str)
def test_a_users_own_assembly_has_the_same_likelihood(case):
    expected = filtered(case, case.values())[0]
    assert given(case, FromParts(*case)).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("case", SOME_SLOW, ids=str)
def test_updates_and_forecasts_are_the_plain_filters(case):
    reordered = PAST[case.columns[::-1]] if case.columns else None
    fit = given(case, case.preset(), 117).update(simulated(case, 120), exog=reordered)
    plain, (x, z) = filtered(case, case.values())[1], COMING.iloc[0]
    next_date = fit.forecast(exog=case.exog(COMING[:1]))
    for point in -4.0, 0.5:
        density = plain.belief @ plain.moves(z) @ plain.density(point, x)
        assert next_date.log_density(point) == pytest.approx(np.log(density), abs=1e-6)

    days = plain.simulate(COMING, 400_000, np.random.default_rng(0))
    compounded = 100 * (np.prod(1 + days / 100, 0) - 1)
    for options, outcomes in (
        ({}, days[-1]),
        ({"cumulative": True}, days.sum(0)),
        ({"compound": True}, compounded),
    ):
        forecast, spread = fit.forecast(4, exog=case.exog(COMING), **options), outcomes.std()
        assert forecast.mean.item() == pytest.approx(outcomes.mean(), abs=0.015 * spread)
        assert forecast.volatility.item() == pytest.approx(spread, rel=0.03)
        edges = [forecast.quantile(level) for level in (0.025, 0.5, 0.975)]
        assert_allclose(
            [(outcomes < edge).mean() for edge in edges], [0.025, 0.5, 0.975], 0.03, 0.003
        )


@pytest.mark.slow
@pytest.mark.parametrize("case", COMBINATIONS, ids=str)
def test_each_is_fitted_updated_saved_and_compared(case, tmp_path):
    returns, exog = simulated(case, 1000), case.exog(TABLE)
    fit = rz.fit(case.preset(), returns[:-3], exog=exog)
    assert fit.converged
    fit = fit.update(returns, exog=exog)
    truth = rz.from_parameters(case.preset(), returns, exog=exog, **case.values())
    shortfall = truth.log_likelihood - fit.log_likelihood
    assert shortfall < (1e-6 if fit.method == "em" else 8)

    fit.save(tmp_path / "fit.nc")
    loaded, coming = rz.load(tmp_path / "fit.nc"), case.exog(TABLE[1000:])
    risks = [one.forecast(4, True, exog=coming).value_at_risk() for one in (fit, loaded)]
    assert risks[0] == risks[1] < 0

    one_regime = rz.models.SwitchingVAR(1, presample=case.lags)
    table = rz.compare({"own": loaded, "plain": rz.fit(one_regime, returns)}, by="bic")
    assert table.index[0] == "own"
