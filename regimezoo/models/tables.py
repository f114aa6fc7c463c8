"""Tables that may be traced, for a likelihood that works under JAX's transformations."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from regimezoo._backend.runtime import is_traced
from regimezoo._utils.types import Table
from regimezoo.data.frames import as_frame, as_pandas, has_row_labels
from regimezoo.data.sample import Sample, as_sample

Names = Callable[[int], list[object]]


def sample_of(returns: Table, exog: Table | None, assets: Names, regressors: Names) -> Sample:
    """With these names for an array's columns, and invented numbers in place of traced ones."""
    frame = _named(returns, assets, "returns", "asset")
    if exog is not None and not (has_row_labels(exog) and has_row_labels(returns)):
        exog = _named(exog, regressors, "exog", "x")
        exog = exog.set_axis(frame.index) if len(exog) == len(frame) else exog.to_numpy()
    sample = as_sample(frame, "percent", exog, False)  # what a return is does not enter a density
    if sample.exog is None:
        return sample
    known = regressors(sample.exog.shape[1])
    return replace(sample, exog=sample.exog[known]) if set(known) == set(sample.exog) else sample


def as_matrix(table: Table) -> Float[Array, "date column"]:
    values = table if is_traced(table) else as_frame(table, "the table", "x").to_numpy()
    return jnp.asarray(values, float).reshape(len(values), -1)


def _named(table: Table, names: Names, what: str, prefix: str) -> pd.DataFrame:
    if isinstance(as_pandas(table), pd.DataFrame | pd.Series):
        return as_frame(table, what, prefix)
    if is_traced(table):
        table = np.random.default_rng(0).standard_normal(jnp.shape(table))
    frame = as_frame(table, what, prefix)
    return frame.set_axis(names(frame.shape[1]), axis=1)
