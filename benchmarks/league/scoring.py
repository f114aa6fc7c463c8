"""What the league's tables share: the data, and scoring a held fit on the later dates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import regimezoo as rz
from benchmarks.harness import Skip, data_folder
from regimezoo import chain
from regimezoo.analysis.coverage import coverage_tests
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.rival_models import Garch
from regimezoo.data.sample import Sample, as_sample
from regimezoo.distributions.observations import padded_length
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.inference.engine import choose_engine
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.updating import filtered_on
from regimezoo.models.forecasting.request import Request
from regimezoo.results.averaging import over_draws
from regimezoo.results.one_step import one_step_distributions
from regimezoo.results.posterior import pooled

FITTED, SCORED, LEVEL = 2000, 1500, 0.01
MODELS = {"SwitchingGARCH": rz.models.SwitchingGARCH(), "Multifractal": rz.models.Multifractal()}
TITLES = {
    "aapl": "Apple",
    "asml": "ASML",
    "bitcoin": "Bitcoin",
    "bovespa": "Bovespa",
    "brent": "Brent",
    "cac40": "CAC 40",
    "eni": "Eni",
    "eurusd": "Euro in dollars",
    "hangseng": "Hang Seng",
    "ibm": "IBM",
    "jpm": "JPMorgan",
    "mexico": "Mexico's IPC",
    "nasdaq100": "Nasdaq 100",
    "nifty50": "Nifty 50",
    "nvda": "Nvidia",
    "sp500": "S&P 500",
    "treasury_tlt": "Long Treasuries",
    "usdjpy": "Dollar in yen",
    "panel_sectors9": "Nine US sectors",
    "panel_multiasset8": "Eight asset classes",
}
MEANING = {"units": "percent", "log": True}

# (2, date): each outcome's log density, and its rank from 0 to 1 in the forecast.
Record = np.ndarray


OWN_FILES: list[Path] = []  # a reader's, in place of the league's data
_FEWEST_DAYS = 750


def read(panels: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in OWN_FILES:
        returns = rz.read_returns(path, "prices", align="all", quiet=True)
        for name, column in returns.items():
            yield path.stem if returns.shape[1] == 1 else str(name), column.dropna().to_frame()
    for path in [] if OWN_FILES else sorted(data_folder("league").glob("*.csv")):
        if path.stem.startswith("panel") == panels:
            yield path.stem, pd.read_csv(path, index_col=0, parse_dates=True)


def fitted_length(days: int, name: str) -> int:
    """A series that is shorter than the league's is split in the same proportion."""
    if days < _FEWEST_DAYS:
        raise Skip(f"{name} has {days} returns, and the league needs {_FEWEST_DAYS} days")
    return min(days * FITTED // (FITTED + SCORED), FITTED)


def one_step(fit: rz.Fit, sample: Sample) -> Record:
    """Every later date's forecast at once, as `rz.backtest` gives them one by one."""
    whole, returns = replace(fit, sample=sample, padding=FITTED + SCORED), sample.frame
    draws, later = whole.parameter_draws, slice(len(fit.returns), len(returns))
    logs = over_draws(_log_densities, fit.model, draws, whole.data)[1][:, later]
    scores = logsumexp(logs, 0) - np.log(len(logs))
    if returns.shape[1] > 1:
        return np.stack([scores, np.full(len(scores), np.nan)])
    few = pooled({name: array[None] for name, array in draws.items()}, 100)
    weights, means, scales, tails, skews = over_draws(_distributions, fit.model, few, whole.data)[1]
    shape = SkewedT.of(np.array(np.inf) if tails is None else tails, skews)
    ranks = weights[:, :, later] * shape.cdf((returns.values[later] - means) / scales[:, :, later])
    return np.stack([scores, ranks.sum(1).mean(0)[:, 0]])


def _log_densities(model: rz.models.Model, parameters: dict, data: tuple) -> tuple:
    return None, chain.log_likelihood_terms(*model.chain_arrays(parameters, data))


def _distributions(model: rz.models.Model, parameters: dict, data: tuple) -> tuple:
    return None, one_step_distributions(model, False, parameters, data)


def ahead(fit: rz.Fit, sample: Sample, horizon: int) -> Iterator[rz.Forecast]:
    """Forecasts of sums that do not overlap."""
    first = len(fit.returns)
    for date in range(first, len(sample.dates) - horizon + 1, horizon):
        fit = fit if date == first else filtered_on(fit, sample.rows(0, date))
        yield fit.forecast(horizon, True, paths=10_000)


def rival_ahead(
    fitter: Callable, returns: pd.DataFrame, first: int, horizon: int
) -> Iterator[rz.Forecast]:
    sample = as_sample(returns[:first], **MEANING).rows(0, 0)
    held, request = fitter(returns.values[:first]), Request(horizon, True, paths=10_000)
    for date, values in enumerate(returns.values[first : len(returns) - horizon + 1]):
        if date % horizon == 0:
            yield rz.Forecast.of(held.predict(request), request, sample, ("one",))
        held = held.after(values)


def recorded(forecasts: Iterator[rz.Forecast], later: np.ndarray, horizon: int) -> Record:
    rows = []
    for number, forecast in enumerate(forecasts):
        outcome = outcomes.summed(later, number * horizon, horizon)
        rows.append([forecast.log_density(outcome), forecast.portfolio(None).cdf(outcome.mean())])
    return np.array(rows).T


def fitted_to(model: rz.models.Model, sample: Sample, seed: int) -> rz.Fit:
    """As `rz.fit`, but padded to one length, so that the weekly series compile nothing new."""
    return run_engine(model, sample, choose_engine(model, None), seed, pad_to=padded_length(FITTED))


def of_fit(fit: rz.Fit, sample: Sample, horizon: int) -> Record:
    """On the dates of `sample` after the fit's own."""
    if horizon == 1:
        return one_step(fit, sample)
    return recorded(ahead(fit, sample, horizon), sample.values[len(fit.returns) :], horizon)


def of_rival(kind: str, returns: pd.DataFrame, first: int, horizon: int) -> Record:
    forecasts = rival_ahead(
        partial(Garch.fitted, errors="skewt", kind=kind), returns, first, horizon
    )
    return recorded(forecasts, returns.values[first:], horizon)


def equal_pool(records: list[Record]) -> Record:
    logs, ranks = np.array(records).swapaxes(0, 1)
    return np.stack([logsumexp(logs, 0) - np.log(len(logs)), ranks.mean(0)])


def passes_kupiec(record: Record) -> bool:
    return coverage_tests(record[1] < LEVEL, LEVEL)[0]["kupiec_p"] > 0.05
