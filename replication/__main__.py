"""Rebuild the papers' tables and figures, and judge each against the published one.

It fails if a table differs for no stated reason, if a fit has not converged, or if a verdict is
not the one in docs/replication.md.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from replication import pages
from replication.judging import UNEXPLAINED
from replication.samples import MissingDataError, Samples

STUDIES = {
    f"{paper}_{module}": f"replication.{paper}.{module}"
    for paper, modules in {
        "maheu": ("estimates", "evidence", "value_at_risk"),
        "vu": ("simulations", "timings", "industries", "crsp"),
        "tu": ("weights",),
        "qian": ("portfolios",),
        "guidolin_ria": ("estimates", "backtest", "rebalancing"),
    }.items()
    for module in modules
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m replication", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds raw/, tidy/ or both")
    parser.add_argument("studies", nargs="*", help=f"default: all of {', '.join(STUDIES)}")
    parser.add_argument("--write", action="store_true", help="replace the pages under docs/")
    options = parser.parse_args(arguments)
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is named {unknown.pop()}; choose from {', '.join(STUDIES)}")
    overview, faults = pages.DOCS / "replication.md", []
    for study in options.studies or STUDIES:
        sections = import_module(STUDIES[study]).sections(Samples(options.data))
        try:
            folder = pages.DOCS / "replication" if options.write else None
            page, verdicts = pages.render(study, sections, folder)
        except MissingDataError as error:
            faults.append(f"{study}: {error}")
            continue
        print(page, flush=True)
        text = overview.read_text("utf-8")
        known = pages.recorded(text)
        before = {verdict.item: verdict.status for verdict in known.get(study, [])}
        for item, status, detail in verdicts:
            if status == UNEXPLAINED or not (options.write or status == before.get(item)):
                faults.append(
                    f"{study}, {item}: {status} (on record: {before.get(item)}). {detail}"
                )
        if options.write:
            overview.write_text(pages.with_verdicts(text, known | {study: verdicts}), "utf-8")
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
