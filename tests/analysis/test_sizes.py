"""How often each test rejects a true null, and a false one, by simulation.

`pytest -s` prints the rates for docs/diagnostics.md. REGIMEZOO_SIZE_SCALE multiplies the number of
simulations. Bounds are binomial quantiles at the rate that is claimed, 3.5 standard errors out.
"""

import os
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import regimezoo as rz
from regimezoo import analysis
from regimezoo.analysis import risk_tests
from regimezoo.analysis.coverage import coverage_tests
from regimezoo.analysis.series_tests import arch_test
from regimezoo.backtesting.confidence_set import confidence_set_p
from regimezoo.backtesting.scores import diebold_mariano
from regimezoo.inference import EM
from regimezoo.models import BullBear, SwitchingVAR

SCALE = int(os.environ.get("REGIMEZOO_SIZE_SCALE", 1))
SHARED_MEAN, OWN_MEANS = SwitchingVAR(2, 0, ("covariance",)), SwitchingVAR()
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings(
    "ignore::regimezoo.ConvergenceWarning", "ignore::regimezoo.DataWarning"
)


def assert_rate(label, p_values, least=0.05, most=0.05, level=0.05):
    """A missing p-value counts as no rejection."""
    rejections, count = np.sum(np.asarray(p_values) <= level), len(p_values)
    print(f"\n{label}: {rejections / count:.1%} of {count} at {level:.0%}", end="")
    lower, upper = stats.binom.ppf(stats.norm.cdf([-3.5, 3.5]), count, [least, most])
    assert lower <= rejections <= upper, label


def assert_power(label, p_values, least=0.5):
    assert_rate(f"power, {label}", p_values, least, 1)


def random_streams(count):
    return [np.random.default_rng([0, number]) for number in range(count * SCALE)]


def regimes(random, dates, duration=20):
    """Zeros and ones that last `duration` dates on average."""
    return (random.integers(2) + np.cumsum(random.random(dates) < 1 / duration)) % 2


def overlapping(values, horizon):
    return np.convolve(values, np.ones(horizon), "valid") / np.sqrt(horizon)


def rival_errors(random, dates, horizon):
    """Squared errors of two forecasters who are equally good."""
    first, second = (overlapping(random.normal(size=dates + horizon - 1), horizon) for _ in "ab")
    return first**2 - second**2


def rival_means(random, dates, horizon):
    """One mean is too high and the other too low, so the gain is linear in the return."""
    return overlapping(random.normal(size=dates + horizon - 1), horizon)


def rival_variances(random, dates, horizon):
    """Log scores of a variance too high and one too low: skewed, and following the regimes."""
    variances = np.where(regimes(random, dates + horizon - 1), 1.6, 0.4)
    return overlapping(random.normal(0, np.sqrt(variances)), horizon) ** 2 - 1


def garch(random, dates, series):
    shocks, variance = random.normal(size=(dates + 200, series)), np.ones(series)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return shocks[200:]


@pytest.mark.parametrize(("dates", "horizon"), [(60, 1), (240, 1), (240, 12), (1000, 120)])
@pytest.mark.parametrize("gains", [rival_errors, rival_means, rival_variances])
def test_diebold_mariano(gains, dates, horizon):
    tests = [diebold_mariano(gains(r, dates, horizon), horizon) for r in random_streams(500)]
    # No test of a mean is exact for skewed gains over a few regimes; the manual says as much.
    most = 1 / 6 if gains is rival_variances else 0.05
    label = f"Diebold-Mariano, {gains.__name__}, {dates} dates, horizon {horizon}"
    assert_rate(label, [test.p_value for test in tests], most=most)


@pytest.mark.parametrize("horizon", [1, 12])
def test_diebold_mariano_finds_a_gain_of_three_standard_errors(horizon):
    shift = 3 * np.sqrt(horizon / 240)
    gains = [rival_means(random, 240, horizon) + shift for random in random_streams(300)]
    p_values = [diebold_mariano(row, horizon).p_value for row in gains]
    assert_power(f"Diebold-Mariano, horizon {horizon}", p_values, 0.65)


def coverage_p_values(breaches, level):
    return pd.DataFrame([coverage_tests(row, level)[0] for row in breaches]).filter(like="_p")


