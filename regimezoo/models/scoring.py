"""The log posterior of many vectors, and its gradient.

From a vector to a model's laws takes hundreds of tiny operations, which are interpreted. Only the
pass over the dates is compiled. Where the model streams, one such program serves every length.
"""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import Tuning, compiled
from regimezoo._dispatch import each
from regimezoo._runtime import core_count, current_device, on_threads
from regimezoo._types import Parameters, Prior, Scalar
from regimezoo.chain._side_by_side import Filtered
from regimezoo.distributions import streaming
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Laws, Stream
from regimezoo.models import target
from regimezoo.models.model import Model, Problem, scored
from regimezoo.models.protocols import Streaming, sharing_held, stream_of

Result = TypeVar("Result")
Vectors: TypeAlias = Float[np.ndarray, "lane dimension"]
ByLane: TypeAlias = Float[np.ndarray, " lane"]
# A computation that asks its runner for each compiled call, so that many can share those.
Steps: TypeAlias = Generator[Any, Any, Result]
Caller: TypeAlias = Callable[[Callable[..., PyTree], Model, Sequence[PyTree]], Steps[list[PyTree]]]

_FILTERED_LANES, _SLOPED_LANES, _FEWEST_SHARED = 64, 16, 4


class Worked(NamedTuple):
    """What steps yield to tell their runner of progress."""

    steps: int


class Scorer:
    """Of one problem. `call` runs the likelihoods that do not stream."""

    def __init__(self, problem: Problem, call: Caller) -> None:
        self._model, self._call = problem.model, call
        self._given = target.prior_inputs(problem)
        self._stream = _stream_here(problem.model, problem.data)

    def prepare(self, vector: Float[np.ndarray, " dimension"], *, filter_too: bool) -> None:
        """Begin to compile, while the caller finds its starts."""
        if self._stream is not None:
            laws = interpreted(_laws_at).each(self._model, vector[None], *self._given)[0]
            wanted = [(_sloped, _SLOPED_LANES), (_filtered, _FILTERED_LANES)]
            for program, lanes in wanted[: 1 + filter_too]:
                compiled(program, Tuning.LANES).prepare(None, *_blocks(laws, lanes), self._stream)

    def densities(self, vectors: Vectors) -> Steps[tuple[ByLane, ByLane]]:
        """The log likelihoods, and the log priors."""
        likelihoods, todo = np.empty(len(vectors)), np.ones(len(vectors), bool)
        if self._stream is not None:
            laws, priors = interpreted(_laws_at).each(self._model, vectors, *self._given)
            end = _in_blocks(_filtered, laws, self._stream, _FILTERED_LANES)
            likelihoods, todo = end.log_likelihood, ~end.exact
        if todo.any():
            points, priors = interpreted(target.constrain).each(self._model, vectors, *self._given)
            rows = jax.tree.map(itemgetter(todo), points)
            likelihoods[todo] = yield from self._whole_series(_likelihoods, rows, _FILTERED_LANES)
        yield Worked(len(vectors))
        return likelihoods, priors

    def slopes(self, vectors: Vectors, *, with_prior: bool) -> Steps[tuple[ByLane, Vectors]]:
        """The log likelihoods, plus the log priors if `with_prior`, and the gradients of those."""
        heights, gradients = np.empty(len(vectors)), np.empty(vectors.shape)
        todo = np.ones(len(vectors), bool)
        if self._stream is not None:
            laws, priors = interpreted(_laws_at).each(self._model, vectors, *self._given)
            heights, exact, slopes = _in_blocks(_sloped, laws, self._stream, _SLOPED_LANES)
            gradients, todo = self._pulled_back(_laws_at, vectors, slopes, with_prior), ~exact
        if todo.any():
            points, priors = interpreted(target.constrain).each(self._model, vectors, *self._given)
            rows = jax.tree.map(itemgetter(todo), points)
            heights[todo], slopes = yield from self._whole_series(_slopes, rows, _SLOPED_LANES)
            gradients[todo] = self._pulled_back(target.constrain, vectors[todo], slopes, with_prior)
        yield Worked(len(vectors))
        return heights + priors if with_prior else heights, gradients

    def _pulled_back(
        self, function: Callable, vectors: Vectors, slopes: PyTree, with_prior: bool
    ) -> Vectors:
        static, weight = (function, self._model), np.array(float(with_prior))
        return interpreted(_pulled_back).each(static, (vectors, slopes), weight, *self._given)

    def _whole_series(self, function: Callable, points: Parameters, lanes: int) -> Steps[PyTree]:
        """In blocks of one size, of which only the used lanes are worked on."""
        count = len(jax.tree.leaves(points)[0])
        calls = max(-(-count // lanes), min(core_count(), count // _FEWEST_SHARED))
        parts = np.array_split(np.arange(count), calls)
        blocks = [
            (jax.tree.map(itemgetter(np.resize(rows, lanes)), points), np.arange(lanes) < len(rows))
            for rows in parts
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

    program = compiled(function, Tuning.LANES)
    found = on_threads(lambda block: program(None, block, stream), _blocks(laws, lanes))
    return jax.tree.map(joined, *found)


# What is interpreted


def _laws_of(model: Streaming, parameters: Parameters) -> Laws:
    return model.streamed_laws(parameters)


def _laws_at(model: Any, vector: Array, prior: Prior, data: Observations) -> tuple[Laws, Scalar]:
    parameters, log_prior = target.constrain(model, vector, prior, data)
    return model.streamed_laws(parameters), log_prior


def _pulled_back(
    static: tuple[Callable, Model],
    row: tuple[Float[Array, " dimension"], PyTree],
    prior_weight: Scalar,
    prior: Prior,
    data: Observations,
) -> Float[Array, " dimension"]:
    (function, model), (vector, slopes) = static, row
    pull_back = jax.vjp(lambda vector: function(model, vector, prior, data), vector)[1]
    return pull_back((slopes, prior_weight))[0]


# What is compiled


def _filtered(_: None, laws: Laws, stream: Stream) -> Filtered:
    return streaming.filtered(laws, stream)


def _sloped(_: None, laws: Laws, stream: Stream) -> tuple[Array, Array, Laws]:
    end, slopes = streaming.with_slopes(laws, stream)
    return end.log_likelihood, end.exact, slopes


Lanes: TypeAlias = tuple[Parameters, Bool[Array, " lane"]]  # with those that are used


def _likelihoods(model: Model, block: Lanes, prior: Prior, data: Observations) -> Array:
    return each(_if_used, (scored, model), block, data)


def _slopes(model: Model, block: Lanes, prior: Prior, data: Observations) -> PyTree:
    return each(_if_used, (_with_gradient, model), block, data)


def _with_gradient(model: Model, parameters: Parameters, data: Observations) -> PyTree:
    return jax.value_and_grad(model.log_likelihood)(parameters, data)


def _if_used(static: tuple[Callable, Model], lane: tuple[Parameters, Array], data: Any) -> PyTree:
    function = jax.jit(partial(*static))
    blank = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), function.eval_shape(lane[0], data))
    return jax.lax.cond(lane[1], lambda: function(lane[0], data), lambda: blank)
