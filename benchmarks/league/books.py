"""The tail of a book's own return, beside GJR-GARCH fitted to that return."""

import numpy as np
import pandas as pd

import regimezoo as rz
from benchmarks import tables
from benchmarks.league.scoring import FITTED, MEANING, MODELS, SCORED, fitted_to, read
from regimezoo.analysis.risk_tests import joint_score
from regimezoo.backtesting.one_ahead import OneAhead, following
from regimezoo.backtesting.rivals import GJR, Rivals
from regimezoo.backtesting.schedule import Schedule
from regimezoo.data.sample import Sample, as_sample
from regimezoo.risk_management.forecasts import pool_shares
from regimezoo.risk_management.own_return import own_return

LEVEL, BOOKS_OF_EACH_KIND, STRETCH = 0.025, 8, 1536
KINDS = ("Long only", "Dollar neutral")
HEADS = ("`SwitchingCorrelation`", "Pool of the book's own return", "The default: half of each")


def random_book(random: np.random.Generator, assets: int, kind: str) -> np.ndarray:
    """With a gross weight of one."""
    if kind == KINDS[0]:
        return random.dirichlet(np.ones(assets))
    weights = random.standard_normal(assets)
    weights -= weights.mean()
    return weights / np.abs(weights).sum()


def books(seed: int) -> dict[str, str]:
    random, saved, rates = np.random.default_rng(seed), {}, {}
    for name, returns in read(True):
        sample = as_sample(returns[-FITTED - SCORED :], **MEANING)
        joint = fitted_to(rz.models.SwitchingCorrelation(), sample.rows(0, FITTED), seed)
        for kind in KINDS:
            for number in range(BOOKS_OF_EACH_KIND):
                weights = random_book(random, len(sample.assets), kind)
                forecasts = of_one_book(joint, sample, weights, seed)
                losses = pd.Series({label: tail_loss(table) for label, table in forecasts.items()})
                saved[kind, name, number] = 1000 * (losses[GJR] - losses)
                rates[kind, name, number] = {
                    label: 100 * (table["realised"] < table["value_at_risk"]).mean()
                    for label, table in forecasts.items()
                }
    table, rate = pd.DataFrame(saved).T[list(HEADS)], pd.DataFrame(rates).mean(axis=1)
    rows = [
        ["Mean tail loss saved", *map("{:.1f}".format, table.mean())],
        *([f"{kind} books", *map("{:.1f}".format, table.loc[kind].mean())] for kind in KINDS),
        ["Worst book", *map("{:.1f}".format, table.min())],
        [f"Books ahead of GJR, of {len(table)}", *map(str, (table > 0).sum())],
        [f"2.5% VaR breached, % (GJR: {rate[GJR]:.2f})", *map("{:.2f}".format, rate[list(HEADS)])],
    ]
    return {"": tables.markdown(["", *HEADS], rows)}


def of_one_book(
    joint: rz.Fit, sample: Sample, weights: np.ndarray, seed: int
) -> dict[str, pd.DataFrame]:
    """Each forecaster's table, made and pooled as in the backtest of `rz.risk`."""
    own, later = own_return(sample, weights, simple=False), sample.values[FITTED:]
    parts = [following(joint, sample, weights, LEVEL, STRETCH)[0]]
    for model in MODELS.values():
        fit = fitted_to(model, own.rows(0, FITTED), seed)
        if not fit.converged:
            print(f"Not converged: {model!r} on the book {weights.round(2)}")
        ahead = following(fit, own, np.ones(1), LEVEL, STRETCH)[0]
        parts.append(parts[0].with_portfolio_of(ahead, weights, later))

    def pooled(members: list[OneAhead], shares: list[float]) -> pd.DataFrame:
        pool = OneAhead.pooled(members, np.tile(shares, (len(later), 1)), weights)
        return pd.DataFrame(pool.judged(later, LEVEL, weights))

    schedule = Schedule(FITTED, len(sample.dates), None, SCORED, 1)
    return {
        GJR: Rivals(own, schedule, LEVEL).tables[GJR],
        HEADS[0]: pooled(parts[:1], [1.0]),
        HEADS[1]: pooled(parts[1:], [0.5, 0.5]),
        HEADS[2]: pooled(parts, pool_shares([len(weights), 1, 1])),
    }


def tail_loss(table: pd.DataFrame) -> float:
    columns = table[["realised", "value_at_risk", "expected_shortfall"]].to_numpy(float).T
    return float(joint_score(*columns, LEVEL).mean())
