"""The page of a backtest."""

import os
from collections.abc import Sequence
from functools import partial

import pandas as pd

from regimezoo import plots
from regimezoo._utils.words import counted, sentence
from regimezoo.backtesting.record import Backtest
from regimezoo.data.frames import date_text
from regimezoo.reports.pages import Page, Sections

_MOST_CHARTS = 4
_QUESTIONS = {
    "Is the value at risk right?": (
        "Start with the first row, which is the model's. A p-value under 0.05 rejects it: for too "
        "many or too few breaches (Kupiec), for breaches that cluster (independence, conditional "
        "coverage) or can be predicted (dynamic quantile), or for losses deeper than forecast "
        "(expected shortfall).",
        [
            "coverage_dates",
            "breach_rate",
            "traffic_light",
            "kupiec_p",
            "independence_p",
            "christoffersen_p",
            "dynamic_quantile_p",
            "shortfall_p",
        ],
    ),
    "Who forecasts the tail best?": (
        "A lower loss is better. A forecaster whose model confidence set p is under 0.1 is worse "
        "than the best beyond chance.",
        ["joint_score", "quantile_loss", "mcs_joint_score_p"],
    ),
    "Who forecasts the whole distribution best?": (
        "A higher log score is better. Where the Diebold-Mariano p is under 0.05, a row's gap to "
        "the first is beyond chance. For risk limits, the two tables above matter more.",
        ["dates", "log_score", "lead", "lead_p", "mcs_log_score_p", "msfe", "dm_msfe_p"],
    ),
}


def write_backtest(
    result: Backtest, path: str | os.PathLike[str], warnings: Sequence[str] = ()
) -> None:
    table, doubts = result.forecasts, [sentence(text) for text in warnings]
    if len(result.failures):
        failed = counted(result.failures.index.nunique(), "date")
        doubts.append(f"{failed} had a failure; see the last table.")
    if len(late := table.index[table["refit"] & ~table["converged"]]):
        doubts.append(
            f"{counted(len(late), 'fit')} did not converge, the first on {date_text(late[0])}."
        )
    risk, names = result.risk_verdict(), result.returns.columns
    sections: Sections = {"What was run": [result.facts()]}
    lines = risk[:1]
    if len(names):
        lines.insert(0, result.verdict())
        sections["Against 1/N"] = [result.against_equal(), partial(plots.wealth, result)]
        sections["Performance"] = [result.summary()]
        sections["Trades and their cost"] = [result.trading()]
    # The chart of weights that never move, or merely drift, would say nothing.
    trading = [n for n in names if result.turnover[n].iloc[result.horizon :].max() > 1e-9]
    moving = [n for n in trading if result.weights[n].std().max() > 1e-9]
    sections |= {
        "Weights": [partial(plots.weights, result, name) for name in moving[-_MOST_CHARTS:]],
        "Backtest of the forecasts": [*risk[1:], partial(plots.value_at_risk, result)],
        **score_sections(result.scores()),
        "Failures": [result.failures] if len(result.failures) else [],
    }
    Page("How would it have done?", lines, doubts, sections).write(path)


def score_sections(scores: pd.DataFrame) -> Sections:
    """The tests of a backtest's forecasts, in the order in which to read them."""
    sections: Sections = {}
    for number, (question, (guide, columns)) in enumerate(_QUESTIONS.items(), 1):
        sections[f"{number}. {question}"] = [guide, scores.filter(columns)]
    notes = [f"Note on {name}: {note}." for name, note in scores["note"].items() if note]
    return sections | {"Why some figures are missing": [*notes]}
