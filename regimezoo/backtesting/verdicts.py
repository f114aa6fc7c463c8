"""What a backtest shows, in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from regimezoo._utils.words import counted, figure, listed, p_text
from regimezoo.analysis.coverage import coverage_tests
from regimezoo.analysis.risk_tests import depth_p, joint_score, traffic_lights
from regimezoo.backtesting.rivals import GJR
from regimezoo.backtesting.scores import diebold_mariano

SIGNIFICANCE, _BASEL_DATES = 0.05, 250
_TRIALS, _MOST_VALUES = 2000, 20_000_000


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
    holding: str = "",
) -> list[str]:
    """A verdict on the first forecaster's value at risk of `holding`, and then its grounds."""
    name = scores.index[0]
    row, table = scores.iloc[0], tables[name].dropna(subset=["realised", "value_at_risk"])
    breaches = (table["realised"] < table["value_at_risk"])[::horizon]
    if not len(breaches):
        return ["No date has both a value at risk and a return to test it on."]
    unit, recent = period if horizon == 1 else "holding period", breaches[-_BASEL_DATES:]
    tests = {"coverage": row["christoffersen_p"], "shortfall": row["shortfall_p"]}
    tests["coverage"] = np.fmin(tests["coverage"], row["kupiec_p"])
    failed = [test for test, p_value in tests.items() if p_value < SIGNIFICANCE]
    light, untested = row["traffic_light"], np.isnan(list(tests.values())).any()
    risk = f"The {100 * (1 - level):g}% value at risk{holding} over {counted(horizon, period)}"
    gain, p_value = _gain_on_garch(table, tables.get(GJR), level, horizon)
    lost = _lost_to_garch(gain, p_value, scores)
    if failed or light == "red":
        verdict = f"{risk} fails its backtest, on {listed(failed or ['the traffic light'])}"
        verdict += f", and the model {lost}." if lost else "."
    elif lost:
        verdict = f"{risk} was not refuted by its breaches, but the model {lost}."
    elif untested:
        verdict = (
            f"{risk} was not refuted, but {counted(len(breaches), unit)} are too few to test it."
        )
    else:
        verdict = (
            f"{risk} passes its backtest{'' if light == 'green' else ', with a yellow light'}."
        )
    stands = not (failed or light == "red" or untested) and level < 0.25
    return [
        verdict,
        f"Traffic light: {light}, with {recent.sum()} of the last "
        f"{counted(len(recent), unit)} breached.",
        f"Coverage: {breaches.sum()} breached in all, against {figure(level * len(breaches))} "
        f"expected (Kupiec: {_tested(row['kupiec_p'])}; "
        f"independence: {_tested(row['independence_p'])}; "
        f"conditional coverage: {_tested(row['christoffersen_p'])}).",
        f"Expected shortfall (Du-Escanciano test): {_tested(row['shortfall_p'])}.",
        *([_against_garch(gain, p_value)] if GJR in tables else []),
        *([_worth_of_a_pass(len(breaches), level, unit)] if stands else []),
    ]


def chance_to_pass(dates: int, level: float, rate: float) -> float:
    """That a forecast passes at `level`, whose normal distribution is so narrow that it is breached
    at `rate`. It errs by about 0.01.
    """
    random = np.random.default_rng(0)
    hits = random.random((min(_TRIALS, _MOST_VALUES // dates), dates), np.float32) < rate
    counts, pairs = hits.sum(1), (hits[:, 1:] & hits[:, :-1]).sum(1)
    ranks = ndtr(ndtri(rate * random.random(counts.sum())) * ndtri(level) / ndtri(rate))
    depths = np.bincount(np.arange(len(hits)).repeat(counts), 1 - ranks / level, len(hits))
    passing = depth_p(depths, dates, level) >= SIGNIFICANCE
    passing &= traffic_lights(hits, level) != "red"
    # The coverage tests hardly depend on more than the breaches and their successive pairs.
    for count, own in set(zip(counts[passing], pairs[passing], strict=True)):
        alike = (counts == count) & (pairs == own)
        tests = coverage_tests(hits[alike.argmax()], level)[0]
        passing[alike] &= min(tests["kupiec_p"], tests["christoffersen_p"]) >= SIGNIFICANCE
    return float(passing.mean())


def _worth_of_a_pass(dates: int, level: float, unit: str) -> str:
    chance = chance_to_pass(dates, level, 2 * level)
    often = "under 1%" if chance < 0.01 else f"about {chance:.0%}"
    return (
        f"Power: over {counted(dates, unit)}, a value at risk that is breached twice too often "
        f"passes these tests {often} of the time."
    )


def _tested(p_value: float) -> str:
    return "no test" if np.isnan(p_value) else p_text(p_value)


def _gain_on_garch(
    ours: pd.DataFrame, theirs: pd.DataFrame | None, level: float, horizon: int
) -> tuple[float, float]:
    """In the Fissler-Ziegel loss, with its p-value. Either is NaN where there is none."""
    if theirs is None:
        return np.nan, np.nan
    columns = ["realised", "value_at_risk", "expected_shortfall"]
    losses = [
        joint_score(realised, risk, shortfall, level)
        for realised, risk, shortfall in (
            one.loc[ours.index, columns].T.to_numpy(float) for one in (ours, theirs)
        )
    ]
    gains = (losses[1] - losses[0])[np.isfinite(losses).all(0)]
    return (
        (gains.mean(), diebold_mariano(gains, horizon).p_value) if len(gains) else (np.nan, np.nan)
    )


def _lost_to_garch(gain: float, p_value: float, scores: pd.DataFrame) -> str:
    """Empty unless it did so beyond chance."""
    results = {"Fissler-Ziegel loss": (gain, p_value)}
    if GJR in scores.index:
        results["log score"] = scores.loc[GJR, "lead"], scores.loc[GJR, "lead_p"]
    lost = [
        f"{n} ({p_text(p)})" for n, (lead, p) in results.items() if lead < 0 and p < SIGNIFICANCE
    ]
    return f"loses to {GJR} beyond chance, by {listed(lost)}" if lost else ""


def _against_garch(gain: float, p_value: float) -> str:
    if np.isnan(gain):
        return f"Against {GJR}: it made no forecast on these dates."
    reading = "beyond chance" if p_value < SIGNIFICANCE else "but within chance"
    reading = "on too few dates to test" if np.isnan(p_value) else f"{reading} ({p_text(p_value)})"
    side = "better" if gain > 0 else "worse"
    return f"Against {GJR}: a {side} Fissler-Ziegel loss by {figure(abs(gain))}, {reading}."
