"""Telling whether a checkpoint is of this very backtest, in any process."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from itertools import product
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision
from regimezoo.backtesting.windows import Plan
from regimezoo.data.calendars import PERIODS_PER_YEAR, frequency_of
from regimezoo.data.sample import Sample
from regimezoo.data.units import RETURN_UNITS
from regimezoo.models import target
from regimezoo.models.model import Model
from regimezoo.portfolio.timing import proportional_timing, threshold_timing
from regimezoo.portfolio.utility import expected_utility

Order = Callable[[Iterable[tuple]], list[tuple]]  # of keywords


class Fingerprint(NamedTuple):
    """A digest of the run. A user's code may read anything, so it is known by its values."""

    digest: str
    log_posteriors: list[float]  # at fixed points, on the first window
    unsorted_digest: str | None = None  # with keywords as they were typed, as older files have it

    @classmethod
    def of(cls, plans: Sequence[Plan]) -> "Fingerprint":
        sample = plans[0].sample
        periods, window = sample.stated_periods, sample.rows(0, plans[0].schedule.first)
        coded = [plan.model for plan in plans if plan.model and _holds_code(plan.model)]
        digest, unsorted = (
            _digest([periods and float(periods), _description(plans, plans[0], order)])
            for order in (_by_name, list)
        )
        log_posteriors = [value for model in coded for value in _log_posteriors(model, window)]
        return cls(digest, log_posteriors, unsorted)

    def matches(self, other: "Fingerprint") -> bool:
        """Machines differ in their last digits."""
        ours, theirs = self.log_posteriors, other.log_posteriors
        alike = other.digest in (self.digest, self.unsorted_digest) and len(ours) == len(theirs)
        return alike and np.allclose(ours, theirs, rtol=1e-10, atol=1e-8)


def format_1_holds(plans: Sequence[Plan], saved: object) -> list[bool] | None:
    """For each plan, whether its rows in a checkpoint of format 1 are still right.

    None if the checkpoint is of another run. Format 1 took log returns as simple ones in
    decisions, summed simple returns over a horizon, took gaps as zeros in the normal value at risk,
    and knew less of units and calendars.
    """
    sample = plans[0].sample
    if _digest(_description(plans, plans[0])) == saved:
        calendar = PERIODS_PER_YEAR.get(frequency_of(sample.dates) or "")
        alike = calendar == sample.periods_per_year and not np.isnan(sample.values).any()
        return [alike and _decides_alike(plan) for plan in plans]
    if any(_digest(_description(plans, plan)) == saved for plan in _other_readings(plans[0])):
        return [False] * len(plans)
    return None


def _decides_alike(plan: Plan) -> bool:
    rules = [getattr(rule, "func", rule) for rule in plan.functions.values()]
    if plan.sample.log or plan.schedule.horizon > 1:
        return all(rule in (threshold_timing, proportional_timing) for rule in rules)
    return expected_utility not in rules


def _other_readings(plan: Plan) -> Iterator[Plan]:
    """The same numbers in other units or forms, with the riskless rate as it was typed."""
    for units, log, rates in product(
        RETURN_UNITS, (None, False, True), (plan.riskless, plan.typed_riskless)
    ):
        yield replace(plan, sample=replace(plan.sample, units=units, log=log), riskless=rates)


def _description(plans: Sequence[Plan], plan: Plan, order: Order = list) -> list[object]:
    tables = plan.sample.frame, plan.sample.exog, plan.sample.realized
    frames = [frame for frame in tables if frame is not None]
    return [
        [(repr(one.model), one.engine and one.engine.options()) for one in plans],
        [
            (list(map(str, f.columns)), list(map(str, f.index)), f.to_numpy().tolist())
            for f in frames
        ],
        [
            plan.schedule.first,
            plan.schedule.window,
            plan.schedule.refit_every,
            plan.schedule.horizon,
            plan.level,
            plan.seed,
        ],
        [plan.sample.units, plan.sample.log, plan.riskless.tolist()],
        [(str(name), _code(function, order)) for name, function in plan.functions.items()],
        *_start_of_trading(plan),
    ]


def _start_of_trading(plan: Plan) -> list[object]:
    """It bears only on the strategies that look at their holdings."""
    if plan.market is None or plan.opening_holdings() is None:
        return []
    return [
        plan.market.delay,
        None if plan.market.current is None else plan.market.current.tolist(),
    ]


def _digest(described: list[object]) -> str:
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


def _by_name(items: Iterable[tuple]) -> list[tuple]:
    return sorted(items, key=lambda item: str(item[0]))


def _code(value: Any, order: Order) -> object:
    """What can be told of a strategy: regimezoo's by name, and the user's by its code."""
    code = partial(_code, order=order)
    if isinstance(value, partial):
        return [code(value.func), code(value.args), code(value.keywords)]
    if isinstance(value, tuple | list):
        return [code(item) for item in value]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, code(value.co_consts)]
    if hasattr(value, "__code__") and not (value.__module__ or "").startswith("regimezoo."):
        return [code(value.__code__), code(value.__defaults__)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return code(order(value.items()))
    if isinstance(value, pd.Series | pd.DataFrame):
        return code(list(value.items()))
    plain = isinstance(value, str | int | float | None)
    return value if plain else getattr(value, "__name__", type(value).__name__)


def _holds_code(value: object) -> bool:
    """Whether a model, or a part of one, is or contains the user's code."""
    if is_dataclass(value):
        built_in = type(value).__module__.startswith("regimezoo.")
        return not built_in or any(_holds_code(getattr(value, f.name)) for f in fields(value))
    return any(map(_holds_code, value)) if isinstance(value, tuple | list) else callable(value)


@double_precision
def _log_posteriors(model: Model, sample: Sample) -> list[float]:
    model = model.bind(sample)
    prior, data = model.resolve_prior(sample), model.observations(sample)
    # Arbitrary points, away from the origin, where a scale or a symmetry could cancel.
    vectors = np.sin(1 + np.arange(2 * target.dimension(model, prior, data))).reshape(2, -1)
    density = partial(compiled(target.log_posterior), model)
    return [float(density(vector, prior, data)) for vector in vectors]
