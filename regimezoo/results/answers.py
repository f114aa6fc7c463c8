"""A fit in plain words, for the command, the report and notebooks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regimezoo._utils.words import counted, figure, next_span, period_name, sentence
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.data.units import OTHER, form_text
from regimezoo.models.forecasting.request import Request

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit
    from regimezoo.results.forecast import Forecast

_MOST_RANGES = 6


def sample_text(sample: Sample) -> str:
    dates, form = sample.dates, form_text(sample.units, sample.log)
    span = f", {date_text(dates[0])} to {date_text(dates[-1])}" if len(dates) else ""
    measured = "" if sample.realized is None else ", with a realized measure"
    return f"{sample.title}: {counted(len(dates), sample.period)} of {form}{span}{measured}"


def todays_call(fit: "Fit") -> str | None:
    """The likeliest regime on the last date; None if the data cannot tell the regimes apart."""
    return fit.probabilities("filtered").iloc[-1].idxmax() if fit.identified else None


def today(fit: "Fit") -> list[str]:
    """Where volatility moves from date to date, it says more than the regime and comes first."""
    if fit.last_state is None or fit.sample.exog is not None:
        return [todays_regime(fit)]
    weights = np.full(len(fit.sample.assets), 1 / len(fit.sample.assets))
    coming = np.sqrt(weights @ fit.forecast_for(Request()).cov.to_numpy() @ weights)
    usual, periods = np.nanstd(fit.sample.values @ weights), fit.periods_per_year
    yearly = f" ({figure(coming * periods**0.5, fit.units)} a year)" if periods else ""
    span = next_span(1, fit.sample.period) + ", equally weighted" * (len(weights) > 1)
    text = f"Volatility for {span}: {figure(coming, fit.units)}{yearly}, against "
    text += f"{figure(usual, fit.units)} over the whole sample"
    return [text, todays_regime(fit)]


def todays_regime(fit: "Fit") -> str:
    if not fit.identified:
        date = date_text(fit.sample.dates[-1])
        return f"Regime on {date}: not named, as the data cannot tell the regimes apart"
    today, markets = (fit.probabilities("filtered", by=by).iloc[-1] for by in ("regime", "market"))
    text = f"Regime on {date_text(today.name)}: {today.idxmax()} (probability {today.max():.0%})"
    return text + (
        f"; bull market probability {markets['bull']:.0%}" if len(markets) < len(today) else ""
    )


def change_of_call(fit: "Fit") -> str:
    """What the call was before `update`, and what it is now."""
    if not fit.identified:
        return f"No call for {fit.sample.title}: the data cannot tell the regimes apart."
    details, today = fit.posterior.details, fit.probabilities("filtered").iloc[-1]
    before = fit.sample.dates[-1 - int(details["new_dates"])]
    was = f"{fit.previous_regime} ({details['previous_probabilities'].max():.0%})"
    now = f"{today.idxmax()} ({today.max():.0%})"
    if not details["new_dates"] and not len(details["revised_rows"]):
        return (
            f"No new date. The call for {fit.sample.title} stays {now}, as of {date_text(before)}."
        )
    return (
        f"{'CHANGED' if fit.changed else 'No change'}: the call for {fit.sample.title} was {was} "
        f"on {date_text(before)}, and is {now} on {date_text(today.name)}."
    )


def forecast_span(forecast: "Forecast") -> str:
    """Such as "next week", "in 4 weeks" or "held over the next 4 weeks"."""
    period = period_name(forecast.periods_per_year)
    span = next_span(forecast.horizon, period)
    if forecast.periods > 1:
        return f"{'held' if forecast.compound else 'summed'} over {span}"
    return f"in {counted(forecast.horizon, period)}" if forecast.horizon > 1 else span


def forecast_title(forecast: "Forecast") -> str:
    named = f"{forecast.series} " if forecast.series else ""
    form = f", as {form_text(forecast.units, forecast.log)}" if forecast.units != OTHER else ""
    return f"Forecast of {named}{forecast_span(forecast)}{form}{_supposing(forecast)}"


def coming_regime(forecast: "Forecast") -> str:
    chances = (f"{name} {chance:.0%}" for name, chance in forecast.probabilities.items())
    return f"Regime by then: {', '.join(chances)}"


def coming_risk(forecast: "Forecast", level: float) -> str:
    """Or, for a series that is not a return, each one's mean and range."""
    when = sentence(forecast_span(forecast)) + _supposing(forecast)
    if forecast.units == OTHER:
        ranges = [
            f"{name} {figure(row['mean'])} ({figure(row['lower'])} to {figure(row['upper'])})"
            for name, row in forecast.summary(level)[:_MOST_RANGES].iterrows()
        ]
        return f"{when}, the mean and {100 * abs(1 - 2 * level):g}% range: {'; '.join(ranges)}"
    distribution = forecast.supported(forecast.portfolio(None), level)
    holding = ", equally weighted" * (len(forecast.mean) > 1)
    return (
        f"{when}, the {100 * level:g}% value at risk (VaR){holding}: "
        f"{figure(distribution.quantile(level), forecast.units)}; expected shortfall: "
        f"{figure(distribution.tail_mean(level), forecast.units)}"
    )


def _supposing(forecast: "Forecast") -> str:
    return f", supposing that {forecast.assumption}" if forecast.assumption else ""


def regime_caption(fit: "Fit") -> str:
    weighted = fit.sample.is_return and len(fit.sample.assets) > 1
    units = f", in {fit.units} units" if fit.sample.is_return else ""
    mode = " of the heaviest mode" * (len(fit.posterior.details.get("modes_weight", ())) > 1)
    caption = f"Estimates{mode} per {fit.sample.period}{units}{', equally weighted' * weighted}"
    at_zero = fit.estimates.keys() & {"exog_coefficients", "transition_coefficients"}
    return caption + ", with the regressors at zero" * bool(at_zero)


def regime_table(fit: "Fit") -> pd.DataFrame:
    """By regime: the equally weighted portfolio per period, and the stay.

    Series that are not returns form no portfolio, so each has rows of its own.
    """
    estimates = fit.means
    with np.errstate(divide="ignore"):
        columns = {
            "mean": estimates["mean"].mean(1),
            "volatility": np.sqrt(estimates["cov"].mean((1, 2))),
            "duration": 1 / (1 - np.diag(estimates["transition"])),
        }
    if len(fit.sample.assets) == 1:  # as `summary` has it
        columns["volatility"] = estimates["volatility"][:, 0]
    if len(fit.returns) and fit.identified:
        columns["today"] = fit.probabilities("filtered").to_numpy()[-1].round(4)
    table = pd.DataFrame(columns, fit.model.regime_names)
    if fit.sample.is_return or len(fit.sample.assets) == 1:
        return table
    table = table.loc[table.index.repeat(len(fit.sample.assets))]
    table.index = pd.MultiIndex.from_product([fit.model.regime_names, fit.sample.assets])
    return table.assign(**{name: estimates[name].ravel() for name in ("mean", "volatility")})
