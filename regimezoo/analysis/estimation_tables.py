"""A fit as a table for a paper, with its regimes side by side."""

import os
from dataclasses import dataclass
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._utils.files import atomic_path
from regimezoo._utils.options import require_choice, require_coverage
from regimezoo._utils.words import sentence
from regimezoo.analysis import typesetting
from regimezoo.analysis.captions import model_in_words
from regimezoo.analysis.coefficients import SHARED, coefficients_of
from regimezoo.analysis.criteria import information_criteria
from regimezoo.analysis.typesetting import Cell
from regimezoo.data.units import OTHER, form_text
from regimezoo.errors import InputError
from regimezoo.models.protocols import is_cut
from regimezoo.results.answers import sample_text
from regimezoo.results.fit import Fit

ENDINGS = (".txt", ".html", ".tex")
_SOURCES = {
    "hessian": "the Hessian",
    "outer": "the scores' outer product",
    "sandwich": "the sandwich estimator",
}
_STATISTICS = {
    "log_likelihood": ("Log likelihood", 3),
    "aic": ("AIC", 2),
    "bic": ("BIC", 2),
    "hq": ("HQ", 2),
    "parameters": ("Parameters", 0),
    "dates": ("Observations", 0),
}
_STARS = (0.1, 0.05, 0.01)
_MOST_SHOWN, _MOST_TABULATED = 150, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class EstimationTable:
    """Printing it gives the text.

    Attributes:
        coefficients: by (section, regime, term), the `estimate`, `se`, `z`, `p_value`, `lower` and
            `upper`. A section is one series' equation, or what ties them together. The regime of a
            shared coefficient is "all". A posterior has its mean and standard deviation, and no
            tests.
        statistics: those of `information_criteria`.
        title: the caption. `dataclasses.replace(table, title=...)` sets your own.
        notes: the sentences beneath the table.
    """

    coefficients: pd.DataFrame
    statistics: pd.Series
    title: str
    notes: tuple[str, ...]
    posterior: bool = False  # whether intervals stand under the estimates, in place of errors

    def to_text(self) -> str:
        """Set the table for a terminal.

        Returns:
            Plain text.
        """
        return typesetting.as_text(self._layout())

    def to_html(self) -> str:
        """Set the table for a web page.

        Returns:
            A fragment of HTML.
        """
        return typesetting.as_html(self._layout())

    def to_latex(self) -> str:
        """Set the table for a paper. With the package `longtable` it breaks across pages.

        Returns:
            A fragment of LaTeX.
        """
        return typesetting.as_latex(self._layout())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a file.

        Args:
            path: a .txt, .html or .tex file.
        """
        require_choice("the file's ending", ending := Path(path).suffix.lower(), ENDINGS)
        writers = dict(zip(ENDINGS, (self.to_text, self.to_html, self.to_latex), strict=True))
        head = '<!doctype html><meta charset="utf-8">\n' if ending == ".html" else ""
        with atomic_path(path) as temporary:
            temporary.write_text(f"{head}{writers[ending]()}\n", "utf-8")

    __repr__, _repr_html_ = to_text, to_html

    @property
    def criteria(self) -> str:
        return "; ".join(f"{name}: {value}" for name, value in self._foot()) + "."

    def side_by_side(self) -> dict[str, pd.DataFrame]:
        """Each panel with one line to a figure, for a report."""
        layout = self._layout()
        return {
            heading: pd.DataFrame(
                [
                    [f"{c.estimate}{c.stars} {c.beneath}".strip() for c in row]
                    for row in terms.values()
                ],
                list(terms),
                layout.columns,
            )
            for heading, terms in layout.panels.items()
        }

    def _layout(self) -> typesetting.Layout:
        regimes = sorted(self.coefficients.index.unique("regime"), key=lambda name: name == SHARED)
        grouped, panels = self.coefficients.groupby(level="section", sort=False), {}
        sections = sorted(grouped, key=lambda pair: pair[0] == "Transitions")
        for number, (section, table) in enumerate(sections):
            terms: dict[str, list[Cell]] = {}
            for row in table.itertuples():
                _, regime, term = row.Index
                cells = terms.setdefault(_shown(str(section), term), [Cell()] * len(regimes))
                cells[regimes.index(regime)] = self._cell(row)
            mark = ascii_uppercase[number] if len(sections) <= len(ascii_uppercase) else number + 1
            heading = f"Panel {mark}: {'Other parameters' if section == 'Regimes' else section}"
            panels[heading] = dict(sorted(terms.items(), key=_variances_last))
        columns = ["Common" if name == SHARED else sentence(name) for name in regimes]
        columns = columns if len(columns) > 1 else ["Estimate"]
        return typesetting.Layout(self.title, columns, panels, self._foot(), " ".join(self.notes))

    def _cell(self, row: Any) -> Cell:
        decimals = _decimals(row.estimate, row.se)
        estimate, error, lower, upper = (
            f"{np.round(value, decimals) + 0.0:,.{decimals}f}"
            for value in (row.estimate, row.se, row.lower, row.upper)
        )
        if self.posterior:
            return Cell(estimate, "", f"[{lower}, {upper}]" if row.se > 0 else "")
        stars = "*" * sum(row.p_value < size for size in _STARS)
        return Cell(estimate, stars, f"({error})" if row.se > 0 else "")

    def _foot(self) -> list[tuple[str, str]]:
        return [
            (title, f"{self.statistics[name]:,.{decimals}f}")
            for name, (title, decimals) in _STATISTICS.items()
            if name in self.statistics and not (self.posterior and name in ("aic", "bic", "hq"))
        ]


def estimation_table(fit: Fit, kind: str = "hessian", *, interval: float = 0.95) -> EstimationTable:
    """A table for a paper: a panel for each equation, with the regimes side by side.

    Maximum likelihood estimates have their standard errors beneath. A variance or a probability has
    no test against zero, and its interval is formed in logs or log odds. One at the edge of its
    range has no standard error. Posterior means have their central intervals beneath.

    Args:
        fit: by any engine.
        kind: the source of the standard errors, as in `standard_errors`.
        interval: what the intervals cover.

    Returns:
        The table, which prints as text and saves as text, HTML or LaTeX.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.SwitchingVAR(2, lags=1), rz.datasets.macro())
        >>> rz.analysis.estimation_table(fit).save("estimates.tex")
    """
    if not isinstance(fit, Fit):
        raise InputError(f"estimation_table takes a Fit, not {type(fit).__name__}")
    require_coverage("interval", interval)
    require_choice("kind", kind, _SOURCES)
    count, posterior = fit.model.parameter_count(fit.sample), bool(fit.draws)
    limits.require_at_most(count, _MOST_TABULATED, "parameters", "use fit.summary")
    if posterior:
        fit.warn_unless_converged()
    coefficients = coefficients_of(fit, kind, interval)
    statistics = pd.Series({"parameters": count, "dates": len(fit.sample.dates)})
    statistics = statistics if is_cut(fit.model) else information_criteria(fit)
    what = "Posterior means" if posterior else "Maximum likelihood estimates"
    model = model_in_words(fit.model, len(fit.sample.assets))
    notes = _notes(fit, coefficients, kind, interval)
    return EstimationTable(
        coefficients, statistics, f"{what} of {model}. {_data(fit)}", notes, posterior
    )


def suits_a_table(fit: Fit) -> bool:
    """Whether reports and the command show one unasked."""
    return fit.method == "em" and fit.model.parameter_count(fit.sample) <= _MOST_SHOWN


def _data(fit: Fit) -> str:
    title = fit.sample.title
    span = sample_text(fit.sample).removeprefix(f"{title}: ")
    return f"Data: {title}, {span.replace(' of ' + form_text(OTHER, None), '')}."


def _notes(fit: Fit, coefficients: pd.DataFrame, kind: str, interval: float) -> tuple[str, ...]:
    if fit.draws:
        notes = [f"Central {100 * interval:g}% posterior intervals are in brackets."]
        notes += ["They come from a variational approximation."] * (fit.method in ("vi", "svi"))
        if coefficients["se"].isna().any():
            notes.append("An estimate without one is held fixed, or comes from a first step.")
        notes += ["The log likelihood is at the point estimates."] * (not is_cut(fit.model))
    else:
        notes = [
            f"Standard errors, from {_SOURCES[kind]}, are in parentheses.",
            "*, ** and *** mark significance at 10%, 5% and 1%; variances and probabilities are "
            "not tested.",
        ]
        if coefficients["se"].isna().any():
            notes.append("An estimate at the edge of its range has no standard error.")
    if "Transitions" in coefficients.index.unique("section"):
        rest = "; the last move of each makes its total one" * (len(fit.model.regime_names) > 2)
        notes.append(f"Transitions are from the regime of the column{rest}.")
    notes += [note for note in fit.notes if "degenerate" in note]
    return (*notes, *(f"Not converged: {problem}." for problem in fit.problems))


def _shown(section: str, term: str) -> str:
    if section != "Transitions" or ", " in term:
        return term
    return f"probability of {'staying' if term == 'stay' else f'moving {term}'}"


def _variances_last(item: tuple[str, list[Cell]]) -> tuple[bool, bool]:
    return item[0] == "variance", item[0].startswith("probability of moving")


def _decimals(estimate: float, error: float) -> int:
    """Three, or enough for two digits of a small standard error."""
    size = error if error > 0 else abs(estimate)
    return int(np.clip(1 - np.floor(np.log10(size)), 3, 9)) if error > 0 or size > 1e-4 else 3
