"""Rules that turn what is known on a date into weights."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from regimezoo._options import require_choice, require_probability
from regimezoo.data.sample import aligned, date_text
from regimezoo.errors import InputError
from regimezoo.portfolio.quadratic import maximum_sharpe, mean_variance, minimum_variance
from regimezoo.portfolio.shortfall import minimum_shortfall
from regimezoo.portfolio.utility import expected_utility
from regimezoo.results.fit import Fit
from regimezoo.results.forecast import Forecast

OFFERED = ("fit", "history", "riskless")  # what a strategy may ask for by name
_DEFAULT = ("equal", "buy_and_hold", "threshold", "proportional", "mean_variance")


def threshold_timing(forecast: Forecast, fit: Fit, threshold: float = 0.5) -> pd.Series:
    """Vu's Strategy 2: the equally weighted index if a bull market is likelier than `threshold`."""
    require_probability("threshold", threshold)
    return _index_share(forecast, float(_bull_probability(forecast, fit) > threshold))


def proportional_timing(forecast: Forecast, fit: Fit) -> pd.Series:
    """Vu's Strategy 3: the bull market's probability in the index, and the rest riskless."""
    return _index_share(forecast, _bull_probability(forecast, fit))


def _bull_probability(forecast: Forecast, fit: Fit) -> float:
    """Where the model names no bull market, it is the regime in which the index earns most."""
    bull = fit.model.markets.get("bull", (fit.estimates["mean"].sum(1).argmax(),))
    chances = forecast.probabilities.to_numpy()
    if forecast.cumulative and forecast.horizon > 1:  # averaged over the dates held
        path = [np.bincount(fit.model.regime_of_state, fit.last_filtered.mean(0))]
        for _ in range(forecast.horizon):
            path.append(path[-1] @ fit.estimates["transition"])
        chances = np.mean(path[1:], axis=0)
    return float(chances[list(bull)].sum())


def _index_share(forecast: Forecast, share: float) -> pd.Series:
    return pd.Series(share / len(forecast.mean), forecast.mean.index, name="weight")


def split_strategies(
    strategies: Any, assets: pd.Index, risk_aversion: float, long_only: bool
) -> tuple[list[Any], dict[Any, Callable], dict[Any, Any]]:
    """The names in order, the functions of a forecast, and the weights that need no model."""
    several = len(assets) > 1
    limits: dict[str, Any] = {"long_only": long_only}
    # With one asset, the only choice is how much of it to hold.
    choice = limits | {"risk_aversion": risk_aversion, "budget": 1.0 if several else None}
    named = {
        "equal": np.full(len(assets), 1 / len(assets)),
        "buy_and_hold": None,
        "threshold": threshold_timing,
        "proportional": proportional_timing,
        "mean_variance": partial(mean_variance, **choice),
        "expected_utility": partial(expected_utility, **choice),
        "minimum_variance": partial(minimum_variance, **limits),
        "maximum_sharpe": partial(maximum_sharpe, **limits),
        "minimum_shortfall": partial(minimum_shortfall, **limits),
    }
    if strategies is None:
        strategies = [*_DEFAULT, *["minimum_variance"] * several]
    if not isinstance(strategies, Mapping):
        listed = strategies if isinstance(strategies, list | tuple) else [strategies]
        strategies = {_name(rule): rule for rule in listed}
        if len(strategies) < len(listed):
            raise InputError("two strategies have one name; pass a dict of strategies by name")
    functions, fixed = {}, {}
    for name, rule in strategies.items():
        if isinstance(rule, str):
            require_choice("a strategy's name", rule, named)
            rule = named[rule]
        if callable(rule):
            _require_arguments(name, rule)
            functions[name] = rule
        elif rule is None or isinstance(rule, pd.DataFrame):
            fixed[name] = rule
        else:
            fixed[name] = aligned(rule, assets, f"strategy {name!r}")
    return list(strategies), functions, fixed


def asks_for(function: Callable) -> list[str]:
    """The names in `OFFERED` that `function` takes and that `partial` has not already set."""
    preset = getattr(function, "keywords", {})
    taken = list(inspect.signature(function).parameters)[1:]
    return [name for name in OFFERED if name in taken and name not in preset]


def fixed_weights(name: Any, rule: Any, simple: pd.DataFrame, first: int) -> np.ndarray:
    """(date, asset) weights from position `first` on, given all the decimal simple returns."""
    shape = (len(simple) - first, simple.shape[1])
    if rule is None:  # equal weights bought once, and left to drift
        held = (1 + simple.iloc[first:]).cumprod().shift(fill_value=1).to_numpy()
        return held / held.sum(1, keepdims=True)
    if not isinstance(rule, pd.DataFrame):
        return np.broadcast_to(rule, shape)
    try:  # a row dated t may reflect t's prices, so it is first used on the date after
        rows = rule.sort_index().index.searchsorted(simple.index[first - 1 : -1], side="right") - 1
    except TypeError as error:
        raise InputError(f"the weights of {name!r} need dates like those of the returns") from error
    if rows[0] < 0:
        raise InputError(
            f"the weights of {name!r} need a row dated before {date_text(simple.index[first])}"
        )
    used = rule.sort_index().iloc[rows]
    return np.array(
        [aligned(row, simple.columns, f"strategy {name!r}") for _, row in used.iterrows()]
    )


def _name(rule: Any) -> str:
    return (
        rule if isinstance(rule, str) else getattr(getattr(rule, "func", rule), "__name__", "given")
    )


def _require_arguments(name: Any, function: Callable) -> None:
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(asks_for(function)))
    except TypeError as error:
        raise InputError(
            f"strategy {name!r} must take a forecast and, by name, any of {', '.join(OFFERED)}; "
            f"set its other arguments with functools.partial ({error})"
        ) from error
