"""Made-up price bars, with the other columns that downloads put beside them."""

import numpy as np
import pandas as pd

DATES = pd.bdate_range("2021-03-01", periods=60, name="Date")


def walk(seed, level=100.0, volatility=0.01):
    moves = np.random.default_rng(seed).normal(0, volatility, len(DATES))
    return pd.Series(level * np.exp(moves.cumsum()), DATES).round(2)


def make_bars(seed=0):
    rng, close = np.random.default_rng(seed + 1000), walk(seed)
    previous = close.shift(fill_value=100.0)
    opening = previous * np.exp(rng.normal(0, 0.003, len(DATES)))
    wicks = np.exp(np.abs(rng.normal(0, 0.004, (2, len(DATES)))))
    volume = rng.integers(10_000, 90_000, len(DATES))
    fields = {
        "o": opening,
        "h": np.maximum(opening, close) * wicks[0],
        "l": np.minimum(opening, close) / wicks[1],
        "c": close,
        "v": volume,
        "p": previous,
        "d": close - previous,
        "r": 100 * (close / previous - 1),
        "m": 1e4 * close,
        "a": close * np.where(np.arange(len(DATES)) < 30, 0.9, 0.92),
    }
    fields["w"] = (fields["h"] + fields["l"] + close) / 3
    return pd.DataFrame(fields).round(2)


BARS = make_bars()


def text(fields, header, bars=BARS):
    return (header + "\n" if header else "") + bars[list(fields)].to_csv(header=False)
