"""Files whose columns carry their types: Parquet, Feather and Stata."""

import io
import re
import struct
import warnings

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo.errors import InputError

# From release 117 on, or an older release's number, byte order and file type.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def typed_frame(data: bytes) -> pd.DataFrame | None:
    """The table in such a file, or None for any other kind of file."""
    if data.startswith(b"PAR1"):
        return _parquet(data)
    if data.startswith(b"ARROW1"):
        return _feather(data)
    return _stata(data) if _STATA.match(data) else None


def _parquet(data: bytes) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        _require_size(file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas()
    except (ArrowException, OSError):
        raise InputError("the Parquet file is damaged; download or write it again") from None


def _feather(data: bytes) -> pd.DataFrame:
    from pyarrow import ArrowException, Table, ipc

    try:
        file, batches, rows = ipc.open_file(data), [], 0
        for number in range(file.num_record_batches):
            batches.append(file.get_batch(number))
            rows += batches[-1].num_rows
            _require_size(rows, len(file.schema))
        return Table.from_batches(batches, file.schema).to_pandas()
    except (ArrowException, OSError):
        raise InputError("the Feather file is damaged; download or write it again") from None


def _require_size(rows: int, columns: int) -> None:
    limits.require_at_most(rows, limits.MAX_DATES, "rows", "use fewer dates")
    size = 8 * rows * columns
    limits.require_at_most(size, limits.MAX_FILE_BYTES, "bytes unpacked", "use fewer columns")


def _stata(data: bytes) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of leap seconds, and of labels that are left over.
            stored = pd.read_stata(
                io.BytesIO(data), convert_dates=False, convert_categoricals=False
            )
            try:
                frame = pd.read_stata(io.BytesIO(data))
            except ValueError:  # Two values share a label.
                frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except (ValueError, KeyError, IndexError, OverflowError, OSError, struct.error):
        raise InputError("the Stata file is damaged; download or save it again") from None
    _require_size(*frame.shape)
    for name, column in frame.items():
        if column.dtype.kind == "M":
            frame[name] = _at_period_ends(pd.DatetimeIndex(column), stored[name].to_numpy())
        elif column.dtype == np.float32:  # Stata's default type; 0.1 must not be 0.100000001.
            frame[name] = column.to_numpy().astype(str).astype(float)
    return frame


def _at_period_ends(starts: pd.DatetimeIndex, stored: np.ndarray) -> pd.DatetimeIndex:
    """Date %tm, %tq, %th and %ty at their last day, as the same periods are in a text file."""
    months = np.asarray(12 * (starts.year - 1960) + starts.month - 1, dtype=float)
    for length, count in ((1, months), (3, months / 3), (6, months / 6), (12, 1960 + months / 12)):
        if np.array_equal(count, stored.astype(float), equal_nan=True):
            return starts + pd.offsets.MonthEnd(length)
    return starts
