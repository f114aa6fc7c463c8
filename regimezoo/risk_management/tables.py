"""Value at risk and expected shortfall of a portfolio, and what each asset adds to them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import Holding
from regimezoo.results.forecast import Forecast

MEASURES = ["value_at_risk", "expected_shortfall"]
_SCENARIO_VALUES, _FEWEST_SCENARIOS, _MOST_SCENARIOS = 4_000_000, 20_000, 200_000
_NEAR = 0.2  # outcomes count as at the value at risk within this share of the tail's probability


def measures(held: Forecast, weights: np.ndarray, confidences: Sequence[float]) -> pd.DataFrame:
    law = held.portfolio(weights)
    rows = [[law.quantile(1 - one), law.tail_mean(1 - one)] for one in confidences]
    return pd.DataFrame(rows, pd.Index(confidences, name="confidence"), MEASURES)


def contributions(
    held: Forecast, weights: np.ndarray, totals: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """Euler's: each position's mean return where the portfolio is at, or beyond, its value at risk.

    They are read from scenarios, and scaled to add up to the `totals` that `measures` gave.
    """
    if len(weights) == 1:
        whole = {n: row.to_frame().T.set_axis(held.mean.index) for n, row in totals.iterrows()}
        return pd.concat(whole, names=["confidence", "asset"]).assign(share=1.0)
    if isinstance(held.mixture, Holding):
        scenarios = held.mixture.scenarios
    else:
        count = np.clip(_SCENARIO_VALUES // len(weights), _FEWEST_SCENARIOS, _MOST_SCENARIOS)
        scenarios = held.sample(int(count), seed).to_numpy()
    gains, tables = (scenarios * weights)[np.argsort(scenarios @ weights)], {}
    for confidence, total in zip(totals.index, totals.to_numpy(), strict=True):
        edge = (1 - confidence) * len(gains)
        near = gains[int(edge * (1 - _NEAR)) : int(edge * (1 + _NEAR)) + 1]
        parts = np.column_stack([near.mean(0), gains[: int(edge) + 1].mean(0)])
        sizes = np.abs(parts) / np.abs(parts).sum(0)
        parts += sizes * (total - parts.sum(0))
        tables[confidence] = pd.DataFrame(parts, held.mean.index, MEASURES).assign(
            share=parts[:, 1] / parts[:, 1].sum()
        )
    return pd.concat(tables, names=["confidence", "asset"])


def joined(blocks: Mapping, names: list[str], units: str, value: float | None) -> pd.DataFrame:
    """Blocks in the data's `units` as one table in percent, and in money if there is a `value`."""
    table = pd.concat(blocks, names=names)
    table[MEASURES] *= 100 / UNITS[units]
    for measure in MEASURES if value else ():
        table[f"{measure}_money"] = table[measure] * value / 100
    return table
