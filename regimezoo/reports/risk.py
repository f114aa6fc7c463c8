"""The page of a portfolio's risk."""

import os
from collections.abc import Sequence
from functools import partial

from regimezoo import plots
from regimezoo.reports.backtest import score_sections
from regimezoo.reports.fit import doubts
from regimezoo.reports.pages import Page, Sections
from regimezoo.risk_management import ledger
from regimezoo.risk_management.result import Risk, cautions_at


def write_risk(risk: Risk, path: str | os.PathLike[str], warnings: Sequence[str] = ()) -> None:
    sections: Sections = {heading: [table] for heading, table in risk.sections().items()}
    if risk.nights is not None:
        sections["Nights, the latest first"] = [
            ledger.shown(risk.nights, risk.limit is not None)[::-1]
        ]
    if risk.backtest is not None:
        figure = partial(plots.value_at_risk, risk.backtest)
        sections["Backtest"] = [*risk.verdict, figure]
        sections |= score_sections(risk.scores)
    sections["About these figures"] = [risk.facts()]
    fits = risk.fits.values()
    warned = [
        text for fit in fits for text in doubts(fit, warnings, cautions_at(fit, risk.horizons))
    ]
    answers = (
        risk.news() if risk.nights is not None else [risk.headline(), *risk.news(), risk.verdict[0]]
    )
    Page(risk.title(), answers, warned, sections).write(path)
