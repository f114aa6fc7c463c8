"""`risk`: the whole job in one call."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
import pandas as pd

from regimezoo import _html, limits
from regimezoo._options import require_count, require_finite, tail_level
from regimezoo._runtime import side_by_side
from regimezoo._tables import as_text
from regimezoo._types import Table
from regimezoo._words import counted, figure, listed, over
from regimezoo.analysis.combination import mixed
from regimezoo.backtesting import racing, verdicts
from regimezoo.backtesting.racing import POOL, Race
from regimezoo.backtesting.windows import Plan
from regimezoo.data.frames import date_text
from regimezoo.data.sample import ByLabel, Sample, as_sample, require_informative
from regimezoo.data.units import UNITS, require_returns
from regimezoo.errors import DataWarning, InputError
from regimezoo.inference.engine import Engine, choose_engine, engine_of
from regimezoo.inference.fitting import run_engine
from regimezoo.inference.progress import Progress, wants_progress
from regimezoo.models import Multifractal, SwitchingCorrelation, SwitchingGARCH
from regimezoo.models.model import Model, require_model
from regimezoo.models.protocols import Remembering
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast
from regimezoo.risk_management import tables
from regimezoo.risk_management.holdings import Holdings, holdings_of

_REFIT_EVERY, _FEWEST_TESTED, _FEWEST_FITTED, _MOST_SHOWN = 250, 50, 150, 15


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """A portfolio's risk, in percent simple returns and in money. Losses are negative.

    Attributes:
        table: `value_at_risk` and `expected_shortfall` by horizon and confidence.
        contributions: the same by asset too, adding up to `table`, with each one's `share` of the
            shortfall.
        fits: by name. Their forecasts are pooled equally.
        backtest: the forecasts of one date ahead, at the highest confidence, beside the rivals'.
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    fits: dict[str, Fit]
    backtest: Race | None
    holdings: Holdings
    seed: int = 0

    @cached_property
    def stress(self) -> pd.DataFrame:
        """`table` by model and regime, supposing that today's regime is that one, beside its
        `probability`. It is computed when first asked for.
        """
        return self._stress_at(self.table.index.unique("horizon"))

    @property
    def weights(self) -> pd.Series:
        return self.holdings.weights

    @property
    def sample(self) -> Sample:
        return next(iter(self.fits.values())).sample

    @cached_property
    def verdict(self) -> list[str]:
        """The backtest in words: the verdict, the traffic light, coverage, shortfall and GARCH."""
        if (run := self.backtest) is None:
            return ["No backtest was run."]
        return verdicts.on_risk(run.forecasts, self.scores, run.level, 1, self.sample.period)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The backtest's, as in `Backtest.scores`. The first row is the model's or the pool's."""
        if self.backtest is None:
            return pd.DataFrame()
        run = self.backtest
        if len(self.fits) == 1:  # a pool of one says nothing more
            run = replace(run, forecasts={n: t for n, t in run.forecasts.items() if n != POOL})
        return run.scores()

    def title(self) -> str:
        basis = f", on {self.holdings.basis}" if self.holdings.basis else ""
        return f"Risk of {self.sample.title} after {date_text(self.sample.dates[-1])}{basis}"

    def headline(self) -> str:
        (horizon, confidence), row = self._headline, self.table.loc[self._headline]
        risk, shortfall = (
            figure(row[name], "percent")
            + (f" ({row[f'{name}_money']:,.0f})" if self.holdings.value else "")
            for name in tables.MEASURES
        )
        return (
            f"{over(horizon, self.sample.period)}, the {_percent(confidence)} value "
            f"at risk is {risk}, and the expected shortfall {shortfall}."
        )

    def facts(self) -> dict[str, str]:
        models = listed(repr(fit.model) for fit in self.fits.values())
        held = self.weights.sort_values(key=abs, ascending=False)
        held = held.set_axis([self.sample.title]) if len(held) == 1 else held
        named = [f"{name} {figure(100 * weight)}%" for name, weight in held[:_MOST_SHOWN].items()]
        named += [counted(len(held) - _MOST_SHOWN, "other")] if len(held) > _MOST_SHOWN else []
        return {
            "Model": f"the equal pool of {models}" if len(self.fits) > 1 else models,
            "Held": ", ".join(named),
            "Figures": "percent simple returns from holding; a loss is negative",
        }

    def sections(self) -> dict[str, pd.DataFrame]:
        """The tables as they are shown, by heading."""
        period, (horizon, confidence) = self.sample.period, self._headline
        table = self.table.rename(lambda count: counted(count, period), level="horizon")
        found = {"Value at risk and expected shortfall": table.rename(_percent, level="confidence")}
        case = f"{_percent(confidence)} over {counted(horizon, period)}"
        if len(self.weights) > 1:
            parts = self.contributions.loc[horizon, confidence]
            found[f"Contributions, at {case}"] = parts.sort_values("expected_shortfall")
        if len(stress := self._headline_stress) > len(self.fits):
            stress = stress if len(self.fits) > 1 else stress.droplevel("model")
            found[f"Supposing today's regime, at {case}"] = stress
        return found

    @property
    def _headline(self) -> tuple[int, float]:
        return self.table.index.unique("horizon").min(), self.table.index.unique("confidence").max()

    @cached_property
    def _headline_stress(self) -> pd.DataFrame:
        return self._stress_at([self._headline[0]]).xs(self._headline, level=(2, 3))

    def _stress_at(self, horizons: Iterable[int]) -> pd.DataFrame:
        shares, blocks = self.weights.to_numpy(), {}
        confidences = self.table.index.unique("confidence").tolist()
        for horizon, (name, fit) in product(horizons, self.fits.items()):
            today = zip(fit.model.regime_names, fit.todays_probabilities(None), strict=True)
            for regime, chance in today:
                with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once
                    supposed = fit.forecast(horizon, start=regime, compound=True, seed=self.seed)
                blocks[name, regime, horizon] = tables.measures(supposed, shares, confidences)
                blocks[name, regime, horizon].insert(0, "probability", chance)
        return _finished(blocks, ["model", "regime", "horizon"], self.sample, self.holdings)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from regimezoo.reports.risk import write_risk  # a later layer

        write_risk(self, path)

    def __repr__(self) -> str:
        facts = (f"{name}: {text}" for name, text in self.facts().items())
        shown = (f"{heading}\n{as_text(table)}" for heading, table in self.sections().items())
        return "\n\n".join(["\n".join([self.title(), *facts]), *shown, "\n".join(self.verdict)])

    def _repr_html_(self) -> str:
        return _html.card(
            "\n".join([self.title(), *self.verdict]), next(iter(self.sections().values()))
        )


