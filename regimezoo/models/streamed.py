"""Many parameter values of a model that streams, in two programs that serve any length."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jaxtyping import Array, PyTree

from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import current_device, on_spare_cores
from regimezoo._utils.types import Parameters
from regimezoo.chain._side_by_side import Filtered
from regimezoo.distributions import streaming
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Distributions, Stream
from regimezoo.models.model import Model
from regimezoo.models.protocols import Streaming, sharing_held, stream_of

FILTER_BATCH, GRADIENT_BATCH = 64, 16


def stream_here(model: Model, data: Observations) -> Stream | None:
    """An accelerator takes the dates in parallel instead."""
    stream = stream_of(model, data) if current_device().platform == "cpu" else None
    return None if stream is None else jax.device_put(stream.at_full_capacity())


def streamed_filter(model: Model, draws: Parameters, data: Observations) -> Filtered | None:
    """Each draw after the last date, with draws first. None unless all are streamed exactly."""
    if (stream := stream_here(model, data)) is None:
        return None
    end = filtered(interpreted(_distributions_of).each(model, sharing_held(model, draws)), stream)
    return end if end.exact.all() else None


def filtered(distributions: Distributions, stream: Stream) -> Filtered:
    return _in_blocks(_filtered, distributions, stream, FILTER_BATCH)


def with_gradients(
    distributions: Distributions, stream: Stream
) -> tuple[np.ndarray, np.ndarray, Distributions]:
    """The log likelihoods, whether each is exact, and their gradients."""
    return _in_blocks(_with_gradients, distributions, stream, GRADIENT_BATCH)


def prepare(distributions: Distributions, stream: Stream, *, filter_too: bool) -> None:
    """Begin to compile, given the distributions of one point."""
    wanted = [(_with_gradients, GRADIENT_BATCH), (_filtered, FILTER_BATCH)]
    for program, size in wanted[: 1 + filter_too]:
        compiled(program).prepare(None, *_blocks(distributions, size), stream)


def _blocks(distributions: Distributions, members: int) -> list[Distributions]:
    """With the batch members last. The final block is filled up with repeats."""
    count = len(distributions.initial)
    numbers = np.resize(np.arange(count), (-(-count // members), members))
    turned = jax.tree.map(lambda array: array.transpose(*range(1, array.ndim), 0), distributions)
    return [jax.tree.map(partial(np.take, indices=own, axis=-1), turned) for own in numbers]


def _in_blocks(
    function: Callable, distributions: Distributions, stream: Stream, members: int
) -> PyTree:
    def joined(*blocks: np.ndarray) -> np.ndarray:
        whole = np.concatenate(blocks, -1)[..., : len(distributions.initial)]
        return whole.transpose(-1, *range(whole.ndim - 1))

    program = compiled(function)
    results = on_spare_cores(
        lambda block: program(None, block, stream), _blocks(distributions, members)
    )
    return jax.tree.map(joined, *results)


def _distributions_of(model: Streaming, parameters: Parameters) -> Distributions:
    return model.streamed_distributions(parameters)


def _filtered(_: None, distributions: Distributions, stream: Stream) -> Filtered:
    return streaming.filtered(distributions, stream)


def _with_gradients(
    _: None, distributions: Distributions, stream: Stream
) -> tuple[Array, Array, Distributions]:
    end, slopes = streaming.with_gradients(distributions, stream)
    return end.log_likelihood, end.exact, slopes
