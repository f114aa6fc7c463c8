"""Which columns are assets, where the caller names none."""

import numpy as np
import pandas as pd

from regimezoo.data.reading import bar_shapes, bars, vocabulary
from regimezoo.data.reading.columns import holds_words, is_empty
from regimezoo.data.reading.date_codes import restates
from regimezoo.data.reading.numbers import is_number
from regimezoo.data.reading.options import Notes, excerpt, listing
from regimezoo.data.reading.table import Column
from regimezoo.errors import InputError

_RECENT_ROWS = 250
Recent = dict[int, np.ndarray]  # By a column's position, its last values in date order.


def usual_columns(
    columns: list[Column],
    dates: pd.DatetimeIndex | None,
    assets: Column | None,
    kind: str,
    notes: Notes,
) -> list[Column]:
    """The closes of price bars, or else every column of numbers that is a series of its own."""
    empty = [column for column in columns if is_empty(column)]
    words = [column for column in columns if holds_words(column)]
    numeric = _except(columns, empty + words)
    if not numeric:
        example = (
            f": {excerpt(words[0].label)} holds {excerpt(max(words[0].cells))}" if words else ""
        )
        raise InputError(f"no column holds numbers{example}; check the file, or set separator")
    rows = recent_rows(len(numeric[0].cells), dates, assets)
    recent = {column.position: column.at(rows).floats() for column in numeric}
    numeric = _without_labels(numeric, recent, None if dates is None else dates[rows], notes)
    if closes := _named_closes(numeric, recent, notes) or _shaped_closes(numeric, recent, notes):
        if lost := {c.ticker for c in empty if c.ticker} - {c.ticker for c in closes}:
            notes.warn(f"left out {listing(sorted(lost))}: no prices")
        return closes
    if empty:
        notes.warn(f"left out {listing(column.label for column in empty)}: no values")
    if words:
        notes.say(f"left out {listing(column.label for column in words)}: text, not numbers")
    return _without_derived(_without_volumes(numeric, recent, notes), recent, kind, notes)


def unreadable_series(columns: list[Column]) -> list[Column]:
    """Those left out as empty or as text that were surely meant as series."""
    return [
        column
        for column in columns
        if column.name and (bars.is_close(column.name) or not bars.is_field(column.name))
        if is_empty(column) or (holds_words(column) and any(map(is_number, column.cells)))
    ]


def recent_rows(count: int, dates: pd.DatetimeIndex | None, assets: Column | None) -> np.ndarray:
    """The last rows in date order; in a long table, those of the asset that has the most."""
    rows = np.arange(count)
    if assets is not None:
        codes = pd.factorize(assets.cells.astype(object), use_na_sentinel=False)[0]
        rows = rows[codes == np.bincount(codes).argmax()]
    if dates is not None:
        rows = rows[np.argsort(dates.values[rows], kind="stable")]
    return rows[-_RECENT_ROWS:]


def _without_labels(
    columns: list[Column], recent: Recent, dates: pd.DatetimeIndex | None, notes: Notes
) -> list[Column]:
    """Drop row numbers, a security's code, and numbers that say again what the dates do."""

    def is_label(column: Column) -> bool:
        values = recent[column.position]
        if vocabulary.is_word(vocabulary.IDENTIFIER, column.name) and np.ptp(values) == 0:
            return True
        if len(values) > 3 and np.ptp(steps := np.diff(values)) == 0 and abs(steps[0]) == 1:
            every = column.floats()
            if every.min() in (0, 1) or not column.name or column.name.lower() == "index":
                return True
        return dates is not None and restates(values, dates)

    labels = [column for column in columns if is_label(column)]
    if not labels or len(labels) == len(columns):
        return columns
    notes.say(f"left out {listing(c.label for c in labels)}: dates, row numbers or codes")
    return _except(columns, labels)


def _named_closes(columns: list[Column], recent: Recent, notes: Notes) -> list[Column]:
    """The closes that the headers name, less those that restate another under a longer name."""
    closes = bars.closes(columns)
    fields = [column for column in columns if bars.is_field(column.name)]
    in_bars = {column.ticker for column in _except(fields, closes)}
    lone = [column for column in closes if column.ticker and column.ticker not in in_bars]
    # "Average Price" and "yesterday_close" look like the closes of two more tickers.
    plain = [recent[close.position] for close in closes if not close.ticker and "" in in_bars]
    echoes = [column for column, _, _ in _derived(closes, recent)] if lone else []
    for column in lone:
        if any(bar_shapes.is_same_asset(recent[column.position], close) for close in plain):
            echoes.append(column)
    echoes = [column for column in lone if not _except([column], echoes)]
    closes = _except(closes, echoes)
    if not closes:
        return []
    tickers = {close.ticker for close in closes}
    own = [c for c in columns if c.ticker in tickers and (c.ticker or bars.is_field(c.name))]
    others = _except(columns, own + echoes)
    unused = _except(own, closes)
    strays = _strays([column for column in unused if not column.ticker], closes, recent)
    if unused and len(strays) == len(unused) and all(c.name.isupper() for c in own):
        return []  # Tickers such as LOW and OPEN.
    if others and not in_bars & tickers:  # Not bars, but a panel with "Price" in some names.
        if not _are_positive(closes, recent):
            return []
        prices = _other_prices(others, closes, recent)
        if left := _except(others, prices):
            notes.warn(f"left out {listing(c.label for c in left)}; set columns to keep them")
        closes, others = sorted(closes + prices, key=lambda column: column.position), []
    _report_closes(closes, others + echoes, recent, notes)
    if strays:
        notes.warn(
            f"left out {listing(column.label for column in strays)} as part of a price bar, but "
            "the values look like another asset's; set columns to those you want"
        )
    return closes


