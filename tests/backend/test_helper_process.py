import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from regimezoo._backend.helper_process import call, helper_for
from tests.kit.volatility import simulate_garch


@pytest.fixture
def library(tmp_path, monkeypatch):
    """One that prints as it is imported, and is found only on this process's path."""
    (tmp_path / "slow_library.py").write_text("print('loading')")
    monkeypatch.syspath_prepend(tmp_path)
    return "slow_library"


def is_running(process):
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


def test_calls_run_in_the_helper_until_it_is_closed(library):
    with helper_for(library):
        helper = call(os.getpid)
        assert helper != os.getpid()
        assert call(np.cumsum, np.ones(100_000))[-1] == 100_000
    assert not is_running(helper)
    assert call(os.getpid) == os.getpid()
    assert library not in sys.modules


def test_text_printed_as_python_starts_is_not_taken_for_an_answer(library, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Tracing enabled', end='', flush=True)")
    with helper_for(library):
        assert call(os.getppid) == os.getpid()


def test_the_helpers_temporary_files_go_with_it(library):
    with helper_for(library):
        folder = Path(call(tempfile.mkdtemp))
        assert folder.exists()
    assert not folder.exists()


def test_an_error_is_raised_here_and_later_calls_are_still_answered(library):
    with helper_for(library):
        with pytest.raises(ValueError, match=r"math domain|nonnegative"):
            call(math.sqrt, -1)
        assert call(math.sqrt, 4) == 2


def test_a_helper_that_is_killed_costs_no_answer(library):
    with helper_for(library):
        os.kill(call(os.getpid), 9)
        assert call(os.getpid) == os.getpid()


@pytest.mark.parametrize("name", ["no_such_library", "math"])
def test_a_library_that_is_missing_or_already_here_is_left_to_this_process(name):
    with helper_for(name):
        assert call(os.getpid) == os.getpid()


def test_the_helper_ends_with_a_command_that_is_killed(tmp_path):
    (tmp_path / "last_words.py").write_text(
        "import atexit, pathlib; atexit.register(pathlib.Path('ended').touch)"
    )
    script = """
import os
from regimezoo._backend.helper_process import call, helper_for
with helper_for("last_words"):
    call(os.getpid)
    os.kill(os.getpid(), 9)
"""
    settings = os.environ | {"TMPDIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=settings)
    deadline = time.monotonic() + 60
    while not (tmp_path / "ended").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (tmp_path / "ended").exists()


def test_risk_gives_the_same_answer_without_importing_arch_itself(tmp_path):
    simulate_garch(600)[0].to_csv(tmp_path / "returns.csv")
    script = """
import sys
{}
from regimezoo.cli import main
try:
    main("risk returns.csv --model garch --backtest 120 --horizon 1 --json".split())
finally:
    print(*sorted({{"arch", "matplotlib", "statsmodels"}} & set(sys.modules)), sep=",")
"""
    helped, alone = (
        subprocess.run(
            [sys.executable, "-c", script.format(first)],
            cwd=tmp_path,
            check=True,
            capture_output=True,
            text=True,
        ).stdout.splitlines()
        for first in ("", "import arch")
    )
    assert helped[:-1] == alone[:-1]
    assert "GJR-GARCH" in "".join(helped)
    assert not helped[-1]
    assert "arch" in alone[-1]
