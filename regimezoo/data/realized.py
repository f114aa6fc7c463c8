"""A realized measure of volatility, lined up with the returns that it belongs to."""

import warnings

import numpy as np
import pandas as pd

from regimezoo._utils.words import counted, listed
from regimezoo.data.calendars import frequency_of
from regimezoo.data.frames import as_frame, as_pandas, date_text, has_row_labels, timestamps
from regimezoo.errors import DataWarning, InputError


def aligned_realized(
    realized: object, returns: pd.DataFrame, *, whole: bool = True
) -> pd.DataFrame:
    """In the shape of `returns`, with NaN where it or the return is missing.

    Unless these are the `whole` returns of a fit, it may lack all their dates.
    """
    table = _on_dates(
        _of_assets(realized, returns.columns), has_row_labels(realized), returns.index
    )
    for faulty, fault in (table < 0, "negative"), (table == 0, "zero"):
        if not faulty.to_numpy().any():
            continue
        row, column = np.argwhere(faulty.to_numpy())[0]
        where = f"first for {table.columns[column]!r} at {date_text(table.index[row])}"
        message = f"realized is {fault} {counted(int(faulty.to_numpy().sum()), 'time')}, {where}"
        if fault == "negative":
            raise InputError(f"{message}; it must be a positive measure of volatility, not its log")
        warnings.warn(f"{message}; that counts as missing", DataWarning, stacklevel=4)
    table = table.where((table > 0) & returns.notna())
    if whole and table.isna().to_numpy().all():
        raise InputError("realized has no value on the dates of the returns")
    return table


def _of_assets(realized: object, assets: pd.Index) -> pd.DataFrame:
    """An asset that a labelled table leaves out has none."""
    table = as_frame(realized, "realized", "asset")
    named = isinstance(as_pandas(realized), pd.DataFrame | pd.Series)
    if table.shape[1] == len(assets) and (len(assets) == 1 or not named):
        return table.set_axis(assets, axis=1)
    if not named or not assets.isin(table.columns).any():
        raise InputError(
            "realized must name its columns as the returns do: "
            f"{listed(assets[:5])}; it has {listed(table.columns[:5])}"
        )
    return table.reindex(columns=assets)


def _on_dates(table: pd.DataFrame, labelled: bool, dates: pd.Index) -> pd.DataFrame:
    if not labelled:
        if len(table) != len(dates):
            raise InputError(f"realized has {len(table)} rows but the returns have {len(dates)}")
        return table.set_axis(dates)
    own, wanted = (frequency_of(timestamps(index)) for index in (table.index, dates))
    if own and wanted and own != wanted and min(len(table), len(dates)) > 10:
        raise InputError(
            f"realized is {own} but the returns are {wanted}; read both with the same frequency"
        )
    return table.reindex(dates)
