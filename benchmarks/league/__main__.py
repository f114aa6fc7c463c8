"""The forecast league: `python -m benchmarks.league [TABLE ...] [--write] [--files FILE ...]`.

Each series' last 3,500 days are split: the first 2,000 are fitted once, and the other 1,500 are
scored with the parameters held. Gains are in thousandths, over `arch`'s GJR-GARCH with skewed t
errors, or over DCC on the panels.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import regimezoo as rz
from benchmarks import tables
from benchmarks.harness import Skip
from benchmarks.league.allocation import portfolios, timing
from benchmarks.league.books import books
from benchmarks.league.closes import series
from benchmarks.league.panels import panels
from benchmarks.league.ranges import ranges
from benchmarks.league.scoring import OWN_FILES

TABLES = {
    "daily": series,
    "ten-day": partial(series, horizon=10),
    "weekly": partial(series, by_week=True),
    "ranges": ranges,
    "ranges-ten-day": partial(ranges, horizon=10),
    "panels": panels,
    "books": books,
    "portfolios": portfolios,
    "timing": timing,
}
OF_ONE_SERIES = ("daily", "ten-day", "weekly", "ranges", "ranges-ten-day")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.league", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TABLES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="rewrite the manual's tables")
    parser.add_argument("--files", nargs="+", type=Path, default=[], help="your own daily prices")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table named {unknown.pop()}")
    if options.files and (options.write or not set(options.tables) <= set(OF_ONE_SERIES)):
        parser.error(f"--files goes without --write, for the tables {', '.join(OF_ONE_SERIES)}")
    OWN_FILES.extend(options.files)
    warnings.simplefilter("ignore", rz.ConvergenceWarning)  # they are listed
    try:
        for name in options.tables or (["daily"] if options.files else TABLES):
            print(f"\n{name}", flush=True)
            for part, table in TABLES[name](options.seed).items():
                print(f"\n{table}", flush=True)
                if options.write:
                    tables.put(f"league {name}{part}", table)
    except (Skip, rz.InputError) as reason:
        parser.exit(1, f"{reason}\n")


if __name__ == "__main__":
    main()
