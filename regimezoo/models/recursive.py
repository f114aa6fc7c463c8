"""Composed models whose scale follows a recursion on the returns, so that the past lingers."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from regimezoo import limits
from regimezoo._backend.interpreter import interpreted
from regimezoo._options import require_choice
from regimezoo._types import Key, Numbers, Parameters, Prior
from regimezoo.data.frames import date_text
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import Emission, RegimeMixture
from regimezoo.distributions.garch import Heteroskedastic
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Streamed
from regimezoo.errors import InputError
from regimezoo.models.composed import Composed
from regimezoo.models.model import Model
from regimezoo.models.parts import recursive_prediction
from regimezoo.models.parts.floors import FLOOR
from regimezoo.models.parts.means import ConstantMean
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.prediction import Prediction, Request
from regimezoo.models.protocols import FarCaution
from regimezoo.models.specification import Specification

MEANS = ("zero", "constant", "switching")
_FEWEST_DATES, _STALE_SHARE, _STALE_RUN, _LONGEST_GAP = 100, 0.2, 5, 2
_GROWN = 2.0  # times its level today
_RAREST_MOVE = 0.002  # of a start


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GARCHPrior(Specification):
    """Hyperparameters of the models with moving volatility. One left out keeps its "auto" value.

    Args:
        level_sd: of the log of a long-run volatility, around that of the sample.
        gain_response, loss_response, memory: the two counts of a beta law each, for alpha, for
            alpha + gamma and for beta, as shares of the most that stationarity allows.
        tail_shape, tail_rate: the gamma law of the degrees of freedom, less two.
        skew_concentration: both counts of the beta law of (1 + skew) / 2.
        mean_sd: of the mean, in multiples of the returns' volatility.
        transition: (from, to) Dirichlet concentrations.
    """

    level_sd: float | None = None
    gain_response: Numbers | None = None
    loss_response: Numbers | None = None
    memory: Numbers | None = None
    tail_shape: float | None = None
    tail_rate: float | None = None
    skew_concentration: float | None = None
    mean_sd: float | None = None
    transition: Numbers | None = None


class Lingering(Emission, Protocol):
    def memory(self, data: Observations) -> Float[Array, " memory"]: ...

    def portfolio_laws(
        self, data: Observations, held: Float[Array, " asset"], chances: Float[Array, "date state"]
    ) -> tuple[tuple, Float[Array, "#date asset"]]:
        """Given the earlier dates and the states' `chances`: the portfolio's (date, law) weights,
        means and scales, with each law's tails and skew or None; and the assets' means.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Recursive(Composed):
    """Its `law` is the one that each regime would settle to, and `moving` is that of each date."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(prior := self.arguments()["prior"], GARCHPrior):
            require_choice("prior, unless a GARCHPrior,", prior, ("auto",))

    @property
    def engines(self) -> tuple[str, ...]:
        return ("importance", "em", "nuts", "svi", "smc")

    @abstractmethod
    def moving(self, parameters: Parameters, data: Observations | None) -> Lingering: ...

    def emission(self, parameters: Parameters, data: Observations | None) -> Emission:  # type: ignore[override]
        return self.law(parameters) if data is None else self.moving(parameters, data)

    def memory(self, parameters: Parameters, data: Observations) -> Float[Array, " memory"]:
        return self.moving(parameters, data).memory(data)

    def regime_laws(self, draws: Parameters) -> None:
        return None

    def minimum_dates(self, sample: Sample) -> int:
        return _FEWEST_DATES

    def doubts(self, sample: Sample) -> tuple[str, ...]:
        for name, column in zip(sample.assets, sample.values.T, strict=True):
            if doubt := _stale_or_gone(column, sample.dates):
                return (f"column {name!r} {doubt}",)
        return ()

    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        """From the prior, but with regimes that last from one date to hundreds."""
        key, own = jax.random.split(key)
        values, regimes = super().start(key, prior, data), self.chain.regimes
        if "transition" not in values or regimes == 1:
            return values
        leaving = _RAREST_MOVE ** jax.random.uniform(own, (regimes, 1))
        stay = jnp.eye(regimes)
        return values | {"transition": (1 - leaving) * stay + leaving * (1 - stay) / (regimes - 1)}

    def collapsed(self, parameters: Parameters, data: Observations) -> Array:
        """Whether some regime's usual variance is next to nothing, as on stale prices."""
        scales = self.moving(parameters, data).marginals(data)[2]
        logs = (jnp.log(scales) * data.observed).sum(1) / data.observed.sum(0)
        variances = (data.values**2).sum(0) / data.observed.sum(0)
        return (jnp.exp(2 * logs) < 3 * FLOOR * variances).any()


