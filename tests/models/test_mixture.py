import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import regimezoo as rz
from regimezoo.models import MixturePrior, MixtureSwitching
from regimezoo.models.target import draw_from_prior
from tests.kit.joint import SIGNIFICANCE, joint_p_value
from tests.kit.series import several_assets, simulate

VALUES = {
    "component_mean": np.array([[[-4.0, -3], [2, 3]], [[0, 1], [1, -1]]]),
    "component_cov": np.array([[1.0, 0.3], [0.3, 0.5]]),
    "weights": np.array([[0.3, 0.7], [0.6, 0.4]]),
    "initial": np.array([0.2, 0.8]),
    "transition": np.array([[0.9, 0.1], [0.05, 0.95]]),
}
MODEL = MixtureSwitching(2, 2)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "covariance", ["shared", *(pytest.param(c, marks=slow) for c in ("regime", "component"))]
)
def test_the_block_sampler_keeps_the_joint_distribution(covariance):
    returns = simulate(several_assets(2), 24)[0]
    returns.iloc[:3, 0] = returns.iloc[7] = np.nan
    model = MixtureSwitching(2, 2, covariance, MixturePrior(weights=1, cov_observations=4))
    assert joint_p_value(model, returns) > SIGNIFICANCE


@slow
def test_priors_may_differ_by_regime_and_component():
    spreads = np.multiply.outer([[1, 4], [9, 2]], np.eye(2))
    prior = MixturePrior(mean_cov=spreads, cov=spreads[0], cov_observations=[4, 9])
    model = MixtureSwitching(2, 2, "regime", prior)
    assert model.label_permutations == 1
    assert joint_p_value(model, simulate(several_assets(2), 24)[0]) > SIGNIFICANCE


def test_the_likelihood_equals_enumeration():
    returns = MODEL.simulate(VALUES, 5)[0].to_numpy()
    cells = [
        [stats.multivariate_normal(mean, VALUES["component_cov"]).pdf(returns) for mean in means]
        for means in VALUES["component_mean"]
    ]
    densities, total = np.einsum("kc,kct->tk", VALUES["weights"], cells), 0
    for path in itertools.product(range(2), repeat=5):
        moves = VALUES["transition"][path[:-1], path[1:]].prod()
        total += VALUES["initial"][path[0]] * moves * densities[range(5), path].prod()
    assert rz.from_parameters(MODEL, returns, **VALUES).log_likelihood == pytest.approx(
        np.log(total)
    )


def test_labels_change_no_forecast_and_are_put_in_order(x64):
    swapped = {
        name: VALUES[name][::-1, ::-1] for name in ("component_mean", "weights", "transition")
    }
    swapped = VALUES | swapped | {"initial": VALUES["initial"][::-1]}
    returns = MODEL.simulate(VALUES, 5)[0]
    one, other = (
        rz.from_parameters(MODEL, returns, **v).forecast(3, True) for v in (VALUES, swapped)
    )
    assert one.value_at_risk() == pytest.approx(other.value_at_risk())
    for name, value in MODEL.relabel(swapped).items():
        assert_allclose(value, MODEL.relabel(VALUES)[name])


@slow
def test_components_are_recovered_and_pass_the_check_that_one_normal_distribution_fails():
    returns = MODEL.simulate(VALUES, 1500)[0]
    fit, normal = rz.fit(MODEL, returns), rz.fit(MixtureSwitching(1, 1), returns)
    assert fit.converged
    assert_allclose(fit.estimates["component_mean"][0], VALUES["component_mean"][0], atol=0.3)
    assert_allclose(fit.estimates["weights"][0], VALUES["weights"][0], atol=0.08)
    right, wrong = (rz.analysis.kolmogorov_smirnov_check(f) for f in (fit, normal))
    assert (right.median() < right.attrs["critical_value"]).all()
    assert (wrong.median() > wrong.attrs["critical_value"]).any()


def test_the_check_of_one_normal_distribution_is_the_classical_statistic():
    returns, values = MODEL.simulate(VALUES, 5)[0], {"component_mean": 0.5, "component_cov": 4.0}
    fit = rz.from_parameters(MixtureSwitching(1, 1), returns.iloc[:, 0], **values)
    expected = stats.kstest((returns.iloc[:, 0] - 0.5) / 2, "norm").statistic
    assert_allclose(rz.analysis.kolmogorov_smirnov_check(fit), expected)


@slow
def test_the_evidence_counts_every_labelling(x64):
    """On a short series the prior's average likelihood is precise enough to check against."""
    fit = rz.fit(MixtureSwitching(2, 2, "component"), simulate(several_assets(1), 24)[0])
    prior, data = jax.device_put((fit.prior, fit.data))

    def height(key):
        return fit.model.log_likelihood(draw_from_prior(fit.model, key, prior, data), data)

    heights = jax.lax.map(height, jax.random.split(jax.random.key(0), 100_000))
    assert rz.evidence(fit).log == pytest.approx(special.logsumexp(heights) - np.log(1e5), abs=0.15)
