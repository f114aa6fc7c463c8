"""A table of panels, with two lines to each figure, as text, HTML and LaTeX."""

import re
import textwrap
from typing import NamedTuple

from regimezoo._utils import html

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)
_NARROWEST_TEXT = 72
_LINE_WIDTH = {"small": 76, "footnotesize": 82, "scriptsize": 94}  # in digits, on a narrow page
# Where the package is not loaded, the table is set in one piece.
_WITHOUT_LONGTABLE = r"""\ifdefined\endlongtable\else
  \newenvironment{longtable}[1]{\center
    \def\caption##1{\multicolumn{COUNT}{@{}p{\linewidth}@{}}{\refstepcounter{table}%
      \tablename~\thetable: ##1}}%
    \long\def\endfirsthead##1\endfoot{}\tabular{#1}}{\endtabular\endcenter}
\fi"""


class Cell(NamedTuple):
    estimate: str = ""
    stars: str = ""
    beneath: str = ""  # its standard error or interval


class Layout(NamedTuple):
    caption: str
    columns: list[str]
    panels: dict[str, dict[str, list[Cell]]]  # by heading and term
    foot: list[tuple[str, str]]
    notes: str


def as_text(layout: Layout) -> str:
    def two_lines(term: str, cells: list[Cell]) -> list[list[str]]:
        below = [f"{cell.beneath}  " for cell in cells]
        return [[term, *(f"{cell.estimate}{cell.stars:3}" for cell in cells)], ["", *below]]

    head = ["", *(f"{name}   " for name in layout.columns)]
    panels = {
        heading: [row for item in terms.items() for row in two_lines(*item)]
        for heading, terms in layout.panels.items()
    }
    foot = [[name, f"{value}   ", *[""] * (len(head) - 2)] for name, value in layout.foot]
    rows = [head, *foot, *(row for own in panels.values() for row in own)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        figures = (cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        return "  ".join([row[0].ljust(widths[0]), *figures]).rstrip()

    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    width = max(len(rule), _NARROWEST_TEXT)
    lines = [textwrap.fill(layout.caption, width, break_on_hyphens=False), rule, line(head)]
    for heading, own in panels.items():
        lines += [rule, heading, *filter(None, map(line, own))]
    return "\n".join([*lines, rule, *map(line, foot), rule, textwrap.fill(layout.notes, width)])


def as_html(layout: Layout) -> str:
    def figure(cell: Cell) -> str:
        stars = html.element("sup", cell.stars) if cell.stars else ""
        above, below = (html.element("span", text) for text in (cell.estimate, cell.beneath))
        return f'<td style="text-align: center; padding: 0.2em 1em">{above}{stars}<br>{below}</td>'

    def row(term: str, cells: str) -> str:
        left = '<td style="text-align: left; vertical-align: top; padding: 0.2em 0">'
        return f"<tr>{left}{html.element('span', term)}</td>{cells}</tr>"

    span = len(layout.columns)
    ruled = f'<tr><td colspan="{span + 1}" style="text-align: left; border-top: 1px solid">'
    heads = (f'<th style="text-align: center">{html.element("b", n)}</th>' for n in layout.columns)
    lines = [html.element("caption", layout.caption), f"<tr><th></th>{''.join(heads)}</tr>"]
    for heading, terms in layout.panels.items():
        lines.append(f"{ruled}{html.element('em', heading)}</td></tr>")
        lines += [row(term, "".join(map(figure, cells))) for term, cells in terms.items()]
    lines.append(f"{ruled}</td></tr>")
    centred = f'<td colspan="{span}" style="text-align: center">'
    lines += [row(n, f"{centred}{html.element('span', value)}</td>") for n, value in layout.foot]
    table = "\n".join(['<table style="border-collapse: collapse">', *lines, "</table>"])
    notes = html.element("p", layout.notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 50em">{table}{notes}</div>'
    )


def as_latex(layout: Layout) -> str:
    """A `longtable`, which breaks between terms and repeats its head on each page."""
    count, (size, term_width) = len(layout.columns) + 1, _latex_size(layout)
    head = [r"\hline", " & ".join(["", *map(_escaped, layout.columns)]) + r" \\", r"\hline"]
    columns = rf"@{{\extracolsep{{\fill}}}}p{{{term_width:.2f}\linewidth}}{'c' * (count - 1)}@{{}}"
    lines = [
        r"% With \usepackage{longtable}, this table breaks across pages.",
        rf"\begingroup\{size}\def\LTleft{{0pt}}\def\LTright{{0pt}}\setlength{{\tabcolsep}}{{4pt}}",
        r"\ifdefined\LTcapwidth\setlength{\LTcapwidth}{\linewidth}\fi",
        _WITHOUT_LONGTABLE.replace("COUNT", str(count)),
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{_escaped(layout.caption)}}} \\",
        *head,
        r"\endfirsthead",
        rf"\multicolumn{{{count}}}{{@{{}}l}}{{\tablename~\thetable, continued}} \\",
        *head,
        r"\endhead",
        r"\endfoot",
    ]
    for heading, terms in layout.panels.items():
        title = rf"\rule{{0pt}}{{3ex}}\textit{{{_escaped(heading)}}}"
        lines.append(rf"\multicolumn{{{count}}}{{@{{}}l}}{{{title}}} \\*")
        for term, cells in terms.items():
            above = (_mathematics(cell.estimate) + _stars(cell.stars) for cell in cells)
            lines.append(" & ".join([rf"\raggedright {_escaped(term)}", *above]) + r" \\*")
            below = (_mathematics(cell.beneath) for cell in cells)
            lines.append(" & ".join(["", *below]) + r" \\[0.4ex]")
    lines.append(r"\hline")
    for name, value in layout.foot:
        lines.append(rf"{name} & \multicolumn{{{count - 1}}}{{c}}{{{_mathematics(value)}}} \\*")
    notes = rf"\rule{{0pt}}{{2.5ex}}{_escaped(layout.notes)}"
    lines += [r"\hline", rf"\multicolumn{{{count}}}{{@{{}}p{{\linewidth}}@{{}}}}{{{notes}}}"]
    return "\n".join([*lines, r"\end{longtable}", r"\endgroup"])


def _latex_size(layout: Layout) -> tuple[str, float]:
    """The largest type that fits, and the share of the line that is then left for the terms."""
    rows = [cells for terms in layout.panels.values() for cells in terms.values()]
    figures = sum(
        2 + max(len(name), *(max(len(c.estimate) + 2, len(c.beneath)) for c in cells))
        for name, *cells in zip(layout.columns, *rows, strict=True)
    )
    size = next((n for n, room in _LINE_WIDTH.items() if figures <= 0.7 * room), "scriptsize")
    return size, min(max(0.98 - figures / _LINE_WIDTH[size], 0.16), 0.45)


def _escaped(text: str) -> str:
    return text.translate(_LATEX)


def _mathematics(figure: str) -> str:
    """With true minus signs, and no space after a mark for thousands."""
    return "$" + re.sub(r",(?=\d)", "{,}", figure) + "$" if figure else ""


def _stars(stars: str) -> str:
    return rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
