"""One self-contained HTML page: the plain answer and any warning first, then the evidence."""

import base64
import io
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import _html, plots
from regimezoo._files import atomic_path
from regimezoo.data.sample import date_text
from regimezoo.portfolio.record import Backtest
from regimezoo.results import answers
from regimezoo.results.fit import Fit

# A heading, then tables and functions that draw a figure.
Section = tuple[Any, ...]

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body {font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
 color: #1a1a1a; background: white; overflow-wrap: break-word}
.answer {font-size: 1.2rem; margin: .4rem 0}
.warning {background: #fff3cd; border-left: .3rem solid #d55e00; padding: .6rem 1rem}
.note {color: #555; margin: .2rem 0}
.table {overflow: auto; max-height: 34rem; margin: 1rem 0}
table {border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums}
td, th {padding: .2rem .6rem; text-align: right; white-space: nowrap;
 border-bottom: 1px solid #ddd}
tbody th {text-align: left}
img {max-width: 100%; display: block; margin: 1rem 0}
</style>"""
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
    doubts += [*fit.model.cautions(fit.estimates), *warnings]
    notes = [line for line in repr(fit).splitlines() if line not in doubts]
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
    parts = [_HEAD, _html.element("title", title), "</head><body>", _html.element("h1", title)]
    for kind, lines in ("answer", answer), ("warning", warnings), ("note", notes):
        parts += [_html.element("p", line, kind) for line in dict.fromkeys(lines)]
    for heading, *items in sections:
        parts.append(_html.element("h2", heading))
        parts += [_figure(item) if callable(item) else _table(item) for item in items]
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join([*parts, "</body></html>\n"]), "utf-8")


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
