"""Shape checks and the choice of precision, shared by every public function."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from regimezoo._backend import internals
from regimezoo.chain.product import Product
from regimezoo.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
ArrayOrTracer: TypeAlias = Any


class Chain(NamedTuple):
    """The checked arguments of a recursion."""

    initial: Float[Array, " regime"]
    transition: Float[ArrayOrTracer, "*move regime regime"]  # or a `Product`
    log_emissions: Float[Array, "date regime"]
    mask: Bool[Array, " date"] | None
    length: Int[Array, ""] | None

    @property
    def seen(self) -> Bool[Array, " date"]:
        """True where something was observed."""
        return jnp.ones(len(self.log_emissions), bool) if self.mask is None else self.mask

    @property
    def inside(self) -> Bool[Array, " date"]:
        """False on padding."""
        dates = len(self.log_emissions)
        return jnp.ones(dates, bool) if self.length is None else jnp.arange(dates) < self.length

    def blanked(self) -> "Chain":
        """With log emissions of zero where nothing was observed."""
        if self.mask is None:
            return self
        return self._replace(log_emissions=jnp.where(self.mask[:, None], self.log_emissions, 0))


def keeps_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compute in float64 and return NumPy when given NumPy float64 eagerly while x64 is off."""

    @wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if jax.enable_x64.value or not _is_eager_float64([*args, *kwargs.values()]):
            return function(*args, **kwargs)
        with jax.enable_x64(True), internals.eval_context():
            return jax.tree.map(lambda leaf: np.array(leaf)[()], function(*args, **kwargs))

    return wrapped


def _is_eager_float64(arguments: list[object]) -> bool:
    leaves = jax.tree.leaves(arguments)
    if any(internals.is_tracer(leaf) for leaf in leaves):
        return False
    on_host = (leaf for leaf in leaves if not isinstance(leaf, Array))
    return any(np.asarray(leaf).dtype == np.float64 for leaf in on_host)


def as_floats(*values: ArrayLike) -> list[Array]:
    """Arrays of one floating dtype, float32 at least."""
    arrays = [value if isinstance(value, Array) else jnp.asarray(value) for value in values]
    dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
    return [array if array.dtype == dtype else array.astype(dtype) for array in arrays]


def square(transition: ArrayLike) -> Array:
    (matrices,) = as_floats(transition)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(
            f"transition must have shape (..., regimes, regimes), not {matrices.shape}"
        )
    return matrices


def check_chain(initial: Array, transition: Array | Product, dates: int) -> None:
    """Refuse an initial distribution or transitions whose shapes make no chain over `dates`."""
    if initial.ndim != 1 or initial.size == 0:
        raise InputError(f"initial must have shape (regimes,), not {initial.shape}")
    square = (initial.size, initial.size)
    if transition.shape not in (square, (dates - 1, *square)):
        raise InputError(
            f"transition must have shape {square} or {(dates - 1, *square)} for "
            f"{initial.size} regimes and {dates} dates, not {transition.shape}"
        )


def checked(
    initial: ArrayLike,
    transition: ArrayLike | Product,
    log_emissions: ArrayLike,
    mask: ArrayLike | None,
    length: ArrayLike | None = None,
) -> Chain:
    """The arguments of a recursion as arrays of one dtype and matching shapes."""
    factors = transition.factors if isinstance(transition, Product) else [transition]
    initial, log_emissions, *moves = as_floats(initial, log_emissions, *factors)
    transition = Product(tuple(moves)) if isinstance(transition, Product) else moves[0]
    if log_emissions.ndim != 2 or log_emissions.size == 0:
        raise InputError(
            f"log_emissions must have shape (dates, regimes) with at least one of each, not "
            f"{log_emissions.shape}; use jax.vmap for a batch"
        )
    dates, regimes = log_emissions.shape
    if initial.shape != (regimes,):
        raise InputError(
            f"initial must have shape ({regimes},), one entry for each column of log_emissions, "
            f"not {initial.shape}"
        )
    check_chain(initial, transition, dates)
    if mask is not None:
        mask = jnp.asarray(mask, dtype=bool)
        if mask.shape != (dates,):
            raise InputError(f"mask must have shape ({dates},), one flag a date, not {mask.shape}")
    if length is None:
        return Chain(initial, transition, log_emissions, mask, None)
    chain = Chain(initial, transition, log_emissions, mask, jnp.asarray(length))
    return chain._replace(mask=chain.seen & chain.inside)
