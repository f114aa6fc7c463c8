import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from regimezoo.distributions import conjugate, elliptical, orthant
from regimezoo.distributions.beta import Beta
from regimezoo.distributions.observations import observe
from tests.kit.series import several_assets

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 20_000


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.0, 3.0, 5000.0])
def test_gamma(shape):
    draws = jax.jit(conjugate.gamma)(jax.random.key(0), np.full(COUNT, shape))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "bounds", [(-np.inf, 0.5), (-1.0, 2.0), (9.0, np.inf), (-200.0, -199.99), (45.0, np.inf)]
)
def test_truncated_normal_far_into_the_tails(bounds):
    uniform = np.random.default_rng(0).random(COUNT)
    draws = jax.jit(conjugate.truncated_normal)(uniform, 0.0, 1.0, *bounds)
    assert bounds[0] < draws.min() < draws.max() < bounds[1]
    assert stats.kstest(draws, stats.truncnorm(*bounds).cdf).pvalue > 1e-4


def test_inverse_wishart():
    scale = several_assets(3)["cov"][0]
    roots = jax.jit(conjugate.inverse_wishart_root)(
        jax.random.key(0), 6.5, np.stack([scale] * COUNT)
    )
    ours = np.reshape(np.asarray(roots @ roots.mT), (COUNT, -1))
    theirs = stats.invwishart(6.5, scale).rvs(COUNT, random_state=0).reshape(COUNT, -1)
    assert min(stats.ks_2samp(*pair).pvalue for pair in zip(ours.T, theirs.T, strict=True)) > 1e-4


@pytest.mark.parametrize("tails", [None, np.array([4.0, 9.0])])
def test_partly_observed_dates_get_their_marginal_density(tails):
    values, random = several_assets(4), np.random.default_rng(0)
    returns = np.where(
        random.random((60, 4)) < [0, 0.2, 0.3, 0.6], np.nan, random.normal(size=(60, 4))
    )
    ours = jax.jit(elliptical.log_densities)(observe(returns), values["mean"], values["cov"], tails)
    for date, regime in np.ndindex(60, 2):
        seen = ~np.isnan(returns[date])
        moments = values["mean"][regime][seen], values["cov"][regime][np.ix_(seen, seen)]
        distribution = stats.multivariate_t(*moments, df=np.inf if tails is None else tails[regime])
        assert_allclose(ours[date, regime], distribution.logpdf(returns[date, seen]), 1e-10)


@pytest.mark.parametrize(("centre", "tails"), [(-0.4, 5.0), (0.3, 40.0), (0.9, 600.0)])
def test_the_moments_of_a_negative_student_equal_quadrature(centre, tails, x64):
    distribution = stats.t(tails, scale=np.sqrt(2 / tails))
    found = orthant.negative_student_moments(np.array([centre]), np.array([[2.0]]), tails)
    points = -centre - np.geomspace(1e-11, 1e4, 400_001)
    weights = np.exp(distribution.logpdf(points) - distribution.logpdf(-centre))
    for power, moment in enumerate(found, 1):
        exact = np.trapezoid(weights * points**power, points) / np.trapezoid(weights, points)
        assert moment.item() == pytest.approx(exact, rel=1e-6)


def test_the_beta_density_inside_and_at_its_edges():
    points, counts = np.array([0, 1e-9, 0.3, 1])[:, None], ([1, 2, 30.0], [1, 60, 1.5])
    found = Beta(*map(np.array, counts), validate_args=False).log_prob(points)
    assert_allclose(found, stats.beta(*counts).logpdf(points), atol=1e-12)
