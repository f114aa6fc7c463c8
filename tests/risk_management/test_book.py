"""A book's pool, and its nights."""

import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import regimezoo as rz
from regimezoo._utils.tables import MARGINS, formatted
from regimezoo.cli.position_files import read_positions
from regimezoo.distributions.mixture import ScalarMixture
from regimezoo.distributions.pooled_return import PooledReturn
from regimezoo.models import MultivariateSwitching
from tests.kit.commands import command
from tests.kit.ranges import price_bars, returns_and_ranges

pytestmark = pytest.mark.filterwarnings("ignore::regimezoo.DataWarning")

RETURNS, RANGES = returns_and_ranges(400, 2, 3)
RETURNS.iloc[396] = [-9.0, 2.0, -1.0]
POSITIONS = {"A": 600_000.0, "B": -400_000.0}
SIMPLE = np.expm1(RETURNS / 100)
CLOSES = np.array([20.0, 30.0, 5.0]) * (1 + SIMPLE).cumprod() / (1 + SIMPLE[:395]).prod()
SAVED = Path(__file__).parent / "book_format_1.rz"


@pytest.fixture(scope="module")
def book():
    options = {"confidence": 0.99, "horizons": [1, 3], "backtest": 60, "limit": 30_000}
    return rz.risk(RETURNS[:395], positions=POSITIONS, realized=RANGES, log=True, **options)


@pytest.fixture(scope="module")
def week(book):
    return book.update(RETURNS[:399], realized=RANGES)


def constant_book(**options):
    """Of one normal distribution, whose figures have closed forms."""
    values = {"mean": [[0, 0, 0]], "cov": [np.eye(3)], "transition": [[1]]}
    fit = rz.from_parameters(MultivariateSwitching(1), 100 * SIMPLE[:395], log=False, **values)
    return rz.risk(fit, backtest=0, confidence=0.99, **{"horizons": 1} | options)


def test_a_pool_of_two_distributions_is_their_mixture():
    arrays = np.array([[0.1, -0.3], [1.0, 2.5], [4.0, 30.0]])
    whole = ScalarMixture(np.full(2, 0.5), *arrays)
    pool = PooledReturn([ScalarMixture(np.ones(1), *arrays[:, [n]]) for n in range(2)])
    expected = whole.quantile(0.01), whole.tail_mean(0.01)
    assert_allclose([pool.quantile(0.01), pool.tail_mean(0.01)], expected, 1e-6)
    assert_allclose(pool.rough_risk(0.01, 1.02 * expected[0]), expected, 2e-3)


def test_the_figure_is_the_quantile_of_half_the_assets_and_half_the_books_own_return(book):
    joint, *own = book.fits.values()
    history = 100 * SIMPLE[:395][["A", "B"]] @ [0.6, -0.4]
    assert_allclose(own[0].returns.iloc[:, 0], history)
    for horizon in book.horizons:
        draws = [
            fit.forecast(horizon, compound=True, seed=1).sample(count, 2).to_numpy() @ weights
            for fit, count, weights in [
                (joint, 200_000, [0.6, -0.4]),
                *((f, 100_000, [1]) for f in own),
            ]
        ]
        pooled, row = np.concatenate(draws), book.table.loc[horizon, 0.99]
        edge, margins = np.quantile(pooled, 0.01), 2 * book.errors.loc[horizon, 0.99]
        assert abs(row["value_at_risk"] - edge) < max(margins["value_at_risk"], -0.02 * edge)
        assert_allclose(row["expected_shortfall"], pooled[pooled < edge].mean(), 0.06)
    summed = book.contributions.groupby(["horizon", "confidence"]).sum()
    assert_allclose(summed[book.table.columns], book.table)


