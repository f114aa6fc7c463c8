import json
import os
from pathlib import Path
from types import SimpleNamespace

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import regimezoo as rz
from regimezoo.results import netcdf
from tests.kit.series import TWO_REGIMES

FIXTURES = Path(__file__).parent / "saved"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text("utf-8"))


@pytest.fixture
def saved(two_regime_fit, tmp_path):
    two_regime_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(two_regime_fit, saved):
    loaded = rz.load(saved)
    assert loaded.model == two_regime_fit.model
    pd.testing.assert_frame_equal(loaded.summary(), two_regime_fit.summary())
    pd.testing.assert_frame_equal(loaded.probabilities(), two_regime_fit.probabilities())
    assert loaded.forecast().value_at_risk() == two_regime_fit.forecast().value_at_risk()


@pytest.mark.parametrize(
    "dates",
    [
        pd.RangeIndex(3),
        pd.period_range("2001-01", periods=3, freq="M"),
        pd.date_range("2001-01-01", periods=3, tz="Asia/Tokyo"),
    ],
)
def test_every_kind_of_index_survives(dates, tmp_path):
    returns = pd.DataFrame({"a/é": [1.0, np.nan, -2.0]}, dates)
    model = rz.models.BullBear(2, rz.models.BullBearPrior(mean=np.array([-1.0, 1.0])))
    rz.from_parameters(model, returns, **TWO_REGIMES).save(tmp_path / "fit.nc")
    loaded = rz.load(tmp_path / "fit.nc")
    assert loaded.model == model
    pd.testing.assert_frame_equal(loaded.returns, returns)


def test_xarray_finds_the_posterior_that_arviz_is_given(two_regime_fit, saved):
    given = two_regime_fit.idata["posterior"]
    tree = isinstance(given, xr.DataTree)  # from ArviZ 1.0
    with xr.open_dataset(saved, group="posterior", engine="h5netcdf") as stored:
        xr.testing.assert_equal(stored, given.to_dataset() if tree else given)


def test_xarray_and_we_read_each_others_awkward_arrays(tmp_path):
    arrays = {
        "flags": np.array([[True, False]]),
        "scope/name": np.arange(3),
        "empty": np.zeros((2, 0)),
        "scalar": np.array(1.5),
    }
    group = netcdf.Group.unlabelled(arrays)._replace(coordinates={"flags_dim_1": ["é", "b"]})
    netcdf.write(tmp_path / "ours.nc", {"note": "é"}, {"arrays": group})
    with xr.open_datatree(tmp_path / "ours.nc", engine="h5netcdf") as tree:
        xr.testing.assert_identical(tree["arrays"].to_dataset(), xr.Dataset(*group.escaped()))
        tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    for name in "ours.nc", "theirs.nc":
        attributes, groups = netcdf.read(tmp_path / name)
        assert (attributes["note"], set(groups["arrays"])) == ("é", set(arrays))
        for key, array in arrays.items():
            np.testing.assert_array_equal(groups["arrays"][key], array, strict=True)


@pytest.mark.parametrize("name", ["regime", "asset", "draw"])
def test_a_parameter_named_for_an_axis_is_refused(two_regime_fit, name):
    fit = SimpleNamespace(
        dimensions=two_regime_fit.dimensions | {name: ()}, coordinates=two_regime_fit.coordinates
    )
    draws = two_regime_fit.draws | {name: two_regime_fit.draws["mean"][:, :, 0, 0]}
    with pytest.raises(rz.InputError, match=f"'{name}' names both"):
        netcdf.Group.of_draws(fit, draws)


def test_a_failed_save_keeps_the_earlier_file(two_regime_fit, saved, monkeypatch):
    def interrupted(path, *contents):
        path.write_text("half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(netcdf, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        two_regime_fit.save(saved)
    assert (saved.read_bytes(), os.listdir(saved.parent)) == (before, ["fit.nc"])


def test_damage_is_reported(two_regime_fit, saved):
    whole = saved.read_bytes()
    value = two_regime_fit.draws["mean"][0, 0, 0].tobytes()
    for damaged in (b"", whole[: len(whole) // 2], whole.replace(value, bytes(8))):
        saved.write_bytes(damaged)
        with pytest.raises(rz.InputError, match="damaged"):
            rz.load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["regimezoo_format"] = 99
    with pytest.raises(rz.InputError, match="upgrade"):
        rz.load(saved)


def test_a_format_1_file_still_opens():
    """A short fit to invented returns, saved by the first release. It is never rewritten."""
    fit = rz.load(Path(__file__).parent / "format_1.nc")
    assert fit.model == rz.models.BullBear(2)
    assert fit.draws["mean"].shape == (2, 20, 2, 1)
    assert fit.probabilities().shape == (60, 2)


@pytest.mark.parametrize("name", sorted(EXPECTED))
def test_each_models_saved_fit_still_opens(name):
    """The files and what they held when saved are never rewritten."""
    fit, expected = rz.load(FIXTURES / f"{name}.nc"), EXPECTED[name]
    assert (repr(fit.model), fit.method) == (expected["model"], expected["method"])
    np.testing.assert_array_equal(fit.estimates["cov"], expected["cov"])
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"])
