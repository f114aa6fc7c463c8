import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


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


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
