"""The cache of programs. Forgetting those in memory mostly stands for a new process."""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo._backend import cache, keys, programs
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo.models import BullBear, BullBearPrior
from regimezoo.models.model import describe

POINT = {"mean": np.array([[-1.0], [1.0]]), "volatility": np.array([[3.0], [2.0]])}
POINT["transition"] = np.full((2, 2), 0.5)
on_unix = pytest.mark.skipif(os.name == "nt", reason="needs Unix permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, x64):
    monkeypatch.setattr(programs, "_built", {})
    with cache.cache_restored():
        yield rz.enable_cache(tmp_path / "programs")


@contextmanager
def stages():
    """Yield a set that gains "trace" and "compile" as JAX does those."""
    seen, names = set(), {"jaxpr_trace_duration": "trace", "backend_compile_duration": "compile"}

    def listen(event, *_, **__):
        seen.update(names[name] for name in names if event.endswith(name))

    programs._load_lapack()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def afresh(program=compiled):
    """What a process with nothing in memory has to do for a right answer."""
    programs._built.clear()
    with stages() as seen, warnings.catch_warnings(action="error"):
        assert_allclose(program(describe)(BullBear(2), POINT)["cov"].ravel(), [9, 4])
    return seen


@pytest.mark.parametrize("program", [compiled, interpreted])
def test_a_kept_program_is_neither_traced_nor_compiled(program):
    assert "trace" in afresh(program)
    assert not afresh(program)


@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped", "another's", "unreadable"])
def test_a_damaged_entry_is_replaced(damage, folder):
    afresh()
    (entry,) = folder.iterdir()
    content = entry.read_bytes()
    if damage == "unreadable":
        cache.write(entry.stem, b"no pickle")
    elif damage == "another's":
        cache.write("other", content.partition(b"\n")[2])
        (folder / "other.program").replace(entry)
    else:
        flipped = content[:-900] + bytes([content[-900] ^ 1]) + content[-899:]
        entry.write_bytes({"truncated": content[:2000], "empty": b"", "flipped": flipped}[damage])
    assert "compile" in afresh()
    assert not afresh()


@pytest.mark.parametrize("changed", ["_version", "_processor", "_SOURCE_AT_IMPORT"])
def test_another_version_source_or_processor_has_entries_of_its_own(changed, monkeypatch):
    afresh()
    with monkeypatch.context() as patch:
        patch.setattr(keys, changed, "other" if changed.isupper() else lambda *_: "other")
        keys._installation.cache_clear()
        assert "compile" in afresh()
    keys._installation.cache_clear()
    assert not afresh()


def test_a_key_tells_apart_every_option():
    models = BullBear(), BullBear(2), BullBear(prior=BullBearPrior(mean_sd=2))
    models += (BullBear(prior=BullBearPrior(mean_sd=3)),)
    assert len({keys.key_of(model) for model in models}) == len(models)
    with jax.enable_x64(False):
        assert keys.key_of(models[0]) not in {
            None,
            *(jax.enable_x64(True)(keys.key_of)(m) for m in models),
        }


@dataclass(frozen=True)
class Own:
    pass


def test_a_users_code_is_traced_again_and_compiled_only_if_it_has_changed():
    weights = np.arange(5000.0)

    def weighed(_, values):
        return values @ weights.copy()

    for change, expected in (0, {"trace", "compile"}), (0, {"trace"}), (1, {"trace", "compile"}):
        weights[2500] += change
        programs._built.clear()
        with stages() as seen:
            assert compiled(weighed)(Own(), np.ones(5000)) == weights.sum()
        assert seen == expected


def test_it_can_be_turned_off(folder, monkeypatch):
    rz.disable_cache()
    afresh()
    monkeypatch.setattr(cache, "_chosen", None)
    monkeypatch.setenv("REGIMEZOO_CACHE", "off")
    monkeypatch.chdir(folder)
    assert "compile" in afresh()
    assert not list(folder.iterdir())


def test_a_read_only_folder_is_read_but_not_written(folder, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Read-only file system")

    afresh()
    monkeypatch.setattr(type(folder), "touch", refuse)  # the tests may run as root
    assert not afresh()
    assert "trace" in afresh(interpreted)
    assert len(list(folder.iterdir())) == 1


@on_unix
def test_a_folder_that_others_can_write_to_is_not_used(folder):
    afresh()
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="others could write"):
        assert rz.enable_cache(folder) is None
    with pytest.warns(UserWarning, match="others could write"):
        assert not cache.is_on()
    assert "compile" in afresh()


def test_the_oldest_entries_are_trimmed_and_other_files_are_left(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_BYTES", 2500)
    for age, name in enumerate(["new.program", "old.program", "jit_f-cache", "notes.txt"]):
        (folder / name).write_bytes(bytes(2000))
        os.utime(folder / name, (1000 - age, 1000 - age))
    cache.write("newest", b"")
    assert {path.stem for path in folder.iterdir()} == {"newest", "new", "notes"}


SCRIPT = """
import jax, regimezoo as rz
model, before = rz.models.MultivariateSwitching(1), dict(jax.config.values)
values = {"mean": [[0, 0]], "cov": [[[2, 1], [1, 2]]], "transition": [[1]]}
print(model.log_likelihood(values, [[1.0, 2.0], [0.0, -1.0]]))
assert all(jax.config.values[name] == value for name, value in before.items())
"""


def test_two_processes_share_it_by_default_and_a_third_loads_a_factorisation(folder):
    def start():
        command, environment = (
            [sys.executable, "-c", SCRIPT],
            os.environ | {"REGIMEZOO_CACHE": str(folder)},
        )
        return subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )

    printed = [process.communicate()[0] for process in (start(), start())]
    written = {path: path.stat().st_ino for path in folder.iterdir()}
    printed.append(start().communicate()[0])
    expected = stats.multivariate_normal([0, 0], [[2, 1], [1, 2]]).logpdf([[1, 2], [0, -1]]).sum()
    assert_allclose(list(map(float, printed)), expected)
    assert written
    assert written == {path: path.stat().st_ino for path in folder.iterdir()}


def test_a_program_that_jaxs_own_cache_holds_is_still_saved_whole(tmp_path):
    jaxs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT],
            env=os.environ | jaxs | {"REGIMEZOO_CACHE": str(tmp_path / name)},
        )
        for name in ("deleted", "new", "new")
    }
    assert len(printed) == 1
