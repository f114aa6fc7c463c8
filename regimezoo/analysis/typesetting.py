"""A table of panels, with two lines to each figure, as text, HTML and LaTeX."""

import re
import textwrap
import unicodedata
import warnings
from itertools import zip_longest
from typing import NamedTuple

from regimezoo._utils import html
from regimezoo.errors import DataWarning

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)
_GREEK_CAPITALS = ["gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega"]
_BEYOND_PDFLATEX = re.compile("[^\x00-\u017f\u2010-\u2026\u20ac]")  # Latin, punctuation, the euro
_NARROWEST_TEXT, _NARROWEST_TERM = 72, 18
_STRUT = r"\rule{0pt}{2.8ex}"
_LINE_WIDTH = {"small": 76, "footnotesize": 82, "scriptsize": 94}  # in digits, on a narrow page
# Where the package is not loaded, the table is set in one piece.
_WITHOUT_LONGTABLE = r"""\ifdefined\endlongtable\setlength{\LTcapwidth}{\linewidth}\else
  \newenvironment{longtable}[1]{\long\def\endfirsthead##1\endfoot{}%
    \def\caption##1{\rlap{\parbox[b]{\linewidth}{\refstepcounter{table}%
      \tablename~\thetable: ##1\smallskip}}}%
    \center\csname tabular*\endcsname{\linewidth}{#1}}{\endtabular\endcenter}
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
    head = [r"\hline", " & ".join([_STRUT, *map(_escaped, layout.columns)]) + r" \\", r"\hline"]
    lines = [
        r"% With \usepackage{longtable}, this table breaks across pages.",
        rf"\begingroup\{size}\def\LTleft{{0pt}}\def\LTright{{0pt}}\setlength{{\tabcolsep}}{{3pt}}",
        _WITHOUT_LONGTABLE,
        rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}l{'c' * (count - 1)}@{{\quad}}}}",
        rf"\caption{{{_escaped(layout.caption)}}} \\",
        *head,
        r"\endfirsthead",
        r"\rlap{\tablename~\thetable, continued} \\",
        *head,
        r"\endhead",
        r"\endfoot",
    ]
    for heading, terms in layout.panels.items():
        for number, words in enumerate(textwrap.wrap(heading, _LINE_WIDTH[size])):
            lines.append(rf"{_STRUT * (not number)}\rlap{{\textit{{{_escaped(words)}}}}} \\*")
        for term, cells in terms.items():
            lines += _latex_rows(textwrap.wrap(term, term_width), cells)
    lines += [r"\hline", _STRUT + "%"]
    for name, value in layout.foot:
        lines.append(rf"{name} & \multicolumn{{{count - 1}}}{{c}}{{{_mathematics(value)}}} \\*")
    notes = rf"\rlap{{\parbox[t]{{\linewidth}}{{{_STRUT}{_escaped(layout.notes)}}}}}"
    text = "\n".join([*lines, r"\hline", notes, r"\end{longtable}", r"\endgroup"])
    if foreign := _BEYOND_PDFLATEX.search(text):
        message = f"pdfLaTeX cannot set {foreign[0]!r}; rename it, or use XeLaTeX or LuaLaTeX"
        warnings.warn(message, DataWarning, stacklevel=3)
    return text


def _latex_rows(term_lines: list[str], cells: list[Cell]) -> list[str]:
    """The estimates, what stands beneath them, and any further lines of a long term."""
    above = " & ".join(_mathematics(cell.estimate) + _stars(cell.stars) for cell in cells)
    below = " & ".join(_mathematics(cell.beneath) for cell in cells)
    pairs = zip_longest(map(_escaped, term_lines), [above, below], fillvalue="")
    *rows, last = (f"{term} & {figures}" for term, figures in pairs)
    return [*(rf"{row} \\*" for row in rows), rf"{last} \\[0.4ex]"]


def _latex_size(layout: Layout) -> tuple[str, int]:
    """The largest type that fits, and how many characters of a term then go on one line."""
    rows = [cells for terms in layout.panels.values() for cells in terms.values()]
    figures = sum(
        max(len(name), *(max(len(c.estimate) + 2, len(c.beneath)) for c in cells))
        for name, *cells in zip(layout.columns, *rows, strict=True)
    )
    fitting = (size for size, room in _LINE_WIDTH.items() if figures + _NARROWEST_TERM <= room)
    size = next(fitting, "scriptsize")
    return size, max(_LINE_WIDTH[size] - figures - 6, _NARROWEST_TERM)


def _escaped(text: str) -> str:
    return re.sub("[\u0391-\u03c9]", _greek, text.translate(_LATEX))


def _greek(letter: re.Match[str]) -> str:
    """pdfLaTeX has these only in mathematics, and only those that differ from Latin letters."""
    name = unicodedata.name(letter[0], "").split(" ")[-1].lower().replace("lamda", "lambda")
    if letter[0].islower() and name != "omicron":
        return f"$\\{name}$"
    return f"$\\{name.capitalize()}$" if name in _GREEK_CAPITALS else letter[0]


def _mathematics(figure: str) -> str:
    """With true minus signs, and no space after a mark for thousands."""
    return "$" + re.sub(r",(?=\d)", "{,}", figure) + "$" if figure else ""


def _stars(stars: str) -> str:
    return rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