def _percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def risk(
    returns: Table | Fit,
    weights: ByLabel | None = None,
    *,
    positions: ByLabel | None = None,
    value: float | None = None,
    confidence: float | Sequence[float] = (0.95, 0.975, 0.99),
    horizons: int | Sequence[int] = (1, 10),
    model: Model | None = None,
    method: str | Engine | None = None,
    backtest: int = 500,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Risk:
    """Value at risk and expected shortfall, with contributions, stresses and a backtest.

    Args:
        returns: a table, of which only the assets held are fitted; or a fit, which is refitted only
            for the backtest.
        weights: shares of the portfolio, by position or by name. Default: equal.
        positions: amounts of money, in place of `weights`.
        value: what the weights are shares of. Default: the positions' gross value.
        model, method: in place of the league's best, which is the equal pool of `SwitchingGARCH`
            and `Multifractal` for one series, and `SwitchingCorrelation` for several.
        backtest: how many of the last dates to forecast, with a refit every 250. At most half are
            used, and zero skips it.
        units, log, periods_per_year: as in `fit`.
    """
    confidences, steps = _checked(confidence, horizons)
    require_count("backtest", backtest, minimum=0)
    if isinstance(returns, Fit):
        if model is not None or method is not None:
            raise InputError("a fit has its model and method already; pass returns to choose them")
        sample, fits = returns.sample, {type(returns.model).__name__: returns}
    else:
        sample, fits = as_sample(returns, units, None, log, periods_per_year), {}
    require_returns(sample.units, "value at risk")
    holdings = holdings_of(sample.assets, weights, positions, value)
    if fits:
        models = {name: fit.model for name, fit in fits.items()}
        engines = {name: engine_of(fit) for name, fit in fits.items() if fit.method != "given"}
    else:
        holdings = holdings._replace(weights=holdings.weights[holdings.weights != 0])
        sample = _of_assets(sample, holdings.weights.index)
        require_count("seed", seed, minimum=0)
        chosen = _best_models(sample) if model is None else [model]
        for one in chosen:
            require_model(one)
        models = {type(one).__name__: one for one in chosen}
        engines = {name: choose_engine(one, method) for name, one in models.items()}
        for one in models.values():
            require_informative(sample, one.bind(sample).minimum_dates(sample))
    shares = holdings.weights.to_numpy()
    plans = _backtest_plans(models, engines, sample, shares, backtest, max(confidences), seed)
    with Progress(wants_progress(progress)) as meter:

        def forecasts(name: str) -> tuple[Fit, list[Forecast]]:
            if (fit := fits.get(name)) is None:
                with meter.fitting(models[name]):
                    fit = run_engine(models[name], sample, engines[name], seed)
            return fit, [fit.forecast(horizon, True, seed=seed) for horizon in steps]

        def assessed() -> tuple[dict[str, Fit], dict, dict]:
            found = dict(
                zip(models, side_by_side([partial(forecasts, n) for n in models]), strict=True)
            )
            totals, parts = {}, {}
            for place, horizon in enumerate(steps):
                laws = {name: own[1][place] for name, own in found.items()}
                held = mixed(laws, np.full(len(laws), 1 / len(laws))).held
                totals[horizon] = tables.measures(held, shares, confidences)
                parts[horizon] = tables.contributions(held, shares, totals[horizon], seed)
            return {name: own[0] for name, own in found.items()}, totals, parts

        racing.expect(plans, meter, other_fits=len(models) - len(fits))
        meter.say("Forecasting")
        run, (result,) = (
            racing.run_race(plans, meter, learned=False, rivals=True, beside=[assessed])
            if plans
            else (None, [assessed()])
        )
    work, (fits, totals, parts) = not fits, result
    for fit in fits.values():
        fit.warn_unless_converged()
        if work:
            fit.warn_of_cautions()
    _warn_of_weak_grounds(fits, holdings)
    if run is not None:
        racing.warn_of_trouble(run)
    table, contributions = (_finished(b, ["horizon"], sample, holdings) for b in (totals, parts))
    return Risk(table, contributions, fits, run, holdings, seed)


def _finished(
    blocks: Mapping, names: list[str], sample: Sample, holdings: Holdings
) -> pd.DataFrame:
    """In percent, and in money."""
    table = pd.concat(blocks, names=names)
    table[tables.MEASURES] *= 100 / UNITS[sample.units]
    for measure in tables.MEASURES if holdings.value else ():
        table[f"{measure}_money"] = table[measure] * holdings.value / 100
    return table


def _checked(
    confidence: float | Sequence[float], horizons: int | Sequence[int]
) -> tuple[list[float], list[int]]:
    confidences, steps = (
        np.atleast_1d(np.array(given, object)).tolist() for given in (confidence, horizons)
    )
    if not confidences or not steps:
        raise InputError("give at least one confidence and one horizon")
    for one in confidences:
        require_finite("confidence", one)
        if not 0.5 < one <= 0.9999:
            raise InputError(
                f"confidence must lie between 0.5 and 0.9999, such as 0.99, not {one:g}"
            )
    for step in steps:
        require_count("a horizon", step, maximum=limits.MAX_HORIZON)
    return sorted(set(confidences)), sorted(set(steps))


def _warn_of_weak_grounds(fits: dict[str, Fit], holdings: Holdings) -> None:
    fit, doubts = next(iter(fits.values())), []
    frame = fit.sample.frame.loc[:, holdings.weights != 0]
    if len(frame) and len(absent := frame.columns[frame.iloc[-1].isna()]):
        doubts.append(f"the last date, {date_text(frame.index[-1])}, lacks {listed(absent)}")
    if fit.sample.period == "day" and not isinstance(fit.model, Remembering):
        doubts.append(
            f"{fit.model!r} keeps volatility constant within a regime, and so forecasts daily risk "
            "worse than the default model"
        )
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)


