import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
# The tests' own reference sums are compiled too, and as quickly as the library's programs are.
_FLAGS = ["--xla_cpu_parallel_codegen_split_count=1"]
if version("jaxlib").startswith("0.10."):  # later ones abort on it
    _FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(_FLAGS))


def pytest_sessionstart():
    """The workers manage their memory as the command line does, which saves time."""
    from regimezoo._backend.process import tune_for_a_command

    tune_for_a_command()


def pytest_configure(config):
    """Each run starts with an empty cache, which its workers and their commands then share."""
    if "REGIMEZOO_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        os.environ["REGIMEZOO_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("REGIMEZOO_DATA")
    if not folder:
        pytest.skip("REGIMEZOO_DATA is unset, and the publishers' data cannot be redistributed")
    return Path(folder)


@pytest.fixture(scope="session")
def tidy(data_folder):
    """Read one of the papers' samples by name."""
    return lambda name: pd.read_csv(
        data_folder / "tidy" / f"{name}.csv", index_col=0, parse_dates=True
    )


@pytest.fixture(autouse=True)
def _room_to_compile(request):
    from regimezoo._backend.programs import make_room_to_compile

    slow = request.node.get_closest_marker("slow")
    make_room_to_compile(request.node.nodeid if slow else request.module.__name__)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def weekly():
    """600 invented weeks from two regimes. Tests share this length, and so compiled programs."""
    from tests.kit.series import TWO_REGIMES, simulate

    return simulate(TWO_REGIMES, 600)[0]


@pytest.fixture(scope="session")
def two_regime_fit(weekly):
    import regimezoo as rz

    return rz.fit(rz.models.BullBear(regimes=2), weekly)
