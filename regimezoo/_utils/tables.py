"""A table's cells as text, rounded by column, for the terminal and for pages."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._utils.glossary import title_of

# In a table's `attrs`, by column: each cell's margin of error, or one that only rounds them all.
MARGINS, NOISE = "margins", "noise"

_MATTERS = 0.02  # a margin as a share of its figure, from which it is shown
_SHARES = ("gain", "today", "probability", "share", "breach_rate", "traded")
_COUNTS = ("dates", "coverage_dates", "parameters", "ess_bulk", "ess_tail", "dm_degrees_of_freedom")


def formatted(table: pd.DataFrame, *, titled: bool = True) -> pd.DataFrame:
    """Columns take their titles from the glossary, unless they are the user's own names."""
    margins, noise = table.attrs.get(MARGINS, {}), table.attrs.get(NOISE, {})
    cells = [
        _cells(name if titled else None, column, margins.get(name), noise.get(name, 0))
        for name, column in table.items()
    ]
    titles = [title_of(name) if titled else str(name) for name in table.columns]
    return pd.DataFrame(np.array(cells, object).reshape(table.shape[::-1]).T, table.index, titles)


def as_text(table: pd.DataFrame, *, titled: bool = True, transposed: bool = False) -> str:
    cells = formatted(table, titled=titled)
    cells = cells.T if transposed else cells
    text = cells.rename_axis(index=[None] * cells.index.nlevels, columns=None).to_string()
    return "\n".join(line.rstrip() for line in text.splitlines())


def matters(margin: Any, figure: Any) -> Any:
    return margin > _MATTERS * abs(figure)


def _cells(
    name: Hashable, column: pd.Series, margins: Sequence[float] | None, noise: float
) -> list[str]:
    column = column.infer_objects()
    if pd.api.types.is_bool_dtype(column):
        return ["yes" if value else "no" for value in column]
    if not pd.api.types.is_numeric_dtype(column):
        return ["" if pd.isna(value) else str(value) for value in column]
    values = column.to_numpy(float)
    whole = pd.api.types.is_integer_dtype(column) or name in _COUNTS
    decimals = 0 if whole else _decimals(name, np.abs(values[np.isfinite(values)]))
    if margins is None:
        return [_cell(name, value, _without_noise(decimals, noise)) for value in values]
    cells = []
    for value, margin in zip(values, margins, strict=True):
        # A figure under its own margin keeps its first digit, and is not rounded away.
        own = _without_noise(decimals, min(margin, abs(value)))
        shown = f" ± {_cell(name, margin, own)}" if matters(margin, value) else ""
        cells.append(_cell(name, value, own) + shown)
    return cells


def _without_noise(decimals: int, margin: float) -> int:
    """No further than the margin's first digit; negative for tens and beyond."""
    return min(decimals, -math.floor(math.log10(margin))) if 0 < margin < math.inf else decimals


def _decimals(name: Hashable, sizes: np.ndarray) -> int:
    """Enough for three digits of a fairly large entry, so that rounding errors show as zero."""
    if name == "profit" or str(name).endswith("_money"):
        return 0 if sizes.max(initial=0) >= 100 else 2
    if name == "r_hat":
        return 3
    large = np.quantile(sizes, 0.75, method="higher") if len(sizes) else 0.0
    if large < 1e-8:
        return 2
    return int(np.clip(2 - math.floor(math.log10(large)), 1 if large >= 100 else 2, 8))


def _cell(name: Hashable, value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return "" if np.isnan(value) else "infinite"
    if name in _SHARES:
        return f"{round(100 * value, 1) + 0.0:.1f}%"
    if name == "p_value" or str(name).endswith("_p"):
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