def _strays(fields: list[Column], closes: list[Column], recent: Recent) -> list[Column]:
    """The columns named as fields of a bar whose values have no tie to its other prices."""
    if not _are_positive(closes, recent):
        return fields if len(fields) == 1 else []
    prices = closes + [column for column in fields if bar_shapes.is_price(recent[column.position])]
    return [
        column
        for column in fields
        if all(
            bar_shapes.drifts_apart(recent[column.position], recent[other.position])
            for other in prices
            if other.ticker == column.ticker and other is not column
        )
    ]


def _shaped_closes(columns: list[Column], recent: Recent, notes: Notes) -> list[Column]:
    """The closes of bars whose headers are absent or unknown."""
    closes, members = [], []
    for bar in bar_shapes.find_bars(_matrix(columns, recent)):
        named = [i for i in bar.inner if bars.is_close(columns[i].name)]
        close = named[0] if named else bar.close
        bounds = f"{excerpt(columns[bar.high].label)} and {excerpt(columns[bar.low].label)}"
        if close is None:
            raise InputError(
                f"{bounds} look like a high and a low, but the close may be any of "
                f"{listing(columns[i].label for i in bar.inner)}; set columns to those you want"
            )
        sure = bar.proven or named or not columns[close].name
        report = notes.say if sure else notes.warn
        report(
            f"{bounds} enclose {excerpt(columns[close].label)} as a high and a low do, so left "
            "them out; set columns to keep them"
        )
        closes.append(columns[close])
        members += [columns[i] for i in bar.members]
    if closes:
        closes.sort(key=lambda column: column.position)
        _report_closes(closes, _except(columns, members), recent, notes)
    return closes


def _report_closes(
    closes: list[Column], others: list[Column], recent: Recent, notes: Notes
) -> None:
    """`others` are the columns not known as fields of a bar; one may be another asset."""
    notes.say(
        f"took {listing(c.label for c in closes)} out of the price bars; set columns for others"
    )
    doubtful = others
    if _are_positive(closes, recent):
        doubtful = [
            column
            for column in _other_prices(others, closes, recent)
            if not any(
                bar_shapes.goes_with(recent[column.position], recent[close.position])
                for close in closes
            )
        ]
    if rest := _except(others, doubtful):
        notes.say(f"left out {listing(column.label for column in rest)} with the rest of the bars")
    if doubtful:
        notes.warn(
            f"left out {listing(column.label for column in doubtful)}, which may be other assets; "
            "set columns to those you want"
        )


def _are_positive(columns: list[Column], recent: Recent) -> bool:
    """Returns computed from closes often keep their names."""
    return all(np.mean(recent[column.position] < 0) < 0.1 for column in columns)


def _other_prices(others: list[Column], closes: list[Column], recent: Recent) -> list[Column]:
    """The columns that move as prices do, and do not repeat a close."""
    prices = [column for column in others if bar_shapes.is_price(recent[column.position])]
    if not prices:
        return []
    in_order = sorted(closes + prices, key=lambda column: column.position)
    return _except(prices, [column for column, _, _ in _derived(in_order, recent)])


def _without_volumes(columns: list[Column], recent: Recent, notes: Notes) -> list[Column]:
    """Market values go with them."""
    volumes = [
        column
        for column in columns
        if bars.is_named(vocabulary.SIZES, column.name)
        or bar_shapes.is_volume(recent[column.position])
    ]
    kept = _except(columns, volumes)
    if not volumes or not any(bar_shapes.is_price(recent[column.position]) for column in kept):
        return columns
    report = notes.say if all(bars.is_field(column.name) for column in volumes) else notes.warn
    report(
        f"left out {listing(column.label for column in volumes)}: volumes or market values, by "
        "their names or their leaps; set columns to keep them"
    )
    return kept


def _without_derived(
    columns: list[Column], recent: Recent, kind: str, notes: Notes
) -> list[Column]:
    """Drop previous values, and the changes of prices.

    A column headed as returns stays, since it may hold dividends and splits that the price lacks.
    """
    derived = _derived(columns, recent)
    lags = [(column, source) for column, source, relation in derived if relation == "lag"]
    changes = [
        (column, source)
        for column, source, relation in derived
        if relation == "change" and kind != "returns" and not vocabulary.RETURN.search(column.name)
    ]
    kept = _except(columns, [column for column, _ in lags + changes])
    if not all(bar_shapes.is_price(recent[column.position]) for column in kept):
        changes, kept = [], _except(columns, [column for column, _ in lags])
    if not kept:  # Two columns that alternate repeat each other.
        return columns
    for pairs, relation in ((lags, "repeats {} a row late"), (changes, "is the change in {}")):
        for column, source in pairs:
            notes.say(
                f"left out {excerpt(column.label)}, which {relation.format(excerpt(source.label))}"
                "; set columns to keep it"
            )
    return kept


def _derived(columns: list[Column], recent: Recent) -> list[tuple[Column, Column, str]]:
    derived = bar_shapes.derived_columns(_matrix(columns, recent))
    return [(columns[i], columns[source], relation) for i, source, relation in derived]


def _matrix(columns: list[Column], recent: Recent) -> np.ndarray:
    values = np.column_stack([recent[column.position] for column in columns])
    return np.where(np.isfinite(values), values, np.nan)


def _except(columns: list[Column], dropped: list[Column]) -> list[Column]:
    positions = {column.position for column in dropped}
    return [column for column in columns if column.position not in positions]
