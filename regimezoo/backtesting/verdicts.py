"""What a backtest shows, in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from regimezoo._words import counted, figure, listed, p_text
from regimezoo.analysis.risk_tests import joint_score
from regimezoo.backtesting.rivals import GJR
from regimezoo.backtesting.scores import diebold_mariano

SIGNIFICANCE, _BASEL_DATES = 0.05, 250


def on_strategies(gaps: pd.DataFrame) -> str:
    """From the table of `Backtest.against_equal`."""
    naive, gaps = gaps["sharpe"].iloc[0], gaps.iloc[1:]
    if not len(gaps):
        return f"Only 1/N was held; its Sharpe ratio is {naive:.2f}."
    name, best = gaps.index[gaps["sharpe"].argmax()], gaps.iloc[gaps["sharpe"].argmax()]
    standing = f"{name}, with a Sharpe ratio of {best['sharpe']:.2f} against 1/N's {naive:.2f}"
    if gaps["p_value"].isna().all():
        return (
            f"There are too few holding periods to tell skill from chance. The best is {standing}."
        )
    clear = gaps[gaps["p_value"] < SIGNIFICANCE]
    better, worse = (clear.index[sign * clear["sharpe_gap"] > 0] for sign in (1, -1))
    text = (
        f"Ahead of 1/N beyond chance: {listed(better)}."
        if len(better)
        else "No strategy beats 1/N beyond chance."
    )
    tested = "" if np.isnan(best["p_value"]) else f" ({p_text(best['p_value'])})"
    text += f" The best is {standing}{tested}."
    return text + (f" Behind it beyond chance: {listed(worse)}." if len(worse) else "")


def on_risk(
    tables: Mapping[str, pd.DataFrame],
    scores: pd.DataFrame,
    level: float,
    horizon: int,
    period: str,
) -> list[str]:
    """A verdict on the first forecaster's value at risk, and then its grounds."""
    name = scores.index[0]
    row, table = scores.iloc[0], tables[name].dropna(subset=["realised", "value_at_risk"])
    breaches = (table["realised"] < table["value_at_risk"])[::horizon]
    if not len(breaches):
        return ["No date has both a value at risk and a return to test it on."]
    unit, recent = period if horizon == 1 else "holding period", breaches[-_BASEL_DATES:]
    tests = {"coverage": row["christoffersen_p"], "shortfall": row["shortfall_p"]}
    tests["coverage"] = np.fmin(tests["coverage"], row["kupiec_p"])
    failed = [test for test, p_value in tests.items() if p_value < SIGNIFICANCE]
    light, risk = row["traffic_light"], f"The {100 * (1 - level):g}% value at risk"
    if failed or light == "red":
        verdict = f"{risk} fails its backtest, on {listed(failed or ['the traffic light'])}."
    elif np.isnan(list(tests.values())).any():
        verdict = (
            f"{risk} was not refuted, but {counted(len(breaches), unit)} are too few to test it."
        )
    else:
        verdict = (
            f"{risk} passes its backtest{'' if light == 'green' else ', with a yellow light'}."
        )
    return [
        verdict,
        f"Traffic light: {light}, with {recent.sum()} of the last "
        f"{counted(len(recent), unit)} breached.",
        f"Coverage: {breaches.sum()} breached in all, against {figure(level * len(breaches))} "
        f"expected (rate: {_tested(row['kupiec_p'])}; clusters: {_tested(row['independence_p'])}; "
        f"both: {_tested(row['christoffersen_p'])}).",
        f"Shortfall, by how deep the losses lay: {_tested(row['shortfall_p'])}.",
        *([_against_garch(table, tables[GJR], level, horizon)] if GJR in tables else []),
    ]


def _tested(p_value: float) -> str:
    return "no test" if np.isnan(p_value) else p_text(p_value)


def _against_garch(ours: pd.DataFrame, theirs: pd.DataFrame, level: float, horizon: int) -> str:
    columns = ["realised", "value_at_risk", "expected_shortfall"]
    losses = [
        joint_score(realised, risk, shortfall, level)
        for realised, risk, shortfall in (
            one.loc[ours.index, columns].T.to_numpy(float) for one in (ours, theirs)
        )
    ]
    gains = (losses[1] - losses[0])[np.isfinite(losses).all(0)]
    if not len(gains):
        return f"Against {GJR}: it made no forecast on these dates."
    p_value, side = (
        diebold_mariano(gains, horizon).p_value,
        "better" if gains.mean() > 0 else "worse",
    )
    reading = "beyond chance" if p_value < SIGNIFICANCE else "but within chance"
    reading = "on too few dates to test" if np.isnan(p_value) else f"{reading} ({p_text(p_value)})"
    return f"Against {GJR}: a {side} tail score by {figure(abs(gains.mean()))}, {reading}."
