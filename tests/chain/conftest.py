import pytest


@pytest.fixture(autouse=True)
def _float64(x64):
    """Tests here run in float64 unless they say otherwise."""
