"""Putting parts together: refusing those that do not fit, by name, and building their density."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution, biject_to

from regimezoo._backend.runtime import eagerly
from regimezoo._utils.types import AnyArray, Parameters
from regimezoo.distributions import autoregression
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.skewed_regimes import SkewedRegimes
from regimezoo.errors import InputError
from regimezoo.models.parts.means import Regression
from regimezoo.models.parts.parameters import Parameter
from regimezoo.models.parts.part import Part, ReadsExog, filled
from regimezoo.models.parts.scales import Covariance
from regimezoo.models.parts.transitions import Transitions
from regimezoo.models.parts.volatility import Neighbours, StatefulScale

Kind = TypeVar("Kind")

_RANKS = {"weights": 0, "means": 1, "scales": 2, "degrees_of_freedom": 0}  # within one cell


class Assembly:
    """The parts of the model called `name`, each in its slot.

    A stateful scale goes last, as its prior depends on the shocks.
    """

    def __init__(
        self,
        name: str,
        parts: Sequence[Part],
        exog_columns: Sequence[object],
        realized: bool = False,
    ) -> None:
        parts = _with_columns(parts, exog_columns)
        parts += realized_parts(parts) if realized else []
        self.name = name
        self.parts = tuple(sorted(parts, key=lambda part: isinstance(part, StatefulScale)))
        _require_compatible(self.parts)
        if (chain := self.part(Transitions)) is None:
            raise InputError(f"{name} needs a part for its transitions")
        self.chain, self.regression = chain, self.part(Regression)
        self.scale = self.part(StatefulScale)  # None if it is constant
        self.mean = self.regression if self.regression and self.regression.varies else None
        others = [part for part in self.parts if part is not self.scale and part is not self.mean]
        self.neighbours = Neighbours(chain, self.mean, others)
        # (state, 1 + earlier) regimes behind each state of the chain, newest first.
        self.states = autoregression.histories(
            chain.regimes, self.mean.regime_lags if self.mean else 0
        )

    @cached_property
    def skewed(self) -> bool:
        return any(parameter.name == "skew" for p in self.parts for parameter in p.parameters)

    def part(self, kind: type[Kind]) -> Kind | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        if self.scale:
            return self.scale.arrange(values, exog, self.neighbours)
        return self.regression.arrange(values, exog) if self.regression else (values, exog)

    def settled(self, values: Parameters) -> RegimeMixture:
        """Where each regime's distribution would settle, without its skew."""
        slots = filled(self.parts, values)
        if "skews" in slots and not self.skewed:
            raise InputError("the part that fills 'skews' must call its parameter 'skew'")
        if self.scale:
            if "weights" in slots:
                scale = type(self.scale).__name__
                raise InputError(f"{scale} takes no mixture's weights; choose other shocks")
            slots.pop("degrees_of_freedom", None)  # its scales are covariances already
        return self._symmetric(slots)

    def shocks(self, values: Parameters) -> RegimeMixture | SkewedRegimes:
        """Each regime's distribution under a constant scale, less what lags and regressors add."""
        slots = filled(self.neighbours.others, values)
        symmetric = self._symmetric(slots)
        if "skews" not in slots:
            return symmetric
        return SkewedRegimes(symmetric, jnp.broadcast_to(slots["skews"], (self.chain.regimes,)))

    def emission(self, values: Parameters, data: Observations) -> Any:
        if self.scale:
            return self.scale.emission(values, data, self.neighbours)
        shocks = self.shocks(values)
        return self.mean.around(values, shocks, data) if self.mean else shocks

    def _symmetric(self, slots: dict[str, Array]) -> RegimeMixture:
        """A normal distribution of mean zero, unless the slots say otherwise."""
        if "scales" not in slots:
            raise InputError(f"no part of {self.name} fills the scales")
        assets, regimes = slots["scales"].shape[-1], self.chain.regimes
        if "skews" in slots and assets > 1:
            raise InputError(f"skewed shocks are for one series, not {assets}")
        if "weights" not in slots:
            if (count := len(slots["scales"])) not in (1, regimes):
                raise InputError(f"{self.name} has {regimes} regimes, but scales for {count}")
            slots = {name: array[:, None] for name, array in slots.items() if name in _RANKS}
        slots = {"weights": jnp.ones((1, 1)), "means": jnp.zeros((1, 1, assets))} | slots
        cells = regimes, slots["weights"].shape[1]
        shapes = {name: (*cells, *[assets] * rank) for name, rank in _RANKS.items()}
        return RegimeMixture(**{n: jnp.broadcast_to(a, shapes[n]) for n, a in slots.items()})


def realized_parts(parts: Sequence[Part]) -> list[Part]:
    """What a realized measure adds to these. Empty if they cannot read one."""
    offered = [part.realized_part() for part in parts if isinstance(part, StatefulScale)]
    return [part for part in offered if part is not None]


def regressors_of(parts: Sequence[Part]) -> dict[object, Part]:
    """By name, a part that reads it."""
    return {name: p for p in parts if isinstance(p, ReadsExog) for name in p.regressors}


def _with_columns(parts: Sequence[Part], exog_columns: Sequence[object]) -> list[Part]:
    """Until a model has seen `exog`, its columns are taken to be those that the parts name."""
    known = list(exog_columns or regressors_of(parts))
    return [
        replace(part, columns=[known.index(name) for name in part.regressors])  # type: ignore[type-var]
        if isinstance(part, ReadsExog) and part.regressors and not part.columns
        else part
        for part in parts
    ]


def _require_compatible(parts: Sequence[Part]) -> None:
    for part in parts:
        if not isinstance(part, Part):
            raise InputError(f"choose_parts must give parts such as Garch(2), not {part!r}")
    counts = {type(p).__name__: n for p in parts if (n := getattr(p, "regimes", None)) is not None}
    if len(set(counts.values())) > 1:
        raise InputError(f"the parts disagree on the number of regimes: {counts}")
    for slot, kinds in ("transitions", Transitions), ("scale", (StatefulScale, Covariance)):
        if len(rivals := [type(part).__name__ for part in parts if isinstance(part, kinds)]) > 1:
            raise InputError(f"{rivals[0]} and {rivals[1]} both give the {slot}; keep one")
    for part in parts:
        moving = isinstance(parts[-1], StatefulScale)
        if moving and isinstance(part, Regression) and not part.shares_slopes:
            raise InputError(
                f"under {type(parts[-1]).__name__}, a Regression may switch its intercept alone: "
                "lags or regressors that switch would make the likelihood depend on the whole path "
                "of regimes"
            )
    parameters = [parameter for part in parts for parameter in part.parameters]
    names = [parameter.name for parameter in parameters]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two parts declare {twice[0]!r}")
    if {"cov", "degrees_of_freedom"} <= set(names):
        raise InputError(
            "a Student t's scale is not its covariance, so it cannot be called 'cov'; use "
            "Covariance(..., name='scale')"
        )
    for parameter in parameters:
        _require_fitting_prior(parameter)


def _require_fitting_prior(parameter: Parameter) -> None:
    name, distribution = parameter.name, parameter.prior
    if distribution is not None and not np.all(parameter.free):
        raise InputError(f"{name!r} has entries fixed at zero, so its part must `draw` it")
    if (
        isinstance(distribution, Distribution)
        and distribution.event_dim == parameter.support.event_dim == 0
    ):
        with eagerly():
            reach = biject_to(distribution.support)(
                jnp.array([-9.0, 9.0]).reshape(2, *[1] * len(distribution.shape()))
            )
            if not parameter.support(reach).all():
                raise InputError(f"the prior of {name!r} reaches outside its support")
