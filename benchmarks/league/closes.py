"""One series at a time, from its closes."""

from functools import cache

import numpy as np
import pandas as pd

import regimezoo as rz
from benchmarks import tables
from benchmarks.league.scoring import (
    FITTED,
    LEVEL,
    MEANING,
    MODELS,
    SCORED,
    TITLES,
    equal_pool,
    fitted_length,
    fitted_to,
    of_fit,
    of_rival,
    passes_kupiec,
    read,
)
from regimezoo.data.sample import as_sample

RIVALS = {"GJR": "gjr", "threshold": "tgarch"}
HEADS = {"threshold": "`arch`'s threshold GARCH"} | {name: f"`{name}`" for name in MODELS}
HEADS |= {"equal pool": "Their equal pool"}


def weekly(daily: pd.DataFrame) -> pd.DataFrame:
    return daily.resample("W-WED").sum(min_count=1).dropna().iloc[1:-1]


def split(name: str, by_week: bool) -> tuple[pd.DataFrame, int]:
    returns = dict(read(False))[name]
    first = fitted_length(len(returns), name)
    if not by_week:
        return returns[-FITTED - SCORED :], first
    returns = weekly(returns)
    return returns, len(returns) * FITTED // (FITTED + SCORED)


@cache
def fitted(model: rz.models.Model, name: str, by_week: bool, seed: int) -> rz.Fit:
    returns, first = split(name, by_week)
    return fitted_to(model, as_sample(returns[:first], **MEANING), seed)


def series(seed: int, horizon: int = 1, by_week: bool = False) -> dict[str, str]:
    """Markdown tables, by what follows the league's name in their markers."""
    gains, passes, rates, unconverged = {}, {}, {}, []
    for name, _ in read(False):
        (returns, first), records = split(name, by_week), {}
        sample = as_sample(returns, **MEANING)
        for label, kind in RIVALS.items():
            records[label] = of_rival(kind, returns, first, horizon)
        for label, model in MODELS.items():
            fit = fitted(model, name, by_week, seed)
            unconverged += [] if fit.converged else [f"{label} on {name}"]
            records[label] = of_fit(fit, sample, horizon)
        records["equal pool"] = equal_pool([records[label] for label in MODELS])
        gains[name] = {n: 1000 * (own - records["GJR"])[0].mean() for n, own in records.items()}
        passes[name] = {label: passes_kupiec(own) for label, own in records.items()}
        rates[name] = {label: 100 * np.mean(own[1] < LEVEL) for label, own in records.items()}
    print("Breaches of the 1% value at risk, in percent of forecasts:")
    print(pd.DataFrame(rates).T.round(2).to_string())
    print("Not converged:", ", ".join(unconverged) or "none")
    table, passed = pd.DataFrame(gains).T[list(HEADS)], pd.DataFrame(passes).sum(axis=1)
    each = [[TITLES.get(name, name), *map("{:.1f}".format, row)] for name, row in table.iterrows()]
    summary = [
        ["Mean gain", *map("{:.1f}".format, table.mean())],
        ["Worst series", *map("{:.1f}".format, table.min())],
        ["Series ahead of GJR", *map(str, (table > 0).sum())],
        [f"1% VaR passes Kupiec's test (GJR: {passed['GJR']})", *map(str, passed[list(HEADS)])],
    ]
    heads = ["", *HEADS.values()]
    return {" by series": tables.markdown(heads, each), "": tables.markdown(heads, summary)}
