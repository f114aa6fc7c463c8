"""A user's bounds, groups, costs and holdings, checked and put in the order of the assets."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from regimezoo.data.sample import ByLabel, aligned
from regimezoo.errors import DataWarning, InputError

Spreads: TypeAlias = str | Iterable[Hashable]  # the names of long-short factors
Bounds: TypeAlias = Sequence[ByLabel | None]  # lower and upper
Groups: TypeAlias = Mapping[Any, tuple[Any, float | None, float | None]]  # assets, lower, upper

_DEAREST, _LIKELY_PERCENT = 0.1, 20


class Group(NamedTuple):
    assets: tuple[Hashable, ...]
    lower: float | None
    upper: float | None

    def members(self, assets: pd.Index, name: Hashable) -> np.ndarray:
        return aligned(dict.fromkeys(self.assets, 1.0), assets, f"the group {name!r}")


def checked_groups(groups: Groups | None) -> dict[Hashable, Group]:
    example = "such as {'bonds': (['TLT', 'IEF'], 0.2, 0.6)}"
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f"groups must be a dict, {example}; not {groups!r}")
    checked = {}
    for name, terms in (groups or {}).items():
        if not isinstance(terms, tuple | list) or len(terms) != 3:
            raise InputError(f"the group {name!r} must be (assets, lower, upper), {example}")
        assets, *sides = terms
        lower, upper = (
            _group_side(name, side, free) for side, free in zip(sides, (-1, 1), strict=True)
        )
        several = isinstance(assets, Iterable) and not isinstance(assets, str)
        assets = sorted(assets, key=str) if several else [assets]
        if not assets:
            raise InputError(f"the group {name!r} has no assets")
        if lower is not None and upper is not None and lower > upper:
            raise InputError(
                f"the group {name!r} cannot be at least {lower:g} and at most {upper:g}"
            )
        checked[name] = Group(tuple(assets), lower, upper)
    return checked


def _group_side(name: Hashable, side: object, free_sign: int) -> float | None:
    if side is None or (isinstance(side, Real) and side == free_sign * np.inf):
        return None
    if not isinstance(side, Real) or not np.isfinite(float(side)):
        raise InputError(f"a limit of the group {name!r} must be a number or None, not {side!r}")
    return float(side)


def bounds_by_asset(bounds: Bounds | None, assets: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise InputError(
            f"bounds must be a pair (lower, upper), such as (0, {{'gold': 0.2}}), not {bounds!r}"
        )
    lower, upper = bounds or (None, None)
    return _side(lower, assets, -np.inf), _side(upper, assets, np.inf)


def excluding(bounds: Bounds | None, assets: pd.Index, excluded: np.ndarray) -> Bounds | None:
    """`bounds`, with no weight allowed on some assets."""
    if not excluded.any():
        return bounds
    return [np.where(excluded, 0.0, side) for side in bounds_by_asset(bounds, assets)]


def _side(bound: ByLabel | None, assets: pd.Index, free: float) -> np.ndarray:
    if isinstance(bound, Mapping | pd.Series):
        named = aligned(dict.fromkeys(dict(bound), 1.0), assets, "bounds")
        return np.where(named, aligned(bound, assets, "bounds"), free)
    try:
        values = np.broadcast_to(np.asarray(free if bound is None else bound, float), len(assets))
    except (TypeError, ValueError) as error:
        raise InputError(f"each side of bounds must be one number or {len(assets)}") from error
    if np.isnan(values).any() or (values == -free).any():
        raise InputError(f"bounds hold {bound!r}, which no weight can meet")
    return values


def costs_by_asset(cost: ByLabel, assets: pd.Index) -> np.ndarray:
    one = isinstance(cost, Real)
    costs = np.full(len(assets), cost, float) if one else aligned(cost, assets, "cost")
    if (wrong := ~((costs >= 0) & (costs < _DEAREST))).any():
        whose = "" if one else f" for {assets[wrong][0]!r}"
        raise InputError(
            f"cost is a share of the amount traded, such as 0.001; not {costs[wrong][0]:g}{whose}"
        )
    if isinstance(cost, Mapping | pd.Series) and len(free := assets.difference(list(dict(cost)))):
        others = f" and {len(free) - 1} more" if len(free) > 1 else ""
        message = f"cost leaves out {free[0]!r}{others}, which will trade for nothing"
        warnings.warn(message, DataWarning, stacklevel=4)
    return costs


def weights_held(current: ByLabel | None, assets: pd.Index) -> np.ndarray:
    """None stands for a start from cash."""
    held = np.zeros(len(assets)) if current is None else aligned(current, assets, "current")
    if held.sum() > _LIKELY_PERCENT:
        message = f"current adds up to {held.sum():,.4g}; it takes shares of wealth, so 0.4 is 40%"
        warnings.warn(message, DataWarning, stacklevel=4)
    return held


def cost_text(costs: np.ndarray) -> str:
    low, high = (f"{100 * cost:g}%" for cost in (costs.min(), costs.max()))
    return f"costs of {low if low == high else f'{low} to {high}'} of each trade"
