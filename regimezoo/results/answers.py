"""A fit in plain words, for the command, the report and notebooks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regimezoo.data.frames import date_text

if TYPE_CHECKING:
    from regimezoo.results.fit import Fit
    from regimezoo.results.forecast import Forecast


def todays_regime(fit: "Fit") -> str:
    today, markets = (fit.probabilities("filtered", by=by).iloc[-1] for by in ("regime", "market"))
    text = f"Regime on {date_text(today.name)}: {today.idxmax()} (probability {today.max():.0%})"
    return text + (
        f"; bull market probability {markets['bull']:.0%}" if len(markets) < len(today) else ""
    )


def coming_risk(forecast: "Forecast", level: float) -> str:
    sign, holding = (
        "%" * (forecast.units == "percent"),
        ", equally weighted" * (len(forecast.mean) > 1),
    )
    when = "Next period's"
    if forecast.periods > 1:
        when = f"{'Held' if forecast.compound else 'Summed'} over {forecast.horizon} periods, the"
    elif forecast.horizon > 1:
        when = f"In {forecast.horizon} periods, the"
    law = forecast.portfolio(None)
    return (
        f"{when} {100 * level:g}% value at risk (VaR){holding}: "
        f"{law.quantile(level):.3g}{sign}; expected shortfall: "
        f"{law.tail_mean(level):.3g}{sign}"
    )


def regime_table(fit: "Fit") -> pd.DataFrame:
    """By regime, at the estimates: the equally weighted portfolio per period, and the stay."""
    estimates = fit.estimates
    with np.errstate(divide="ignore"):
        columns = {
            "mean": estimates["mean"].mean(1),
            "volatility": np.sqrt(estimates["cov"].mean((1, 2))),
            "duration": 1 / (1 - np.diag(estimates["transition"])),
        }
    if len(fit.returns):
        columns["today"] = fit.probabilities("filtered").to_numpy()[-1].round(4)
    return pd.DataFrame(columns, fit.model.regime_names)
