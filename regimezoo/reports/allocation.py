"""The page of a chosen portfolio."""

import os
from collections.abc import Sequence
from functools import partial

from regimezoo import plots
from regimezoo._utils.words import sentence
from regimezoo.analysis import reasons
from regimezoo.portfolio.allocation import Allocation
from regimezoo.reports.fit import about, doubts
from regimezoo.reports.pages import Item, Page, Sections
from regimezoo.results import answers


def write_allocation(
    allocation: Allocation, path: str | os.PathLike[str], warnings: Sequence[str] = ()
) -> None:
    fit, positions = allocation.fit, allocation.held()
    weights: list[Item] = (
        [partial(plots.holdings, positions["weight"])] if len(positions) > 1 else []
    )
    regime: list[Item] = [answers.todays_regime(fit), *reasons.why(fit)] if len(fit.returns) else []
    sections: Sections = {
        "Constraints": [sentence("; ".join(allocation.constraints())) + "."],
        "Weights": [*weights, positions] if len(positions) else ["Nothing is held."],
        "Today's regime": regime,
    }
    lines = [allocation.risk_text(), *allocation.trades_text()]
    Page(allocation.title(), lines, doubts(fit, warnings), sections | about(fit)).write(path)
