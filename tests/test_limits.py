"""Input past a stated limit is refused before any work, with advice."""

import numpy as np
import pytest

import regimezoo as rz
from regimezoo import limits


def test_too_many_dates_assets_or_regimes():
    model = rz.models.MultivariateSwitching()
    with pytest.raises(rz.InputError, match=r"dates is past the limit.*lower frequency"):
        rz.fit(model, np.zeros(limits.MAX_DATES + 1))
    with pytest.raises(rz.InputError, match=r"columns is past the limit.*fewer"):
        rz.fit(model, np.zeros((5, limits.MAX_ASSETS + 1)))
    with pytest.raises(rz.InputError, match=f"regimes .* to {limits.MAX_REGIMES}"):
        rz.models.MixtureSwitching(limits.MAX_REGIMES + 1)


def test_a_fit_that_would_not_fit_in_memory():
    with pytest.raises(rz.InputError, match="GiB; use fewer assets"):
        rz.fit(rz.models.MixtureSwitching(20, 20), np.zeros((50, 1000)))


def test_a_huge_file(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(rz.InputError, match="limit"):
        rz.read_returns(tmp_path / "big.csv")
