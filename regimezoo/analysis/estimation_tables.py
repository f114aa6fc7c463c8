"""A maximum likelihood fit as a table for a paper, in text, HTML and LaTeX."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpyro.distributions import constraints
from scipy import special

from regimezoo._utils import html
from regimezoo._utils.files import atomic_path
from regimezoo._utils.glossary import title_of
from regimezoo._utils.options import require_choice, require_coverage
from regimezoo._utils.tables import formatted
from regimezoo._utils.words import figure
from regimezoo.analysis.criteria import information_criteria
from regimezoo.analysis.likelihood_inference import standard_errors
from regimezoo.models.composed import Composed
from regimezoo.results.answers import sample_text
from regimezoo.results.fit import Fit

SHARED, ENDINGS = "all", (".txt", ".html", ".tex")
_SOURCES = {
    "hessian": "the Hessian",
    "outer": "the scores' outer product",
    "sandwich": "the sandwich",
}
_EDGE, _MOST_SHOWN = 1e-4, 150
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)


@dataclass(frozen=True, eq=False, repr=False)
class EstimationTable:
    """Printing it gives the text.

    Attributes:
        coefficients: by (section, regime, term), the `estimate`, `se`, `z`, `p_value`, `lower` and
            `upper`. A section is one series' equation, or what ties them together. The regime of a
            shared coefficient is "all".
        statistics: those of `information_criteria`.
    """

    coefficients: pd.DataFrame
    statistics: pd.Series
    title: str
    notes: tuple[str, ...]

    def to_text(self) -> str:
        rows = [self._header, *(row for _, own in self._sections() for row in own)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

        def line(row: list[str]) -> str:
            cells = enumerate(zip(row, widths, strict=True))
            return "  ".join(
                f"{c:{'<' if n < 2 else '>'}{width}}" for n, (c, width) in cells
            ).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        lines = [self.title, rule, line(self._header)]
        for section, own in self._sections():
            lines += [rule, section, *map(line, own)]
        return "\n".join([*lines, rule, self.criteria, *self.notes])

    def to_html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(html.element(tag, cell) for cell in cells)}</tr>"

        span, lines = len(self._header), [line("th", self._header)]
        for section, own in self._sections():
            heading = html.element("em", section)
            lines.append(f'<tr><td colspan="{span}" style="text-align: left">{heading}</td></tr>')
            lines += [line("td", row) for row in own]
        notes = "".join(html.element("p", note) for note in (self.criteria, *self.notes))
        table = f"<table>{html.element('caption', self.title)}\n" + "\n".join(lines) + "</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'

    def to_latex(self) -> str:
        """A `table` environment that needs no package."""

        def line(cells: list[str]) -> str:
            texts = [cell.translate(_LATEX) for cell in cells]
            texts[1] = rf"\raggedright {texts[1]}"
            return (
                " & ".join([*texts[:2], *(text.replace("-", "$-$") for text in texts[2:])]) + r" \\"
            )

        span = len(self._header)
        lines = [
            r"\begin{table}",
            r"\centering\footnotesize\setlength{\tabcolsep}{2.5pt}",
            rf"\caption{{{self.title.translate(_LATEX)}}}",
        ]
        lines += [rf"\begin{{tabular}}{{lp{{0.23\linewidth}}{'r' * (span - 2)}}}", r"\hline"]
        lines.append(" & ".join(cell.translate(_LATEX) for cell in self._header) + r" \\")
        for section, own in self._sections():
            heading = rf"\multicolumn{{{span}}}{{l}}{{\textit{{{section.translate(_LATEX)}}}}} \\"
            lines += [r"\hline", heading, *map(line, own)]
        notes = " ".join([self.criteria, *self.notes]).translate(_LATEX)
        lines += [
            r"\hline",
            r"\end{tabular}",
            rf"\par\smallskip {notes}",
            r"\end{table}",
        ]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .txt, .html or .tex file."""
        require_choice("the file's ending", ending := Path(path).suffix.lower(), ENDINGS)
        text = dict(zip(ENDINGS, (self.to_text, self.to_html, self.to_latex), strict=True))[
            ending
        ]()
        head = '<!doctype html><meta charset="utf-8">\n' if ending == ".html" else ""
        with atomic_path(path) as temporary:
            temporary.write_text(f"{head}{text}\n", "utf-8")

    __repr__, _repr_html_ = to_text, to_html

    @property
    def _header(self) -> list[str]:
        return [
            "Regime",
            "Term",
            "Estimate",
            "Std. error",
            *map(title_of, self.coefficients.columns[2:]),
        ]

    @property
    def criteria(self) -> str:
        statistics = self.statistics
        return (
            f"Log likelihood {statistics['log_likelihood']:,.3f}; AIC {statistics['aic']:,.2f}; "
            f"BIC {statistics['bic']:,.2f}; HQ {statistics['hq']:,.2f}; "
            f"{statistics['parameters']:,.0f} parameters; "
            f"{statistics['dates']:,.0f} dates."
        )

    def _sections(self) -> Iterator[tuple[str, list[list[str]]]]:
        for section, table in self.coefficients.groupby(level="section", sort=False):
            cells = formatted(table).set_axis(table.columns, axis=1)
            for name in table.columns.drop(["z", "p_value"]):
                cells[name] = [_number(value) for value in table[name]]
            yield str(section), [[*label[1:], *row] for label, *row in cells.itertuples()]


