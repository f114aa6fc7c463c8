"""The joint prior of regime means and transitions under the bull and bear restrictions.

A value is a (regime, 1 + regime) matrix: each row holds a regime's mean, then its transition
probabilities. The two are one site because the long-run restrictions tie them together.
"""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logit
from jaxtyping import Bool, Float
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform
from scipy import special

from regimezoo import chain
from regimezoo._utils.types import AnyArray, Key, Scalar
from regimezoo.distributions import conjugate

Allowed = tuple[tuple[bool, ...], ...]

_MASS_DRAWS = 200_000


def signs(regimes: int) -> np.ndarray:
    """The sign of each regime's mean: bear, (bear rally, bull correction,) bull."""
    return np.tile([-1.0, 1.0], regimes // 2)


def long_run_holds(
    mean: Float[AnyArray, "*batch regime"], ergodic: Float[AnyArray, "*batch regime"]
) -> Bool[AnyArray, "*batch"]:
    """Whether the bear market loses and the bull market gains on average, with four regimes."""
    drift = ergodic * mean
    return (drift[..., 0] + drift[..., 1] < 0) & (drift[..., 2] + drift[..., 3] > 0)


def sign_bounds(regimes: int) -> tuple[np.ndarray, np.ndarray]:
    positive = signs(regimes) > 0
    return np.where(positive, 0.0, -np.inf), np.where(positive, np.inf, 0.0)


def log_dirichlet_rows(
    transition: Float[Array, "*batch regime regime"],
    concentration: Float[AnyArray, "regime regime"],
    allowed: np.ndarray,
) -> Array:
    """Log density of independent Dirichlet rows over the `allowed` entries."""
    filled = jnp.where(allowed, concentration, 1)
    kernel = ((filled - 1) * jnp.log(jnp.where(allowed, transition, 1))).sum((-2, -1))
    return kernel + gammaln(concentration.sum(-1)).sum() - gammaln(filled).sum()


def log_restricted_mass(centre: np.ndarray, sd: np.ndarray, concentration: np.ndarray) -> float:
    """Log probability that independent normal means and Dirichlet rows meet every restriction."""
    log_signs = float(special.log_ndtr(signs(len(centre)) * centre / sd).sum())
    if len(centre) == 2:
        return log_signs
    scale_free = np.concatenate([centre / sd[0], sd / sd[0], concentration.ravel()])
    return log_signs + _log_long_run_mass(tuple(scale_free.round(10)))


@lru_cache
def _log_long_run_mass(hyperparameters: tuple[float, ...]) -> float:
    """By simulation on a fixed stream; the standard error is 0.003 for the paper's prior."""
    centre, sd, concentration = np.split(np.array(hyperparameters), [4, 8])
    random, sign = np.random.default_rng(0), signs(4)
    log_tail = np.log(random.random((_MASS_DRAWS, 4))) + special.log_ndtr(sign * centre / sd)
    mean = centre - sign * sd * special.ndtri_exp(log_tail)
    rows = random.gamma(concentration.reshape(4, 4), size=(_MASS_DRAWS, 4, 4))
    rows = rows / rows.sum(-1, keepdims=True)
    ergodic = np.linalg.solve(np.eye(4) - rows.mT + 1, np.ones((_MASS_DRAWS, 4, 1)))[..., 0]
    return math.log(max(long_run_holds(mean, ergodic).mean(), 0.5 / _MASS_DRAWS))


class BullBearSet(constraints.Constraint):
    """Stochastic rows with zeros where not `allowed`, and means that meet the restrictions."""

    event_dim = 2

    def __init__(self, allowed: Allowed) -> None:
        self.allowed = allowed

    def __call__(self, x: Float[Array, "*batch regime column"]) -> Array:
        mean, transition = x[..., 0], x[..., 1:]
        pattern = jnp.where(np.array(self.allowed), transition > 0, transition == 0).all(-1)
        rows = pattern & (jnp.abs(transition.sum(-1) - 1) < 1e-5)
        holds = (rows & (mean * signs(len(self.allowed)) > 0)).all(-1)
        if len(self.allowed) == 4:
            holds &= long_run_holds(mean, chain.ergodic(transition))
        return holds

    def feasible_like(self, prototype: Float[Array, "*batch regime column"]) -> Array:
        transform = BullBearTransform(self.allowed)
        return transform(jnp.zeros(transform.inverse_shape(jnp.shape(prototype))))

    def tree_flatten(self) -> tuple:
        return (), ((), {"allowed": self.allowed})

    def eq(self, other: object, static: bool = False) -> bool:
        return isinstance(other, BullBearSet) and other.allowed == self.allowed


class BullBearTransform(Transform):
    """A smooth bijection from real vectors onto `BullBearSet`.

    Each row of transitions is a softmax against its diagonal. The bear and bull means are signed
    exponentials. Given those, the long-run restrictions leave the rally and correction means an
    interval each, 0 < mu2 < -pi1 mu1 / pi2 and -pi4 mu4 / pi3 < mu3 < 0, reached by a logistic.
    """

    def __init__(self, allowed: Allowed) -> None:
        self.allowed = allowed

    @property
    def domain(self) -> constraints.Constraint:
        return constraints.real_vector

    @property
    def codomain(self) -> constraints.Constraint:
        return BullBearSet(self.allowed)

    @property
    def _moves(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.array(self.allowed) & ~np.eye(len(self.allowed), dtype=bool))

    def __call__(self, x: Float[Array, "*batch free"]) -> Array:
        regimes = len(self.allowed)
        stay = jnp.where(np.eye(regimes, dtype=bool), 0.0, -jnp.inf)
        logits = jnp.broadcast_to(stay, (*x.shape[:-1], regimes, regimes))
        transition = jax.nn.softmax(logits.at[(..., *self._moves)].set(x[..., regimes:]))
        mean = jnp.exp(x[..., :2]) * signs(2)
        if regimes == 4:
            inner = self._inner_limits(mean, transition) * jax.nn.sigmoid(x[..., 2:4])
            mean = jnp.concatenate([mean[..., :1], inner, mean[..., 1:]], axis=-1)
        return jnp.concatenate([mean[..., None], transition], axis=-1)

    def _inverse(self, y: Float[Array, "*batch regime column"]) -> Array:
        mean, transition = y[..., 0], y[..., 1:]
        outer, (origin, destination) = mean[..., :: len(self.allowed) - 1], self._moves
        parts = [jnp.log(jnp.abs(outer))]
        if len(self.allowed) == 4:
            share = mean[..., 1:3] / self._inner_limits(outer, transition)
            parts.append(logit(jnp.minimum(share, 1 - jnp.finfo(share.dtype).eps)))
        odds = transition[..., origin, destination] / transition[..., origin, origin]
        return jnp.concatenate([*parts, jnp.log(odds)], axis=-1)

    def log_abs_det_jacobian(
        self,
        x: Float[Array, "*batch free"],
        y: Float[Array, "*batch regime column"],
        intermediates: object = None,
    ) -> Array:
        rows = jnp.log(jnp.where(np.array(self.allowed), y[..., 1:], 1)).sum((-2, -1))
        shares = jax.nn.log_sigmoid(-x[..., 2 : len(self.allowed)]).sum(-1)
        return rows + jnp.log(jnp.abs(y[..., 0])).sum(-1) + shares

    @staticmethod
    def _inner_limits(outer: Array, transition: Array) -> Array:
        ergodic = chain.ergodic(transition)
        return -outer * ergodic[..., ::3] / ergodic[..., 1:3]

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.allowed), len(self.allowed) + 1)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], int(np.sum(self.allowed)))

    def tree_flatten(self) -> tuple:
        return (), ((), {"allowed": self.allowed})

    def eq(self, other: object, static: bool = False) -> bool:
        return isinstance(other, BullBearTransform) and other.allowed == self.allowed


