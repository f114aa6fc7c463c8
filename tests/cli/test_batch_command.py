import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regimezoo as rz
from regimezoo.cli import batch as command
from regimezoo.cli import main
from regimezoo.cli.inputs import Source
from regimezoo.cli.series import read_series
from regimezoo.inference.batch import Batch
from tests.kit.series import TWO_REGIMES, simulate

QUICK = ["--model", "var", "--no-cache"]


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs = {name: simulate(TWO_REGIMES, 200, n)[0].iloc[:, 0] for n, name in enumerate("abcdef")}
    return 100 * np.exp(pd.DataFrame(logs).cumsum() / 100).rename_axis("Date")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["batch", *arguments, *QUICK, "--export", "out.csv"])
    if stop.value.code:
        raise stop.value
    return pd.read_csv("out.csv", index_col=0)


def test_a_wide_file_gives_each_series_its_own_fit_and_outlives_bad_ones(prices, tmp_path, capsys):
    wide = prices.iloc[:, :2].assign(flat=5.0, empty=np.nan, typo=prices["c"].astype(object))
    wide.iloc[7, -1], wide["=1/2"] = "12..5", prices["d"].where(np.arange(200) > 30)
    wide.to_csv("wide.csv")
    table = run("wide.csv", "--confidence", "0.99", "--save", "fits")
    assert "with next week's risk at 1%" in capsys.readouterr().out
    failed = table["note"][table["status"] == "failed"]
    assert set(failed.index) == {"flat", "empty", "typo"}
    assert "12..5" in failed["typo"]
    assert table["dates"]["'=1/2"] == 168
    alone = rz.fit(rz.models.SwitchingVAR(), rz.read_returns(prices[["b"]], quiet=True))
    risk = alone.forecast().value_at_risk(0.01)
    assert table["value_at_risk"]["b"] == pytest.approx(risk, abs=0.01)
    saved = rz.load(tmp_path / "fits" / table["file"]["b"])
    assert saved.forecast().value_at_risk(0.01) == pytest.approx(table["value_at_risk"]["b"])
    assert sorted(p.name for p in (tmp_path / "fits").iterdir()) == sorted(table["file"].dropna())


def test_a_folder_names_series_by_file_and_leaves_out_its_own_table(prices, tmp_path):
    for name in "ab":
        prices[name].rename("Close").to_csv(f"{name}.csv")
    (tmp_path / "notes.txt").write_text("nothing to fit")
    for _ in range(2):
        assert (run(".")["status"] == "failed").to_dict() == {"a": False, "b": False, "notes": True}


def series_in(frame, **options):
    frame.to_csv("file.csv")
    with warnings.catch_warnings(action="ignore"):
        return read_series(Source(frequency="daily", **options), [Path("file.csv")])


def faulty(series):
    return sorted(name for name, found in series.items() if isinstance(found, str))


def test_a_column_is_read_as_if_it_were_alone(prices):
    prices.index = pd.date_range("2021-01-04", periods=200, name="Date")
    prices.loc[prices.index.day_of_week > 4, "a"] = np.nan
    stock, coin = (series_in(prices)[name] for name in "ab")
    assert (stock.periods_per_year, coin.periods_per_year) == (252, 365)
    assert not np.isnan(stock.values).any()

    returns = 100 * prices.iloc[:, 1:].pct_change().assign(b=lambda r: r["b"] / 300).astype(object)
    returns.iloc[9, 1], returns.iloc[9, 2] = "oops", 1e200
    found = series_in(returns)
    assert (faulty(found), found["b"].units) == (["c", "d"], "percent")


def test_every_series_is_accounted_for(prices):
    prices.index = pd.bdate_range("2021", periods=200, name="Date")
    long = prices.stack().rename("close").rename_axis(["date", "ticker"])
    long.iloc[61] = -3
    assert faulty(series_in(long)) == ["b"]

    wide = prices.assign(b=np.nan, c=prices["c"].astype(object).where(np.arange(200) > 170, "halt"))
    found = series_in(wide.set_axis(["a", "a", "c", "RF", "e", "f"], axis=1))
    assert (faulty(found), len(found)) == (["RF", "a (2)", "c"], 6)
    assert "set kind" in found["RF"]


