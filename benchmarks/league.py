"""The forecast league: `python -m benchmarks.league [daily] [ten-day] [weekly] [panels] [--write]`.

Each series' last 3,500 days are split: the first 2,000 are fitted once, and the other 1,500 are
scored with the parameters held. Gains are in mean log score, in thousandths, over `arch`'s
GJR-GARCH with skewed t errors, or over DCC on the panels.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import regimezoo as rz
from benchmarks import tables
from benchmarks.harness import Skip, data_folder
from regimezoo import chain
from regimezoo.analysis.coverage import coverage_tests
from regimezoo.backtesting import outcomes
from regimezoo.backtesting.rival_models import Correlations, Garch
from regimezoo.data.sample import as_sample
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
RIVALS = {"GJR": "gjr", "threshold": "tgarch"}
HEADS = {"threshold": "`arch`'s threshold GARCH"} | {name: f"`{name}`" for name in MODELS}
HEADS |= {"equal pool": "Their equal pool"}
TITLES = {
    "aapl": "Apple",
    "bitcoin": "Bitcoin",
    "bovespa": "Bovespa",
    "brent": "Brent",
    "cac40": "CAC 40",
    "eurusd": "Euro in dollars",
    "hangseng": "Hang Seng",
    "jpm": "JPMorgan",
    "nasdaq100": "Nasdaq 100",
    "sp500": "S&P 500",
    "treasury_tlt": "Long Treasuries",
    "usdjpy": "Dollar in yen",
    "panel_sectors9": "Nine US sectors",
    "panel_multiasset8": "Eight asset classes",
}
MEANING = {"units": "percent", "log": True}

# (2, date): each outcome's log density, and its rank from 0 to 1 in the forecast.
Record = np.ndarray


def read(panels: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(data_folder("league").glob("*.csv")):
        if path.stem.startswith("panel") == panels:
            yield path.stem, pd.read_csv(path, index_col=0, parse_dates=True)


def weekly(daily: pd.DataFrame) -> pd.DataFrame:
    return daily.resample("W-WED").sum(min_count=1).dropna().iloc[1:-1]


def one_step(fit: rz.Fit, returns: pd.DataFrame) -> Record:
    """Every later date's forecast at once, as `rz.backtest` gives them one by one."""
    whole = replace(fit, sample=replace(fit.sample, frame=returns), padding=FITTED + SCORED)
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


def ahead(fit: rz.Fit, returns: pd.DataFrame, horizon: int) -> Iterator[rz.Forecast]:
    """Forecasts of sums that do not overlap."""
    first, sample = len(fit.returns), replace(fit.sample, frame=returns)
    for date in range(first, len(returns) - horizon + 1, horizon):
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


def split(name: str, by_week: bool) -> tuple[pd.DataFrame, int]:
    returns = dict(read(False))[name]
    if not by_week:
        return returns[-FITTED - SCORED :], FITTED
    returns = weekly(returns)
    return returns, len(returns) * FITTED // (FITTED + SCORED)


@cache
def fitted(model: rz.models.Model, name: str, by_week: bool, seed: int) -> rz.Fit:
    returns, first = split(name, by_week)
    # As `rz.fit`, but padded to one length, so that the weekly series compile nothing new.
    sample, engine = as_sample(returns[:first], **MEANING), choose_engine(model, None)
    return run_engine(model, sample, engine, seed, pad_to=padded_length(FITTED))