@pytest.mark.parametrize(("dates", "level"), [(60, 0.05), (250, 0.01), (1000, 0.05)])
def test_coverage(dates, level):
    breaches = [random.random(dates) < level for random in random_streams(300)]
    for name, p_values in coverage_p_values(breaches, level).items():
        assert_rate(f"{name}, {dates} dates, level {level}", p_values, least=0)


def test_coverage_finds_too_many_breaches_and_clusters():
    streams = random_streams(50)
    doubled = coverage_p_values([random.random(500) < 0.1 for random in streams], 0.05)
    assert_power("Kupiec", doubled["kupiec_p"], 0.9)
    assert_power("Christoffersen", doubled["christoffersen_p"], 0.9)
    spells = [regimes(random, 500) * regimes(random, 500) for random in streams]
    bunched = [r.random(500) < 0.2 * spell for r, spell in zip(streams, spells, strict=True)]
    assert_power("independence", coverage_p_values(bunched, 0.05)["independence_p"])


def described(simulate, series=400):
    tables = [analysis.describe_returns(simulate(r, series)) for r in random_streams(1)]
    return pd.concat(tables)


@pytest.mark.parametrize("dates", [24, pytest.param(120, marks=slow)])
def test_descriptions_of_normal_returns(dates):
    table = described(lambda random, series: random.normal(size=(dates, series)))
    for name, p_values in table.filter(regex="_p$").items():
        assert_rate(f"{name}, {dates} normal dates", p_values)
        assert_rate(f"{name}, {dates} normal dates", p_values, 0.01, 0.01, level=0.01)


def test_ljung_box_under_volatility_clustering():
    table = described(lambda random, series: garch(random, 1200, series))
    assert_rate("ljung_box_p, GARCH", table["ljung_box_p"])
    assert_power("ljung_box_squares_p, GARCH", table["ljung_box_squares_p"], 0.9)


@slow
def test_descriptions_of_heavy_tails():
    table = described(lambda random, series: random.standard_t(4, (300, series)))
    assert_rate("ljung_box_squares_p, Student t", table["ljung_box_squares_p"])
    assert_rate("ljung_box_squares_p, Student t", table["ljung_box_squares_p"], 0.01, 0.01, 0.01)
    for name in "jarque_bera_p", "lilliefors_p":
        assert_power(f"{name}, Student t", table[name], 0.8)


def test_ljung_box_finds_autocorrelation_under_volatility_clustering():
    def autocorrelated(random, series):
        shocks = garch(random, 1201, series)
        return shocks[1:] + 0.2 * shocks[:-1]

    assert_power("ljung_box_p", described(autocorrelated, 50)["ljung_box_p"], 0.8)


@pytest.mark.filterwarnings("ignore:acorr_lm:FutureWarning")
def test_the_statistics_are_the_classical_ones():
    values = garch(np.random.default_rng(0), 100, 1)[:, 0]
    row = analysis.describe_returns(values, lags=5).iloc[0]
    assert row["jarque_bera"] == pytest.approx(stats.jarque_bera(values).statistic)
    for name, series in {"ljung_box": values, "ljung_box_squares": values**2}.items():
        assert row[name] == pytest.approx(acorr_ljungbox(series, [5])["lb_stat"].item())
    assert arch_test(values, 5) == pytest.approx(tuple(het_arch(values, nlags=5))[::3])


def switching(random, dates, gap=0.0):
    """Volatilities of 2 and 5, with means `gap` apart."""
    wild = regimes(random, dates)
    return random.normal(0.5 - gap * wild, 2 + 3 * wild)


def fitted(returns, *models, starts=3):
    return [rz.fit(model, returns, EM(starts=starts)) for model in models]


def outcomes(simulate, tests, count):
    """Tables of each test's p-values, and of those that came without a DataWarning (else one)."""
    p_values, unwarned = [], []
    for random in random_streams(count):
        fits = simulate(random)
        p_values.append({})
        unwarned.append({})
        for name, test in tests.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", rz.DataWarning)
                try:
                    p_value = test(*fits).p_value
                except rz.FitError:  # so few starts can leave the larger model below the smaller
                    p_value = np.nan
            p_values[-1][name], unwarned[-1][name] = p_value, 1 if caught else p_value
    return pd.DataFrame(p_values), pd.DataFrame(unwarned)


