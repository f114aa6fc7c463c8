"""Hansen's distribution, in NumPy and in JAX, against `arch` and quadrature."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.unit_shock import UnitShock, log_density
from regimezoo.models.forecasting.simulated import scalar_distributions
from tests.kit.volatility import shock_density

SHAPES = [(2.3, 0.6), (4.5, -0.3), (30.0, -0.85), (40.0, 0.1), (7.0, 0.0)]


def integral(function, upper=np.inf):
    edges = [-np.inf, *(edge for edge in (-3, -1, 0, 1, 3) if edge < upper), upper]
    return sum(integrate.quad(function, *edges[n : n + 2])[0] for n in range(len(edges) - 1))


@pytest.mark.parametrize(("tails", "skew"), SHAPES)
def test_the_shock_has_archs_density_and_its_moments(tails, skew, x64):
    shock, density = UnitShock(np.array([tails]), np.array([skew])), shock_density(tails, skew)
    points = np.linspace(-6, 6, 13)
    assert_allclose(np.exp(log_density(shock.density(), points)), list(map(density, points)))
    expected = [integral(lambda z, n=n: (-z) ** n * density(z), 0) for n in (1, 2)]
    assert_allclose(np.ravel(shock.losses()), expected, 1e-6)
    distribution = scalar_distributions(*np.array([[1.0], [0], [1]]), *shock).project(np.ones(1))
    draws = shock.sample(jax.random.key(0), (3000,))
    assert stats.kstest(draws, np.vectorize(distribution.cdf)).pvalue > 0.001


@pytest.mark.parametrize("held", [1.0, -2.0])
@pytest.mark.parametrize("level", [0.01, 0.8])
def test_a_mixture_of_them_answers_as_quadrature_does(held, level):
    weights, means, spreads, tails, skews = np.array(
        [[0.3, 0.7], [-1, 0.2], [3, 1], [6, 9], [-0.4, 0.3]]
    )
    own = scalar_distributions(weights, means, spreads, tails, skews)
    mixture = Mixture.pooled([own, Mixture.of(np.ones(1), np.zeros(1), np.eye(1))], [0.9, 0.1])

    def density(x):
        parts = zip(weights, means, spreads, map(shock_density, tails, skews), strict=True)
        mixed = sum(w * f((x / held - m) / s) / s for w, m, s, f in parts)
        return (0.9 * mixed + 0.1 * stats.norm.pdf(x / held)) / abs(held)

    distribution = mixture.project(np.array([held]))
    edge, (mean, spread, *shape) = distribution.quantile(level), distribution.moments()
    assert integral(density, edge) == pytest.approx(level, rel=1e-6)
    assert integral(lambda x: x * density(x), edge) / level == pytest.approx(
        distribution.tail_mean(level), 1e-5
    )
    moments = [
        integral(lambda x, n=n: ((x - mean) / spread) ** n * density(x)) for n in (1, 2, 3, 4)
    ]
    assert_allclose(moments, [0, 1, *shape], 1e-5, 1e-6)
    assert np.exp(mixture.log_density(np.array([[2.0]]))) == pytest.approx(
        abs(held) * density(2 * held)
    )
    draws = held * mixture.sample(3000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(draws, np.vectorize(distribution.cdf)).pvalue > 0.001


def test_a_quantile_of_many_components_is_as_exact():
    random = np.random.default_rng(0)
    arrays = random.random(5000), random.normal(size=5000), random.lognormal(size=5000)
    distribution = scalar_distributions(*arrays, np.full(5000, 5.0), np.full(5000, -0.2)).project(
        np.ones(1)
    )
    assert distribution.cdf(distribution.quantile(0.01)) == pytest.approx(0.01, rel=1e-10)