def test_the_backtest_is_of_the_same_pool(book):
    run = book.backtest
    assert (run.weights == [0.5, 0.25, 0.25]).all(axis=None)
    edges = pd.DataFrame({name: run.forecasts[name]["value_at_risk"] for name in book.fits})
    assert (
        run.forecasts["pool"]["value_at_risk"].between(edges.min(axis=1), edges.max(axis=1)).all()
    )
    for name in "pool", *book.fits:
        assert_allclose(run.forecasts[name]["realised"], RETURNS[335:395] @ [0.6, -0.4, 0])
    assert abs(book.scores.loc["SwitchingCorrelation", "lead"]) < 0.1
    assert book.scores["joint_score"][list(book.fits)].notna().all()


def test_each_night_holds_its_profit_against_the_figure_of_the_night_before(book, week):
    nights = week.nights
    assert_allclose(nights["profit"], SIMPLE[395:399] @ [600_000, -400_000, 0])
    before = [book.table.loc[(1, 0.99), "value_at_risk_money"], *nights["value_at_risk_money"][:-1]]
    assert_allclose(nights["previous_value_at_risk_money"], before)
    assert nights["breached"].tolist() == [False, True, False, False]
    assert nights["value_at_risk_money"].iloc[1] < 1.5 * before[1]
    assert nights["over_limit"].equals(nights["value_at_risk_money"] < -30_000)
    assert week.breaches[:2] == (1, 4)
    assert week.breaches.recent_dates == 64
    assert week.weights.equals(book.weights)
    assert_allclose(week.errors / week.table, book.errors / book.table)


def test_missed_nights_equal_saved_ones_and_a_repeated_night_changes_nothing(book, week, tmp_path):
    path = tmp_path / "book.rz"
    book.save(path)
    assert repr(rz.load(path)) == repr(book)
    assert_frame_equal(rz.load(path).scores, book.scores)
    for end in 396, 396, 397, 399, 399:
        rz.load(path).update(RETURNS[390:end], realized=RANGES, positions=POSITIONS).save(path)
    assert_frame_equal(rz.load(path).nights, week.nights, check_freq=False)
    assert_frame_equal(rz.load(path).table, week.table)


def test_new_positions_count_from_the_close_and_get_their_own_history(book):
    traded = book.update(RETURNS[:396], realized=RANGES, positions={"A": 300_000, "B": 700_000})
    assert_allclose(traded.nights["profit"], SIMPLE[395:396] @ [600_000, -400_000, 0])
    own = traded.fits["SwitchingGARCH"]
    assert_allclose(own.returns.iloc[:, 0], 100 * SIMPLE[:396] @ [0.3, 0.7, 0])
    assert not np.allclose(traded.errors / traded.table, book.errors / book.table)
    fresh = rz.fit(own.model, own.returns)
    assert_allclose(own.forecast().volatility, fresh.forecast().volatility, 0.03)
    assert (
        traded.nights["value_at_risk_money"].item() == traded.table["value_at_risk_money"].iloc[0]
    )


def test_a_small_trade_filters_the_new_history_with_the_same_draws(book):
    traded = book.update(RETURNS[:395], realized=RANGES, positions={"A": 1_220_000, "B": -800_000})
    before, after = (one.fits["Multifractal"] for one in (book, traded))
    assert np.array_equal(before.draws["beta"], after.draws["beta"])
    assert not np.array_equal(before.last_state, after.last_state)
    assert_allclose(
        traded.table["value_at_risk_money"], 2.02 * book.table["value_at_risk_money"], 0.03
    )


def test_a_book_of_other_assets_is_fitted_afresh_and_keeps_its_nights(week):
    traded = week.update(RETURNS, realized=RANGES, positions={"C": 1e6})
    assert list(traded.fits) == ["SwitchingGARCH", "Multifractal"]
    assert traded.sample.realized.equals(RANGES[["C"]])
    assert_allclose(traded.nights["profit"], SIMPLE[395:] @ [600_000, -400_000, 0])
    assert traded.breaches.recent_dates == 60