def classical_tests(restriction):
    def wald(restricted, full, kind):
        return analysis.wald_test(full, restriction, kind=kind)

    return {
        "likelihood ratio": analysis.likelihood_ratio_test,
        "Lagrange multiplier": lambda fit, full: analysis.lagrange_multiplier_test(fit, full.model),
    } | {f"Wald, {kind}": partial(wald, kind=kind) for kind in ("hessian", "outer", "sandwich")}


def equal_means_outcomes(dates, gap, count):
    tests = classical_tests(lambda values: values["mean"][0] - values["mean"][1])
    return outcomes(
        lambda random: fitted(switching(random, dates, gap), SHARED_MEAN, OWN_MEANS), tests, count
    )


@slow
def test_classical_tests_with_ample_dates():
    for name, p_values in equal_means_outcomes(300, 0, 250)[1].items():
        assert_rate(f"{name}, 300 dates", p_values)
    for name, p_values in equal_means_outcomes(300, 2, 30)[1].items():
        assert_power(name, p_values, 0.8)


@slow
def test_classical_tests_warn_with_few_dates():
    p_values, unwarned = equal_means_outcomes(120, 0, 250)
    for name in p_values:
        assert_rate(f"{name}, 120 dates", p_values[name], most=0.2)
        assert (unwarned[name].dropna() > 0.05).all()


@slow
def test_outer_products_give_no_p_value_with_far_too_few_dates():
    returns = np.random.default_rng(0).normal(0, 3, (120, 7))
    fits = fitted(returns, SwitchingVAR(1, presample=1), SwitchingVAR(1, 1))
    tests = classical_tests(lambda values: values["lag_coefficients"])
    for name in "Lagrange multiplier", "Wald, sandwich":
        with pytest.warns(rz.DataWarning, match="no p-value: 119 dates .* 84 parameters"):
            test = tests[name](*fits)
        assert np.isnan(test.p_value)
        assert test.statistic > 0


REGIME_TESTS = {
    "Davies": analysis.davies_bound,
    "Wolfe": analysis.wolfe_test,
    "J": analysis.j_test,
    "J, smoothed": partial(analysis.j_test, smoothed=True),
}


def one_and_two_regimes(random, assets, starts):
    return fitted(random.normal(0, 3, (120, assets)), SwitchingVAR(1), OWN_MEANS, starts=starts)


@slow
@pytest.mark.parametrize("assets", [1, 3])
def test_a_false_second_regime_comes_with_a_warning(assets):
    simulate = partial(one_and_two_regimes, assets=assets, starts=20)
    p_values, unwarned = outcomes(simulate, REGIME_TESTS, 150)
    for name in p_values:
        # Were Wolfe's test or the smoothed J test of the right size, its warning would be false.
        least = 0.25 if name in ("Wolfe", "J, smoothed") else 0
        assert_rate(f"{name}, {assets} asset(s)", p_values[name], least, 1)
        assert_rate(f"{name}, {assets} asset(s), unwarned", unwarned[name], 0, 0.01)


@slow
def test_a_clear_second_regime_is_found_without_a_warning():
    bootstrap = partial(analysis.bootstrap_test, replications=19, starts=2)
    tests = {"Davies": analysis.davies_bound, "J": analysis.j_test, "bootstrap": bootstrap}
    _, unwarned = outcomes(
        lambda random: fitted(switching(random, 120, 4), SwitchingVAR(1), OWN_MEANS), tests, 20
    )
    for name, p_values in unwarned.items():
        assert_power(name, p_values, 0.8)


@slow
@pytest.mark.parametrize(
    ("label", "simulate"),
    [
        ("one regime", partial(one_and_two_regimes, assets=3, starts=20)),
        ("equal means", lambda random: fitted(switching(random, 120), SHARED_MEAN, OWN_MEANS)),
    ],
)
def test_the_bootstrap(label, simulate):
    """Three replications suffice for a test at 25%. The fits searched longer than the refits."""
    p_values = []
    for number, random in enumerate(random_streams(150)):
        fits = simulate(random)
        # With a refit left out, no p-value is as low as 25%.
        with warnings.catch_warnings(), suppress(rz.ConvergenceWarning, rz.FitError):
            warnings.simplefilter("error", rz.ConvergenceWarning)
            test = analysis.bootstrap_test(*fits, replications=3, starts=2, seed=10 * number)
            p_values.append(test.p_value)
    assert len(p_values) > 75 * SCALE
    assert_rate(f"bootstrap, {label}", p_values, 0.25, 0.25, level=0.25)


