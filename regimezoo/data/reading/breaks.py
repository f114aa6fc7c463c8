"""Changes of price that are no returns: splits, changes of unit, and moves across a long hole."""

import numpy as np
import pandas as pd

from regimezoo.data.calendars import days_between
from regimezoo.data.frames import date_text
from regimezoo.data.reading.options import Notes, excerpt

_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_NEIGHBOURS, _NEAREST = 30, 3  # returns on either side
_LEAST_JUMP, _MOST_MISS, _MOST_AFTERSHOCK = 10, 4, 3  # in local standard deviations
# As shares of the log ratio. The first is 3% for two-for-one, which a real crash can come near.
_EXACT, _ROUGH = 0.045, 0.2
_HOLE_DAYS, _HOLE_STEPS = 45, 6


def without_breaks(
    changes: pd.DataFrame, prices: pd.DataFrame, selected: np.ndarray, splits: str, notes: Notes
) -> pd.DataFrame:
    """`changes` are each price over the one before. Only the `selected` dates are reported."""
    values, dates, wanted = (
        changes.to_numpy(copy=True),
        changes.index,
        set(np.flatnonzero(selected)),
    )
    holes, jumps, near_misses = [], list[str](), list[str]()
    for column, name in enumerate(changes.columns):
        rows = np.flatnonzero(prices.iloc[:, column].notna())
        for place in _holes(dates[rows]):
            values[rows[place + 1], column] = np.nan
            if rows[place + 1] in wanted:
                holes.append((name, *map(date_text, dates[rows[place : place + 2]])))
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        moves = np.log(values[rows, column])
        for place, ratio, exact in [] if splits == "ignore" else _splits(moves):
            if splits == "adjust":
                values[rows[place], column] /= ratio
            if rows[place] in wanted:
                text = _jump_text(name, date_text(dates[rows[place]]), ratio)
                (jumps if exact else near_misses).append(text)
    if holes:
        name, last, first = holes[0]
        notes.warn(
            f"{excerpt(name)} has no price between {last} and {first}{_more(holes)}, so its "
            f"return at {first} is missing"
        )
    if splits == "adjust":
        for text in jumps:
            notes.say(f"{text}; took that out of its return")
        for text in near_misses:
            notes.warn(
                f"{text}, but only roughly; took that out as a split, so check that it was one"
            )
    elif jumps:
        notes.warn(
            f"{jumps[0]}{_more(jumps)}, as in a split or a change of unit; set splits='adjust' to "
            "take such ratios out (--read splits=adjust), or splits='ignore' if the move is real"
        )
    return pd.DataFrame(values, dates, changes.columns)


def _holes(dates: pd.Index) -> list[int]:
    """The positions of the dates that a long hole follows."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return []
    gaps = days_between(dates)

    def usual_near(place: int) -> float:
        sides = gaps[max(place - _NEAREST, 0) : place], gaps[place + 1 : place + 1 + _NEAREST]
        return max(np.median(side) for side in sides if len(side))

    long = np.flatnonzero(gaps > max(_HOLE_DAYS, _HOLE_STEPS * np.median(gaps))).tolist()
    return [place for place in long if gaps[place] > _HOLE_STEPS * usual_near(place)]


def _splits(moves: np.ndarray) -> list[tuple[int, float, bool]]:
    """Log returns near a usual ratio that leave the market calm, as a crash seldom does.

    Each has its place, its ratio, and whether it is too near that to be a crash.
    """
    splits = []
    for place in np.flatnonzero(np.abs(moves) > (1 - _ROUGH) * np.log(_RATIOS[0])).tolist():
        size = abs(moves[place])
        ratio = _RATIOS[np.abs(np.log(_RATIOS) - size).argmin()]
        around = _beside(moves, place, _NEIGHBOURS)
        if not around.any():
            continue
        spread = 1.5 * np.median(around[around > 0])
        miss = abs(size - np.log(ratio))
        near = miss < min(_MOST_MISS * spread, _ROUGH * np.log(ratio))
        calm = _beside(moves, place, _NEAREST).mean() < _MOST_AFTERSHOCK * spread
        if near and calm and size > _LEAST_JUMP * spread:
            splits.append(
                (place, float(ratio) ** np.sign(moves[place]), miss < _EXACT * np.log(ratio))
            )
    return splits


def _beside(moves: np.ndarray, place: int, count: int) -> np.ndarray:
    return np.abs(np.append(moves[max(place - count, 0) : place], moves[place + 1 :][:count]))


def _jump_text(name: object, date: str, ratio: float) -> str:
    move = f"falls to 1/{1 / ratio:g} of" if ratio < 1 else f"rises to {ratio:g} times"
    return f"{excerpt(name)} {move} its price at {date}"


def _more(cases: list) -> str:
    return f" (and {len(cases) - 1} more such)" if len(cases) > 1 else ""
