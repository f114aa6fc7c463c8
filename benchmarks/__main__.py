"""Run each case in a fresh process, and print one Markdown table."""

import argparse
import ast
import os
import subprocess
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Row, Skip

CASES = Path(__file__).parent / "cases"
COLUMNS = ("Task", "Warm", "Cold", "Peer", "Peer's time", "Ratio", "Target", "Peak memory", "Note")


def main() -> int:
    cases = {path.stem: path for path in sorted(CASES.glob("[!_]*.py"))}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="case", help="cases to run (default: all)")
    parser.add_argument("--list", action="store_true", help="describe the cases and stop")
    parser.add_argument("--here", action="store_true", help="print bare rows from this process")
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
        for name in names:
            run_here(name)
        return 0
    print_line(COLUMNS)
    print_line(["---"] * len(COLUMNS))
    return max(run_apart(name) for name in names)


def run_apart(name: str) -> int:
    """Run a case in its own process with no compilation cache; return 1 if it fails."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-m", "benchmarks", "--here", name]
    status = subprocess.run(command, env=environment, cwd=CASES.parents[1]).returncode
    if status:
        print_line(cells(Row(name, note=f"**failed** with exit status {status}")))
    return int(status != 0)


def run_here(name: str) -> None:
    try:
        for row in import_module(f"benchmarks.cases.{name}").run():
            if row.memory is None and (row.warm or row.cold):
                row = row._replace(memory=peak_memory())
            print_line(cells(row))
    except Skip as reason:
        print_line(cells(Row(name, note=f"skipped: {reason}")))


def peak_memory() -> float | None:
    """Bytes resident at this process's peak, where the system reports it."""
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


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


def print_line(texts: Iterable[str]) -> None:
    print("|", " | ".join(texts), "|", flush=True)


if __name__ == "__main__":
    sys.exit(main())
