"""Passes of the chain over parameter draws: many compiled and on all cores, few interpreted."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from regimezoo import chain
from regimezoo._backend.blas import blas_for
from regimezoo._backend.interpreter import LOOPING_STEPS, interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import (
    current_device,
    double_precision,
    on_threads,
    random_key,
)
from regimezoo._backend.splitmix import quick_key
from regimezoo.chain import recursions
from regimezoo.distributions.observations import Observations, from_date
from regimezoo.models.model import Model, Parameters, scored
from regimezoo.models.protocols import recursion_state
from regimezoo.models.streamed import streamed_filter
from regimezoo.results.effort import is_slight
from regimezoo.results.posterior import Arrays

# Takes (model, parameters, data); returns arrays to average and arrays to keep for each draw.
PerDraw = Callable[[Model, Parameters, PyTree], tuple[PyTree, PyTree]]

_BATCH, _MOST_VALUES = 50, 1 << 27
_WORK_BUDGET = 5e7  # in units of one date and regime of a univariate filter
_FEWEST_DRAWS, _MANY_DISTRIBUTIONS = 200, 128
_RECENT_DATES, _FORGOTTEN, _FEW_STATES = 192, 1e-6, 8


def affordable_draws(model: Model, dates: int, assets: int) -> int:
    """How many draws probabilities and forecasts average over: about a second's work."""
    work = max(dates, 1) * model.distribution_count * (1 + assets**2 / 100)
    fewest = _FEWEST_DRAWS if model.distribution_count < _MANY_DISTRIBUTIONS else _BATCH
    return max(int(_WORK_BUDGET / work), fewest)


@double_precision
def over_draws(
    function: PerDraw, model: Model, draws: Parameters, data: PyTree, batch_size: int = _BATCH
) -> tuple[PyTree, PyTree]:
    """The mean over `draws` (draw, ...) of `function`'s first result, and all of its second."""
    count = len(next(iter(draws.values())))
    # The interpreter's random numbers are not the compiler's.
    if "key" not in draws and isinstance(data, Observations) and is_slight(model, data, count):
        by_draw = interpreted(function, LOOPING_STEPS).each_if_brief(model, draws, data)
        if by_draw is not None:
            averaged, kept = by_draw
            return jax.tree.map(lambda rows: rows.mean(0), averaged), jax.tree.map(np.array, kept)
    size, data = min(count, batch_size), jax.device_put(data)
    assets = max((array.shape[-1] for n, array in draws.items() if n.endswith("cov")), default=1)
    together = current_device().platform != "cpu" and size * _values(model, data) < _MOST_VALUES

    def run(first: int) -> tuple[PyTree, PyTree]:
        rows = np.arange(first, first + size)
        batch = {name: array[np.minimum(rows, count - 1)] for name, array in draws.items()}
        return compiled(_batch)((function, model, together), batch, (rows < count) / count, data)

    with blas_for(assets):
        shares, kept = zip(*on_threads(run, range(0, count, size)), strict=True)
    return (
        jax.tree.map(lambda *parts: sum(parts), *shares),
        jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *kept),
    )


def _values(model: Model, data: PyTree) -> int:
    """About how many one draw's pass holds."""
    return model.distribution_count**2 * sum(array.size for array in jax.tree.leaves(data))


def replicate(
    model: Model, draws: Parameters, data: Observations, seed: int, *stream: int
) -> Float[np.ndarray, "draw date asset"]:
    """Returns simulated from each of `draws`, in the shape of `data`."""
    count = len(next(iter(draws.values())))
    keys = np.random.default_rng(random_key(seed, *stream)).integers(2**32, size=(count, 2))
    return over_draws(_simulated, model, draws | {"key": keys.astype(np.uint32)}, data)[1]


def _simulated(model: Model, draw: Parameters, data: Observations) -> tuple[None, Array]:
    return None, model.hidden_markov(model.free(draw), data).sample(quick_key(draw["key"]))


def regime_probabilities(
    model: Model, parameters: Parameters, data: Observations
) -> tuple[Arrays, Array]:
    """Predicted, filtered and smoothed probabilities, and the last date's filtered ones."""
    by_kind: dict[str, Any] = recursions.probabilities(model.chain_arrays(parameters, data))
    return by_kind, by_kind["filtered"][data.length - 1]