def _number(value: float) -> str:
    if np.isnan(value):
        return ""
    return figure(value) if 1e-7 < abs(value) < 0.001 else f"{round(value, 4) + 0.0:.4f}"


def estimation_table(fit: Fit, kind: str = "hessian", *, interval: float = 0.95) -> EstimationTable:
    """Estimates by equation, with standard errors, tests, intervals, the likelihood and criteria.

    A variance or a probability has no test against zero, and its interval is formed in logs or log
    odds. One at the edge of its range has no standard error.

    Args:
        kind: as in `standard_errors`.
    """
    require_coverage("interval", interval)
    errors, reach, rows = standard_errors(fit, kind), special.ndtri((1 + interval) / 2), {}
    for name in fit.model.parameter_names:
        for cell, label, support in _entries(fit, name):
            rows[label] = _row(fit.estimates[name][cell], errors[name][cell], support, reach)
    table = pd.DataFrame(rows, ["estimate", "se", "z", "p_value", "lower", "upper"]).T
    sections = [*map(_equation, fit.sample.assets), *table.index.unique(0)]
    regimes = [*fit.model.regime_names, SHARED]
    order = sorted(table.index, key=lambda row: (sections.index(row[0]), regimes.index(row[1])))
    notes = [f"Standard errors from {_SOURCES[kind]}; {100 * interval:g}% intervals."]
    notes += [note for note in fit.notes if "degenerate" in note]
    notes += [f"Not converged: {problem}." for problem in fit.problems]
    return EstimationTable(
        table.loc[order].rename_axis(["section", "regime", "term"]),
        information_criteria(fit),
        f"Maximum likelihood estimates of {fit.model!r}. {sample_text(fit.sample)}",
        tuple(notes),
    )


def suits_a_table(fit: Fit) -> bool:
    """Whether reports and the command show one unasked."""
    return fit.method == "em" and fit.model.parameter_count(fit.sample) <= _MOST_SHOWN


def _equation(asset: object) -> str:
    return f"Equation for {asset}"


def _entries(fit: Fit, name: str) -> Iterator[tuple[tuple, tuple, str]]:
    """Each free entry's position, its (section, regime, term), and the range that it lies in."""
    values, axes = fit.estimates[name], fit.dimensions[name]
    declared = fit.model.declared[name] if isinstance(fit.model, Composed) else None
    support = declared.support if declared else constraints.real
    shared = (
        axes[:1] == ("regime",) and len(values) > 1 and np.allclose(values, values[0], 1e-12, 0)
    )
    for cell in np.ndindex(values.shape):
        at = dict(zip(axes, cell, strict=True))
        label = {a: fit.coordinates[a][n] for a, n in zip(axes, cell, strict=True)}
        fixed = declared is not None and not np.broadcast_to(declared.free, values.shape)[cell]
        if fixed or (shared and cell[0]) or at.get("other_asset", 0) > at.get("asset", 0):
            continue
        regime = SHARED if shared else str(label.get("regime", label.get("from", SHARED)))
        section = _equation(label["asset"]) if "asset" in at else "Regimes"
        bounds, term = "real" if support is constraints.real else "positive", name.replace("_", " ")
        if "other_asset" in at:
            if at["asset"] != at["other_asset"]:
                section, bounds = "Between equations", "real"
                term = "covariance" if name == "cov" else term
                term += f" of {label['other_asset']} and {label['asset']}"
            elif support is constraints.corr_matrix:
                continue
            else:
                term = "variance" if name == "cov" else f"squared {term}"
        elif "to" in at:
            section = "Transitions"
            if "covariate" in at:
                term = f"to {label['to']}, {label['covariate']}"
            elif (
                at["to"] == (len(values) - 1 if at["from"] < len(values) - 1 else len(values) - 2)
                or len(values) == 1
            ):
                continue  # one move of each row follows from the others
            else:
                term = "stay" if at["to"] == at["from"] else f"to {label['to']}"
                bounds = "probability"
        elif "lag" in at:
            term = f"{label['lagged_asset']}, lag {label['lag']}"
        elif "volatility_regressor" in at:
            if declared and not declared.counted:
                continue  # the regressor's mean, which is not estimated
            section = _equation(fit.sample.assets[0])
            term = f"{label['volatility_regressor']}, in the volatility"
        elif "regressor" in at:
            term = str(label["regressor"])
        elif others := [str(label[axis]) for axis in axes if axis not in ("regime", "asset")]:
            term = f"{term}, {', '.join(others)}"
        if fit.model.stateful and name in ("alpha", "beta") and 0 <= values[cell] < _EDGE:
            bounds = "probability"  # which at its edge has no standard error
        if support is constraints.unit_interval:
            bounds = "probability"
        if name == "skew" or (bounds == "positive" and values[cell] <= 0):
            bounds = "real"
        yield cell, (section, regime, term), bounds


def _row(estimate: float, error: float, bounds: str, reach: float) -> list[float]:
    sides = np.array([-reach, reach]) * error
    if not error > 0 or (bounds == "probability" and not _EDGE < estimate < 1 - _EDGE):
        return [estimate, *[np.nan] * 5]
    if bounds == "real":
        z = estimate / error
        return [estimate, error, z, 2 * special.ndtr(-abs(z)), *(estimate + sides)]
    if bounds == "positive":
        ends = estimate * np.exp(np.minimum(sides / estimate, 20))
    else:
        ends = special.expit(special.logit(estimate) + sides / (estimate * (1 - estimate)))
    return [estimate, error, np.nan, np.nan, *ends]
