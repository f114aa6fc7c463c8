"""Putting rows in date order, one for each date."""

import numpy as np
import pandas as pd

from regimezoo.data.frames import date_text
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.errors import InputError


def in_date_order(
    frame: pd.DataFrame, lines: np.ndarray, row_word: str, options: Options, notes: Notes
) -> pd.DataFrame:
    """Merge repeated dates that agree, and reverse a file that runs newest first."""
    if frame.index.has_duplicates:
        first = ~frame.index.duplicated()
        frame, lines = _merged(frame, lines, row_word, options.repeated, notes), lines[first]
    dates = frame.index
    if dates.is_monotonic_increasing:
        return frame
    if dates.is_monotonic_decreasing:
        notes.say("the rows ran newest first, so reversed them")
    elif options.sort:
        notes.say("sorted the rows by date")
    else:
        rising = dates[1:] > dates[:-1]
        row = int(np.argmax(~rising if rising.mean() >= 0.5 else rising)) + 1
        raise InputError(
            f"the dates are not sorted: {date_text(dates[row])} on {row_word} {lines[row]} follows "
            f"{date_text(dates[row - 1])}; correct that date, or set sort=True"
        )
    return frame.sort_index()


def _merged(
    frame: pd.DataFrame, lines: np.ndarray, row_word: str, keep: str | None, notes: Notes
) -> pd.DataFrame:
    groups = frame.groupby(level=0, sort=False)
    repeats = frame.index[frame.index.duplicated()].unique()
    conflicts = groups.max() > groups.min()
    if keep is None and conflicts.to_numpy().any():
        row, column = np.argwhere(conflicts.to_numpy())[0]
        date = conflicts.index[row]
        first, *_, last = lines[frame.index == date]
        raise InputError(
            f"the date {date_text(date)} is repeated with different values of "
            f"{excerpt(frame.columns[column])} ({row_word}s {first} and {last}); delete one, or "
            "set repeated to 'first' or 'last'"
        )
    more = f" and {len(repeats) - 1} more" if len(repeats) > 1 else ""
    notes.say(
        f"kept {f'the {keep}' if keep else 'one'} row of the repeated date "
        f"{date_text(repeats[0])}{more}"
    )
    return groups.last() if keep == "last" else groups.first()
