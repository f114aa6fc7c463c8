"""The page of a backtest."""

import os
from collections.abc import Sequence
from functools import partial

import pandas as pd

from regimezoo import plots
from regimezoo._utils.words import counted, sentence
from regimezoo.backtesting.record import Backtest
from regimezoo.backtesting.scores import MAIN_COLUMNS
from regimezoo.data.frames import date_text
from regimezoo.reports.pages import Item, Page, Sections

_MOST_CHARTS = 4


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
        "Forecasts": [
            *risk[1:],
            partial(plots.value_at_risk, result),
            *score_items(result.scores()),
        ],
        "Failures": [result.failures] if len(result.failures) else [],
    }
    Page("How would it have done?", lines, doubts, sections).write(path)


def score_items(scores: pd.DataFrame) -> list[Item]:
    notes = [f"Note on {name}: {note}." for name, note in scores["note"].items() if note]
    return [scores[MAIN_COLUMNS], scores.drop(columns=[*MAIN_COLUMNS, "note"]), *notes]