@biject_to.register(BullBearSet)
def _onto_bull_bear_set(constraint: BullBearSet) -> BullBearTransform:
    return BullBearTransform(constraint.allowed)


class RestrictedRegimes(Distribution):
    """Normal means and Dirichlet rows, truncated jointly to `BullBearSet` and renormalised."""

    pytree_data_fields = ("centre", "sd", "concentration", "log_mass")
    pytree_aux_fields = ("allowed",)

    def __init__(
        self,
        centre: Float[AnyArray, " regime"],
        sd: Float[AnyArray, " regime"],
        concentration: Float[AnyArray, "regime regime"],
        log_mass: float | Scalar,
        allowed: Allowed,
    ) -> None:
        self.centre, self.sd, self.concentration = map(jnp.asarray, (centre, sd, concentration))
        self.log_mass, self.allowed = log_mass, allowed
        super().__init__((), (len(allowed), len(allowed) + 1))

    @property
    def support(self) -> constraints.Constraint:
        return BullBearSet(self.allowed)

    def log_prob(
        self, value: Float[Array, "*batch regime column"], intermediates: object = None
    ) -> Array:
        means = jax.scipy.stats.norm.logpdf(value[..., 0], self.centre, self.sd).sum(-1)
        rows = log_dirichlet_rows(value[..., 1:], self.concentration, np.array(self.allowed))
        return means + rows - self.log_mass

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            draws = jax.vmap(self.sample)(jax.random.split(key, math.prod(sample_shape)))
            return draws.reshape(*sample_shape, *self.event_shape)

        def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            next_key, mean_key, row_key = jax.random.split(state[0], 3)
            uniform = jax.random.uniform(mean_key, self.centre.shape)
            bounds = map(jnp.asarray, sign_bounds(len(self.allowed)))
            mean = conjugate.truncated_normal(uniform, self.centre, self.sd, *bounds)
            value = jnp.column_stack([mean, conjugate.dirichlet(row_key, self.concentration)])
            return next_key, value, ~self.support(value)

        start = (key, jnp.zeros(self.event_shape), jnp.array(True))
        return jax.lax.while_loop(lambda state: state[2], propose, start)[1]
