"""A risk desk's commands in fresh processes: with highs and lows, each night, and of 100 assets."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases.commands import ARCH_RISK
from benchmarks.harness import COMMAND_RUNS, Row, Usage, data_folder, in_a_process, price_file, tidy

DAYS, MANY_ASSETS = 2500, 100
BOOK = "SPY=3000000,EFA=1000000,EEM=-800000,VNQ=500000,TLT=-1000000"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = partial(
            in_a_process, sys.executable, "-m", "regimezoo", REGIMEZOO_CACHE=f"{name}/cache"
        )
        yield from with_ranges(folder, command)
        yield from nightly(folder, command)
        usage = command("risk", many_assets(folder))
        yield Row(
            f"`risk` of {MANY_ASSETS} simulated assets, 2,000 days",
            usage.seconds,
            memory=usage.memory,
        )


def with_ranges(folder: Path, command: partial) -> Iterator[Row]:
    bars = pd.read_csv(data_folder("league") / "bars" / "sp500.csv")[-DAYS - 1 :]
    bars.to_csv(file := folder / "bars.csv", index=False)
    pairs = [
        (command("risk", file), command("risk", file, "--no-ranges"))
        for _ in range(1 + COMMAND_RUNS)
    ]
    yield compared("`risk` of one series with ranges, first run", pairs[:1], "`--no-ranges`", 1.3)
    yield compared("The same again", pairs[1:], "`--no-ranges`", 1.3)


def nightly(folder: Path, command: partial) -> Iterator[Row]:
    """The first night compiles, and is left out."""
    nights = 1 + COMMAND_RUNS
    prices = 100 * np.exp(tidy("panel_multiasset8", "league")[-DAYS - nights :].cumsum() / 100)
    file, book = folder / "funds.csv", folder / "book.rz"
    prices[:DAYS].to_csv(file)
    usage = command("risk", file, "--positions", BOOK, "--save", book)
    yield Row("`risk --save` of five funds, first run", usage.seconds, memory=usage.memory)
    peer, pairs = (sys.executable, "-c", ARCH_RISK, price_file("sp500", DAYS, folder)), []
    for night in range(1, 1 + nights):
        prices[: DAYS + night].to_csv(file)
        pairs.append((command("update", book, file), in_a_process(*peer)))
    yield compared("A night's `update` of that book", pairs[1:], "`arch`, of one series", 2)


def compared(task: str, pairs: list[tuple[Usage, Usage]], peer: str, most: float) -> Row:
    ours, theirs = np.array([[one.seconds for one in pair] for pair in pairs]).T
    note, times = f"{ours.sum() / theirs.sum():.2f} times as long", ours / theirs
    note += f" ({times.min():.2f} to {times.max():.2f})" if len(pairs) > 1 else ""
    memory = max(pair[0].memory for pair in pairs)
    return Row(task, ours.mean(), None, peer, theirs.mean(), 1 / most, memory, note)


def many_assets(folder: Path) -> Path:
    """Prices of one market factor and own shocks, all with a slowly moving volatility."""
    random, dates = np.random.default_rng(0), pd.bdate_range("2015-01-01", periods=2001)
    moves = pd.DataFrame(random.standard_normal((len(dates), 1 + MANY_ASSETS)), dates)
    shocks = np.exp(3 * moves.ewm(alpha=0.03).mean().clip(-0.4, 0.4)) * random.standard_t(
        6, moves.shape
    )
    returns = shocks.iloc[:, 1:].add(shocks[0], axis=0).add_prefix("asset")
    (100 * np.exp(returns.cumsum() / 100)).to_csv(path := folder / "many.csv", index_label="date")
    return path
