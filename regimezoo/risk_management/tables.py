"""Value at risk and expected shortfall of a portfolio, and what each asset adds to them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import HeldPortfolio, Holding, usual_scenarios
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.distributions.pooled_return import PooledReturn
from regimezoo.distributions.scenarios import FAR_SHARE
from regimezoo.results.forecast import Forecast
from regimezoo.results.tail_simulation import MOST_VALUES, WANTED_BEYOND

MEASURES = ["value_at_risk", "expected_shortfall"]
_NEAR = 0.2  # outcomes count as at the value at risk within this share of the tail's probability


Distribution: TypeAlias = ScalarMixture | HeldPortfolio | PooledReturn


def measures(distribution: Distribution, confidences: Sequence[float]) -> pd.DataFrame:
    rows = [
        [distribution.quantile(1 - one), distribution.tail_mean(1 - one)] for one in confidences
    ]
    return pd.DataFrame(rows, pd.Index(confidences, name="confidence"), MEASURES)


def contributions(
    compounded: Forecast, weights: np.ndarray, totals: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """Euler's: each position's mean return where the portfolio is at, or beyond, its value at risk.

    They are read from scenarios, and scaled to add up to the `totals` that `measures` gave.
    """
    if len(weights) == 1:
        whole = {
            n: row.to_frame().T.set_axis(compounded.mean.index) for n, row in totals.iterrows()
        }
        return pd.concat(whole, names=["confidence", "asset"]).assign(share=1.0)
    if isinstance(compounded.mixture, Holding):
        scenarios = compounded.mixture.scenarios
    else:
        count = max(usual_scenarios(len(weights)), WANTED_BEYOND / (1 - totals.index.max()))
        scenarios = compounded.sample(int(min(count, MOST_VALUES / len(weights))), seed).to_numpy()
    gains, tables = (scenarios * weights)[np.argsort(scenarios @ weights)], {}
    for confidence, total in zip(totals.index, totals.to_numpy(), strict=True):
        edge = (1 - confidence) * len(gains)
        near = gains[int(edge * (1 - _NEAR)) : int(edge * (1 + _NEAR)) + 1]
        beyond = gains[int(edge * FAR_SHARE) : int(edge) + 1]  # one wild path must not rule them
        parts, finite = np.column_stack([near.mean(0), beyond.mean(0)]), np.isfinite(total)
        sizes = np.abs(parts) / np.abs(parts).sum(0)
        parts += sizes * np.where(finite, total - parts.sum(0), 0)
        shares = parts[:, 1] / parts[:, 1].sum()
        if not finite[1]:  # it is the shorts' loss that has no mean
            parts[weights < 0, 1], shares = -np.inf, (weights < 0) / (weights < 0).sum()
        tables[confidence] = pd.DataFrame(parts, compounded.mean.index, MEASURES).assign(
            share=shares
        )
    return pd.concat(tables, names=["confidence", "asset"])


def joined(blocks: Mapping, names: list[str], units: str, value: float | None) -> pd.DataFrame:
    """Blocks in the data's `units` as one table in percent, and in money if there is a `value`."""
    table = pd.concat(blocks, names=names)
    table[MEASURES] *= 100 / UNITS[units]
    for measure in MEASURES if value else ():
        table[f"{measure}_money"] = table[measure] * value / 100
    return table