def last_filtered(
    model: Model, draws: Parameters, data: Observations
) -> Float[np.ndarray, "draw state"]:
    """Probabilities on the last date.

    A filter forgets its start. The answer lies between those from each certain state some dates
    back, so where they all agree, the earlier dates need not be read.
    """
    first = 0 if model.lookback is None else int(data.length) - _RECENT_DATES - model.lookback
    if first < _RECENT_DATES or len(model.regime_of_state) > _FEW_STATES:
        return over_draws(_filter_all, model, draws, data)[1]
    ends = over_draws(_filter_recent, model, draws, from_date(data, first), 10 * _BATCH)[1]
    today, doubtful = ends.mean(1), np.flatnonzero(~(np.ptp(ends, axis=1).max(1) < _FORGOTTEN))
    if len(doubtful):
        rows = np.resize(doubtful, max(len(doubtful), min(len(today), _BATCH)))  # one shape
        today[rows] = over_draws(_filter_all, model, {n: v[rows] for n, v in draws.items()}, data)[
            1
        ]
    return today


def _filter_all(model: Model, parameters: Parameters, data: Observations) -> tuple[None, Array]:
    return None, chain.filter(*model.chain_arrays(parameters, data))[data.length - 1]


def last_states(
    model: Model, draws: Parameters, data: Observations
) -> tuple[Float[np.ndarray, "draw state"], Float[np.ndarray, "draw entry"]]:
    """`last_filtered` of a model with recursions, and their state after the last date."""
    if (end := streamed_filter(model, draws, data)) is None:
        return over_draws(_filter_and_remember, model, draws, data)[1]
    if data.summary is None:
        return np.asarray(end.probabilities), end.recursion_state
    recursion_state = data.summary.recursion_state  # of the held values, which all draws share
    today = np.asarray(end.probabilities)
    return today, np.broadcast_to(recursion_state, (len(today), len(recursion_state)))


def _filter_and_remember(
    model: Model, parameters: Parameters, data: Observations
) -> tuple[None, tuple[Array, Array | None]]:
    return None, (_filter_all(model, parameters, data)[1], recursion_state(model, parameters, data))


def _filter_recent(model: Model, parameters: Parameters, data: Observations) -> tuple[None, Array]:
    """(starting state, last state); NaN where underflow leaves it in doubt."""
    initial, transition, logs, present = model.chain_arrays(parameters, data)
    lookback = model.lookback or 0
    logs = (logs * present[:, None])[lookback + 1 :]
    moves = transition[lookback:] if transition.ndim == 3 else None

    def advance(ends: Array, inputs: tuple) -> tuple[Array, None]:
        joint = ends @ (transition if moves is None else inputs[1]) * inputs[0]
        return joint / joint.sum(1, keepdims=True), None

    densities = jnp.exp(logs - logs.max(1, keepdims=True))
    ends = jax.lax.scan(advance, jnp.eye(len(initial)), (densities, moves))[0]
    return None, jnp.where(densities.min() > 0, ends, jnp.nan)


def log_likelihood(model: Model, parameters: Parameters, data: Observations) -> float:
    point = {name: value[None] for name, value in parameters.items()}
    if (end := streamed_filter(model, point, data)) is not None:
        return float(end.log_likelihood[0])
    return float(over_draws(_scored, model, point, data)[0])


def _scored(model: Model, parameters: Parameters, data: Observations) -> tuple[Array, None]:
    return scored(model, parameters, data), None


def leave_one_out(model: Model, parameters: Parameters, data: Observations) -> tuple[None, Array]:
    return None, chain.leave_one_out(*model.chain_arrays(parameters, data))


def _batch(
    static: tuple[PerDraw, Model, bool], draws: Parameters, weights: Array, data: PyTree
) -> tuple[PyTree, PyTree]:
    function, model, together = static
    one = jax.jit(lambda parameters: function(model, parameters, data))
    if together:
        averaged, kept = jax.vmap(one)(draws)
        return jax.tree.map(lambda rows: jnp.tensordot(weights, rows, 1), averaged), kept

    def add(total: PyTree, item: tuple[Parameters, Array]) -> tuple[PyTree, PyTree]:
        averaged, kept = one(item[0])
        return jax.tree.map(lambda a, b: a + item[1] * b, total, averaged), kept

    shapes = jax.eval_shape(one, jax.tree.map(lambda array: array[0], draws))[0]
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), (draws, weights))
