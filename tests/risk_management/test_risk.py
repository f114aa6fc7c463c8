from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.models import MultivariateSwitching, SwitchingVAR
from tests.kit.series import several_assets, simulate

VALUES = several_assets(3)
RETURNS = simulate(VALUES, 400)[0]
POSITIONS = {"asset 0": 700.0, "asset 1": -100.0, "asset 2": 200.0}
WEIGHTS = np.array([0.7, -0.1, 0.2])


def normal_shortfall(mean, sd, confidence=0.99):
    return mean - sd * stats.norm.pdf(stats.norm.ppf(confidence)) / (1 - confidence)


@pytest.fixture(scope="module")
def given():
    return rz.from_parameters(MultivariateSwitching(), RETURNS, log=False, **VALUES)


def test_one_normal_distribution_gives_the_closed_forms():
    mean, cov = VALUES["mean"][1], VALUES["cov"][1]
    values = {"mean": [mean], "cov": [cov], "transition": [[1]]}
    fit = rz.from_parameters(MultivariateSwitching(1), RETURNS, log=False, **values)
    risk, sd = rz.risk(fit, positions=POSITIONS, backtest=0), np.sqrt(WEIGHTS @ cov @ WEIGHTS)
    quantiles = stats.norm.ppf([0.05, 0.025, 0.01], WEIGHTS @ mean, sd)
    assert_allclose(risk.table.loc[1, "value_at_risk"], quantiles, rtol=1e-6)
    assert_allclose(risk.table.loc[1, "value_at_risk_money"], 10 * quantiles, rtol=1e-6)
    parts, marginal = risk.contributions.loc[1, 0.99], cov @ WEIGHTS / sd
    assert_allclose(
        parts["expected_shortfall"], WEIGHTS * normal_shortfall(mean, marginal), 0, 0.02
    )
    at_risk = WEIGHTS * (mean + stats.norm.ppf(0.01) * marginal)
    assert_allclose(parts["value_at_risk"], at_risk, atol=0.03)
    paths = np.random.default_rng(0).multivariate_normal(mean, cov, (100_000, 10))
    held = 100 * (np.prod(1 + paths / 100, axis=1) - 1) @ WEIGHTS
    simulated = np.quantile(held, [0.05, 0.025, 0.01])
    assert_allclose(risk.table.loc[10, "value_at_risk"], simulated, rtol=0.04)


def test_a_result_can_be_rebuilt_from_its_tables(given):
    risk = rz.risk(given, WEIGHTS, backtest=0)
    tables = risk.table, risk.contributions, risk.stress
    rebuilt = rz.Risk(*tables, risk.fits, risk.backtest, risk.holdings)
    assert repr(rebuilt) == repr(replace(risk, errors=None))
    assert replace(risk, stress=2 * risk.stress).stress.equals(2 * risk.stress)


def test_contributions_add_up_and_the_stresses_lie_on_either_side(given):
    risk = rz.risk(given, WEIGHTS, backtest=0)
    summed = risk.contributions.groupby(["horizon", "confidence"]).sum()
    assert_allclose(summed[risk.table.columns], risk.table)
    bear, bull = (risk.stress.xs(name, level="regime") for name in ("bear", "bull"))
    assert (bear["value_at_risk"].to_numpy() < bull["value_at_risk"].to_numpy()).all()
    first = risk.table["value_at_risk"].iloc[0]
    assert bear["value_at_risk"].iloc[0] < first < bull["value_at_risk"].iloc[0]


def test_the_backtest_is_of_the_portfolio_held_and_leads_with_its_verdict(tmp_path):
    returns = RETURNS.iloc[:, :2].rename(columns={"asset 0": "<i>fund"})
    risk = rz.risk(returns, [1.5, -0.5], model=SwitchingVAR(), backtest=100, log=False)
    realised = risk.backtest.forecasts["SwitchingVAR"]["realised"]
    assert_allclose(realised, returns[-100:] @ [1.5, -0.5])
    assert risk.verdict[0].startswith("The 99% value at risk")
    assert [line.split()[0] for line in risk.verdict[1:5]] == [
        "Traffic",
        "Coverage:",
        "Expected",
        "Against",
    ]
    risk.report(tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text("utf-8")
    assert "Over the next week" in page
    assert "&lt;i&gt;fund" in page
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [60, 30, 10]}, "add up to 100"),
        ({"weights": {"gold": 1}}, "gold"),
        ({"weights": WEIGHTS, "positions": POSITIONS}, "not both"),
        ({"positions": [0, 0, 0]}, "holds nothing"),
        ({"confidence": 0.01}, "such as 0.99"),
        ({"horizons": [0]}, "horizon"),
    ],
)
def test_bad_holdings_and_levels_are_named(given, options, message):
    with pytest.raises(rz.InputError, match=message):
        rz.risk(given, **options)
