"""The log posterior or the log likelihood of many unconstrained vectors, and its gradient.

From a vector to a model's distributions takes hundreds of tiny operations, which are interpreted.
Only the pass over the dates is compiled.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from regimezoo._backend.dispatch import each
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import core_count, stacked, unstacked
from regimezoo._utils.types import Parameters, Prior, Scalar
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Distributions
from regimezoo.inference.schedule import Foresee, Schedule, Worked, call, interpret
from regimezoo.models import streamed, target
from regimezoo.models.model import Model, Problem

Vectors: TypeAlias = Float[np.ndarray, "point dimension"]
ByPoint: TypeAlias = Float[np.ndarray, " point"]
# The vectors, which of them are used, and whether the prior counts.
Block: TypeAlias = tuple[Float[Array, "point dimension"], Bool[Array, " point"], Bool[Array, ""]]

REACH = 30.0  # beyond this, a bounded parameter's transform is flat to machine precision
_FEWEST_SHARED = 60  # entries of vectors, that repay a core of their own
_NUDGE = 3e-5  # near the cube root of the precision, where curvature and rounding err alike


class Objective:
    """The log likelihood, plus the log prior if `with_prior`. The same programs serve both.

    If `briefly` used, its gradients are too few to repay compiling, and are interpreted.
    """

    def __init__(self, problem: Problem, *, with_prior: bool, briefly: bool = False) -> None:
        self.problem, self._model, self._with_prior = problem, problem.model, with_prior
        self._prior_inputs = target.prior_inputs(problem)
        self._stream = streamed.stream_here(problem.model, problem.data)
        self._briefly = briefly

    def vectors_of(self, points: Sequence[Parameters]) -> Vectors:
        vectors = target.vectors_of(self.problem, stacked(points))
        return np.nan_to_num(vectors, posinf=REACH, neginf=-REACH)

    def parameters_at(self, vectors: Vectors) -> list[Parameters]:
        return unstacked(target.points_at(self.problem, vectors))

    def foresee(self, *, values_too: bool = False) -> Schedule[None]:
        """Begin to compile the gradient, while the caller finds its starts."""
        origin = np.zeros((1, target.dimension(self._model, *self._prior_inputs)))
        if self._briefly and (yield from self._interpreted_gradients(origin)) is not None:
            return
        if self._stream is None:
            yield Foresee(_gradients, self._model, self._block(origin, streamed.GRADIENT_BATCH))
        else:
            streamed.prepare(self._distributions_at(origin)[0], self._stream, filter_too=values_too)

    def values(self, vectors: Vectors) -> Schedule[ByPoint]:
        values, todo = np.empty(len(vectors)), np.ones(len(vectors), bool)
        if self._stream is not None:
            distributions, priors = self._distributions_at(vectors)
            end = streamed.filtered(distributions, self._stream)
            with np.errstate(invalid="ignore"):
                values[:] = end.log_likelihood + (priors if self._with_prior else 0)
            todo[:] = ~end.exact
        if todo.any():
            values[todo] = yield from self._whole_series(_values, vectors[todo])
        yield Worked(len(vectors))
        return np.where(np.isfinite(values), values, -np.inf)

    def with_gradients(self, vectors: Vectors) -> Schedule[tuple[ByPoint, Vectors]]:
        values, gradients = np.empty(len(vectors)), np.empty(vectors.shape)
        todo = np.ones(len(vectors), bool)
        if self._briefly and (found := (yield from self._interpreted_gradients(vectors))):
            (values, gradients), todo[:] = found, False
        elif self._stream is not None:
            with np.errstate(all="ignore"):
                values, gradients, exact = self._streamed_gradients(vectors)
            todo = ~exact
        if todo.any():
            values[todo], gradients[todo] = yield from self._whole_series(_gradients, vectors[todo])
        yield Worked(len(vectors))
        finite = np.isfinite(values) & np.isfinite(gradients).all(1)
        return np.where(finite, values, -np.inf), np.where(finite[:, None], gradients, 0)

    def _distributions_at(self, vectors: Vectors) -> tuple[Distributions, ByPoint]:
        return interpreted(_distributions_at).each(self._model, vectors, *self._prior_inputs)

    def _interpreted_gradients(self, vectors: Vectors) -> Schedule[PyTree]:
        return interpret(_with_gradient, (self._model, self._with_prior), vectors)

    def _streamed_gradients(
        self, vectors: Vectors
    ) -> tuple[ByPoint, Vectors, Bool[np.ndarray, " point"]]:
        """The gradient in the distributions is exact. That of the distributions, which are smooth,
        is by central differences: more rows cost the interpreter far less than a backward pass
        would.
        """
        assert self._stream is not None
        count, size = vectors.shape
        nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        nearby = self._distributions_at((nudges[:, None] + vectors).reshape(-1, size))
        distributions, priors = jax.tree.map(lambda array: array[:count], nearby)
        values, exact, in_distributions = streamed.with_gradients(distributions, self._stream)
        moved: PyTree = nearby[0], in_distributions
        if self._with_prior:
            values, moved = values + priors, (nearby, (in_distributions, np.ones(count)))
        entries, weights = (
            np.hstack([array.reshape(len(array), -1) for array in jax.tree.leaves(tree)])
            for tree in moved
        )
        up, down = entries[count:].reshape(2, size, count, -1)
        return values, np.einsum("dlv,lv->ld", up - down, weights) / (2 * _NUDGE), exact

    def _whole_series(self, function: Callable, vectors: Vectors) -> Schedule[PyTree]:
        """In blocks of one size, of which only the used rows are worked on."""
        size = streamed.GRADIENT_BATCH if function is _gradients else streamed.FILTER_BATCH
        shares = min(core_count(), len(vectors), vectors.size // _FEWEST_SHARED)
        parts = np.array_split(vectors, max(-(-len(vectors) // size), shares))
        blocks = [self._block(part, size) for part in parts]
        results = yield from call(function, self._model, blocks)
        used = np.concatenate([block[1] for block in blocks])
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[used], *results)

    def _block(self, vectors: Vectors, size: int) -> tuple[np.ndarray, ...]:
        used = np.arange(size) < len(vectors)
        return np.resize(vectors, (size, vectors.shape[1])), used, np.array(self._with_prior)


def _distributions_at(
    model: Any, vector: Array, prior: Prior, data: Observations
) -> tuple[Distributions, Scalar]:
    parameters, log_prior = target.constrain(model, vector, prior, data)
    return model.streamed_distributions(parameters), log_prior


def _value(
    model: Model, with_prior: bool | Array, prior: Prior, data: Observations, vector: Array
) -> Scalar:
    parameters, log_prior = target.constrain(model, vector, prior, data)
    return model.log_likelihood(parameters, data) + jnp.where(with_prior, log_prior, 0)


def _with_gradient(
    static: tuple[Model, bool], vector: Array, prior: Prior, data: Observations
) -> tuple[Scalar, Array]:
    return jax.value_and_grad(partial(_value, *static, prior, data))(vector)


def _values(model: Model, block: Block, prior: Prior, data: Observations) -> Array:
    return each(_if_used, (model, False), block[:2], block[2], prior, data)


def _gradients(model: Model, block: Block, prior: Prior, data: Observations) -> tuple[Array, Array]:
    return each(_if_used, (model, True), block[:2], block[2], prior, data)


def _if_used(
    static: tuple[Model, bool],
    row: tuple[Float[Array, " dimension"], Bool[Array, ""]],
    with_prior: Bool[Array, ""],
    prior: Prior,
    data: Observations,
) -> PyTree:
    (model, with_gradient), (vector, used) = static, row
    value = partial(_value, model, with_prior, prior, data)
    if not with_gradient:
        return jax.lax.cond(used, value, jnp.sum, vector)
    return jax.lax.cond(used, jax.value_and_grad(value), lambda own: (own.sum(), own), vector)
