"""Timed work that uses only released names. It answers each line of JSON with one of its own."""

import json
import os
import resource
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import jax
import numpy as np
import pandas as pd

import regimezoo as rz
from regimezoo import fit, models
from tests.kit.series import FOUR_REGIMES, TWO_REGIMES, several_assets, simulate


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    result = call()
    return perf_counter() - start, result


def peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def tidy(name: str, folder: str = "tidy") -> pd.DataFrame:
    path = Path(os.environ["REGIMEZOO_DATA"], folder, f"{name}.csv")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def daily(name: str) -> pd.DataFrame:
    return tidy(name, "league")[-2500:]


def first_fit(name: str) -> float:
    """At its defaults. The imports are not counted."""
    one, several = simulate(FOUR_REGIMES, 1000)[0], simulate(several_assets(2, 3), 600)[0]
    model, returns = {
        "BullBear": lambda: (models.BullBear(), one),
        "MultivariateSwitching": lambda: (
            models.MultivariateSwitching(),
            tidy("industries_40_monthly"),
        ),
        "FactorSwitching": lambda: (models.FactorSwitching("asset 0"), several),
        "MixtureSwitching": lambda: (models.MixtureSwitching(), several[:200]),
        "SwitchingVAR": lambda: (models.SwitchingVAR(), several),
        "SwitchingGARCH": lambda: (models.SwitchingGARCH(), daily("sp500")),
        "Multifractal": lambda: (models.Multifractal(), daily("sp500")),
        "SwitchingCorrelation": lambda: (models.SwitchingCorrelation(), daily("panel_multiasset8")),
    }[name]()
    # One run of a set length, so that a second one by chance is not counted as compiling.
    draws = 1000 if model.engines[0] == "gibbs" else None
    return timed(partial(fit, model, returns, draws=draws))[0]


def effective_draws(seed: int, draws: int | None = None) -> tuple[float, float, bool]:
    """The seconds, the worst parameter's ESS, and whether it converged."""
    work = partial(fit, models.BullBear(), tidy("us_market_weekly"), seed=seed, draws=draws)
    seconds, result = timed(work)
    return seconds, float(result.summary()["ess_bulk"].min()), result.converged


def many_default_fits(numbers: list[int], draws: int | None = None) -> tuple[float, int]:
    """Stretches of 512 weeks of the weekly series. The seconds, and how many converged."""
    weekly = tidy("us_market_weekly")
    series = [weekly[90 * number : 90 * number + 512] for number in numbers]
    seconds, fits = timed(partial(rz.fit_many, models.BullBear(), series, draws=draws))
    return seconds, sum(one.converged for one in fits.values())


def many_garch_fits() -> tuple[float, int]:
    """Of 2,500 days each. The seconds, and how many converged."""
    panels = daily("panel_sectors9"), daily("panel_multiasset8")
    series = [panel[name] for panel in panels for name in panel]
    series += [daily(name) for name in ("sp500", "aapl", "eurusd")]
    seconds, fits = timed(partial(rz.fit_many, models.SwitchingGARCH(), series))
    return seconds, sum(one.converged for one in fits.values())


def risk_of_eight_assets() -> tuple[float, float]:
    """The seconds until it is printed, and the ten-day value at risk."""
    seconds, risk = timed(partial(rz.risk, daily("panel_multiasset8"), log=True))
    return seconds + timed(partial(repr, risk))[0], round(risk.table["value_at_risk"].iloc[-1], 2)


def far_scores() -> tuple[float, float]:
    """The seconds for the scores alone, and DCC's log score."""
    returns = tidy("msci_regions_monthly")
    options = {"horizon": 96, "refit_every": 12, "log": False}
    result = rz.backtest(models.SwitchingVAR(), returns, 144, ["equal"], **options)
    seconds, scores = timed(result.scores)
    return seconds, round(scores.loc["DCC", "log_score"], 2)


def qians_fit() -> tuple[float, float]:
    """The seconds, and the heaviest mode's log evidence."""
    seconds, result = timed(partial(fit, models.MixtureSwitching(), tidy("world_indices_daily")))
    return seconds, round(result.modes["log_evidence"].iloc[0], 1)


