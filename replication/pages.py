"""A study's Markdown page with its pictures, and its rows in the overview."""

import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

from replication.judging import Verdict

DOCS = Path(__file__).parents[1] / "docs"
PAPERS = {
    "maheu": "Maheu et al.",
    "vu": "Vu",
    "tu": "Tu",
    "qian": "Qian",
    "guidolin_ria": "Guidolin and Ria",
}
_ROW = re.compile(r"^\| [^|]+ \| \[(.+?)\]\(replication/(\w+)\.md\) \| (.+?) \|(.*)\|$", re.M)


class Picture(NamedTuple):
    name: str  # such as "Figure 3"
    caption: str
    figure: Figure


Sections: TypeAlias = Iterator[str | pd.DataFrame | Picture | Verdict | None]


def panels(rows: int, columns: int, height: float = 2.2, **options: object) -> np.ndarray:
    """(row, column) axes on a new figure of the page's width."""
    size = (9, height * rows + 0.3)
    return pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )[1]


def render(study: str, sections: Sections, folder: Path | None) -> tuple[str, list[Verdict]]:
    """The page and its verdicts. With a `folder`, the page and its pictures are written there."""
    parts, verdicts = [], []
    for section in sections:
        if isinstance(section, Verdict):
            verdicts.append(section)
            parts.append(f"**{section.item}: {section.status}.** {section.detail}".strip())
        elif isinstance(section, Picture):
            name = f"{study}_{re.sub(r'[^a-z0-9]+', '_', section.name.lower())}.png"
            if folder is not None:
                save_small(section.figure, folder / name)
            pyplot.close(section.figure)
            parts.append(f"{section.name}. {section.caption}\n\n![{section.name}]({name})")
        elif section is not None:
            parts.append(section.strip() if isinstance(section, str) else markdown(section))
    page = "\n\n".join([*parts, f"Made by `python -m replication DATA_FOLDER {study} --write`.\n"])
    if folder is not None:
        (folder / f"{study}.md").write_text(page, "utf-8")
    return page, verdicts


def save_small(figure: Figure, path: Path) -> None:
    figure.savefig(stream := io.BytesIO(), format="png", dpi=80)
    image = Image.open(stream).convert("RGB")
    image.quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def markdown(table: pd.DataFrame) -> str:
    def text(value: object) -> str:
        if isinstance(value, tuple):
            return ", ".join(filter(None, map(text, value)))
        if pd.isna(value):
            return ""
        return f"{value + 0.0:.8g}" if isinstance(value, float) else str(value)

    header = [tuple(name or "" for name in table.index.names), *table.columns]
    rows = [header, ["---"] * len(header), *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(text, row))} |" for row in rows)


def recorded(overview: str) -> dict[str, list[Verdict]]:
    """The verdicts in the overview's table, by study."""
    found: dict[str, list[Verdict]] = {}
    for item, study, status, detail in _ROW.findall(overview):
        found.setdefault(study, []).append(Verdict(item, status, detail.strip()))
    return found


def with_verdicts(overview: str, verdicts: dict[str, list[Verdict]]) -> str:
    """The overview with its first table made anew: by paper, tables and then figures."""
    lines = ["| Paper | Item | Verdict | Tolerance, and why it differs |\n|---|---|---|---|"]
    for paper, title in PAPERS.items():
        own = [(v, s) for s, many in verdicts.items() if s.startswith(f"{paper}_") for v in many]
        lines += [
            f"| {title} | [{item}](replication/{study}.md) | {status} | {detail} |"
            for (item, status, detail), study in sorted(own, key=lambda pair: _place(pair[0].item))
        ]
    return re.sub(r"(^\|.*\n)+", lambda _: "\n".join(lines) + "\n", overview, count=1, flags=re.M)


def _place(item: str) -> Iterable[int]:
    kind = 0 if item.startswith("Table") else 1 if item.startswith("Figure") else 2
    return [kind, *map(int, re.findall(r"\d+", item))]
