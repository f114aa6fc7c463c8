"""How the replication builds its samples and judges its tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from replication import judging, pages
from replication.samples import MissingDataError, Samples


def test_a_table_matches_only_within_its_tolerance_and_differs_only_for_a_reason():
    def status(ours, why=""):
        return judging.judge("Table 1", ours, [1, np.nan, 3], 0.1, "0.1", why).status

    assert status([1.1, 7, 2.9]) == judging.MATCHES
    assert status([1.2, 7, 3], "Other data.") == judging.DIFFERS
    assert status([1.2, 7, 3]) == status([np.nan, 7, 3]) == judging.UNEXPLAINED


def test_the_overview_holds_each_pages_verdicts_and_none_is_unexplained():
    overview = (pages.DOCS / "replication.md").read_text("utf-8")
    verdicts = pages.recorded(overview)
    assert {study.rpartition("_")[0] for study in verdicts} >= set(pages.PAPERS)
    assert pages.with_verdicts(overview, verdicts) == overview
    for study, own in verdicts.items():
        page = (pages.DOCS / "replication" / f"{study}.md").read_text("utf-8")
        for item, status, _ in own:
            assert status != judging.UNEXPLAINED
            assert f"**{item}: {status}.**" in page


def test_samples_built_from_downloads_are_the_tidy_ones(data_folder, tidy, tmp_path):
    (tmp_path / "raw").symlink_to(data_folder / "raw")
    samples = Samples(tmp_path)
    for built, name in (
        (samples.weekly_market(), "us_market_weekly"),
        (samples.industries("Value"), "industries_40_monthly"),
        (samples.factors_and_portfolios(), "factors_and_25_portfolios_monthly"),
    ):
        assert built.index.equals(tidy(name).index)
        assert_allclose(built, tidy(name)[built.columns], atol=1e-4)


def test_an_absent_download_is_named(tmp_path):
    with pytest.raises(MissingDataError, match="french_49"):
        Samples(tmp_path).industries()


def test_the_crsp_recipe_keeps_the_stocks_with_no_gap(tmp_path):
    months = pd.date_range("1926-01", "2022-06", freq="BME")
    stocks = {"1": months, "2": months[months >= "1940"], "3": months, "4": months[:-20]}
    long = pd.concat(
        pd.DataFrame({"PERMNO": name, "date": dates.strftime("%Y%m%d"), "RETX": "0.01"})
        for name, dates in stocks.items()
    )
    long.loc[(long["PERMNO"] == "3") & long["date"].str.startswith("192903"), "RETX"] = "C"
    (tmp_path / "raw").mkdir()
    long.to_csv(tmp_path / "raw" / "crsp_monthly.csv", index=False)
    panels = Samples(tmp_path).crsp()
    assert [(len(p), "".join(p.columns)) for p in panels.values()] == [
        (1155, "1"),
        (1093, "13"),
        (855, "123"),
    ]
    assert_allclose(panels["EW103"], 0.12)
