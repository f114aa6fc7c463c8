"""The predictive law of one series whose volatility follows a recursion.

The next date's law is exact. Further on, paths are simulated up to the date before the horizon, and
the last date's law is kept exactly along each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from regimezoo.distributions.garch import Heteroskedastic
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.scenarios import noise_in_mean
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.models.parts.prediction import Prediction, Request

_MOST_PATHS, _FEWEST_PATHS, _PATH_DATES = 60_000, 10_000, 10_000_000

ByPath = Float[np.ndarray, "draw path"]


@dataclass(frozen=True, eq=False)
class Paths:
    """The coming dates. Every array has a leading axis over the draws."""

    emission: Heteroskedastic
    factors: Sequence[Float[np.ndarray, "draw size size"]]  # of the chain's transitions
    today: Float[np.ndarray, "draw state"]
    memory: Float[np.ndarray, "draw recursion"]
    horizon: int
    laws: None = None

    def transitions(self) -> Iterator[np.ndarray]:
        return iter(())

    def returns(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        order = random.permutation(len(self.today))
        for *_, values in self.walk(-(-count // len(self.today)), random):
            yield values[order].T.reshape(-1, 1)[:count]

    def walk(
        self, paths: int, random: np.random.Generator
    ) -> Iterator[tuple[Int[np.ndarray, "draw path"], ByPath, ByPath, ByPath]]:
        """For each date, every path's law, mean, volatility and return."""
        law, state = self.emission, self.memory[:, None]
        recursion = jax.tree.map(lambda array: array[:, None], law.recursion)
        tails, skews = law.shock
        shape = None if skews is None else SkewedT.of(tails, skews)
        draw, law_of_state = np.arange(len(state))[:, None], np.array(law.law_of_state)
        for states in walk_chain(self.factors, self.today, paths, self.horizon, random):
            laws = law_of_state[states]
            of_law = partial(_of_each_path, laws + draw * law.means.shape[1])
            every, means = recursion.volatility(state, np), of_law(law.means)
            if every.shape[2] > 1:
                every = np.take_along_axis(every, laws[..., None], 2)
            volatility = of_law(law.multiples) * every[..., 0]
            if tails is None:
                shocks = random.standard_normal(states.shape)
            else:
                shocks = random.standard_t(of_law(tails), states.shape)
                if shape is not None:
                    bend = SkewedT(*map(of_law, shape))
                    shocks = bend.bent(shocks, random.random(states.shape))
                shocks *= of_law(np.sqrt(1 - 2 / tails))
            values = means + volatility * shocks
            yield (
                laws,
                np.broadcast_to(means, values.shape),
                np.broadcast_to(volatility, values.shape),
                values,
            )
            state = recursion.simulated_step(state, (values - law.centre[:, None])[..., None], np)


def _of_each_path(places: np.ndarray, array: Float[np.ndarray, "draw law"]) -> np.ndarray:
    """`places` are in the flattened array. One law is left to broadcast."""
    return array if array.shape[1] == 1 else array.take(places)


def walk_chain(
    factors: Sequence[Float[np.ndarray, "draw size size"]],
    today: Float[np.ndarray, "draw state"],
    paths: int,
    horizon: int,
    random: np.random.Generator,
) -> Iterator[Int[np.ndarray, "draw path"]]:
    """Each coming date's state. Each factor of the transitions moves one digit of it."""
    if today.shape[1] == 1:
        yield from repeat(np.zeros((len(today), paths), int), horizon)
        return
    draw, sizes = np.arange(len(today))[:, None], [factor.shape[1] for factor in factors]
    # One search serves all draws, as each one's distribution function is raised by its number.
    ladder = (today.cumsum(1) / today.sum(1, keepdims=True) + draw).ravel()
    first = np.searchsorted(ladder, draw + random.random((len(today), paths)), "right")
    digits = list(
        np.unravel_index(np.clip(first - draw * math.prod(sizes), 0, math.prod(sizes) - 1), sizes)
    )
    thresholds = [factor.cumsum(-1)[..., :-1] for factor in factors]
    for _ in range(horizon):
        for place, limits in enumerate(thresholds):
            uniform = random.random((len(today), paths, 1))
            rows = limits.reshape(-1, limits.shape[2]).take(draw * sizes[place] + digits[place], 0)
            digits[place] = (rows <= uniform).sum(-1)
        yield np.ravel_multi_index(digits, sizes)


def chances_after(
    factors: Sequence[Float[np.ndarray, "draw size size"]], today: np.ndarray, horizon: int
) -> Float[np.ndarray, "draw state"]:
    for factor in factors:
        digits = today.reshape(len(today), factor.shape[1], -1).mT
        today = (digits @ np.linalg.matrix_power(factor, horizon)).reshape(len(today), -1)
    return today


def predict(process: Paths, regime_of_state: np.ndarray, request: Request) -> Prediction:
    law, horizon = process.emission, request.horizon
    chances = chances_after(process.factors, process.today, horizon)
    regimes = np.bincount(regime_of_state, chances.mean(0))
    members = np.eye(law.means.shape[1])[list(law.law_of_state)]
    if horizon == 1:
        volatility = law.multiples * law.recursion.volatility(process.memory, np)
        mixture = scalar_laws(chances @ members, law.means, volatility, *law.shock)
        return Prediction(*mixture.moments(), regimes, mixture, process)

    count = request.path_count(np.clip(_PATH_DATES / horizon, _FEWEST_PATHS, _MOST_PATHS))
    walk = process.walk(-(-count // len(chances)), np.random.default_rng(request.seed))
    earlier = drift = variance = np.zeros(())
    with np.errstate(over="ignore", invalid="ignore"):
        for date, (laws, means, volatility, values) in enumerate(walk, 1):  # noqa: B007
            if request.cumulative or date == horizon:
                drift, variance = drift + means, variance + (volatility**2).mean()
            if request.cumulative and date < horizon:
                earlier = earlier + values - means
        centres = drift + earlier - noise_in_mean(earlier.ravel())
        spread = variance + drift.var() + 2 * ((drift - drift.mean()) * earlier).mean()
    shock = jax.tree.map(lambda array: np.take_along_axis(array, laws, 1), law.shock)
    mixture = scalar_laws(np.ones(laws.shape), centres, volatility, *shock)
    moments = np.full(1, drift.mean()), np.full((1, 1), spread)
    return Prediction(*moments, regimes, mixture, process, laws.size)


def scalar_laws(
    weights: np.ndarray,
    means: np.ndarray,
    volatilities: np.ndarray,
    tails: np.ndarray | None = None,
    skews: np.ndarray | None = None,
) -> Mixture:
    """A mixture of one asset, from arrays of one shape."""
    tails = np.full(weights.size, np.inf) if tails is None else tails.ravel()
    squares = volatilities.ravel() ** 2 * (1 - 2 / tails)
    rows = np.arange(weights.size + 1)
    return Mixture(
        weights.ravel() / weights.sum(),
        means.reshape(-1, 1),
        np.ones((1, 1, 1)),
        sparse.csr_array((squares, 0 * rows[1:], rows), shape=(weights.size, 1)),
        tails,
        skews=None if skews is None else skews.ravel(),
    )
