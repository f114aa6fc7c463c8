"""A first two-regime fit of 1,000 dates in a new process, and a repeated command."""

import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Row, in_a_process

FIT = """
import regimezoo as rz
from tests.kit.series import TWO_REGIMES, simulate
rz.fit(rz.models.BullBear(2), simulate(TWO_REGIMES, 1000)[0])
"""


def seconds(*arguments: str, **environment: str) -> float:
    return in_a_process(sys.executable, *arguments, **environment).seconds


def run() -> Iterator[Row]:
    imports = min(seconds("-c", "import jax, numpyro, arviz") for _ in range(2))
    peer = "importing jax, numpyro and arviz"
    yield Row(
        "A first fit, with imports and compilation",
        seconds("-c", FIT),
        None,
        peer,
        imports,
        1 / 3,
        memory=0,
    )
    with tempfile.TemporaryDirectory() as folder:
        command = ("-m", "regimezoo", "fit", "--regimes", "2", "--figure", f"{folder}/regimes.png")
        cold, warm = (seconds(*command, REGIMEZOO_CACHE=folder) for _ in range(2))
    yield Row("`regimezoo fit --regimes 2`, repeated", warm, cold, memory=0)