def many_small_fits(count: int) -> tuple[float, int, int]:
    """The seconds, how many converged, and the process's peak memory in bytes."""
    series = [simulate(TWO_REGIMES, 500, seed)[0] for seed in range(count)]
    seconds, fits = timed(partial(rz.fit_many, models.SwitchingVAR(), series))
    return seconds, sum(one.converged for one in fits.values()), peak_memory()


def wide_gibbs(seed: int, draws: int = 400) -> float:
    model, returns = models.MultivariateSwitching(), tidy("industries_40_monthly")
    return timed(partial(fit, model, returns, "gibbs", draws=draws, warmup=100, seed=seed))[0]


def date_between_refits(wide: bool, dates: int = 64) -> float:
    """Seconds from one date's decision to the next, with default strategies and the baseline."""
    model = models.MultivariateSwitching() if wide else models.BullBear(2)
    returns = tidy("industries_40_monthly") if wide else tidy("us_market_weekly")[-1500:]
    ticks = []

    def tick(forecast: Any) -> np.ndarray:
        ticks.append(perf_counter())
        return np.zeros(returns.shape[1])

    usual = ["equal", "buy_and_hold", "threshold", "proportional", "mean_variance"]
    strategies = [*usual, *["minimum_variance"] * wide, tick]
    rz.backtest(model, returns, -dates - 2, strategies, refit_every=dates + 2, long_only=wide)
    return float(np.diff(np.reshape(ticks, (2, -1))[:, 1:]).mean(1).sum())


@cache
def _likelihoods(lanes: int, mapped: bool) -> Callable[[], Any]:
    def one(returns: Any, mean: Any, volatility: Any, transition: Any) -> Any:
        logs = jax.scipy.stats.norm.logpdf(returns[:, None], mean, volatility)
        return rz.chain.log_likelihood(np.full(4, 0.25), transition, logs)

    returns, *values = jax.device_put(lane_values(lanes))
    if mapped:
        return partial(jax.jit(jax.vmap(one, (None, 0, 0, 0))), returns, *values)
    program, rows = jax.jit(one), list(zip(*values, strict=True))
    return lambda: [jax.block_until_ready(program(returns, *row)) for row in rows]


def lane_values(lanes: int) -> tuple[np.ndarray, ...]:
    """6,500 returns, and each lane's means, volatilities and transitions."""
    random = np.random.default_rng(0)
    transition = random.dirichlet(np.ones(4), (lanes, 4)) / 10 + 0.9 * np.eye(4)
    returns = simulate(FOUR_REGIMES, 6500)[0].to_numpy()[:, 0]
    return returns, random.normal(0, 0.3, (lanes, 4)), random.uniform(1, 5, (lanes, 4)), transition


def likelihood(lanes: int, mapped: bool) -> tuple[float, float]:
    """Seconds for each, under `vmap` or in turn; and the first one's value."""
    with jax.enable_x64(True):
        call = _likelihoods(lanes, mapped)
        runs = [timed(lambda: jax.block_until_ready(call())) for _ in range(max(640 // lanes, 1))]
        return float(np.median([run[0] for run in runs])) / lanes, float(runs[0][1][0])


@cache
def _garch_likelihoods(lanes: int) -> Callable[[], Any]:
    model, returns = models.SwitchingGARCH(), daily("sp500")
    usual = {
        "omega": [0.08, 0.02],
        "alpha": [0.02, 0.01],
        "gamma": [0.2, 0.1],
        "beta": [0.85, 0.92],
    }
    usual |= {"mean": [[0.04], [0.04]], "degrees_of_freedom": [6, 9], "skew": [-0.1, -0.05]}
    usual |= {"transition": [[0.98, 0.02], [0.01, 0.99]]}
    stretches = np.linspace(0.9, 1, lanes)
    values = {name: np.multiply.outer(stretches, value) for name, value in usual.items()}
    program = jax.jit(jax.vmap(lambda own: model.log_likelihood(own, returns)))
    return partial(program, jax.device_put(values))


def garch_likelihood(lanes: int) -> tuple[float, float]:
    """Seconds for each under `vmap`, and the first one's value."""
    with jax.enable_x64(True):
        call = _garch_likelihoods(lanes)
        runs = [timed(lambda: jax.block_until_ready(call())) for _ in range(9)]
        return float(np.median([run[0] for run in runs])) / lanes, float(runs[0][1][0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        rz.enable_cache(sys.argv[1])
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
