"""The log posterior of many vectors, and its gradient.

From a vector to a model's laws takes hundreds of tiny operations, which are interpreted. Only the
pass over the dates is compiled. Where the model streams, one such program serves every length.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._dispatch import each
from regimezoo._runtime import core_count, current_device, on_threads
from regimezoo._types import Parameters, Prior, Scalar
from regimezoo.chain._side_by_side import Filtered
from regimezoo.distributions import streaming
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Laws, Stream
from regimezoo.models import target
from regimezoo.models.model import Model, Problem
from regimezoo.models.protocols import Streaming, sharing_held, stream_of

Result = TypeVar("Result")
Vectors: TypeAlias = Float[np.ndarray, "lane dimension"]
ByLane: TypeAlias = Float[np.ndarray, " lane"]
# A computation that asks its runner for each compiled call, so that many can share those.
Steps: TypeAlias = Generator[Any, Any, Result]
Caller: TypeAlias = Callable[[Callable[..., PyTree], Model, Sequence[PyTree]], Steps[list[PyTree]]]

_FILTERED_LANES, _SLOPED_LANES, _FEWEST_SHARED = 64, 16, 4
_NUDGE = 3e-5  # near the cube root of the precision, where curvature and rounding err alike


class Worked(NamedTuple):
    """What steps yield to tell their runner of progress."""

    steps: int


class Scorer:
    """Of one problem. `call` runs the likelihoods that do not stream."""

    def __init__(self, problem: Problem, call: Caller) -> None:
        self._model, self._call = problem.model, call
        self._given = target.prior_inputs(problem)
        self._stream = _stream_here(problem.model, problem.data)

    def prepare(self, *, filter_too: bool) -> None:
        """Begin to compile, while the caller finds its starts."""
        if self._stream is not None:
            laws = self._laws_at(np.zeros((1, target.dimension(self._model, *self._given))))[0]
            wanted = [(_sloped, _SLOPED_LANES), (_filtered, _FILTERED_LANES)]
            for program, lanes in wanted[: 1 + filter_too]:
                compiled(program).prepare(None, *_blocks(laws, lanes), self._stream)

    def log_posteriors(self, vectors: Vectors) -> Steps[ByLane]:
        heights, todo = np.empty(len(vectors)), np.ones(len(vectors), bool)
        if self._stream is not None:
            laws, priors = self._laws_at(vectors)
            end = _in_blocks(_filtered, laws, self._stream, _FILTERED_LANES)
            with np.errstate(invalid="ignore"):
                heights, todo = end.log_likelihood + priors, ~end.exact
        if todo.any():
            heights[todo] = yield from self._whole_series(_heights, vectors[todo], True)
        yield Worked(len(vectors))
        return np.where(np.isfinite(heights), heights, -np.inf)

    def slopes(self, vectors: Vectors, *, with_prior: bool) -> Steps[tuple[ByLane, Vectors]]:
        """The log likelihoods, plus the log priors if `with_prior`, and the gradients of those."""
        heights, gradients = np.empty(len(vectors)), np.empty(vectors.shape)
        todo = np.ones(len(vectors), bool)
        if self._stream is not None:
            with np.errstate(all="ignore"):
                heights, gradients, exact = self._streamed_slopes(vectors, with_prior)
            todo = ~exact
        if todo.any():
            found = yield from self._whole_series(_slopes, vectors[todo], with_prior)
            heights[todo], gradients[todo] = found
        yield Worked(len(vectors))
        return heights, gradients

    def _laws_at(self, vectors: Vectors) -> tuple[Laws, ByLane]:
        return interpreted(_laws_at).each(self._model, vectors, *self._given)

    def _streamed_slopes(
        self, vectors: Vectors, with_prior: bool
    ) -> tuple[ByLane, Vectors, Bool[np.ndarray, " lane"]]:
        """The slopes in the laws are exact. Those of the laws, which are smooth, are by central
        differences: more rows cost the interpreter far less than a backward pass would.
        """
        assert self._stream is not None
        count, size = vectors.shape
        nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        nearby = self._laws_at((nudges[:, None] + vectors).reshape(-1, size))
        laws, priors = jax.tree.map(lambda array: array[:count], nearby)
        heights, exact, slopes = _in_blocks(_sloped, laws, self._stream, _SLOPED_LANES)
        if with_prior:
            heights, slopes = heights + priors, (slopes, np.ones(count))
        values, weights = (
            np.hstack([array.reshape(len(array), -1) for array in jax.tree.leaves(tree)])
            for tree in (nearby if with_prior else nearby[0], slopes)
        )
        up, down = values[count:].reshape(2, size, count, -1)
        return heights, np.einsum("dlv,lv->ld", up - down, weights) / (2 * _NUDGE), exact

    def _whole_series(
        self, function: Callable, vectors: Vectors, with_prior: bool
    ) -> Steps[PyTree]:
        """In blocks of one size, of which only the used lanes are worked on."""
        size = _SLOPED_LANES if function is _slopes else _FILTERED_LANES
        calls = max(-(-len(vectors) // size), min(core_count(), len(vectors) // _FEWEST_SHARED))
        blocks = [
            (np.resize(own, (size, own.shape[1])), np.arange(size) < len(own), np.array(with_prior))
            for own in np.array_split(vectors, calls)
        ]
        found = yield from self._call(function, self._model, blocks)
        used = np.concatenate([block[1] for block in blocks])
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[used], *found)


def streamed_filter(model: Model, draws: Parameters, data: Observations) -> Filtered | None:
    """Each draw after the last date, with draws first. None unless all are streamed exactly."""
    if (stream := _stream_here(model, data)) is None:
        return None
    laws = interpreted(_laws_of).each(model, sharing_held(model, draws))
    end = _in_blocks(_filtered, laws, stream, _FILTERED_LANES)
    return end if end.exact.all() else None


def _stream_here(model: Model, data: Observations) -> Stream | None:
    """An accelerator takes the dates in parallel instead."""
    stream = stream_of(model, data) if current_device().platform == "cpu" else None
    return None if stream is None else jax.device_put(stream.at_full_capacity())


def _blocks(laws: Laws, lanes: int) -> list[Laws]:
    """With the lanes last. The final block is filled up with repeats."""
    count = len(laws.initial)
    numbers = np.resize(np.arange(count), (-(-count // lanes), lanes))
    turned = jax.tree.map(lambda array: array.transpose(*range(1, array.ndim), 0), laws)
    return [jax.tree.map(partial(np.take, indices=own, axis=-1), turned) for own in numbers]


def _in_blocks(function: Callable, laws: Laws, stream: Stream, lanes: int) -> PyTree:
    def joined(*blocks: np.ndarray) -> np.ndarray:
        whole = np.concatenate(blocks, -1)[..., : len(laws.initial)]
        return whole.transpose(-1, *range(whole.ndim - 1))

    program = compiled(function)
    found = on_threads(lambda block: program(None, block, stream), _blocks(laws, lanes))
    return jax.tree.map(joined, *found)


# What is interpreted


def _laws_of(model: Streaming, parameters: Parameters) -> Laws:
    return model.streamed_laws(parameters)


def _laws_at(model: Any, vector: Array, prior: Prior, data: Observations) -> tuple[Laws, Scalar]:
    parameters, log_prior = target.constrain(model, vector, prior, data)
    return model.streamed_laws(parameters), log_prior


# What is compiled


def _filtered(_: None, laws: Laws, stream: Stream) -> Filtered:
    return streaming.filtered(laws, stream)


def _sloped(_: None, laws: Laws, stream: Stream) -> tuple[Array, Array, Laws]:
    end, slopes = streaming.with_slopes(laws, stream)
    return end.log_likelihood, end.exact, slopes


# The vectors, which of them are used, and whether the prior counts.
Block: TypeAlias = tuple[Float[Array, "lane dimension"], Bool[Array, " lane"], Bool[Array, ""]]


def _heights(model: Model, block: Block, prior: Prior, data: Observations) -> Array:
    return each(_if_used, (model, False), block[:2], block[2], prior, data)


def _slopes(model: Model, block: Block, prior: Prior, data: Observations) -> tuple[Array, Array]:
    return each(_if_used, (model, True), block[:2], block[2], prior, data)


def _if_used(
    static: tuple[Model, bool],
    lane: tuple[Float[Array, " dimension"], Bool[Array, ""]],
    with_prior: Bool[Array, ""],
    prior: Prior,
    data: Observations,
) -> PyTree:
    (model, with_gradient), (vector, used) = static, lane

    def height(vector: Array) -> Scalar:
        parameters, log_prior = target.constrain(model, vector, prior, data)
        return model.log_likelihood(parameters, data) + jnp.where(with_prior, log_prior, 0)

    if not with_gradient:
        return jax.lax.cond(used, height, jnp.sum, vector)
    return jax.lax.cond(used, jax.value_and_grad(height), lambda own: (own.sum(), own), vector)