def test_shares_are_revalued_and_money_is_not():
    counts, prices = np.array([100, -50, 0]), np.array([20.0, 30.0, 5.0])
    closes = prices * (1 + SIMPLE[395:]).cumprod()
    shares = constant_book(positions=counts, prices=prices).update(100 * SIMPLE)
    assert_allclose(shares.nights["profit"].cumsum(), (closes - prices) @ counts)
    sizes = np.hypot(*(closes * counts).to_numpy().T[:2])
    assert_allclose(shares.nights["value_at_risk_money"], stats.norm.ppf(0.01) * sizes / 100, 1e-6)
    money = constant_book(positions=counts * prices, horizons=5).update(100 * SIMPLE)
    assert_allclose(money.nights["value_at_risk_money"], stats.norm.ppf(0.01) * 25, 1e-6)


def test_a_revised_close_revalues_the_shares_but_an_old_correction_does_not():
    book = constant_book(positions=[100, 0, 0], prices=[20, 30, 5]).update(100 * SIMPLE[:396])
    revised = SIMPLE[:396].copy()
    revised.iloc[[100, 395], 0] = 0.05
    with pytest.warns(rz.DataWarning, match="stand as they were booked"):
        after = book.update(100 * revised, accept_revisions=True)
    assert_allclose(after.holdings.value, 2100)
    assert after.nights["profit"].equals(book.nights["profit"])


def test_a_book_without_money_is_followed_in_percent():
    night = constant_book(weights=[1, 0, 0]).update(100 * SIMPLE[:397])
    assert "BREACH: On 2021-07-08 the book lost 8.61%" in repr(night)
    with pytest.raises(rz.InputError, match="a limit is in money"):
        night.update(100 * SIMPLE, limit=100)


