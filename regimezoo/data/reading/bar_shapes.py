"""Columns that the numbers show not to be assets: the parts of a bar, and derived columns.

Every function takes recent values (date x column) from oldest to newest, NaN where missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_REACH = 12  # Related columns stand within this many places of each other.
_FEWEST_ROWS = 8
_NEARLY_ALL = 0.95  # Real files have a few bad prints, dividends and splits.
_WIDEST_RANGE = 20  # High over low, in typical moves. A day's range is two or three.


@dataclass(frozen=True)
class Bar:
    """Column numbers. `close` is None where any of `inner` could be it."""

    high: int
    low: int
    inner: tuple[int, ...]
    close: int | None
    proven: bool  # Whether the values, and not only the order of the columns, single out the close.

    @property
    def members(self) -> set[int]:
        return {self.high, self.low, *self.inner, *([] if self.close is None else [self.close])}


def find_bars(values: np.ndarray) -> list[Bar]:
    """Each high and low that enclose other prices as they enclose an open and a close.

    Assets at different levels are ordered too, but do not change places within a narrow range.
    """
    positive = [i for i in range(values.shape[1]) if _is_positive(values[:, i])]
    logs = np.log(np.where(values > 0, values, np.nan))
    levels = {i: np.nanmean(logs[:, i]) for i in positive}
    kept: list[Bar] = []
    for high in positive:
        taken = {member for bar in kept for member in bar.members}
        reach = range(high - _REACH // 2, high + _REACH // 2 + 1)
        near = [i for i in reach if i in levels and i != high and i not in taken]
        widest = _WIDEST_RANGE * _typical_move(logs[:, high])
        near = [i for i in near if 0 <= levels[high] - levels[i] <= widest]
        below = [i for i in near if _is_above(logs[:, high], logs[:, i])]
        if high in taken or len(below) < 2:
            continue
        ranges = {i: float(np.nanmean(logs[:, high] - logs[:, i])) for i in below}
        # The narrowest first: an adjusted close, or a lower limit, may lie under the low.
        bars = []
        for low in sorted((i for i in below if 0 < ranges[i] <= widest), key=ranges.__getitem__):
            inner = [i for i in below if i != low and _is_above(logs[:, i], logs[:, low])]
            if inner and (bar := _bar(logs, high, low, inner)):
                bars.append(bar)
        kept += sorted(bars, key=lambda bar: len(bar.inner) < 2)[:1]
    return kept


def derived_columns(values: np.ndarray) -> Iterator[tuple[int, int, str]]:
    """(column, its source, "lag" or "change") for those that repeat another late, or its moves."""
    for source in range(values.shape[1]):
        before, now = values[:-1, source], values[1:, source]
        moved = np.abs(now - before) > 0
        if moved.sum() < _FEWEST_ROWS // 2:
            continue
        first = max(0, source - _REACH)
        others = values[1:, first : source + _REACH + 1][moved]
        before = before[moved]
        now = now[moved]
        expected = [("lag", before, 0.01 * np.abs(now - before))]
        if (before > 0).all() and (now > 0).all():
            simple, log = now / before - 1, np.log(now / before)
            for change in (now - before, simple, 100 * simple, log, 100 * log):
                expected.append(("change", change, 0.1 * np.median(np.abs(change))))
        for relation, target, rounding in expected:
            agrees = np.abs(others.T - target) <= rounding
            for column in first + np.flatnonzero(agrees.mean(axis=1) >= 0.8):
                if column != source:
                    yield int(column), source, relation


def is_price(series: np.ndarray) -> bool:
    """Positive, near its last value, and seldom the same: unlike a volume, a code or a return."""
    known = series[np.isfinite(series)]
    if len(known) < 3 or not (known > 0).mean() >= _NEARLY_ALL:
        return False
    moves = np.abs(np.diff(np.log(known[known > 0])))
    return bool((moves > 0).mean() > 0.3 and np.median(moves) < 0.1)


def is_same_asset(series: np.ndarray, close: np.ndarray) -> bool:
    """Whether a column keeps its ratio to the close, as an average price or a market value does."""
    both = (series > 0) & (close > 0)
    if both.sum() < 3:
        return False
    ratio, move = np.log(series[both] / close[both]), _typical_move(np.log(close[both]))
    return bool(np.median(np.abs(ratio - np.median(ratio))) <= 1.2 * move)


def drifts_apart(series: np.ndarray, close: np.ndarray) -> bool:
    """Whether two prices part further with time, as two assets do and a low and a close do not."""
    both = (series > 0) & (close > 0)
    if both.sum() < 3 * _FEWEST_ROWS or not is_price(series) or _is_count(series, close):
        return False
    ratio, span = np.log(series[both] / close[both]), min(20, both.sum() // 3)
    short, long = (np.median(np.abs(ratio[rows:] - ratio[:-rows])) for rows in (1, span))
    return bool(short > 0.3 * _typical_move(np.log(close[both])) and long > 2 * short)


def is_volume(series: np.ndarray) -> bool:
    """Whole numbers that leap and fall back."""
    known = _known(series)
    if len(known) < 3 * _FEWEST_ROWS or (known % 1).any() or (known < 0).any() or is_price(series):
        return False
    logs = np.log1p(known)
    moves = np.diff(logs)
    return bool(np.median(np.abs(moves)) > 0.1 and moves[1:] @ moves[:-1] < -0.25 * moves @ moves)


def goes_with(series: np.ndarray, close: np.ndarray) -> bool:
    """Whether a column belongs to a close: as the same asset, or as a count such as its volume."""
    return _is_count(series, close) or is_same_asset(series, close)


def _is_count(series: np.ndarray, close: np.ndarray) -> bool:
    return not np.nansum(series % 1) and bool(np.nansum(close % 1))


def _bar(logs: np.ndarray, high: int, low: int, inner: list[int]) -> Bar | None:
    distinct = [
        i for n, i in enumerate(inner) if not any(_moves_alike(logs, i, j) for j in inner[:n])
    ]
    close, proven = None, True
    if len(distinct) == 1:
        in_usual_order = inner[:2] == [high - 1, high + 2] and low == high + 1
        if in_usual_order and all(_moves_alike(logs, i, high) for i in (low, *inner[:2])):
            close, proven = inner[1], False
        elif _roams(logs, distinct[0], high, low):
            close, proven = distinct[0], False
        else:
            return None
    else:
        pairs = [(i, j) for i in distinct for j in distinct if i != j and _cross(logs, i, j)]
        if not pairs:
            return None
        # An open lies near the close before it, while a close is two days from the open before it.
        lag = {(i, j): _distance(logs[1:, i], logs[:-1, j]) for i, j in pairs}
        opening, closing = min(pairs, key=lag.__getitem__)
        if lag[opening, closing] < 0.6 * lag[closing, opening]:
            close = closing
        elif (distinct[0] + 1, distinct[0] + 2, distinct[0] + 3) == (high, low, distinct[1]):
            close, proven = distinct[1], False
    if close is not None and close + 1 < logs.shape[1] and _moves_alike(logs, close, close + 1):
        adjustment = np.nanmean(logs[:, close + 1] - logs[:, close])
        if -3 < adjustment < 0:  # An adjusted close follows the close.
            inner, close = [*inner, close + 1], close + 1
    return Bar(high, low, tuple(inner), close, proven)


def _is_positive(series: np.ndarray) -> bool:
    return (series > 0).sum() >= max(_FEWEST_ROWS, _NEARLY_ALL * np.isfinite(series).sum())


def _is_above(upper: np.ndarray, lower: np.ndarray) -> bool:
    gaps = _known(upper - lower)
    return len(gaps) >= _FEWEST_ROWS and (gaps >= 0).mean() >= _NEARLY_ALL


def _cross(logs: np.ndarray, one: int, other: int) -> bool:
    """Whether two columns often change places."""
    gaps = _known(logs[:, one] - logs[:, other])
    signs = np.sign(gaps[gaps != 0])
    return len(signs) > 3 and (np.diff(signs) != 0).mean() >= 0.25


def _roams(logs: np.ndarray, inner: int, high: int, low: int) -> bool:
    """Whether a column jumps about between two others, from near one to near the other."""
    width = logs[:, high] - logs[:, low]
    place = _known((logs[:, inner] - logs[:, low]) / np.where(width > 0, width, np.nan))
    if len(place) < _FEWEST_ROWS:
        return False
    lowest, highest = np.quantile(place, (0.1, 0.9))
    return bool(lowest < 0.3 and highest > 0.7 and np.median(np.abs(np.diff(place))) > 0.15)


def _moves_alike(logs: np.ndarray, one: int, other: int) -> bool:
    return _typical_move(logs[:, one] - logs[:, other]) < 0.1 * _typical_move(logs[:, one])


def _typical_move(logs: np.ndarray) -> float:
    return _distance(logs[1:], logs[:-1])


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """The mean absolute gap, without the largest tenth, which may be splits or bad prints."""
    gaps = np.sort(np.abs(_known(one - other)))
    return float(gaps[: len(gaps) - len(gaps) // 10].mean()) if len(gaps) else np.inf


def _known(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
