"""The same workload in this checkout and in the released commit, each in a process of its own."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from benchmarks.harness import Skip

COMMIT = "728b2c4"
CHECKOUT = Path(__file__).parents[1]


@contextmanager
def released_tree() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise Skip(f"git cannot find the commit {COMMIT}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


class Worker:
    """Runs the functions of `workloads` on the code in `tree`, and keeps what they compile."""

    def __init__(self, tree: Path = CHECKOUT, cache: str | None = None) -> None:
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                Path(__file__).with_name("workloads.py"),
                *filter(None, [cache]),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(tree)},
            text=True,
        )

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def send(self, *request: object) -> None:
        print(json.dumps(request), file=self._process.stdin, flush=True)

    def receive(self) -> Any:
        assert self._process.stdout is not None
        return json.loads(self._process.stdout.readline())

    def __call__(self, *request: object) -> Any:
        self.send(*request)
        return self.receive()


@contextmanager
def both_versions(*warm_up: object) -> Iterator[tuple[Worker, Worker]]:
    """This checkout's worker and the released one's, after a first request that compiles."""
    with released_tree() as tree, Worker() as ours, Worker(tree) as theirs:
        for worker in ours, theirs:
            worker.send(*warm_up)
        for worker in ours, theirs:
            worker.receive()
        yield ours, theirs
