"""Price bars in any language or none, and panels that must not be taken for bars."""

# ruff: noqa: RUF001

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from tests.kit.bars import BARS, make_bars, text, walk

pytestmark = pytest.mark.filterwarnings("error::regimezoo.DataWarning")


def assert_returns_of(returns, prices):
    assert_allclose(returns, 100 * np.log(pd.DataFrame(prices)).diff().iloc[1:], atol=1e-9)


@pytest.mark.parametrize(
    ("fields", "header", "encoding"),
    [
        ("ohlcv", "日付,始値,高値,安値,終値,出来高", "cp932"),
        ("ohlcv", "日付,始値,高値,安値,終値,出来高", "euc_jp"),
        ("cdohlv", "날짜,종가,전일비,시가,고가,저가,거래량", "cp949"),
        ("chlopdrv", "日期,收盘价,最高价,最低价,开盘价,前收盘,涨跌额,涨跌幅,成交量", "gb18030"),
        ("vohlcd", "日期,成交股數,開盤價,最高價,最低價,收盤價,漲跌價差", "big5"),
        ("ohlcv", "Datum,Eröffnung,Hoch,Tief,Schlusskurs,Stücke", "cp1252"),
        ("ohlcp", "Date,Ouverture,Plus haut,Plus bas,Clôture,Clôture veille", "cp1252"),
        ("cohlr", "Fecha,Último,Apertura,Máximo,Mínimo,% var.", "cp1252"),
        ("ohlwc", "Data,Abertura,Máxima,Mínima,Preço médio,Fechamento", "cp1252"),
        ("ohlcv", "Data,Apertura,Massimo,Minimo,Chiusura,Quantità", "cp1252"),
        ("cohlvr", "Дата,Цена,Откр.,Макс.,Мин.,Объём,Изм. %", "cp1251"),
        ("ohlcv", "Дата,Открытие,Максимум,Минимум,Закрытие,Объем", "koi8_r"),
        ("ohlcv", "Tarih,Açılış,Yüksek,Düşük,Kapanış,Hacim", "cp1254"),
        ("ohlcvv", "<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>,<VOL>", "utf-16"),
        ("ohlcpdr", "date,open,high,low,close,pre_close,change,pct_chg", "ascii"),
        ("ohlcp", "date,open,high,low,close,yesterday_close", "ascii"),
        (
            "pohlcw",
            "Date,Prev Close,Open Price,High Price,Low Price,Close Price,Avg Price",
            "ascii",
        ),
        ("ohlcvm", "Date,Open,High,Low,Close,Volume,Market Cap", "ascii"),
        ("cv", "Date,NAV,Volume", "ascii"),
        ("cp", "Date,Close,Close_lag", "ascii"),
        ("cpdr", "Date,NAV,Before,Move,Gain", "ascii"),
        ("cohlv", "Päivä,Päätös,Avaus,Ylin,Alin,Vaihto", "cp1252"),
    ],
)
def test_the_close_is_taken_and_keeps_its_name(read, fields, header, encoding):
    returns = read(text(fields, header).encode(encoding))
    assert_returns_of(returns, BARS["c"])
    assert returns.columns.tolist() == [header.split(",")[1 + fields.index("c")]]
    if "h" in fields:
        ranges = read(text(fields, header).encode(encoding), reader=rz.read_ranges)
        assert_allclose(ranges.iloc[:, 0], 100 * np.log(BARS["h"] / BARS["l"])[1:])


