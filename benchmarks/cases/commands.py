"""Whole commands in fresh processes, beside a script that does the same job with `arch`."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import COMMAND_RUNS, Row, Usage, in_a_process, price_file

ARCH_FIT = """
import sys
import numpy as np, pandas as pd
from arch import arch_model
returns = 100 * np.log(pd.read_csv(sys.argv[1], index_col=0).iloc[:, 0]).diff().dropna()
fit = arch_model(returns, o=1, dist="skewt").fit(disp="off")
"""
ARCH_RISK = f"""{ARCH_FIT}
paths = fit.forecast(horizon=10, method="simulation").simulations.values[-1]
print(np.quantile(paths.sum(1), 0.01))
"""
OUR_FIT = """
import sys
import regimezoo as rz
rz.fit(rz.models.SwitchingGARCH(), rz.read_returns(sys.argv[1]))
"""
RISK, FIT = ("-m", "regimezoo", "risk"), ("-c", OUR_FIT)
# In order, as each finds the cache that those before it left; and the most times as long as arch.
JOBS = [
    ("`regimezoo risk`, 2,500 days, first run", RISK, ARCH_RISK, 2500, "risk", 8),
    ("The same again", RISK, ARCH_RISK, 2500, "risk", 4.5),
    ("Then on 3,500 days", RISK, ARCH_RISK, 3500, "risk", 5.5),
    ("A script that fits `SwitchingGARCH`, first run", FIT, ARCH_FIT, 2500, "fit", None),
    ("That script again", FIT, ARCH_FIT, 2500, "fit", None),
]


def run() -> Iterator[Row]:
    runs = [list(one_run()) for _ in range(COMMAND_RUNS)]
    for (task, *_, most), pairs in zip(JOBS, zip(*runs, strict=True), strict=True):
        ours, theirs = np.array([[one.seconds for one in pair] for pair in pairs]).T
        times = ours / theirs
        spread = f"{times.min():.1f} to {times.max():.1f}"
        note = f"{ours.sum() / theirs.sum():.1f} times as long ({spread})"
        memory = max(pair[0].memory for pair in pairs)
        yield Row(task, ours.mean(), None, "`arch`", theirs.mean(), most and 1 / most, memory, note)


def one_run() -> Iterator[tuple[Usage, Usage]]:
    """`arch` runs before and after each job, as the machine's speed drifts."""
    with tempfile.TemporaryDirectory() as folder:
        for _, ours, theirs, days, cache, _ in JOBS:
            file = price_file("sp500", days, Path(folder))
            peer = sys.executable, "-c", theirs, file
            before = in_a_process(*peer)
            own = in_a_process(sys.executable, *ours, file, REGIMEZOO_CACHE=f"{folder}/{cache}")
            yield own, before._replace(seconds=(before.seconds + in_a_process(*peer).seconds) / 2)