def _of_assets(sample: Sample, assets: pd.Index) -> Sample:
    """From the first return of any of them."""
    frame = sample.frame[assets]
    return replace(sample, frame=frame.loc[frame.first_valid_index() :])


def _best_models(sample: Sample) -> list[Model]:
    return (
        [SwitchingGARCH(), Multifractal()] if len(sample.assets) == 1 else [SwitchingCorrelation()]
    )


def _backtest_plans(
    models: dict[str, Model],
    engines: dict[str, Engine],
    sample: Sample,
    weights: np.ndarray,
    wanted: int,
    confidence: float,
    seed: int,
) -> dict[str, Plan]:
    """None if there is to be no backtest. Given parameters have no engine."""
    known = int(sample.frame.count().min())
    dates = min(wanted, known // 2, known - _FEWEST_FITTED)
    if not wanted:
        return {}
    if not engines or dates < min(wanted, _FEWEST_TESTED):
        why = f"{known} dates are too few" if engines else "the parameters were given"
        warnings.warn(f"there is no backtest, as {why}", DataWarning, stacklevel=3)
        return {}
    equal = np.array_equal(weights, np.full(len(weights), 1 / len(weights)))
    timing, level = (len(sample.dates) - dates, None, _REFIT_EVERY, 1), tail_level(None, confidence)
    return racing.plans_for(
        models, engines, sample, timing, level, seed, None if equal else weights
    )
