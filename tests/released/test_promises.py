"""Each folder here is a release: what it offered, and what it saved of simulated returns."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.commands import command
from tests.released import offered

HERE = Path(__file__).parent
RECORDS = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/*.json"))}
FITS = [(release, name) for release, record in RECORDS.items() for name in record["fits"]]


def broken_calls(then, now):
    for name, before in then.items():
        after = now.get(name)
        if after is None:
            yield f"{name} is gone"
            continue
        places = [(old, new) for old, new in zip(before, after, strict=False) if old[1]]
        yield from (f"{name} moved {old[0]}" for old, new in places if old[:2] != new[:2])
        required = {parameter: needed for parameter, _, needed in after}
        for parameter, _, needed in before:
            if required.pop(parameter, None) not in (False, needed):
                yield f"{name} lost or now needs {parameter}"
        yield from (f"{name} now needs {new}" for new, needed in required.items() if needed)


@pytest.mark.parametrize("release", RECORDS)
def test_released_calls_and_flags_remain(release):
    assert list(broken_calls(RECORDS[release]["signatures"], offered.signatures())) == []
    assert set(RECORDS[release].get("flags", ())) <= set(offered.flags())


@pytest.mark.parametrize(
    "now",
    [
        [["b", True, False], ["a", True, True]],
        [["a", True, True]],
        [["a", True, True], ["b", True, True]],
        [["a", True, True], ["b", False, False]],
        [["a", True, True], ["b", True, False], ["c", False, True]],
    ],
)
def test_each_kind_of_break_is_seen(now):
    assert list(broken_calls({"f": [["a", True, True], ["b", True, False]]}, {"f": now}))


@pytest.mark.manual
@pytest.mark.parametrize(("release", "name"), FITS)
def test_a_released_fit_opens_whole_and_forecasts(release, name):
    fit = rz.load(HERE / release / f"{name}.nc")
    for key, value in RECORDS[release]["fits"][name].items():
        if key.startswith("draws of "):
            now = fit.posterior.draws[key.removeprefix("draws of ")].sum()
        elif key == "returns":
            now = fit.returns.to_numpy().sum()
        else:
            now = fit.log_likelihood if key == "log_likelihood" else fit.estimates[key]
        assert_allclose(np.ravel(now), value, rtol=1e-7, atol=1e-8, err_msg=key)
    assert fit.forecast().value_at_risk() < 0


def saved_in(name):
    return [release for release in RECORDS if (HERE / release / name).exists()]


@pytest.mark.manual
@pytest.mark.parametrize("release", saved_in("checkpoint.jsonl"))
def test_a_released_backtest_resumes(release, tmp_path):
    path = shutil.copy(HERE / release / "checkpoint.jsonl", tmp_path)
    returns = rz.load(HERE / release / "em.nc").sample.frame
    model = rz.models.SwitchingVAR()
    result = rz.backtest(model, returns, "2016", ["equal"], refit_every=12, checkpoint=path)
    assert_allclose(result.forecasts["log_score"], RECORDS[release]["backtest"], rtol=1e-7)


@pytest.mark.manual
@pytest.mark.parametrize("release", saved_in("batch.jsonl"))
def test_a_released_batch_resumes(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / release / "batch.jsonl", tmp_path)
    rz.load(HERE / release / "em.nc").sample.frame.to_csv("returns.csv")
    options = "--regimes", "2", "--checkpoint", "batch.jsonl", "--export", "table.csv"
    assert not command(capsys, "batch", "returns.csv", *options)[0]
    assert_allclose(pd.read_csv("table.csv")["volatility"], RECORDS[release]["batch"], rtol=1e-7)
