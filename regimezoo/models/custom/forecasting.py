"""Forecasts from a user's program whose emission varies by date, or is not normal or Student t.

The program is run on past the last date, each simulated return feeding the next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.types import Key, Parameters
from regimezoo.distributions.hidden_markov import HiddenMarkov
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.numpyro_emission import NumPyroEmission
from regimezoo.errors import InputError
from regimezoo.models.custom import program
from regimezoo.models.custom.program import Inputs, Program
from regimezoo.models.forecasting.request import Prediction, Request, StoredPaths

_CHECKED_DATES = 4
_MOST_PATHS, _FEWEST_PATHS, _PATH_WORK = 100_000, 4000, 2e7
_DRIFT = 0.05  # of a past date's log density, when the returns are extended

# The returns and regressors that the program is run on, with room for the dates to come.
Window = tuple[Float[Array, "date asset"], Float[Array, "date regressor"] | None]


@dataclass(frozen=True, eq=False)
class _WithDensity(Mixture):
    """A mixture that stands for draws, beside their exact density."""

    exact: Callable[[np.ndarray], np.ndarray] | None = None

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return super().log_density(points) if self.exact is None else self.exact(points)

    def marginal(self, assets: np.ndarray) -> Mixture:
        distribution = super().marginal(assets)
        return Mixture(
            distribution.weights,
            distribution.means,
            distribution.bases,
            distribution.loadings,
            distribution.degrees_of_freedom,
        )


def predict(
    function: Program,
    inputs: Inputs,
    future: np.ndarray | None,
    draws: Parameters,
    today: np.ndarray,
    request: Request,
) -> Prediction:
    """`future` holds the coming regressors."""
    horizon, first = request.horizon, jax.tree.map(lambda array: array[0], draws)
    window = _window(function, inputs, future, horizon, first)
    count = request.path_count(
        np.clip(_PATH_WORK / (horizon * window[0].size), _FEWEST_PATHS, _MOST_PATHS)
    )
    shape, random = (len(today), -(-count // len(today)), 2), np.random.default_rng(request.seed)
    keys = random.integers(2**32, size=shape, dtype=np.uint32)
    paths, chances, distributions = compiled(_simulate)(
        (function, horizon), keys, draws, today, window
    )
    paths = paths.reshape(-1, *paths.shape[2:])
    if not np.isfinite(paths).all():
        raise InputError(
            "the program gives no distribution for the coming dates; are the last returns missing?"
        )
    tails = None if distributions is None else distributions.degrees_of_freedom
    if closed := horizon == 1 and distributions is not None:
        mixture = Mixture.of(chances, distributions.means, distributions.scales, tails)
    else:
        outcomes = paths.sum(1) if request.cumulative else paths[:, -1]
        width = len(outcomes) ** (-1 / (outcomes.shape[1] + 4))  # Scott's rule
        mixture = Mixture.around(outcomes, width, np.inf if tails is None else float(tails.min()))
        if horizon == 1:
            exact = partial(_exact_density, function, draws, chances, window)
            mixture = _WithDensity(**vars(mixture), exact=exact)
    process, count = StoredPaths(paths), 0 if closed else len(paths)
    return Prediction(*mixture.moments(), chances.mean(0), mixture, process, count)


def _window(
    function: Program, inputs: Inputs, future: np.ndarray | None, horizon: int, values: Parameters
) -> Window:
    """The last few dates if the coming distributions depend on no others, and otherwise all."""
    returns, exog = np.asarray(inputs.returns), inputs.exog
    centre, spread = np.nanmean(returns, 0), np.nanstd(returns, 0)
    filler = centre + spread * np.random.default_rng(0).standard_normal((horizon, len(centre)))
    regressors = None if exog is None or future is None else np.vstack([exog, future])
    whole = Inputs(np.vstack([returns, np.tile(centre, (horizon, 1))]), regressors)
    if not _alike(_last(function, inputs, values), _last(function, whole, values, horizon), _DRIFT):
        raise InputError(
            "the program cannot forecast, as its distributions of past dates fail or change when "
            "the returns are extended; pass any regressor as exog, and compute statistics before "
            "fitting"
        )
    lags = len(returns) - program.run(function, inputs, values).distribution.event_shape[0]
    first = max(len(returns) - lags - 2 * _CHECKED_DATES, 0)

    def coming(past: np.ndarray, start: int) -> list[Array] | None:
        own = None if regressors is None else regressors[start:]
        return _last(function, Inputs(np.vstack([past, filler])[start:], own), values, 0, horizon)

    early = (np.arange(len(returns)) < first)[:, None] * spread
    short = coming(returns, first)
    if not all(_alike(short, coming(returns + shift * early, 0), 1e-9) for shift in (0, -9, 9)):
        first = 0
    return jax.tree.map(lambda array: jnp.asarray(array[first:]), (whole.returns, regressors))


def _last(
    function: Program,
    inputs: Inputs,
    values: Parameters,
    spare: int = 0,
    dates: int = _CHECKED_DATES,
) -> list[Array] | None:
    """The log densities and transitions of the last `dates`, short of `spare` ones."""
    try:
        traced = program.run(function, inputs, values)
        arrays = (
            traced.distribution.chain_arrays(traced.series["value"])[2],
            _moves(traced.distribution),
        )
    except Exception:  # the user's code may fail in any way at another length
        return None
    return [array[: len(array) - spare][-dates:] for array in arrays]


def _alike(first: list[Array] | None, second: list[Array] | None, slack: float) -> bool:
    if first is None or second is None:
        return False
    pairs = zip(first, second, strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, 0, slack, equal_nan=True) for a, b in pairs)


def _moves(distribution: HiddenMarkov) -> Float[Array, "date regime regime"]:
    return jnp.broadcast_to(
        distribution.transition,
        (distribution.event_shape[0] - 1, *distribution.transition.shape[-2:]),
    )


def _emission(distribution: HiddenMarkov) -> NumPyroEmission:
    assert isinstance(distribution.emission, NumPyroEmission)
    return distribution.emission


def _simulate(
    static: tuple[Program, int], keys: Key, draws: Parameters, today: Array, window: Window
) -> tuple:
    """By draw: the paths, the regimes' chances at the horizon, and the next date's emissions."""
    function, horizon = static

    def distribution_at(values: Parameters, returns: Array) -> HiddenMarkov:
        return program.run(function, Inputs(returns, window[1]), values).distribution

    def path(values: Parameters, now: Array, key: Key) -> tuple[Array, Array]:
        def step(state: tuple[Array, Array], date: Array) -> tuple[tuple[Array, Array], Array]:
            returns, belief = state
            pair = jax.random.split(jax.random.fold_in(key, date + horizon))
            distribution = distribution_at(values, returns)
            chances = belief @ _moves(distribution)[date]
            regime = jax.random.categorical(pair[0], jnp.log(chances))
            emission = _emission(distribution)
            every = jnp.asarray(emission.distribution.sample(pair[1]))
            every = every[date] if emission.varies else every
            drawn = every.reshape(len(chances), -1)[regime]
            return (returns.at[date].set(drawn), jax.nn.one_hot(regime, len(chances))), chances

        (returns, _), chances = jax.lax.scan(step, (window[0], now), jnp.arange(-horizon, 0))
        return returns[-horizon:], chances[-1]

    def one(item: tuple[Parameters, Array, Key]) -> tuple:
        values, now, own_keys = item
        paths, chances = jax.vmap(partial(path, values, now))(own_keys)
        emission = _emission(distribution_at(values, window[0]))
        date = -horizon if emission.varies else 0
        return (
            paths,
            chances.mean(0),
            jax.tree.map(lambda array: array[date], emission.elliptical()),
        )

    return jax.lax.map(one, (draws, today, quick_key(keys)))


@double_precision
def _exact_density(
    function: Program, draws: Parameters, chances: np.ndarray, window: Window, points: np.ndarray
) -> np.ndarray:
    return compiled(_densities)(function, draws, chances, window, points)


def _densities(
    function: Program, draws: Parameters, chances: Array, window: Window, points: Array
) -> Float[Array, " point"]:
    def at(point: Array) -> Array:
        def one(values: Parameters) -> Array:
            traced = program.run(function, Inputs(window[0].at[-1].set(point), window[1]), values)
            return traced.distribution.chain_arrays(traced.series["value"])[2][-1]

        return jax.nn.logsumexp(jax.vmap(one)(draws), b=chances / len(chances))

    return jax.lax.map(at, points)