def test_a_kill_while_saving_leaves_the_book_whole(book, week, tmp_path, monkeypatch):
    book.save(path := tmp_path / "book.rz")

    def killed(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(np, "save", killed)
        week.save(path)
    assert_frame_equal(rz.load(path).table, book.table)


def test_format_1_opens_and_goes_on():
    saved = rz.load(SAVED)
    assert (saved.limit, len(saved.nights), saved.book.prices is None) == (100, 2, False)
    expected = constant_book(positions=[100, -50, 0], prices=[20, 30, 5], limit=100)
    assert_frame_equal(
        saved.update(100 * SIMPLE).nights, expected.update(100 * SIMPLE).nights, check_freq=False
    )


def test_a_damaged_or_newer_book_is_named(tmp_path):
    content, path = SAVED.read_bytes(), tmp_path / "book.rz"
    for damaged in content[:-200], content.replace(b'"limit": 100', b'"limit": 900'):
        path.write_bytes(damaged)
        with pytest.raises(rz.InputError, match="saved book, but damaged"):
            rz.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("regimezoo-book.json", '{"regimezoo_book_format": 2}')
    with pytest.raises(rz.InputError, match="newer regimezoo"):
        rz.load(path)


def test_the_commands_run_a_book_of_shares_from_price_bars(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bars = price_bars(398, 2, 2)
    Path("held.csv").write_text("symbol,name,quantity\nA,Alpha,1000\nB,Beta,-500\n")

    def run(end, *words):
        for name, table in bars.items():
            table[:end].to_csv(f"{name}.csv")
        code, printed, notes = command(capsys, *words, "A.csv", "B.csv")
        assert not code, notes
        return printed

    options = "--positions=held.csv", "--backtest=0", "--horizon=1", "--limit=10", "--save=book.rz"
    assert "Data: the returns, and their highs and lows" in run(396, "risk", *options)
    first, again = (json.loads(run(397, "update", "book.rz", "--json")) for _ in range(2))
    closes = pd.DataFrame({name: table["Close"] for name, table in bars.items()})
    assert_allclose(first["profit"], closes.diff().iloc[396] @ [1000, -500])
    assert_allclose(first["value"], closes.iloc[396] @ [1000, 500])
    assert first["ranges"] is first["over_limit"] is True
    assert first["breached"] == (first["profit"] < first["previous_value_at_risk_money"])
    assert again == first | {"new_dates": 0}
    assert "OVER THE LIMIT of 10" in run(398, "update", "book.rz", "--report", "night.html")
    assert "Breaches so far" in Path("night.html").read_text("utf-8")
    plain = run(396, "risk", "--shares", "A=1", "--no-ranges", "--backtest", "0", "--json")
    assert not json.loads(plain)["ranges"]
    single = "risk", "A.csv", "--shares=A=-5", "--backtest=0", "--horizon=1", "--save=one.rz"
    assert not command(capsys, *single)[0]
    assert "Held: A 100%" in run(398, "update", "one.rz", "--shares=A=7")
    assert "is a saved book" in command(capsys, "forecast", "book.rz")[2]


@pytest.mark.parametrize("align", ["common", "all"])
@pytest.mark.parametrize("arrives", [False, True], ids=["a holiday", "a late close"])
def test_each_move_is_booked_once_whatever_the_calendar(align, arrives):
    closes, counts = CLOSES, np.array([100, -50, 10])
    book = constant_book(positions=counts, prices=[20, 30, 5])
    for end in range(398, 401):
        download = closes[390:end].copy()
        if end == 398 or not arrives:
            download.iloc[7, 1] = np.nan
        book = book.update(rz.read_returns(download, "prices", align=align))
    assert_allclose(book.nights["profit"].sum(), (closes.iloc[-1] - closes.iloc[394]) @ counts)
    assert_allclose(book.holdings.value, closes.iloc[-1] @ abs(counts))


def returns_of(closes):
    return rz.read_returns(closes, "prices", align="all")


def test_shares_given_again_after_a_late_close_do_not_count_its_move_twice():
    counts, late = np.array([100, -50, 10]), CLOSES[390:397].copy()
    late.iloc[-1, 0] = np.nan
    book = constant_book(positions=counts, prices=[20, 30, 5]).update(returns_of(late))
    with pytest.warns(rz.DataWarning, match="latest move of A came late"):
        book = book.update(returns_of(CLOSES[390:397]), positions=counts, prices=CLOSES.iloc[396])
    book = book.update(returns_of(CLOSES[390:]))
    assert_allclose(book.book.prices, CLOSES.iloc[-1])
    assert_allclose(book.nights["profit"].sum(), (CLOSES.iloc[-1] - CLOSES.iloc[394]) @ counts)


def test_a_book_of_weekdays_books_a_weekend_on_monday():
    counts, weekdays = np.array([100, -50, 10]), CLOSES[394:]
    daily = weekdays.asfreq("D").assign(C=lambda table: 1.1 * table["C"].ffill())
    daily.update(weekdays)
    book = start = constant_book(positions=counts, prices=[20, 30, 5])
    for end in daily.index[1:]:
        book = book.update(returns_of(daily[book.sample.dates[-1] : end]))
    assert_frame_equal(book.nights, start.update(returns_of(weekdays)).nights, check_freq=False)


def test_a_download_may_reach_further_back_than_the_book():
    earlier = 100 * SIMPLE[:20].set_axis(pd.bdate_range(end="2019-12-31", periods=20))
    book = constant_book(positions=[100, -50, 10])
    longer = book.update(pd.concat([earlier, 100 * SIMPLE]))
    assert_frame_equal(longer.nights, book.update(100 * SIMPLE).nights, check_freq=False)


def test_one_asset_keeps_the_calendar_that_it_shared_with_others():
    shared = returns_of(CLOSES[["A"]].drop(CLOSES.index[[200, 392]]))[:-5]
    values = {"mean": [[0]], "cov": [[[1]]], "transition": [[1]]}
    fit = rz.from_parameters(MultivariateSwitching(1), shared, **values)
    book = rz.risk(fit, positions=[-100], prices=[20], backtest=0, horizons=1)
    nights = book.update(returns_of(CLOSES[["A"]])).nights
    assert_allclose(nights["profit"], -100 * CLOSES["A"].diff()[395:])


def test_the_update_command_reads_short_files_as_the_first_were_read(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bars = price_bars(400, 2, 2)

    def answer(rows, *words):
        for (name, table), own in zip(bars.items(), rows, strict=True):
            table.assign(**{"Adj Close": table["Close"] ** 0.9}).iloc[own].to_csv(f"{name}.csv")
        return command(capsys, *words, "A.csv", "B.csv")

    options = "--model=var", "--regimes=1", "--backtest=0", "--horizon=1", "--column=Close"
    assert not answer([range(395)] * 2, "risk", "--shares=A=10,B=-5", "--save=b.rz", *options)[0]
    closes = pd.DataFrame({name: table["Close"] for name, table in bars.items()})
    answer([range(394, 399), [394, 398]], "update", "b.rz")  # B has a long holiday
    profit = rz.load("b.rz").nights["profit"].sum()
    assert_allclose(profit, (closes.iloc[398] - closes.iloc[394]) @ [10, -5])


def test_the_update_command_refuses_what_would_book_a_wrong_profit(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    constant_book(positions=[100, -50, 10]).save("book.rz")
    closes = 100 * (1 + SIMPLE).cumprod()

    def answer(table, *flags):
        table.to_csv("night.csv")
        return command(capsys, "update", "book.rz", "night.csv", "--save", "new.rz", *flags)

    assert "moves would be lost" in answer(closes[396:])[2]
    assert "of 'B' begin on" in answer(closes[394:].assign(B=closes["B"][396:]))[2]
    assert "cannot value the shares" in answer(closes[:390], "--shares", "A=1")[2]
    assert "lack C" in answer(closes[["A", "B"]])[2]
    assert "state their --units" in answer(SIMPLE[395:396], "--kind", "returns")[2]
    printed = answer(SIMPLE[395:396], "--kind", "returns", "--units", "decimal", "--json")[1]
    assert_allclose(json.loads(printed)["profit"], SIMPLE.iloc[395] @ [100, -50, 10])
    split = closes[:396].copy()
    split.iloc[-1, 1] /= 10
    with warnings.catch_warnings(action="default"):
        assert "'B' moves by -90%" in answer(split)[2]
    constant_book(positions=[100, -50, 10], prices=[20, 30, 5]).save("book.rz")
    assert not answer(CLOSES[394:])[0]
    assert "for 'B' on" in answer(CLOSES[394:].assign(B=CLOSES["A"]))[2]


def test_a_figure_under_its_margin_is_not_rounded_to_zero():
    table = pd.DataFrame({"value_at_risk": [-1234.0]})
    table.attrs[MARGINS] = {"value_at_risk": [2e6]}
    assert formatted(table).iat[0, 0] == "-1,000 ± 2,000,000"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("symbol,quantity,avg_price\nA,10,4.5", ("10", True)),
        ("Account,Symbol,Side,Qty\nX1,A,Short,10", ("-10", True)),
        ("Symbol,Price,Market Value\nA,4.5,45", ("45", False)),
        ("Symbol,Position,Mark Price,Book Value,Market Value\nA,10,4.5,40,45", ("45", False)),
        ("asset,position\nA,45", ("45", False)),
        ("A,45", ("45", False)),
        ("Symbol,Price\nA,4.5", "no column headed quantity"),
        ("Symbol;Quantity\nA;1.000", "thousands or a fraction"),
        ("Symbol,Side,Quantity\nA,flat,1", "use long or short"),
    ],
)
def test_a_brokers_file_is_read_by_its_headings(text, expected, tmp_path):
    (path := tmp_path / "held.csv").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(rz.InputError, match=expected):
            read_positions(path, "--positions")
    else:
        assert read_positions(path, "--positions") == ([("A", expected[0])], expected[1])
