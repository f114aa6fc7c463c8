"""Polars and Arrow tables as pandas ones. Polars is never imported, so it stays optional."""

import sys
from typing import Protocol, TypeVar, runtime_checkable

import pandas as pd

from regimezoo.errors import InputError

Other = TypeVar("Other")


@runtime_checkable
class ArrowStream(Protocol):
    """A table that offers Arrow's stream interface, as those of polars and pyarrow do."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


class LazyTable(Protocol):
    """A query, such as a polars LazyFrame."""

    def collect(self) -> ArrowStream: ...


def from_arrow(table: Other) -> pd.DataFrame | pd.Series | Other:
    """A polars or Arrow table in pandas, column for column; anything else unchanged."""
    if isinstance(table, pd.DataFrame | pd.Series):
        return table
    if polars := sys.modules.get("polars"):
        if isinstance(table, polars.LazyFrame):
            try:
                return _frame(table.collect())
            except polars.exceptions.PolarsError as error:
                cause = str(error).partition("\n")[0]
                raise InputError(f"the LazyFrame cannot be collected: {cause}") from error
        if isinstance(table, polars.DataFrame):  # old versions offer no stream
            return _frame(table)
        if isinstance(table, polars.Series):
            return _frame(table.to_frame()).iloc[:, 0].rename(table.name or None)
    # A ChunkedArray is a stream too, but has no labels.
    if isinstance(table, ArrowStream) and (hasattr(table, "schema") or hasattr(table, "columns")):
        return _frame(table)
    return table


def _frame(table: ArrowStream) -> pd.DataFrame:
    import pyarrow

    try:
        arrow = table.to_arrow() if hasattr(table, "to_arrow") else table
        frame = pyarrow.table(arrow).to_pandas(date_as_object=False)
    except pyarrow.ArrowException as error:
        raise InputError(f"the table must hold only dates, numbers and text: {error}") from error
    return frame
