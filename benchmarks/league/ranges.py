"""One series at a time, from its highs and lows too."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import regimezoo as rz
from benchmarks import tables
from benchmarks.harness import data_folder
from benchmarks.league.scoring import (
    FITTED,
    LEVEL,
    MODELS,
    OWN_FILES,
    SCORED,
    TITLES,
    Record,
    equal_pool,
    fitted_length,
    fitted_to,
    of_fit,
    of_rival,
    passes_kupiec,
)
from regimezoo.data.sample import Sample, as_sample

CLOSES, POOL, ONE_REGIME = "Pool, closes only", "Pool, with ranges", "One regime, with ranges"
TWO_COMPONENTS = "Two-component GARCH of closes"


def ranges(seed: int, horizon: int = 1) -> dict[str, str]:
    """Markdown tables, by what follows the league's name in their markers."""
    records = {}
    for path in OWN_FILES or sorted((data_folder("league") / "bars").glob("*.csv")):
        returns = rz.read_returns(path, quiet=True)[-FITTED - SCORED :]
        measured = as_sample(returns, realized=rz.read_ranges(path))
        if returns.shape[1] > 1:
            raise Skip(f"{path} has several assets; give one file of bars for each")
        records[TITLES.get(path.stem, path.stem)] = of_one_series(measured, seed, horizon)

    def table(figure: Callable[[Record, Record], float]) -> pd.DataFrame:
        rows = {
            name: {label: figure(record, own["GJR"]) for label, record in own.items()}
            for name, own in records.items()
        }
        return pd.DataFrame(rows).T

    gains = table(lambda record, rival: 1000 * (record - rival)[0].mean()).drop(columns="GJR")
    passed = table(lambda record, _: passes_kupiec(record)).sum()
    rates = table(lambda record, _: 100 * np.mean(record[1] < LEVEL)).mean()
    shown = gains.columns
    summary = [
        ["Mean gain", *map("{:.1f}".format, gains.mean())],
        ["Worst series", *map("{:.1f}".format, gains.min())],
        ["Series ahead of GJR", *map(str, (gains > 0).sum())],
        [
            "Series ahead of the closes-only pool",
            *(str(n or "") for n in gains.gt(gains[CLOSES], axis=0).sum()),
        ],
        [f"1% VaR breached, % (GJR: {rates['GJR']:.2f})", *map("{:.2f}".format, rates[shown])],
        [f"1% VaR passes Kupiec's test (GJR: {passed['GJR']})", *map(str, passed[shown])],
    ]
    each = [[str(name), *map("{:.1f}".format, row)] for name, row in gains.iterrows()]
    heads = ["", *shown]
    return {" by series": tables.markdown(heads, each), "": tables.markdown(heads, summary)}


def of_one_series(measured: Sample, seed: int, horizon: int) -> dict[str, Record]:
    def scored(model: rz.models.Model, sample: Sample) -> Record:
        return of_fit(fitted(model, sample, seed), sample, horizon)

    closes, plain = replace(measured, realized=None), rz.models.SwitchingGARCH(1)
    first = fitted_length(len(measured.dates), measured.title)
    records = {"GJR": of_rival("gjr", measured.frame, first, horizon)}
    records[CLOSES] = equal_pool([scored(model, closes) for model in MODELS.values()])
    # With a return's own size as the measure, the slow component is an average of those sizes.
    sizes = measured.frame.abs()
    records[TWO_COMPONENTS] = scored(plain, closes.with_realized(sizes.where(sizes > 0)))
    records[ONE_REGIME] = scored(plain, measured)
    records[POOL] = equal_pool([scored(model, measured) for model in MODELS.values()])
    return records


_FITS: dict[tuple, rz.Fit] = {}  # which both horizons share


def fitted(model: rz.models.Model, sample: Sample, seed: int) -> rz.Fit:
    measures = None if sample.realized is None else sample.realized.to_numpy().tobytes()
    if (key := (model, sample.values.tobytes(), measures, seed)) not in _FITS:
        first = fitted_length(len(sample.dates), sample.title)
        _FITS[key] = fitted_to(model, sample.rows(0, first), seed)
        if not _FITS[key].converged:
            print(f"Not converged: {model!r} on {sample.title}")
    return _FITS[key]
