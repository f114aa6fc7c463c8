"""Reading a night's files for a saved book, and making sure that they join on to it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from regimezoo.cli.inputs import Source
from regimezoo.cli.positions import Held
from regimezoo.cli.risk import under_its_name
from regimezoo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.risk_management.result import Risk

_SAME_CLOSE = 0.1  # as a share; a dividend's adjustment moves past closes by less


def nights_returns(source: Source, book: "Risk", held: Held) -> tuple[Source, "pd.DataFrame"]:
    """With every market's dates, and read as the book's first files were."""
    from regimezoo.data.frames import date_text, timestamps

    known = book.sample
    reading = ["align=all"] * (known.period == "day") + (book.book.reading or [])
    reading = [one for one in reading if not (source.columns and one.startswith("columns="))]
    source = replace(source, reading=[*reading, *(source.reading or ())])
    returns = source.read(known, others=held.names or ())
    returns = under_its_name(returns, known.assets.tolist())
    if returns.index.dtype.kind != "M" or timestamps(known.dates).dtype.kind != "M":
        return source, returns
    last = date_text(known.dates[-1])
    if (prices := source.prices()) is not None:
        alone = prices.shape[1] == len(known.assets) == 1
        _require_last_closes(prices.set_axis(known.assets, axis=1) if alone else prices, book)
    elif "units" not in returns.attrs and date_text(returns.index[0]) > last:
        raise InputError(
            "these returns repeat no known date, so state their --units: percent or decimal"
        )
    if held.in_shares and date_text(returns.index[-1]) < last:
        raise InputError(
            f"the prices end before the book's last close of {last}, so they cannot value the "
            "shares"
        )
    return source, returns


def _require_last_closes(prices: "pd.DataFrame", book: "Risk") -> None:
    """Each asset's prices must reach back to the last one that the book has."""
    from regimezoo.data.frames import date_text

    for place, (name, returns) in enumerate(book.sample.frame.items()):
        if name not in prices or (closes := prices[name].dropna()).empty or not returns.count():
            continue
        first, last = date_text(closes.index[0]), date_text(returns.last_valid_index())
        if first[:10] > last:
            raise InputError(
                f"the prices of {name!r} begin on {first}, after the book's last close of {last}, "
                "so moves would be lost; give a file that reaches back to that date"
            )
        # A file that begins earlier repeats a known return, which is checked instead.
        price = book.book.prices[place] if book.book.prices and first == last else 0
        if price and abs(closes.iloc[0] / price - 1) > _SAME_CLOSE:
            raise InputError(
                f"the file has {closes.iloc[0]:g} for {name!r} on {last}, where the book has "
                f"{price:g}; check the file, or after a split give one that reaches further back"
            )
