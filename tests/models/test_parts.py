"""What follows from a declaration, and what arises from parts that were not written together."""

import inspect
from dataclasses import dataclass

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import optimize, stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.models import Composed, SwitchingVAR, parts, target
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import several_assets, simulate
from tests.kit.table import CASES

slow = pytest.mark.slow
RETURNS = simulate(several_assets(2), 120, degrees_of_freedom=5)[0]
STUDENT = {
    "intercept": np.array([[-0.5, -0.2], [0.3, 0.4]]),
    "lag_coefficients": np.array([[[[0.3, 0.1], [-0.2, 0.4]]]] * 2),
    "scale": several_assets(2)["cov"],
    "degrees_of_freedom": np.array([5.0, 9.0]),
    # Its own, as JAX cannot take in two precisions an array that another test's program holds.
    "transition": several_assets(2)["transition"].copy(),
}


class Spreads(parts.Part):
    symmetric = True

    @property
    def parameters(self):
        axes, positive = ("regime", "asset"), constraints.positive
        return [
            parts.Parameter("mean", axes, switches=False, units=1, prior=dist.Normal()),
            parts.Parameter("volatility", axes, positive, units=1, prior=dist.LogNormal()),
        ]

    def fills(self, values):
        scales = values["volatility"][..., None] ** 2 * np.eye(values["mean"].shape[1])
        return {"means": values["mean"], "scales": scales}


@dataclass(frozen=True, eq=False, repr=False)
class Own(Composed):
    def choose_parts(self):
        return parts.FreeTransitions(2), Spreads()


@pytest.mark.parametrize("name", [*list(CASES)[:-1], "own"])
def test_counts_and_units_are_as_declared(name, x64):
    model = Own() if name == "own" else CASES[name][0]
    returns = RETURNS.iloc[:, :1] if name == "bull-bear" else RETURNS
    (model, sample, prior, data), decimal = (
        model.problem(as_sample(y)) for y in (returns, returns / 100)
    )
    size = target.dimension(model, prior, data)
    assert size == model.parameter_count(sample) + 2 * ("multiple" in model.declared)

    @jax.jit
    def there_and_back(vector, prior):
        values = target.constrain(model, vector, prior, data)[0]
        return values, target.unconstrain(model, values, prior, data)

    vector = np.random.default_rng(0).uniform(-1, 1, size)
    (values, back), scaled = there_and_back(vector, prior), there_and_back(vector, decimal.prior)[0]
    assert_allclose(back, vector, atol=1e-8)
    for parameter in model.declared.values():
        assert_allclose(values[parameter.name], 100**parameter.units * scaled[parameter.name], 1e-7)


def test_values_are_checked_as_declared():
    values = {"mean": [[1, 2]] * 2, "volatility": [[3, 3], [1, 1]], "transition": np.eye(2)}
    assert rz.from_parameters(Own(), **values).coordinates["asset"] == ["asset_1", "asset_2"]
    for change, cause in [
        ({"mean": [[1, 2], [0, 2]]}, "mean must not differ by regime"),
        ({"volatility": [[3, 3], [1, -1]]}, "volatility must be positive"),
        ({"volatility": [3, 1]}, r"volatility must have shape \(2, 2\)"),
        ({"spread": 1}, "unknown value 'spread'"),
    ]:
        with pytest.raises(rz.InputError, match=cause):
            rz.from_parameters(Own(), **values | change)


def made_of(*chosen):
    return type(
        "Made", (Composed,), {"choose_parts": lambda _: (parts.FreeTransitions(2), *chosen)}
    )()


def filling(slot, *arguments, **options):
    parameter = parts.Parameter("own", ("regime", "asset"), *arguments, **options)
    members = {"parameters": (parameter,), "fills": lambda _, values: {slot: values["own"]}}
    return type("Mine", (parts.Part,), members)()


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ([parts.StudentShocks(2)], "name='scale'"),
        ([parts.Regression(3)], "number of regimes"),
        ([parts.Regression(2), filling("means", prior=dist.Normal())], "as another part"),
        ([filling("mean", prior=dist.Normal())], "Mine fills 'mean'"),
        ([filling("means")], "Mine gives 'own' no prior"),
        ([filling("means", constraints.positive, prior=dist.Normal())], "outside its support"),
        ([filling("means", prior=dist.Normal(), free=np.eye(2, 1) > 0)], "fixed at zero"),
    ],
)
def test_parts_that_do_not_fit_together_are_named(chosen, cause):
    with pytest.raises(rz.InputError, match=cause):
        rz.fit(made_of(parts.Covariance(2), *chosen), RETURNS.iloc[:, 0], rz.inference.EM(starts=1))


