"""Writing files safely."""

import subprocess
import sys

import pytest

from regimezoo._utils.files import atomic_path


@pytest.mark.skipif(sys.platform == "win32", reason="there a temporary file must be a day old")
def test_the_next_write_removes_what_a_killed_one_left_but_not_a_live_ones(tmp_path):
    script = """
import os, sys
from regimezoo._utils.files import atomic_path
with atomic_path(sys.argv[1]):
    os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "killed"])
    (left,) = tmp_path.iterdir()
    with atomic_path(tmp_path / "first"), atomic_path(tmp_path / "second"):
        assert not left.exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first", "second"]
