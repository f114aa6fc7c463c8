"""Run each case in a fresh process, and print one Markdown table."""

import argparse
import ast
import os
import subprocess
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from benchmarks import tables
from benchmarks.harness import Row, Skip, peak_memory
from benchmarks.tables import COLUMNS, cells

CASES = Path(__file__).parent / "cases"


def main() -> int:
    cases = {path.stem: path for path in sorted(CASES.glob("[!_]*.py"))}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="case", help="cases to run (default: all)")
    parser.add_argument("--list", action="store_true", help="describe the cases and stop")
    parser.add_argument("--here", action="store_true", help="print bare rows from this process")
    parser.add_argument("--runs", type=int, help="behind each range (default: 5, or 3 if long)")
    parser.add_argument("--write", action="store_true", help="rewrite the manual's tables")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in cases]:
        parser.error(f"no case named {unknown[0]}; choose from {', '.join(cases)}")
    names = options.names or list(cases)
    if options.list:
        for name in names:
            summary = ast.get_docstring(ast.parse(cases[name].read_text("utf-8"))) or ""
            print(f"{name:20}", summary.partition("\n")[0])
        return 0
    if options.here:
        if options.runs:
            parser.error("--here takes its runs from the environment variable BENCHMARK_RUNS")
        for name in names:
            run_here(name)
        return 0
    print_line(COLUMNS)
    print_line(["---"] * len(COLUMNS))
    return max(run_apart(name, options.runs, write=options.write) for name in names)


def run_apart(name: str, runs: int | None, *, write: bool) -> int:
    """Run a case in its own process with no cache of programs; return 1 if it fails."""
    environment = os.environ | {"REGIMEZOO_CACHE": "off"}
    environment |= {"BENCHMARK_RUNS": str(runs)} if runs else {}
    command, lines = [sys.executable, "-m", "benchmarks", "--here", name], []
    with subprocess.Popen(
        command, env=environment, cwd=CASES.parents[1], stdout=subprocess.PIPE, text=True
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines += [line] if line.startswith("|") else []
    if status := process.returncode:
        print_line(cells(Row(name, note=f"**failed** with exit status {status}")))
    elif write and not any("skipped:" in line for line in lines):
        tables.write(name, lines)
    return int(status != 0)


def run_here(name: str) -> None:
    try:
        for row in import_module(f"benchmarks.cases.{name}").run():
            if row.memory is None and (row.warm or row.cold):
                row = row._replace(memory=peak_memory())
            print_line(cells(row))
    except Skip as reason:
        print_line(cells(Row(name, note=f"skipped: {reason}")))


def print_line(texts: Iterable[str]) -> None:
    print(tables.line(texts), flush=True)


if __name__ == "__main__":
    sys.exit(main())
