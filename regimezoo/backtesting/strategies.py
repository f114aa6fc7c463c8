"""Rules that turn what is known on a date into weights."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo._utils.options import require_choice
from regimezoo.data.frames import as_pandas, date_text
from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import InputError
from regimezoo.portfolio.conflicts import nearest_allowed
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.mandate import Mandate
from regimezoo.portfolio.quadratic import maximum_sharpe, mean_variance, minimum_variance
from regimezoo.portfolio.shortfall import minimum_shortfall
from regimezoo.portfolio.timing import proportional_timing, threshold_timing, volatility_target
from regimezoo.portfolio.utility import expected_utility

Strategy: TypeAlias = str | Callable | ByLabel | pd.DataFrame
Strategies: TypeAlias = Strategy | Sequence[Strategy] | Mapping[Any, Strategy]
Fixed: TypeAlias = np.ndarray | pd.DataFrame | None  # constant weights, by date, or bought once

OFFERED = ("fit", "history", "riskless", "current")  # what a strategy may ask for by name
OPTIMISERS = (mean_variance, expected_utility, minimum_variance, maximum_sharpe, minimum_shortfall)
_DEFAULT = ("equal", "buy_and_hold", "threshold", "proportional", "mean_variance")


def split_strategies(
    strategies: Strategies | None,
    assets: pd.Index,
    mandate: Mandate,
    level: float,
    held: np.ndarray | None,
) -> tuple[list[Hashable], dict[Hashable, Callable], dict[Hashable, Fixed]]:
    """The names in order, the functions of a forecast, and the weights that need no model."""
    several, limits, choice = len(assets) > 1, mandate.limits(), mandate.choice(len(assets))
    named = {
        "equal": np.full(len(assets), 1 / len(assets)),
        "buy_and_hold": None,
        "threshold": threshold_timing,
        "proportional": proportional_timing,
        "volatility_target": volatility_target,
        "mean_variance": partial(mean_variance, **choice),
        "expected_utility": partial(expected_utility, **choice),
        "minimum_variance": partial(minimum_variance, **mandate.least_variance()),
        "maximum_sharpe": partial(maximum_sharpe, **limits),
        "minimum_shortfall": partial(minimum_shortfall, **limits),
        "cara": partial(expected_utility, **choice),
        "crra": partial(expected_utility, **choice, utility="crra"),
        "shortfall": partial(minimum_shortfall, **limits, level=level),
    }
    if strategies is None:
        strategies = [*_DEFAULT, *["minimum_variance"] * several]
    if not isinstance(strategies, Mapping):
        listed = strategies if isinstance(strategies, list | tuple) else [strategies]
        strategies = {_name(rule): rule for rule in listed}
        if len(strategies) < len(listed):
            raise InputError("two strategies have one name; pass a dict of strategies by name")
    functions: dict[Hashable, Callable] = {}
    fixed: dict[Hashable, Fixed] = {}
    for name, rule in strategies.items():
        rule = as_pandas(rule)
        if isinstance(rule, str):
            require_choice("a strategy's name", rule, named)
            mandate.require_feasible(rule.replace("_", "-"), assets, held)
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
    preset, parameters = getattr(function, "keywords", {}), inspect.signature(function).parameters
    names = [name for name in OFFERED if name in list(parameters)[1:] and name not in preset]
    if "current" in names and parameters["current"].default is not inspect.Parameter.empty:
        weighs_trades = is_optimiser(function) and preset.keys() & {"cost", "max_turnover"}
        return names if weighs_trades else [name for name in names if name != "current"]
    return names


def is_optimiser(function: Callable) -> bool:
    return getattr(function, "func", function) in OPTIMISERS


def nearer_the_limits(optimiser: Callable, arguments: dict, assets: pd.Index) -> np.ndarray | None:
    """Where prices have moved the holdings further out of bounds than the turnover limit can
    undo, the weights that spend it all on coming back. Otherwise None.
    """
    call = inspect.signature(optimiser).bind(None, **arguments)
    call.apply_defaults()
    given = call.arguments
    if given["max_turnover"] is None:
        return None
    names = "budget", "long_only", "margin", "spreads", "bounds", "groups"
    held = np.asarray(given["current"])
    nearest = nearest_allowed(constraints_on(assets, **{n: given[n] for n in names}), held)
    if nearest is None or (needed := np.abs(nearest - held).sum()) <= given["max_turnover"]:
        return None
    return held + (nearest - held) * given["max_turnover"] / needed


def fixed_weights(
    name: Hashable, rule: Fixed, simple: pd.DataFrame, first: int
) -> Float[np.ndarray, "date asset"]:
    """Weights from position `first` on, given all the decimal simple returns."""
    shape = (len(simple) - first, simple.shape[1])
    if rule is None:  # equal weights bought once, and left to drift
        values = (1 + simple.iloc[first:]).cumprod().shift(fill_value=1).to_numpy()
        return values / values.sum(1, keepdims=True)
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


def _name(rule: object) -> str:
    return (
        rule if isinstance(rule, str) else getattr(getattr(rule, "func", rule), "__name__", "given")
    )


def _require_arguments(name: Hashable, function: Callable) -> None:
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(asks_for(function)))
    except TypeError as error:
        raise InputError(
            f"strategy {name!r} must take a forecast and, by name, any of {', '.join(OFFERED)}; "
            f"set its other arguments with functools.partial ({error})"
        ) from error