@pytest.mark.parametrize(
    "fields", ["ohlc", "ohlcv", "cohlvr", "oclhv", "hlc", "chlopdrv", "ohlcwm"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_bars_without_a_header(read, fields, step):
    for seed in range(10):
        bars = make_bars(seed)
        assert_returns_of(read(text(fields, "", bars[::step])), bars["c"])


@pytest.mark.parametrize("header", ["", "日付,始値,高値,安値,終値,調整後終値,出来高"])
def test_the_adjusted_close_is_preferred(read, header):
    assert_returns_of(read(text("ohlcav", header)), BARS["a"])


@pytest.mark.parametrize("form", ["%Y.%m.%d,%H:%M", "%Y.%m.%d %H:%M", "%Y%m%d %H%M%S"])
def test_hourly_bars_from_metatrader(read, form):
    hours = pd.date_range("2021-03-01", periods=60, freq="h")
    bars = BARS.set_axis(hours.strftime(form)).assign(z=0)
    returns = read(text("ohlcvz", "", bars).replace('"', ""))
    assert returns.index.tolist() == hours[1:].tolist()
    assert_returns_of(returns, BARS["c"])


def test_a_named_close_is_the_only_one_returned(read):
    content = text("ohlcp", "date,open,high,low,close,old_close")
    assert_returns_of(read(content, columns="close"), BARS["c"])
    assert_returns_of(read(content, columns="old_close"), BARS["p"])


def test_a_close_that_nothing_singles_out_is_asked_for(read):
    bars = BARS.assign(o=BARS["c"] * np.exp(np.random.default_rng(5).normal(0, 0.002, 60)))
    bars = bars.assign(h=bars[["o", "c"]].max(axis=1) + 0.3, l=bars[["o", "c"]].min(axis=1) - 0.3)
    with pytest.raises(rz.InputError, match="set columns"):
        read(text("hloc", "", bars))


@pytest.mark.parametrize("word", ["Tic\nker", '"Tic\nker"', "Tic\n\nker", "Kürzel"])
def test_a_damaged_ticker_row(read, word):
    header = f"Price,Close,High,Low,Open,Volume\n{word}" + ",^XY" * 5 + "\nDate,,,,,"
    returns = read(text("chlov", header))
    assert returns.columns.tolist() == ["^XY"]
    assert_returns_of(returns, BARS["c"])


PANELS = {
    "independent": lambda seed: [walk(seed + 50 * i) for i in range(5)],
    "ordered": lambda seed: [
        walk(seed + 50 * i, level) for i, level in enumerate((90, 130, 60, 95))
    ],
    "futures": lambda seed: [walk(seed) * (1 + i / 100) + walk(seed + i + 1, 9) for i in range(5)],
    "classes": lambda seed: [walk(seed) * walk(seed + i + 1, 100, 0.001) for i in range(4)],
    "quotes": lambda seed: [walk(seed) + spread for spread in (-0.1, 0, 0.1)],
}


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("panel", PANELS)
def test_a_panel_keeps_every_column(read, panel, header):
    for seed in range(25):
        prices = pd.concat(PANELS[panel](seed), axis=1).add_prefix("S")
        assert_returns_of(read(prices.to_csv(header=header)), prices)


@pytest.mark.parametrize(
    "names",
    [
        ("Gold Price", "Oil Price", "SP500"),
        ("Gold Price", "High Yield", "Low Vol"),
        ("OPEN", "LOW", "LAST"),
    ],
)
def test_a_panel_with_words_of_bars_in_its_names(read, names):
    prices = pd.DataFrame({name: walk(seed) for seed, name in enumerate(names)})
    assert_returns_of(read(prices.to_csv()), prices)


@pytest.mark.parametrize("header", ["Date,Open,High,Low,Close,Gold", "Date,A,B,C,D,Gold"])
def test_an_asset_beside_bars_is_not_lost_silently(read, header):
    with pytest.warns(rz.DataWarning, match="left out 'Gold'"):
        read(text("ohlcg", header, BARS.assign(g=walk(7, 1800))))


def test_an_asset_named_as_a_field_is_not_lost_silently(read):
    with pytest.warns(rz.DataWarning, match="left out 'Price'"):
        read(text("cg", "Date,Close,Price", BARS.assign(g=walk(7, 1800))))


def test_returns_beside_prices_are_not_dropped(read):
    with pytest.raises(rz.InputError, match="set columns"):
        read(text("cr", "Date,PRC,RET"))