@dataclass(frozen=True, eq=False, repr=False)
class OneSeries(Recursive):
    """Each date's law is `Heteroskedastic`."""

    @abstractmethod
    def moving(self, parameters: Parameters, data: Observations | None) -> Heteroskedastic: ...

    def bind(self, sample: Sample) -> Model:
        if (count := len(sample.assets)) > 1:
            raise InputError(
                f"{type(self).__name__} takes one series, not {count}; choose a column, or use "
                "SwitchingCorrelation or fit_many"
            )
        return super().bind(sample)

    def _streamed_rows(self, data: Observations) -> PyTree:
        return Heteroskedastic.rows_of(data)

    def _streamed_emission(self, parameters: Parameters) -> Streamed:
        return self.moving(parameters, None)

    def means(self, parameters: Parameters) -> Float[Array, " regime"]:
        return jnp.asarray(parameters.get("mean", np.zeros((self.chain.regimes, 1))))[:, 0]

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: Request
    ) -> Prediction:
        if request.exog is not None:
            raise InputError(f"{type(self).__name__} takes no exog")
        laws, factors = interpreted(_process_of).each(self, self.free(draws))
        memory = draws.get("memory", laws.recursion.level)
        process = recursive_prediction.Paths(laws, factors, today, memory, request.horizon)
        return recursive_prediction.predict(process, self.regime_of_state, request)


def mean_parts(mean: str, regimes: int) -> list[Part]:
    return [] if mean == "zero" else [ConstantMean(regimes, mean == "switching")]


def settled(means: Float[Array, " regime"], variances: Float[Array, " regime"]) -> RegimeMixture:
    return RegimeMixture.single(means[:, None], variances[:, None, None])


def explosion_cautions(
    transition: Float[np.ndarray, "state state"], persistence: Float[np.ndarray, "state series"]
) -> tuple[str, ...]:
    """Where a state multiplies the shocks that feed a recursion, it adds to their persistence."""
    risky = persistence[:, persistence.max(0) >= 1].T
    risky = risky[[np.abs(np.linalg.eigvals(transition * own)).max() >= 1 for own in risky]]
    if not len(risky):
        return ()
    # The multiple of today's volatility that is left on average, by the state it has come to.
    usual = np.linalg.matrix_power(transition, limits.MAX_HORIZON).mean(0)
    left, horizon = np.tile(usual, (len(risky), 1)), 0
    while left.sum(1).max() < _GROWN and horizon < limits.MAX_HORIZON:
        left, horizon = (risky * left) @ transition, horizon + 1
    text = (
        "a lasting regime feeds the volatility faster than it decays, so forecasts beyond horizon "
        f"{horizon:,} may grow without bound. There, rely on value at risk rather than on "
        "volatility or shortfall, or compare with SwitchingGARCH, whose regimes are all stationary"
    )
    return (FarCaution.beyond(horizon, text),)


def _stale_or_gone(column: Float[np.ndarray, " date"], dates: pd.Index) -> str | None:
    if not len(seen := np.flatnonzero(~np.isnan(column))):
        return None
    still = column[seen] == 0
    if len(column) - seen[-1] > _LONGEST_GAP + 1:
        return (
            f"has no return after {date_text(dates[seen[-1]])}, and its volatility since is taken "
            "as known, which understates risk; end the returns there and forecast further ahead"
        )
    if len(seen) > _STALE_RUN and still[-_STALE_RUN:].all() and not still.all():
        fault = f"has not moved since {date_text(dates[seen[~still][-1]])}"
    elif still.mean() > _STALE_SHARE:
        fault = f"does not move on {still.mean():.0%} of dates"
    else:
        return None
    return f"{fault}; if its price is stale, drop those returns, or its risk is understated"


def _process_of(model: OneSeries, values: Parameters) -> tuple[Heteroskedastic, Sequence[Array]]:
    return model.moving(values, None), model.chain.factors(values)
