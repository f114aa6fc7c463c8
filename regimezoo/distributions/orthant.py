"""Normal and Student t vectors truncated by linear restrictions A x < 0."""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, log_ndtr, logsumexp
from jaxtyping import Float
from numpyro.distributions import Distribution, MultivariateStudentT, constraints
from scipy import special

from regimezoo._utils.types import Key, Scalar
from regimezoo.distributions import conjugate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_SIMULATION_POINTS, _MOMENT_DRAWS = 2048, 4000


def log_mass(centre: Array, scatter: Array, degrees_of_freedom: Array) -> Array:
    """log P(x < 0) for Student t x with scale `scatter / degrees_of_freedom`; differentiable.

    One dimension takes a quadrature in logs that holds however small the mass. More take the
    Geweke-Hajivassiliou-Keane simulator on a fixed set of Sobol points.
    """
    if len(centre) > 1:
        return _simulated_log_mass(centre, scatter, degrees_of_freedom)
    slope = -centre[0] * jax.lax.rsqrt(scatter[0, 0])
    # With x = tan(angle), the density is proportional to cos(angle)^(df - 1).
    power, top = degrees_of_freedom - 1, jnp.arctan(jnp.where(slope < 0, slope, -slope))
    bottom = jax.lax.stop_gradient(-jnp.arccos(jnp.cos(top) * jnp.exp(-45 / power)))
    half = (top - bottom) / 2
    area = logsumexp(power * jnp.log(jnp.cos(bottom + half * (1 + _NODES))), b=_WEIGHTS * half)
    tail = area + gammaln(power / 2 + 1) - gammaln(power / 2 + 0.5) - math.log(math.pi) / 2
    return jnp.where(slope < 0, tail, jnp.log1p(-jnp.exp(tail)))


def _simulated_log_mass(centre: Array, scatter: Array, degrees_of_freedom: Array) -> Array:
    points, root = _sobol(len(centre)), jnp.linalg.cholesky(scatter)
    # The chi variable is drawn from a log-normal wider than its own distribution, and reweighted.
    normal = special.ndtri(points[:, -1])
    log_ratio = 1.5 * normal * jnp.sqrt(2 / degrees_of_freedom)
    weights = degrees_of_freedom / 2 * (log_ratio - jnp.expm1(log_ratio)) + normal**2 / 2
    limits = -centre * jnp.sqrt(degrees_of_freedom * jnp.exp(log_ratio))[:, None]
    total = jax.nn.log_softmax(weights)
    for axis in range(len(centre)):
        bound = limits[:, axis] / root[axis, axis]
        total += log_ndtr(bound)
        limits -= _below(np.log(points[:, axis]) + log_ndtr(bound))[:, None] * root[:, axis]
    return logsumexp(total)


def _below(log_probability: Array) -> Array:
    """The normal quantile, continued by its asymptote where the probability underflows."""
    safe = jnp.maximum(log_probability, -600)
    beyond = jnp.sqrt(-2 * jnp.minimum(log_probability, -600)) - math.sqrt(1200)
    return jax.scipy.special.ndtri(jnp.exp(safe)) - beyond


@lru_cache
def _sobol(size: int) -> np.ndarray:
    from scipy.stats import qmc

    return np.clip(qmc.Sobol(size + 1, seed=0).random(_SIMULATION_POINTS), 1e-9, 1 - 1e-9)


def redraw_negative(key: Array, current: Array, centre: Array, cov: Array) -> Array:
    """One Gibbs pass over N(centre, cov) truncated below zero; an exact draw in one dimension."""
    precision = 1 / cov if len(centre) == 1 else jnp.linalg.inv(cov)
    uniform = jax.random.uniform(key, centre.shape)

    def redraw(axis: Array, point: Array) -> Array:
        variance = 1 / precision[axis, axis]
        mean = point[axis] - variance * precision[axis] @ (point - centre)
        bounds = map(jnp.asarray, (-jnp.inf, 0.0))
        return point.at[axis].set(
            conjugate.truncated_normal(uniform[axis], mean, jnp.sqrt(variance), *bounds)
        )

    return jax.lax.fori_loop(0, len(centre), redraw, current)


def draw_negative_student(
    key: Array, centre: Array, scatter: Array, degrees_of_freedom: Array
) -> tuple[Array, Array]:
    """x < 0 distributed as in `log_mass`, and g with x | g normal of covariance `scatter / g`."""
    precision = jnp.linalg.inv(scatter)

    def alternate(state: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
        gamma_key, normal_key = jax.random.split(key)
        gap = state[0] - centre
        shape = (degrees_of_freedom + len(centre)) / 2
        scale = 2 * conjugate.gamma(gamma_key, shape) / (1 + gap @ precision @ gap)
        return (redraw_negative(normal_key, state[0], centre, scatter / scale), scale), None

    start = (jnp.minimum(centre, 0), jnp.ones(()))
    passes = 12 if len(centre) == 1 else 100
    return jax.lax.scan(alternate, start, jax.random.split(key, passes))[0]


def negative_student_moments(
    centre: Array, scatter: Array, degrees_of_freedom: Array
) -> tuple[Array, Array]:
    """The first two moments of x - centre given x < 0. They are exact in one dimension."""
    if len(centre) > 1:
        keys, fixed = jax.random.split(jax.random.key(0), _MOMENT_DRAWS), (0, None, None, None)
        draws = jax.vmap(draw_negative_student, fixed)(keys, centre, scatter, degrees_of_freedom)[0]
        return (draws - centre).mean(0), (draws - centre).T @ (draws - centre) / len(draws)
    root, power = jnp.sqrt(scatter[0]), degrees_of_freedom - 1
    bound, kept = -centre / root, log_mass(centre, scatter, degrees_of_freedom)
    peak = gammaln(power / 2 + 1) - gammaln(power / 2 + 0.5) - math.log(math.pi) / 2
    first = -jnp.exp(peak - power / 2 * jnp.log1p(bound**2) - kept) / power
    return root * first, scatter * (power * bound * first + 1) / (power - 1)


def conditioned(draw: Array, cov: Array, restrictions: Array, values: Array) -> Array:
    """Move a draw of a normal vector to one given `restrictions @ x == values`."""
    loadings = cov @ restrictions.T
    return draw + loadings @ jnp.linalg.solve(restrictions @ loadings, values - restrictions @ draw)


class PositiveStudent(Distribution):
    """A multivariate Student t truncated to positive vectors, which hold `exp(log_mass)` of it."""

    pytree_data_fields = ("whole", "log_mass")
    support = constraints.independent(constraints.positive, 1)

    def __init__(
        self,
        degrees_of_freedom: float | Scalar,
        centre: Float[Array, " asset"],
        root: Float[Array, "asset asset"],
        log_mass: float | Scalar,
    ) -> None:
        self.whole, self.log_mass = MultivariateStudentT(degrees_of_freedom, centre, root), log_mass
        super().__init__((), self.whole.event_shape)

    def log_prob(self, value: Float[Array, "*batch asset"], intermediates: object = None) -> Array:
        return self.whole.log_prob(value) - self.log_mass

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
            following, fresh = jax.random.split(state[0])
            kept = (state[1] > 0).all(-1, keepdims=True)
            return following, jnp.where(kept, state[1], self.whole.sample(fresh, sample_shape))

        start = (key, jnp.zeros(self.shape(sample_shape)))
        return jax.lax.while_loop(lambda state: (state[1] <= 0).any(), retry, start)[1]
