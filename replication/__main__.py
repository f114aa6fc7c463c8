"""python -m replication DATA_FOLDER [STUDY ...]: rebuild the papers' tables.

Each study is a module here whose `sections(read)` yields Markdown text and DataFrames, given a
function that reads one of the papers' samples by name.
"""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

HERE = Path(__file__).parent
STUDIES = [m.name for m in pkgutil.iter_modules([str(HERE)]) if not m.name.startswith("_")]


def markdown(section: str | pd.DataFrame) -> str:
    if isinstance(section, str):
        return section.strip()

    def text(value: Any) -> str:
        if isinstance(value, tuple):
            return " ".join(map(text, value)).strip()
        if pd.isna(value):
            return ""
        return f"{value:.8g}" if isinstance(value, float) else str(value)

    header = [section.index.name or "", *section.columns]
    rows = [header, ["---"] * len(header), *section.itertuples()]
    return "\n".join(f"| {' | '.join(map(text, row))} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m replication", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tidy/")
    parser.add_argument("studies", nargs="*", help=f"default: all of {', '.join(STUDIES)}")
    parser.add_argument("--write", action="store_true", help="replace docs/replication/STUDY.md")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is named {unknown.pop()}; choose from {', '.join(STUDIES)}")

    def read(name: str) -> pd.DataFrame:
        path = options.data / "tidy" / f"{name}.csv"
        if not path.is_file():
            parser.error(f"{path} is missing; docs/replication.md says how to build it")
        return pd.read_csv(path, index_col=0, parse_dates=True)

    for study in options.studies or STUDIES:
        page = "\n\n".join(map(markdown, import_module(f"replication.{study}").sections(read)))
        page += f"\n\nMade by `python -m replication DATA_FOLDER {study} --write`.\n"
        print(page, flush=True)
        if options.write:
            (HERE.parent / "docs" / "replication" / f"{study}.md").write_text(page, "utf-8")


if __name__ == "__main__":
    main()