def test_regimes_are_sorted_only_if_every_part_says_that_they_may_be():
    assert made_of(parts.Covariance(2), filling("means")).label_permutations == 1
    assert Own().label_permutations == 2


@pytest.mark.parametrize("tails", [1e4, 3e6, 1e15])
def test_light_student_tails_give_the_normal_likelihood(tails):
    values = STUDENT | {"degrees_of_freedom": np.full(2, tails)}
    normal = {name: STUDENT[name] for name in ("intercept", "lag_coefficients", "transition")}
    expected = SwitchingVAR(lags=1).log_likelihood(normal | {"cov": STUDENT["scale"]}, RETURNS)
    score = SwitchingVAR(lags=1, errors="student").log_likelihood
    for found in score(values, RETURNS), jax.jit(score)(values, RETURNS.to_numpy()):
        assert found == pytest.approx(expected, abs=0.01 + 2000 / tails)


def test_the_preset_has_no_density_or_forecast_code_of_its_own():
    own = {name for name, _ in inspect.getmembers(SwitchingVAR)} & set(vars(SwitchingVAR))
    assert not own & {
        "emission",
        "distribution",
        "predict",
        "draw_parameters",
        "sites",
        "sweep",
        "maximise",
    }


def test_lags_with_student_errors_have_the_plain_likelihood_and_forecasts():
    fit = rz.from_parameters(SwitchingVAR(lags=1, errors="student"), RETURNS, **STUDENT)
    intercept, slopes, scale, tails, moves = STUDENT.values()
    distributions = [stats.multivariate_t(intercept[k], scale[k], tails[k]) for k in range(2)]
    y, belief, total = RETURNS.to_numpy(), rz.chain.ergodic(moves), 0
    for news in y[1:] - y[:-1] @ slopes[0, 0].T:
        joint = belief @ moves * [distribution.pdf(news) for distribution in distributions]
        belief, total = joint / joint.sum(), total + np.log(joint.sum())
    assert fit.log_likelihood == pytest.approx(total)
    density = (
        belief
        @ moves
        @ [distribution.pdf([-9, 4] - slopes[0, 0] @ y[-1]) for distribution in distributions]
    )
    assert fit.forecast().log_density([-9, 4]) == pytest.approx(np.log(density))

    random, paths = np.random.default_rng(0), 400_000
    regime, last, sums = random.random(paths) > belief[0], y[-1], 0
    for _ in range(3):
        regime = random.random(paths) > moves[regime.astype(int), 0]
        first, second = (distribution.rvs(paths, random) for distribution in distributions)
        last = np.where(regime[:, None], second, first) + last @ slopes[0, 0].T
        sums = sums + last
    forecast = fit.forecast(3, True)
    assert_allclose(forecast.mean, sums.mean(0), atol=0.04)
    assert_allclose(forecast.cov, np.cov(sums.T), 0.03)
    assert forecast.value_at_risk(0.01) == pytest.approx(np.quantile(sums.mean(1), 0.01), rel=0.03)


@slow
@pytest.mark.parametrize("switching", [("intercept", "covariance"), ("mean",)])
def test_em_with_student_errors_reaches_a_maximum(switching):
    model = SwitchingVAR(lags=1, switching=switching, errors="student")
    returns = simulate(several_assets(1, 3) | {"mean": np.array([[-4], [2]])}, 400, 0, 4)[0]
    fit = rz.fit(model, returns)
    assert fit.converged

    def loss(step):
        moved = fit.model.free(fit.estimates) | {
            "degrees_of_freedom": 2 + (fit.estimates["degrees_of_freedom"] - 2) * np.exp(step[:2]),
            "lag_coefficients": fit.estimates["lag_coefficients"] + step[2],
            "scale": fit.estimates["scale"] * np.exp(step[3]),
        }
        return -model.log_likelihood(moved, returns)

    assert (
        -optimize.minimize(loss, np.zeros(4), method="Nelder-Mead").fun < fit.log_likelihood + 0.01
    )


@slow
def test_the_sweep_with_student_errors_keeps_the_joint_distribution():
    returns, exog = RETURNS[:40].copy(), simulate(several_assets(1), 40, 3)[0]
    returns.iloc[7, 0] = np.nan
    model = SwitchingVAR(errors="student", prior=rz.models.VARPrior(cov_observations=8))
    assert joint_p_value(model, returns, exog=exog.add_prefix("x ")) > SIGNIFICANCE
