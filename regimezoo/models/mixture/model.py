"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from jaxtyping import Array, Float
from scipy.spatial.distance import cdist

from regimezoo import limits
from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Key, Numbers, Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions.observations import Observations
from regimezoo.models.closed_forms import Conjugate
from regimezoo.models.mixture.components import COVARIANCE_AXES, NormalMixture
from regimezoo.models.parts import ordering
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.starts import varied_weights
from regimezoo.models.parts.transitions import FreeTransitions
from regimezoo.models.specification import Specification

_MAX_COMPONENTS = 20
# The axes of each hyperparameter that belong to one regime and component.
_RANKS = {"mean": 1, "mean_cov": 2, "cov": 2, "cov_observations": 0, "weights": 0, "initial": 0}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixturePrior(Specification):
    """Hyperparameters of `MixtureSwitching`. One left out keeps its "auto" value.

    Each may differ by regime and component, and labels are then left as the prior gives them.

    Args:
        mean, mean_cov: the normal distribution of a component's mean.
        cov: the centre of the covariances, worth `cov_observations` dates.
        cov_observations: how many dates of data that centre is worth.
        weights, initial, transition: Dirichlet concentrations, shaped like those estimates.
    """

    mean: Numbers | None = None
    mean_cov: Numbers | None = None
    cov: Numbers | None = None
    cov_observations: float | None = None
    weights: Numbers | None = None
    initial: Numbers | None = None
    transition: Numbers | None = None


@dataclass(frozen=True, eq=False, repr=False)
class MixtureSwitching(Conjugate):
    """Qian's Markov-switching model, in which each regime is a mixture of normal distributions.

    The components have `weights`, `component_mean` and `component_cov`. `mean`, `volatility` and
    `cov` are those of each regime's whole mixture. The distribution of the first regime, `initial`,
    is estimated. Forecasts do not depend on the labels.

    Args:
        regimes: how many regimes there are.
        components: how many normal distributions each regime mixes.
        covariance: one "shared" by all, one for each "regime", or one for each "component".
        prior: "auto" or a `MixturePrior`. The paper states none, so "paper" is "auto".
        order: regimes go by falling "volatility" or rising "mean". Components go by falling
            volatility if each has its own covariance, and otherwise by rising mean.
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.
    """

    regimes: int = 3
    components: int = 3
    covariance: str = "shared"
    prior: str | MixturePrior = "auto"
    _: KW_ONLY
    order: str = "volatility"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("components", self.components, maximum=_MAX_COMPONENTS)
        require_choice("covariance", self.covariance, COVARIANCE_AXES)
        require_choice("order", self.order, ordering.ORDERS)
        if not isinstance(self.prior, MixturePrior):
            require_choice("prior, unless a MixturePrior,", self.prior, ("auto", "paper"))

    def choose_parts(self) -> Sequence[Part]:
        rows = self.chosen_prior.get("transition")
        alike = ordering.treats_alike(rows, self.regimes) and not any(
            np.ptp(value, axis=tuple(range(np.ndim(value) - _RANKS[name]))).any()
            for name, value in self.chosen_prior.items()
            if name in _RANKS
        )
        return (
            NormalMixture(self.regimes, self.components, self.covariance, alike),
            FreeTransitions(self.regimes, first="estimated", concentration=rows),
        )

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", "nuts", "svi", "smc")

    @property
    def many_modes(self) -> bool:
        return self.distribution_count > 1

    def hop(self, random: np.random.Generator, point: Parameters, sample: Sample) -> Parameters:
        """Move a component onto a date that is far from all of them, or trade two regimes'."""
        means, weights = np.array(point["component_mean"]), np.array(point["weights"])
        regime, other = np.resize(random.permutation(self.regimes), 2)
        own, theirs = random.integers(self.components, size=2)
        if regime != other and random.random() < 1 / 3:
            means[[regime, other], [own, theirs]] = means[[other, regime], [theirs, own]]
        else:
            values = np.where(np.isnan(sample.values), np.nanmean(sample.values, 0), sample.values)
            cov = np.reshape(point["component_cov"], (-1, *2 * values.shape[1:])).mean(0)
            whitener = np.linalg.inv(np.linalg.cholesky(cov)).T
            centres = means.reshape(-1, len(cov)) @ whitener
            odds = cdist(values @ whitener, centres).min(1) ** random.choice([1, 4])
            means[regime, own] = values[random.choice(len(values), p=odds / odds.sum())]
        weights[[regime, other]] = (weights[[regime, other]] + 1 / self.components) / 2
        return point | {"component_mean": means, "weights": weights}

    def minimum_dates(self, sample: Sample) -> int:
        return max(super().minimum_dates(sample), 5 * self.distribution_count)

    def split_dates(self, key: Key, data: Observations) -> Float[Array, "date regime"]:
        return varied_weights(key, self.regimes, data)

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        spread_differs = self.covariance != "shared" or self.components > 1
        order = self.order if spread_differs else "mean"
        return ordering.ranking(order, *self.distribution(parameters).moments())

    def monitored(self, draws: Parameters) -> Parameters:
        """What forecasts rest on. Components within a regime are often not identified."""
        return {name: draws[name] for name in ("mean", "cov", "transition")}
