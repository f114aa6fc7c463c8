"""Signs that data are wrong although they can be read."""

import numpy as np
import pandas as pd

from regimezoo.data import calendars
from regimezoo.data.frames import date_text
from regimezoo.data.reading.options import Notes, excerpt

_STRETCH = 6  # Steps in a row that establish a frequency.
_SPIKE = 7.5  # In median absolute returns, which is about five standard deviations.
_NEIGHBOURS = 30


def check_spacing(dates: pd.Index, notes: Notes) -> None:
    """Warn of a stretch at another frequency, and note the longest hole in the calendar."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) <= _STRETCH:
        return
    gaps = calendars.days_between(dates)
    stretches = {}
    for frequency in calendars.PERIODS_PER_YEAR:
        steps = np.convolve(calendars.is_step(gaps, frequency), np.ones(_STRETCH), "valid")
        if (steps == _STRETCH).any():
            stretches[int(np.argmax(steps == _STRETCH))] = frequency
    if len(stretches) > 1:
        spans = " but ".join(
            f"{f} from {date_text(dates[i])}" for i, f in sorted(stretches.items())
        )
        notes.warn(
            f"the frequency is mixed: {spans}; set frequency to the lowest, or start and end"
        )
    elif gaps.max() > max(14, 1.8 * np.median(gaps)):
        row = int(gaps.argmax())
        notes.say(
            f"there are no dates between {date_text(dates[row])} and {date_text(dates[row + 1])}"
        )


def check_spikes(returns: pd.DataFrame, *, log: bool, scale: float, notes: Notes) -> None:
    """Warn of a move far beyond those around it that the next period undoes: a bad print."""
    spikes = []
    for name in returns.columns:
        series = returns[name].dropna()
        moves = series.to_numpy() / scale
        moves = moves if log else np.log(np.maximum(1 + moves, 1e-12))
        size = np.minimum(np.abs(moves[:-1]), np.abs(moves[1:]))
        undone = (np.abs(moves[:-1] + moves[1:]) < 0.25 * size) & (size > 0.02)
        if len(moves) < 10 or not undone.any():
            continue
        for row in np.flatnonzero(undone & (size > 0.3 * _SPIKE * np.median(np.abs(moves)))):
            around = np.abs(moves[max(0, row - _NEIGHBOURS) : row + _NEIGHBOURS])
            if size[row] > _SPIKE * np.median(around[around > 0]):
                spikes.append((size[row], name, series.index[row], np.expm1(moves[row])))
    if spikes:
        _, name, date, move = max(spikes, key=lambda spike: spike[0])
        more = f" (and {len(spikes) - 1} more such spikes)" if len(spikes) > 1 else ""
        notes.warn(
            f"{excerpt(name)} spikes by {move:+.1%} at {date_text(date)} and reverses in the next "
            f"period{more}; it is kept, so if that price is wrong, correct it or set start or end"
        )
