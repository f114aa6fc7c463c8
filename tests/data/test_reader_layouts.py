"""Encodings, rows of metadata, sheets, letter codes and Stata files."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz

pytestmark = pytest.mark.filterwarnings("error::regimezoo.DataWarning")

FILES = Path(__file__).parent / "files"
DATES = pd.bdate_range("2021-03-01", periods=40, name="Date")
PRICES = pd.DataFrame(
    100 + np.random.default_rng(0).normal(0, 1, (40, 2)).cumsum(axis=0).round(2), DATES, ["A", "B"]
)
RETURNS = 100 * np.log(PRICES).diff().iloc[1:]


@pytest.mark.parametrize(
    ("name", "rows", "date", "value"),
    [
        ("quarters_with_colon.csv", 59, "1990-06-30", 0.2386),
        ("quarters_yyyyq.csv", 59, "1990-06-30", -2.3032),
        ("previous_close_column.csv", 59, "2021-03-02", 0.7557),
        ("bars_without_header.csv", 59, "2021-03-02", -0.0420),
        ("seven_day_week.csv", 79, "2022-01-02", 2.2495),
        ("epoch_before_1970.csv", 79, "1960-01-05", -0.0778),
        ("chinese_gbk.csv", 59, "2021-03-02", 1.3580),
        ("contents_sheet_first.xlsx", 59, "2021-03-02", -0.9789),
    ],
)
def test_downloads(name, rows, date, value):
    returns = rz.read_returns(FILES / name, quiet=True)
    assert returns.shape == (rows, 1)
    assert returns.index[0] == pd.Timestamp(date)
    assert returns.iloc[0, 0] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("code", ["C", "B", ".a", "-66", "-99.0"])
def test_codes_in_a_long_table(read, code):
    content = (FILES / "long_returns_letter_code.csv").read_text().replace(",C,C", f",{code},C")
    returns = read(content, columns="RET")
    assert returns.shape == (36, 2)
    assert_allclose(returns.loc["2001-01-31"], [0.040516, np.nan])
    with pytest.raises(rz.InputError, match="set columns"):
        read(content)


def test_a_stray_letter_among_prices_is_refused(read):
    with pytest.raises(rz.InputError, match=r"line 4 has 'O'.*missing"):
        read(PRICES.astype(object).replace(PRICES.iloc[2, 0], "O").to_csv())


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["日経平均", "トヨタ自動車"]),
        ("euc_jp", ["日経平均", "トヨタ自動車"]),
        ("cp949", ["코스피", "삼성전자"]),
        ("gb18030", ["上证指数", "贵州茅台"]),
        ("gb18030", ["股票", "黄金"]),
        ("big5", ["加權指數", "台積電"]),
        ("cp1251", ["Газпром", "Сбербанк"]),
        ("cp1254", ["Şişecam", "Altın"]),  # noqa: RUF001
        ("cp1252", ["Société Générale", "Münchener Rück"]),
        ("cp1252", ["Gold (€)", "Ölpreis"]),
        ("cp1252", ["Ações", "Índice"]),
    ],
)
def test_names_in_a_code_page(read, encoding, names):
    returns = read(PRICES.set_axis(names, axis=1).to_csv().encode(encoding))
    assert returns.columns.tolist() == names
    assert_allclose(returns, RETURNS)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(
    "header",
    [
        "Name,Alpha index,Beta index|Code,A,B|CURRENCY,U$,E",
        "Start,01/03/2021|End,23/04/2021|Frequency,D|Name,A,B|CURRENCY,U$,U$",
        "Date,A,B|Unit,Index points,Euro|Description,First series,Second series",
        "Date,A,B|,Index 2015=100,Thousands of euro",
        "Date,A,B||Unit,Index,Index||",
        "Date,A,B|Unit,a,b|Source,c,d|Type,e,f|Area,g,h|Method,i,j"
        "|Start date,2021-03-01,2021-03-01",
        "Date,A,B|Multiplier,1.0,1.0",
        "Date,A,B|Divisor,100.0,1000.0",
        ",A,B|unit,EUR,USD|unit multiplier,one,one|Decimals,2,2|last update,2021-05-01,2021-05-02",
        "Title,Alpha,Beta|Frequency,Daily,Daily|Units,Index,Index|||Source,X,X"
        "|Publication date,01-May-2021,01-May-2021|Series ID,A,B",
        ",A,B|Unit,Index,Index|Series Type,Original,Original|Frequency,Day,Day"
        "|Series Start,Mar-2021,Mar-2021|Series End,Apr-2021,Apr-2021|No. Obs,40,40",
        "Description,Alpha,Beta|Unit:,Index,Index|Multiplier:,1,1|Currency:,NA,NA|Time Period,A,B",
    ],
)
def test_rows_of_metadata(read, header, width):
    lines = [",".join(line.split(",")[: 1 + width]) for line in header.split("|")]
    returns = read("\n".join([*lines, PRICES.iloc[:, :width].to_csv(header=False)]))
    assert returns.columns.tolist() == ["A", "B"][:width]
    assert_allclose(returns, RETURNS.iloc[:, :width])


@pytest.mark.parametrize(
    "header",
    [
        "Start Date,3/1/2021,\nEnd Date,4/23/2021,\n\n,A,B\n,Last Price,Last Price"
        "\nDates,PX_LAST,PX_LAST",
        "Security,A,B\nCurrency,USD,EUR\nDate,PX_LAST,PX_LAST",
    ],
)
def test_securities_above_a_repeated_field(read, header):
    returns = read(header + "\n" + PRICES.to_csv(header=False))
    assert returns.columns.tolist() == ["A", "B"]


def test_a_first_row_that_lost_its_date_is_not_metadata(read):
    with pytest.raises(rz.InputError, match="line 2"):
        read(PRICES.to_csv().replace("2021-03-01", "oops"))


SERIES = [f"Series {letter}" for letter in "abcdefghijklmnopqrst"]
FRONT_SHEETS = {
    "empty": pd.DataFrame(),
    "notes": pd.DataFrame({"Notes": ["Prices in euro", "See the next sheet"]}),
    "numbered": pd.DataFrame({"No": range(1, 21), "Title": SERIES}),
    "catalogue": pd.DataFrame({"Series": SERIES, "Start date": DATES[:20], "Count": range(20)}),
    "revisions": pd.DataFrame({"Date": DATES[:20], "Change": ["Corrected"] * 20}),
    "summary": pd.DataFrame({"Date": DATES[-3:], "Latest": [1.5, 1.6, 1.4]}),
}


@pytest.mark.parametrize("front", FRONT_SHEETS)
def test_data_behind_another_sheet(read, front):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as book:
        FRONT_SHEETS[front].to_excel(book, sheet_name="Front", index=False)
        PRICES[:20].to_excel(book, sheet_name="Recent")
        PRICES.to_excel(book, sheet_name="All")
    assert_allclose(read(buffer.getvalue(), "in.xlsx"), RETURNS[:19])
    assert_allclose(read(buffer.getvalue(), "in.xlsx", table="All"), RETURNS)


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(
    ("form", "step"), [("td", "B"), ("tc", "B"), ("tm", "ME"), ("tq", "QE"), ("ty", "YE")]
)
def test_stata_files(read, version, form, step):
    dates, buffer = pd.date_range("1955-01-03", periods=40, freq=step), io.BytesIO()
    frame = PRICES.reset_index(drop=True).astype("float32").assign(t=dates)
    frame.to_stata(buffer, convert_dates={"t": form}, version=version)
    returns = read(buffer.getvalue(), "in.dta")
    assert returns.index.tolist() == dates[1:].tolist()
    assert_allclose(returns, RETURNS)
    with pytest.raises(rz.InputError, match="Stata file is damaged"):
        read(buffer.getvalue()[:-300], "in.dta")


def test_a_stata_panel_with_labelled_assets(read):
    panel, buffer = PRICES.reset_index().melt("Date", var_name="firm"), io.BytesIO()
    panel.astype({"firm": "category"}).to_stata(buffer, convert_dates={"Date": "td"})
    returns = read(buffer.getvalue(), "in.dta")
    assert returns.columns.tolist() == ["A", "B"]
    assert_allclose(returns, RETURNS)


def test_a_feather_file(read):
    buffer = io.BytesIO()
    PRICES.reset_index().to_feather(buffer)
    assert_allclose(read(buffer.getvalue(), "in.feather"), RETURNS)
