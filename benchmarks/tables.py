"""Rows as Markdown, and the places in the manual that hold a case's table."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.harness import Row

COLUMNS = ("Task", "Warm", "Cold", "Peer", "Peer's time", "Ratio", "Target", "Peak memory", "Note")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def cells(row: Row) -> list[str]:
    ratio = row.peer_time / row.warm if row.peer_time and row.warm else None
    target = f"{row.target:.3g}x" if row.target else ""
    if ratio and row.target:
        target += " met" if ratio >= row.target else " **missed**"
    spread = f" ({min(row.ratios):.3g} to {max(row.ratios):.3g})" if row.ratios else ""
    return [
        row.task,
        duration(row.warm),
        duration(row.cold),
        row.peer,
        duration(row.peer_time),
        f"{ratio:.3g}x{spread}" if ratio else "",
        target,
        f"{row.memory / 2**20:,.0f} MiB" if row.memory else "",
        row.note,
    ]


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def line(texts: Iterable[str]) -> str:
    return f"| {' | '.join(texts)} |"


def write(name: str, lines: Sequence[str]) -> None:
    """Put a case's printed lines between its markers, without the targets and empty columns."""
    rows = [[cell.strip() for cell in text.strip()[1:-1].split("|")] for text in lines]
    columns = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
    del columns["Target"]
    if all("times as long" in note for note in columns["Note"]):  # which says it more plainly
        del columns["Ratio"]
    cold = any(columns["Cold"])
    shown = {n if cold or n != "Warm" else "Time": own for n, own in columns.items() if any(own)}
    put(name, markdown(list(shown), zip(*shown.values(), strict=True)))


def markdown(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(map(line, [heads, ["---"] * len(heads), *rows]))


def put(name: str, table: str) -> None:
    """In every page that has markers for `name`."""
    block = re.compile(rf"(<!-- benchmark: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in PAGES:
        text = block.sub(
            lambda found: f"{found[1]}\n{table}\n\n{found[2]}", page.read_text("utf-8")
        )
        page.write_text(text, "utf-8")