def series(seed: int, horizon: int = 1, by_week: bool = False) -> dict[str, str]:
    """Markdown tables, by what follows the league's name in their markers."""
    gains, passes, rates, unconverged = {}, {}, {}, []
    for name, _ in read(False):
        (returns, first), records = split(name, by_week), {}
        later = returns.values[first:]
        for label, kind in RIVALS.items():
            fitter = partial(Garch.fitted, errors="skewt", kind=kind)
            records[label] = recorded(rival_ahead(fitter, returns, first, horizon), later, horizon)
        for label, model in MODELS.items():
            fit = fitted(model, name, by_week, seed)
            unconverged += [] if fit.converged else [f"{label} on {name}"]
            if horizon == 1:
                records[label] = one_step(fit, returns)
            else:
                records[label] = recorded(ahead(fit, returns, horizon), later, horizon)
        logs, ranks = np.array([records[label] for label in MODELS]).swapaxes(0, 1)
        records["equal pool"] = np.stack([logsumexp(logs, 0) - np.log(len(logs)), ranks.mean(0)])
        gains[name] = {n: 1000 * (own - records["GJR"])[0].mean() for n, own in records.items()}
        passes[name] = {
            label: coverage_tests(own[1] < LEVEL, LEVEL)[0]["kupiec_p"] > 0.05
            for label, own in records.items()
        }
        rates[name] = {label: 100 * np.mean(own[1] < LEVEL) for label, own in records.items()}
    print("Breaches of the 1% value at risk, in percent of forecasts:")
    print(pd.DataFrame(rates).T.round(2).to_string())
    print("Not converged:", ", ".join(unconverged) or "none")
    table, passed = pd.DataFrame(gains).T[list(HEADS)], pd.DataFrame(passes).sum(axis=1)
    each = [[TITLES.get(name, name), *map("{:.1f}".format, row)] for name, row in table.iterrows()]
    summary = [
        ["Mean gain", *map("{:.1f}".format, table.mean())],
        ["Worst series", *map("{:.1f}".format, table.min())],
        ["Series ahead of GJR", *map(str, (table > 0).sum())],
        [f"1% VaR passes Kupiec's test (GJR: {passed['GJR']})", *map(str, passed[list(HEADS)])],
    ]
    heads = ["", *HEADS.values()]
    return {" by series": tables.markdown(heads, each), "": tables.markdown(heads, summary)}


def panels(seed: int) -> dict[str, str]:
    rows = []
    for name, returns in read(True):
        returns = returns[-FITTED - SCORED :]
        fit, later = (
            rz.fit(rz.models.SwitchingCorrelation(), returns[:FITTED], seed=seed, **MEANING),
            returns.values[FITTED:],
        )
        runs = {
            "DCC": rival_ahead(Correlations.fitted, returns, FITTED, 1),
            "SwitchingCorrelation": ahead(fit, returns, 1),
        }
        means, volatilities = [], []
        for forecasts in runs.values():
            scores, earned = [], []
            for forecast, outcome in zip(forecasts, later, strict=True):
                weights = np.linalg.solve(forecast.cov, np.ones(len(outcome)))
                scores.append(forecast.log_density(outcome))
                earned.append(weights @ outcome / weights.sum())
            means.append(1000 * np.mean(scores))
            volatilities.append(f"{np.sqrt(252) * np.std(earned):.2f}")
        title = TITLES.get(name, name) + ("" if fit.converged else " (not converged)")
        rows.append([title, f"{means[1] - means[0]:.0f}", *reversed(volatilities)])
    heads = (
        "Panel",
        "`SwitchingCorrelation`'s gain",
        "Its portfolio's volatility, % a year",
        "DCC's",
    )
    return {"": tables.markdown(heads, rows)}


TABLES = {
    "daily": series,
    "ten-day": partial(series, horizon=10),
    "weekly": partial(series, by_week=True),
    "panels": panels,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.league", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="table", help=", ".join(TABLES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="rewrite the manual's tables")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table named {unknown.pop()}")
    warnings.simplefilter("ignore", rz.ConvergenceWarning)  # they are listed
    try:
        for name in options.tables or TABLES:
            print(f"\n{name}", flush=True)
            for part, table in TABLES[name](options.seed).items():
                print(f"\n{table}", flush=True)
                if options.write:
                    tables.put(f"league {name}{part}", table)
    except Skip as reason:
        parser.exit(1, f"{reason}\n")


if __name__ == "__main__":
    main()
