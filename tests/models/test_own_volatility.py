"""A user's volatility recursion, which needs no code for its forecasts or its updates."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions.constraints import positive

import regimezoo as rz
from regimezoo.models import Composed, SwitchingGARCH, parts
from tests.kit.volatility import GARCH, simulate_garch

RETURNS = simulate_garch(250)[0]


class OwnGJR(parts.Volatility):
    parameters = tuple(
        parts.Parameter(name, ("regime",), positive, prior=dist.LogNormal(-2, 1))
        for name in ("omega", "alpha", "gamma", "beta")
    )

    def first_state(self, values):
        return values["omega"] / (1 - values["alpha"] - values["gamma"] / 2 - values["beta"])

    def next_state(self, values, state, residual):
        response = values["alpha"] + values["gamma"] * (residual < 0)
        return values["omega"] + response * residual**2 + values["beta"] * state

    def volatility(self, values, state):
        return jnp.sqrt(state)


def model_of(*chosen):
    @dataclass(frozen=True, eq=False, repr=False)
    class Made(Composed):
        def choose_parts(self):
            return parts.FreeTransitions(2, first="ergodic"), *chosen

    return Made()


def test_it_filters_updates_and_forecasts_as_the_built_in_one_does():
    values = GARCH | {"degrees_of_freedom": [5.0, 9.0], "lag_coefficients": [0.2, 0.2]}
    own = model_of(parts.Regression(2, 1, ()), OwnGJR(), parts.StudentShocks(2))
    fit = rz.from_parameters(own, RETURNS[:-3], **values).update(RETURNS)
    built_in = rz.from_parameters(SwitchingGARCH(2, "gjr", "student", lags=1), RETURNS, **values)
    assert fit.log_likelihood == pytest.approx(built_in.log_likelihood, abs=1e-8)
    for options in {}, {"horizon": 10}, {"horizon": 10, "compound": True}:
        assert_allclose(*(one.forecast(**options).summary() for one in (fit, built_in)), 1e-7)


class Misshapen(OwnGJR):
    def next_state(self, values, state, residual):
        return residual**2


class TooMany(OwnGJR):
    def volatility(self, values, state):
        return jnp.ones(3)


class Unfinished(parts.Volatility):
    parameters = OwnGJR.parameters


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ([Misshapen()], r"Misshapen.next_state gives shape \(\)"),
        ([TooMany()], "TooMany.volatility gives 3 values"),
        ([Unfinished()], "Unfinished needs a method first_state"),
        ([parts.Garch(2), parts.Covariance(2)], "Covariance and Garch both give the scale"),
        ([parts.Garch(2), parts.Regression(2, 1, ["lags"])], "under Garch, a Regression may"),
        ([parts.Garch(2), parts.Regression(2, 1, ["mean"])], "under Garch, a Regression may"),
        ([parts.Garch(3)], "number of regimes"),
        ([parts.Garch(2), parts.ConstantMean(2), parts.Regression(2, 1)], "as another part"),
        ([parts.Garch(2, regressors="z")], "Garch reads 'z'"),
        ([parts.Garch(2), parts.FreeTransitions(2)], "both give the transitions"),
        ([parts.Garch], "choose_parts must give parts"),
    ],
)
def test_what_cannot_be_combined_is_named(chosen, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.fit(model_of(*chosen), RETURNS)


@pytest.mark.parametrize(
    ("model", "part"),
    [(model_of(OwnGJR()), "OwnGJR"), (rz.models.SwitchingVAR(errors="skewt"), "Shocks")],
)
def test_a_part_for_one_series_refuses_several(model, part):
    with pytest.raises(rz.InputError, match=f"one series, not 2, as its {part} part"):
        rz.fit(model, RETURNS.assign(other=RETURNS.to_numpy()[::-1]))
