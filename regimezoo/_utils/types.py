"""Type names that every layer shares. Arrays are annotated with jaxtyping's named shapes."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpy import ndarray

Numbers: TypeAlias = float | Sequence | ndarray  # a number, or any nesting of them
AnyArray: TypeAlias = Array | ndarray  # for code that runs both eagerly and under JAX
Key: TypeAlias = PRNGKeyArray
# A pandas, polars or Arrow table, or an array. Those libraries share no type.
Table: TypeAlias = Any
Scalar: TypeAlias = Float[Array, ""]

# Their entries are NumPy arrays on the host and tracers in compiled code, of any shape.
Parameters: TypeAlias = dict[str, Any]  # one value of the free parameters, named as in estimates
Prior: TypeAlias = dict[str, Any]  # hyperparameters, resolved for one sample

ChainArrays: TypeAlias = tuple[
    Float[Array, " state"],
    Float[Array, "*date state state"],
    Float[Array, "date state"],
    Bool[Array, " date"],
]
