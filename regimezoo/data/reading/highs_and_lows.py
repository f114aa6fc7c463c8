"""The high and low that go with each chosen close, by their names or else by their values."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from regimezoo.data.reading import bar_shapes, bars, vocabulary
from regimezoo.data.reading.columns import holds_words, is_empty, read_numbers
from regimezoo.data.reading.options import Notes, Options
from regimezoo.data.reading.table import Column, Table


class BarFinder:
    """Among the `columns` of `table`, of which the `recent` rows are one asset's in date order."""

    def __init__(
        self, table: Table, columns: list[Column], recent: np.ndarray, options: Options, long: bool
    ) -> None:
        self._table, self._recent, self._options, self._long = table, recent, options, long
        self._columns = [c for c in columns if not is_empty(c) and not holds_words(c)]

    def extremes(self, close: Column) -> tuple[Column, Column]:
        """The highs and lows, adjusted for splits and dividends as `close` is. NaN without any."""
        fields = self._by_name(close) or self._by_shape(close)
        if not fields:
            absent = replace(close, cells=np.full(len(close.cells), np.nan))
            return absent, absent
        numbers = read_numbers(fields, self._table, self._options, Notes(), long=self._long)
        high, low, *others = (column.cells for column in numbers)
        quoted = max([close.cells, *others], key=lambda c: np.sum((low <= c) & (c <= high)))
        adjustment = close.cells / np.where(quoted > 0, quoted, np.nan)
        return replace(close, cells=high * adjustment), replace(close, cells=low * adjustment)

    def _by_name(self, close: Column) -> list[Column]:
        """The high, the low, and the closes that may be quoted as they are."""
        if not bars.is_close(close.name):
            return []
        own = [column for column in self._columns if column.ticker == close.ticker]
        highs = [column for column in own if bars.is_named(vocabulary.HIGH, column.name)]
        lows = [column for column in own if bars.is_named(vocabulary.LOW, column.name)]
        if not highs or not lows:
            return []
        return [highs[0], lows[0], *(column for column in own if bars.is_close(column.name))]

    def _by_shape(self, close: Column) -> list[Column]:
        """As `_by_name`. The quoted close is the enclosed price that keeps in step with `close`."""
        positions = [column.position for column in self._columns]
        if close.position not in positions:
            return []
        place = positions.index(close.position)
        for bar in self._bars:
            if place == bar.close or place in bar.inner:
                logs = np.log(np.where(self._values > 0, self._values, np.nan))
                slips = np.abs(np.diff(logs[:, bar.inner] - logs[:, [place]], axis=0))
                quoted = bar.inner[np.argmin(np.nanmedian(slips, axis=0))]
                return [self._columns[number] for number in (bar.high, bar.low, quoted)]
        return []

    @cached_property
    def _values(self) -> np.ndarray:
        values = np.column_stack([column.at(self._recent).floats() for column in self._columns])
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def _bars(self) -> list[bar_shapes.Bar]:
        return bar_shapes.find_bars(self._values)
