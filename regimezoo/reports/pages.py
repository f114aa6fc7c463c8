"""One self-contained HTML page: the plain answer and any warning first, then the evidence."""

import base64
import io
import os
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import _html, plots
from regimezoo._files import atomic_path
from regimezoo.backtesting.record import Backtest
from regimezoo.data.frames import date_text
from regimezoo.results import answers
from regimezoo.results.fit import Fit

# A heading, then tables and functions that draw a figure.
Section = tuple[Any, ...]

_MOST_ROWS = 400


def write_fit(
    fit: Fit,
    path: str | os.PathLike[str],
    level: float = 0.05,
    warnings: Sequence[str] = (),
    lead: Sequence[Section] = (),
) -> None:
    """`lead` holds sections to put straight after the answer."""
    answer, sections = [], [*lead, ("Regimes", answers.regime_table(fit))]
    if len(fit.returns):
        answer.append(answers.todays_regime(fit))
        sections[-1] += (partial(plots.regimes, fit),)
    sections[-1] += (partial(plots.densities, fit), partial(plots.transitions, fit))
    if len(fit.sample.assets) > 1:
        sections[-1] += (partial(plots.correlations, fit),)
    if fit.sample.exog is None:  # otherwise a forecast needs the coming regressors
        answer.append(answers.coming_risk(fit.forecast(), level))
        sections.append(("What comes next", partial(plots.fan, fit)))
    sections.append(("Estimates", fit.summary()))
    if fit.draws:
        sections.append(
            ("Convergence", partial(plots.traces if fit.elbo is None else plots.elbo, fit))
        )
    doubts = [f"Not converged: {problem}" for problem in fit.problems]
    doubts += [*fit.cautions, *warnings]
    notes = [
        line for line in repr(fit).splitlines() if line.removeprefix("Caution: ") not in doubts
    ]
    _write(path, "Which regime are we in?", answer, doubts, notes, sections)


def write_backtest(
    result: Backtest, path: str | os.PathLike[str], warnings: Sequence[str] = ()
) -> None:
    summary, scores, table = result.summary(), result.scores(), result.forecasts
    answer = []
    if np.isfinite(rate := scores["breach_rate"]["model"]):
        answer.append(
            f"The {100 * result.level:g}% value at risk was breached on {rate:.1%} of dates."
        )
    if len(ratios := summary.get("sharpe", pd.Series()).dropna()):
        answer.insert(0, f"Best Sharpe ratio: {ratios.idxmax()} ({ratios.max():.2f}).")
    doubts = list(warnings)
    if len(result.failures):
        doubts.append(
            f"{result.failures.index.nunique()} date(s) had a failure; see the last table."
        )
    if len(late := table.index[table["refit"] & ~table["converged"]]):
        doubts.append(f"{len(late)} fit(s) did not converge, the first on {date_text(late[0])}.")
    figures = [partial(plots.weights, result, name) for name in result.returns.columns[-4:]]
    sections: list[Section] = [
        ("Performance", summary, partial(plots.wealth, result)),
        ("Forecasts", scores, partial(plots.value_at_risk, result)),
        ("Weights", *figures),
        *[("Failures", result.failures)] * bool(len(result.failures)),
    ]
    _write(path, "How would it have done?", answer, doubts, repr(result).splitlines(), sections)


def _write(
    path: str | os.PathLike[str],
    title: str,
    answer: Sequence[str],
    warnings: Sequence[str],
    notes: Sequence[str],
    sections: Sequence[Section],
) -> None:
    parts = []
    for kind, lines in ("answer", answer), ("warning", warnings), ("note", notes):
        parts += [_html.element("p", line, kind) for line in dict.fromkeys(lines)]
    for heading, *items in sections:
        parts.append(_html.element("h2", heading))
        parts += [_figure(item) if callable(item) else _table(item) for item in items]
    with atomic_path(path) as temporary:
        page = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
        temporary.write_text(page.substitute(title=escape(title), body="\n".join(parts)), "utf-8")


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="table">{_html.table(frame, _MOST_ROWS)}</div>'


def _figure(draw: Callable[[], Any]) -> str:
    from matplotlib import pyplot

    figure, image = np.ravel(draw())[0].figure, io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    pyplot.close(figure)
    name = getattr(draw, "func", draw).__name__.replace("_", " ")
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="Figure: {name}" src="data:image/png;base64,{encoded}">'