def residual_p_values(fits):
    return pd.DataFrame([analysis.residual_tests(fit)["p_value"].droplevel(0) for fit in fits])


def at_the_truth(returns):
    values = {"mean": [0.5, 0.5], "cov": [25, 4], "transition": 0.05 + 0.9 * np.eye(2)}
    return rz.from_parameters(OWN_MEANS, returns, **values)


@slow
def test_residual_tests():
    series = [switching(random, 120) for random in random_streams(300)]
    for name, p_values in residual_p_values(map(at_the_truth, series)).items():
        assert_rate(f"{name}, true parameters", p_values)
    for name, p_values in residual_p_values(fitted(s, OWN_MEANS)[0] for s in series).items():
        assert_rate(f"{name}, estimates", p_values, least=0)
    longer = [switching(random, 300) for random in random_streams(50)]
    wrong = residual_p_values(fitted(returns, SwitchingVAR(1))[0] for returns in longer)
    for name in "ljung_box_squares", "arch", "jarque_bera":
        assert_power(f"{name}, a regime left out", wrong[name])


def exceedances(fits):
    """As p-values: zero where a draw's statistic passes the critical value, and otherwise one."""
    tables = [analysis.kolmogorov_smirnov_check(fit, draws=1) for fit in fits]
    return [float(table.iloc[0, 0] <= table.attrs["critical_value"][0]) for table in tables]


@slow
def test_the_kolmogorov_smirnov_critical_value():
    check = partial(assert_rate, least=0.01, most=0.01, level=0.01)
    streams = random_streams(600)
    given = (at_the_truth(switching(random, 120)) for random in streams)
    check("Kolmogorov-Smirnov, true parameters", exceedances(given))
    sampled = (
        rz.fit(BullBear(1), random.normal(0, 3, 120), draws=10, warmup=10, chains=1, seed=seed)
        for seed, random in enumerate(streams)
    )
    check("Kolmogorov-Smirnov, a posterior draw", exceedances(sampled))
    with pytest.warns(rz.DataWarning, match="too high for maximum likelihood"):
        exceedances(fitted(switching(streams[0], 120), OWN_MEANS))


def garch_forecasts(random, dates, level, memory=0.9):
    """Breaches, values at risk and ranks of a GARCH. Without its `memory` they are wrong."""
    shocks, variances = random.standard_normal(dates), np.ones(dates)
    for date in range(1, dates):
        variances[date] = 0.02 + (0.9 + 0.08 * shocks[date - 1] ** 2) * variances[date - 1]
    believed = np.sqrt(variances if memory else np.full(dates, 0.6))
    ranks = stats.norm.cdf(shocks * np.sqrt(variances) / believed)
    return ranks < level, stats.norm.ppf(level) * believed, ranks


@pytest.mark.parametrize(
    ("dates", "level"),
    [(100, 0.05), pytest.param(500, 0.01, marks=slow), pytest.param(2500, 0.05, marks=slow)],
)
def test_the_dynamic_quantile_and_shortfall_tests(dates, level):
    def p_values(random, **options):
        breaches, risk, ranks = garch_forecasts(random, dates, level, **options)
        return risk_tests.dynamic_quantile_p(breaches, risk, level), risk_tests.shortfall_p(
            ranks, level
        )

    true = np.array([p_values(random) for random in random_streams(300)])
    assert_rate(f"dynamic quantile, {dates} dates at {level}", true[:, 0], 0.02)
    assert_rate(f"shortfall, {dates} dates at {level}", true[:, 1], 0.03)
    false = np.array([p_values(random, memory=0) for random in random_streams(40)])
    assert_power("dynamic quantile", false[:, 0], 0.4)
    assert_power("shortfall", false[:, 1], 0.4)


@slow
@pytest.mark.parametrize(("dates", "horizon"), [(100, 1), (1000, 1), (1000, 10)])
def test_the_model_confidence_set(dates, horizon):
    def least(random):
        noise = random.standard_normal((4, dates + horizon - 1))
        losses = pd.DataFrame([overlapping(row, horizon) for row in noise]).T
        return confidence_set_p(losses, horizon).min()

    rejections = [least(random) for random in random_streams(300)]
    assert_rate(f"confidence set, {dates} dates at horizon {horizon}", rejections, 0.04, 0.08)
