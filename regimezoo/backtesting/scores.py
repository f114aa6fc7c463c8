"""Tests of forecasts against what happened."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import fft, special

from regimezoo.analysis import risk_tests
from regimezoo.analysis.coverage import coverage_tests
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.confidence_set import confidence_set_p

BASELINE = "single state"
MAIN_COLUMNS = [
    "log_score",
    "joint_score",
    "breach_rate",
    "kupiec_p",
    "shortfall_p",
    "traffic_light",
]

_FEWEST_COSINES, _HORIZONS_PER_COSINE = 2, 4
# By score: its column, the sign of a gain, and the share of the score's own spread under which
# gains are negligible. The shares stand for about 0.001 in expected log score, and for means a
# hundredth of a volatility apart.
_COMPARED = {"log_score": ("log_score", 1, 0.05), "msfe": ("squared_error", -1, 0.01)}


class Comparison(NamedTuple):
    statistic: float = math.nan
    degrees_of_freedom: float = math.nan
    p_value: float = math.nan
    note: str = ""  # why there is no p-value


def score_table(
    forecasts: pd.DataFrame,
    baseline: pd.DataFrame | None,
    horizon: int,
    level: float,
    rivals: Mapping[str, pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """The table of `Backtest.scores`. Its last column, `note`, says why a p-value is missing."""
    tables = {"model": forecasts} | ({} if baseline is None else {BASELINE: baseline})
    scored = scored_by(tables.values())
    normal = forecasts[["realised"]].assign(value_at_risk=forecasts["normal_value_at_risk"])
    table = standings(tables | {"normal": normal} | dict(rivals or {}), scored, horizon, level)
    if baseline is None:
        return table
    columns, reasons = _compare(forecasts[scored], baseline[scored], horizon)
    notes, place = table.pop("note").copy(), table.columns.get_loc("christoffersen_p")
    for name, value in reversed(columns.items()):
        table.insert(cast(int, place) + 1, name, pd.Series({"model": value}))
    notes["model"] = "; ".join(filter(None, [notes["model"], *reasons]))
    return table.assign(note=notes)


def scored_by(tables: Iterable[pd.DataFrame]) -> Bool[np.ndarray, " date"]:
    return np.all([table["log_score"].notna() for table in tables], axis=0)


def standings(
    tables: Mapping[str, pd.DataFrame],
    scored: Bool[np.ndarray, " date"],
    horizon: int,
    level: float,
) -> pd.DataFrame:
    """One row for each table of forecasts, on those of the `scored` dates that it has."""
    tables = {
        name: table[scored].reindex(columns=[*outcomes.COLUMNS, "rank"]).astype(float)
        for name, table in tables.items()
    }
    leader, rows, notes = next(iter(tables.values())), {}, {}
    losses: dict[str, dict[str, pd.Series]] = {"log_score": {}, "joint_score": {}}
    for name, whole in tables.items():
        table = whole[whole["value_at_risk"].notna()]
        known = table[np.isfinite(table["realised"]) & np.isfinite(table["value_at_risk"])]
        realised, risk, shortfall = known[
            ["realised", "value_at_risk", "expected_shortfall"]
        ].T.values
        joint = pd.Series(risk_tests.joint_score(realised, risk, shortfall, level), known.index)
        coverage, tests, notes[name] = _tests(known.iloc[::horizon], level)
        rows[name] = {
            "dates": len(table),
            "log_score": table["log_score"].mean(),
            "msfe": table["squared_error"].mean(),
            **coverage,
            "quantile_loss": pd.Series(risk_tests.quantile_loss(realised, risk, level)).mean(),
            "joint_score": joint.mean(skipna=False),
            **tests,
            **_lead(None if whole is leader else leader, table, horizon),
        }
        if len(table) < len(whole):
            notes[name].insert(
                0, f"{len(whole) - len(table)} dates had too short a window, or no fit"
            )
        losses["log_score"][name], losses["joint_score"][name] = -whole["log_score"], joint
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("forecaster")
    for score, columns in losses.items():
        table[f"mcs_{score}_p"] = confidence_set_p(pd.DataFrame(columns), horizon)
    return table.assign(note=["; ".join(notes[name]) for name in table.index])


def _tests(apart: pd.DataFrame, level: float) -> tuple[dict, dict, list[str]]:
    """Of coverage, then of the tail, on forecasts that do not overlap; and why any is missing."""
    risk, ranks = apart["value_at_risk"].to_numpy(), apart["rank"].to_numpy()
    breaches = apart["realised"].to_numpy() < risk
    coverage, note = coverage_tests(breaches, level)
    notes = [note] if note else []
    light = risk_tests.traffic_light(breaches, level) if len(apart) else ""
    tests = {"dynamic_quantile_p": math.nan, "shortfall_p": math.nan, "traffic_light": light}
    if risk_tests.enough_breaches(len(apart), level):
        tests["dynamic_quantile_p"] = risk_tests.dynamic_quantile_p(breaches, risk, level)
        if not np.isnan(ranks).any():
            tests["shortfall_p"] = risk_tests.shortfall_p(ranks, level)
    elif len(apart):
        notes.append(f"no dynamic quantile or shortfall test: {len(apart)} dates are too few")
    return coverage, tests, notes


def _lead(leader: pd.DataFrame | None, table: pd.DataFrame, horizon: int) -> dict[str, float]:
    if leader is None:
        return {"lead": math.nan, "lead_p": math.nan}
    scores = table["log_score"].dropna()
    gains, share = leader["log_score"][scores.index] - scores, _COMPARED["log_score"][2]
    test = diebold_mariano(gains.to_numpy(), horizon, share * scores[np.isfinite(scores)].std())
    return {"lead": gains.mean(), "lead_p": test.p_value}


def diebold_mariano(gains: np.ndarray, horizon: int, negligible: float = 0.0) -> Comparison:
    """The two-sided test that (date,) gains over `horizon` periods have a mean of zero.

    The long-run variance is the mean square of the gains' lowest B cosine transforms, which makes
    the statistic Student t with B degrees of freedom. That needs a flat spectrum over those
    frequencies, so B = min(sqrt(T) / 2, T / (4 horizon)): gains overlap, and they persist with the
    regimes. There is no test where their root mean square is `negligible` or less.
    """
    dates = len(gains)
    cosines = min(math.isqrt(dates) // 2, dates // (_HORIZONS_PER_COSINE * horizon))
    if cosines < _FEWEST_COSINES:
        needed = max((2 * _FEWEST_COSINES) ** 2, _FEWEST_COSINES * _HORIZONS_PER_COSINE * horizon)
        return Comparison(note=f"horizon {horizon} needs {needed} dates, not {dates}")
    if not np.isfinite(gains).all():
        return Comparison(note="a score is not finite")
    size = np.sqrt(np.mean(gains**2))
    if size <= negligible:
        return Comparison(note="the forecasts are practically the same")
    transforms = fft.dct(gains, norm="ortho")
    spread = np.sqrt(np.mean(transforms[1 : cosines + 1] ** 2))
    if spread <= 1e-8 * size:
        return Comparison(note="the gain does not vary")
    statistic = float(transforms[0] / spread)
    return Comparison(statistic, cosines, float(2 * special.stdtr(cosines, -abs(statistic))))


def _compare(
    forecasts: pd.DataFrame, baseline: pd.DataFrame, horizon: int
) -> tuple[dict[str, float], list[str]]:
    """The Diebold-Mariano columns, and the reasons for any that are empty."""
    freedom = math.nan
    columns: dict[str, float] = {}
    untested: dict[str, list[str]] = {}
    for label, (column, sign, share) in _COMPARED.items():
        scores = baseline[column]
        gains = sign * (forecasts[column] - scores).to_numpy(float)
        test = diebold_mariano(gains, horizon, share * scores[np.isfinite(scores)].std())
        columns |= {f"dm_{label}": test.statistic, f"dm_{label}_p": test.p_value}
        if test.note:
            untested.setdefault(test.note, []).append(label)
        else:
            freedom = test.degrees_of_freedom
    reasons = [
        f"no Diebold-Mariano test of {' or '.join(labels)}: {reason}"
        for reason, labels in untested.items()
    ]
    return columns | {"dm_degrees_of_freedom": freedom}, reasons