def test_a_checkpoint_does_not_trust_a_fit_that_another_run_replaced(prices, tmp_path):
    prices[["a"]].to_csv("one.csv")
    for seed in "010":
        run("one.csv", "--seed", seed, "--save", "fits", "--checkpoint", "fits/run.jsonl")
    assert rz.load("fits/a.nc").seed == 0


def test_a_killed_run_resumes_and_refits_only_what_is_new(prices, tmp_path, monkeypatch):
    prices.to_csv("wide.csv")
    whole, fitted, fit = run("wide.csv"), [], Batch._fit

    def dying(self, task):
        fitted.append(list(task))
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return fit(self, task)

    monkeypatch.setattr(Batch, "_fit", dying)
    with pytest.raises(SystemExit):
        run("wide.csv")
    with (tmp_path / ".out.csv.checkpoint").open("a") as stream:
        stream.write('["cut sho')
    prices.iloc[-1, 0] *= 0.8
    prices.to_csv("wide.csv")
    resumed = run("wide.csv")
    assert fitted[2:] == [["a", "e", "f"]]
    pd.testing.assert_frame_equal(resumed[1:], whole[1:])
    assert resumed["value_at_risk"]["a"] < whole["value_at_risk"]["a"]
    assert not (tmp_path / ".out.csv.checkpoint").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "no file or folder"),
        (["wide.csv", "--device", "tpu"], "no device"),
        (["wide.csv", "--checkpoint", "other.jsonl"], "not a batch's checkpoint"),
        (["wide.csv", "--save", "other.jsonl"], "needs a folder"),
        (["wide.csv", "--read", "start=2100"], "no dates lie"),
        (["wide.csv", "--column", "z"], "'z'"),
        (["short.csv"], "no series could be fitted"),
    ],
)
def test_a_run_that_cannot_work_says_why(prices, tmp_path, capsys, arguments, cause):
    prices.to_csv("wide.csv")
    prices[:9].to_csv("short.csv")
    (tmp_path / "other.jsonl").write_text(json.dumps({"mine": 1}) + "\n")
    with pytest.raises(SystemExit) as stop:
        main(["batch", *arguments, *QUICK])
    assert stop.value.code == 1
    assert cause in capsys.readouterr().err
    assert "mine" in (tmp_path / "other.jsonl").read_text()


def test_saved_fits_get_distinct_names_inside_their_folder():
    files = command._file_names(["a", "A", "../a", "a/b", "a b", "CON", "^GSPC", "x" * 400])
    assert len({name.casefold() for name in files.values()}) == 8
    assert not any("/" in name or len(name) > 70 or name[0] == "." for name in files.values())
    assert files["^GSPC"] == "^GSPC.nc"


def test_too_few_returns_name_no_regime_and_an_impossible_one_fails(prices):
    returns = 100 * prices.iloc[:, :3].pct_change().dropna()
    returns.iloc[:-25, 1], returns.iloc[50, 2] = np.nan, -150
    returns.to_csv("returns.csv")
    table = run("returns.csv", "--kind", "returns", "--units", "percent")
    assert table["status"]["a"] == "ok"
    assert table["status"]["b"] != "ok"
    assert table.loc["b", ["regime", "probability"]].isna().all()
    assert "25 weeks are too few" in table["note"]["b"]
    assert table["status"]["c"] == "failed"
    assert "-150%" in table["note"]["c"]


def test_its_help_offers_only_the_kinds_that_it_takes(capsys):
    with pytest.raises(SystemExit):
        main(["batch", "--help"])
    assert "hold: prices, returns or auto." in " ".join(capsys.readouterr().out.split())
