"""The preset: its options, and the parts that they choose."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from regimezoo import limits
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import eagerly
from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Key, Parameters, Prior
from regimezoo.data.collinearity import require_independent
from regimezoo.data.sample import Sample
from regimezoo.distributions.correlation import Summary
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.composed import Composed
from regimezoo.models.correlation import dependence, first_steps, trackers
from regimezoo.models.correlation.scale import CorrelatedMargins
from regimezoo.models.garch import SwitchingGARCH
from regimezoo.models.garch.prior import GARCHPrior, mean_parts, require_garch_prior
from regimezoo.models.model import Model, Problem
from regimezoo.models.parts.garch import Margins
from regimezoo.models.parts.held import Held, as_hyperparameters, first_estimates
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.shocks import Shocks
from regimezoo.models.parts.transitions import FreeTransitions
from regimezoo.models.parts.volatility_cautions import explosion_cautions
from regimezoo.models.protocols import summarised

_MAX_ASSETS, _MAX_JOINT_ASSETS, _FEWEST_RETURNS = 500, 12, 100
_FEW_DATES = 256


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingCorrelation(Composed):
    """A GARCH model of several assets, whose correlations switch between regimes.

    y_t = mean + volatilities_t shock_t. Under "dcc" the shocks have Engle's dynamic conditional
    correlations. Each regime then multiplies the variance of their first principal component by
    `leading_multiple`, and that of the rest by `rest_multiple`; one regime is plain DCC. Under
    "constant", each regime has its own `correlation`.

    Args:
        regimes: how many regimes there are.
        dynamics: "dcc" or "constant".
        volatility: the margins' recursion, "garch" or "gjr".
        errors: "normal", or a multivariate "student" t with each regime's degrees of freedom.
        mean: "zero" or "constant".
        estimation: "steps" estimates the margins and then the correlations first, and holds them.
            "joint" leaves all to the engine, which suits a few assets.
        prior: "auto" or a `GARCHPrior`.
        exog_columns, reads_realized, tracked: set from the data by `regimezoo.fit`; leave alone.
    """

    regimes: int = 3
    dynamics: str = "dcc"
    _: KW_ONLY
    volatility: str = "gjr"
    errors: str = "student"
    mean: str = "constant"
    estimation: str = "steps"
    prior: str | GARCHPrior = "auto"
    # `problem` sets this from the data, as `trackers.tracked_in` gives it.
    tracked: Sequence[int] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_garch_prior(self.prior)
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_choice("dynamics", self.dynamics, ("dcc", "constant"))
        require_choice("volatility", self.volatility, ("garch", "gjr"))
        require_choice("errors", self.errors, ("normal", "student"))
        require_choice("mean", self.mean, ("zero", "constant"))
        require_choice("estimation", self.estimation, ("steps", "joint"))
        if (self.regimes, self.errors, self.estimation) == (1, "normal", "steps"):
            raise InputError(
                "one normal regime leaves nothing for the engine; use errors='student' or "
                "estimation='joint'"
            )

    def choose_parts(self) -> Sequence[Part]:
        dynamic = self.dynamics == "dcc"
        first: list[Part] = [*mean_parts(self.mean, self.regimes), self._scale.margins]
        first.append(dependence.Correlations(None if dynamic else self.regimes))
        first += [dependence.Dynamics()] if dynamic else []
        first += [trackers.Tracking()] if self.tracked else []
        rows = self.chosen_prior.get("transition")
        return (
            FreeTransitions(self.regimes, first="ergodic", concentration=rows),
            Shocks(self.errors),
            *([dependence.Multiples()] if dynamic and self.regimes > 1 else []),
            *(map(Held, first) if self.estimation == "steps" else first),
            self._scale,
        )

    @property
    def _scale(self) -> CorrelatedMargins:
        dynamic, held = self.dynamics == "dcc", self.estimation == "steps"
        return CorrelatedMargins(
            self.regimes, Margins(self.volatility), dynamic, self.tracked, held, self.reads_realized
        )

    @property
    def engines(self) -> tuple[str, ...]:
        return super().engines if self.held else ("nuts", "em", "importance", "svi", "smc")

    @property
    def held(self) -> tuple[str, ...]:
        parts = [part for part in self.parts if isinstance(part, Held)]
        return tuple(p.name for part in parts for p in (*part.parameters, *part.reported))

    def bind(self, sample: Sample) -> Model:
        if (assets := len(sample.assets)) < 2:
            raise InputError(
                "SwitchingCorrelation needs several assets; use SwitchingGARCH for one"
            )
        if len(self.tracked) not in (0, assets):
            return replace(self, tracked=()).bind(sample)
        limits.require_at_most(assets, _MAX_ASSETS, "assets", "use MultivariateSwitching")
        return super().bind(sample)

    def minimum_dates(self, sample: Sample) -> int:
        return max(super().minimum_dates(sample), 2 * len(sample.assets))

    def problem(self, sample: Sample, pad_to: int | None = None) -> Problem:
        if not self.held:
            advice = "leave estimation='steps'"
            limits.require_at_most(len(sample.assets), _MAX_JOINT_ASSETS, "assets at once", advice)
        elif not self.tracked and (tracked := trackers.tracked_in(sample)):
            return replace(self, tracked=tracked).problem(sample, pad_to)
        problem = super().problem(sample, pad_to)
        return problem._replace(data=summarised(self, first_estimates(problem.prior), problem.data))

    def suiting(self, values: Mapping[str, object], sample: Sample) -> Self:
        unknown = "tracking" in values and not self.tracked
        return replace(self, tracked=trackers.tracked_in(sample)) if unknown else self

    def resolve_prior(self, sample: Sample) -> Prior:
        if (counts := sample.frame.count()).min() < _FEWEST_RETURNS:
            raise InputError(
                f"column {counts.idxmin()!r} has {counts.min()} returns, and its GARCH needs "
                f"{_FEWEST_RETURNS}; drop it"
            )
        require_independent(np.nan_to_num(sample.values), sample.assets, "column")
        prior = self.prior if isinstance(self.prior, str) else replace(self.prior, transition=None)
        alone = SwitchingGARCH(1, self.volatility, self.errors, self.mean, presample=0, prior=prior)
        student = self.errors == "student"
        gaps, slopes = trackers.with_gaps(sample, tuple(self.tracked))
        with eagerly():
            values, shocks = first_steps.margins(
                replace(alone, reads_realized=self.reads_realized),
                gaps,
                np.flatnonzero(slopes).tolist(),
            )
            target = first_steps.target_of(shocks)
            if self.dynamics == "dcc":
                news, decay, _ = first_steps.dynamics(shocks, target, student)
                values |= {"correlation_news": news, "correlation_decay": decay}
            else:
                target = first_steps.regime_correlations(shocks, target, self.regimes, student)
        values |= {"correlation": target, "tracking": slopes}
        if "mean" in values and self.tracked:
            values["mean"] = values["mean"] + slopes * values["mean"][list(self.tracked)]
        if "mean" in values:
            values["mean"] = np.tile(values["mean"], (self.regimes, 1))
        kept = values.keys() & self.declared.keys() - {"transition", "degrees_of_freedom"}
        return super().resolve_prior(sample) | as_hyperparameters({n: values[n] for n in kept})

    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        return super().start(key, prior, data) | first_estimates(prior)

    def summarised(self, values: Parameters, data: Observations) -> Observations:
        held = {name: values[name] for name in self.held if name in self.declared}
        with eagerly():
            # A few new dates do not repay compiling.
            program = interpreted if len(data.values) <= _FEW_DATES else compiled
            return data._replace(summary=program(_summary)(self, held, data._replace(summary=None)))

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        """The most correlated comes first; under "dcc", the most volatile and correlated."""
        if "leading_multiple" in parameters:
            return -parameters["leading_multiple"] / jnp.sqrt(parameters["rest_multiple"])
        return -parameters["correlation"].sum((1, 2))

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        kept, beta = estimates["persistence"], estimates["beta"]
        multiples = estimates["volatility"] ** 2 * (1 - kept) / estimates["omega"]
        fed = (beta + multiples * (kept - beta))[:, estimates.get("tracking", 0 * kept) == 0]
        return super().cautions(estimates) or explosion_cautions(estimates["transition"], fed)


def _summary(model: SwitchingCorrelation, values: Parameters, data: Observations) -> Summary:
    return model._scale.correlated(values).summary(data)
