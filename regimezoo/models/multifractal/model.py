"""The preset: its options, and the parts that they choose."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce

import numpy as np

from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Parameters
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.recursion import KINDS
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.models.composed import Composed
from regimezoo.models.garch.prior import MEANS, GARCHPrior, mean_parts, require_garch_prior
from regimezoo.models.multifractal.cascade import Cascade, highs
from regimezoo.models.parts.garch import Garch
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.shocks import ERRORS, Shocks
from regimezoo.models.parts.volatility import SteadyVolatility
from regimezoo.models.parts.volatility_cautions import explosion_cautions

_MAX_COMPONENTS, _MOST_CHECKED = 12, 8
_POWERS: dict[str | None, float] = {"garch": 1, "gjr": 1, "tgarch": 0.5}  # of the variance, as fed


@dataclass(frozen=True, eq=False, repr=False)
class Multifractal(Composed):
    """Calvet and Fisher's Markov-switching multifractal, joined to a GARCH volatility.

    y_t = mean + sqrt(M_1 ... M_k) volatility_t shock_t, where each M_j is `multiplier` or 2 -
    `multiplier`, and switches at its own pace. The start is uniform, and every date counts. The
    regimes are three levels of their product; `fit.probabilities(by="component")` has each one.

    Args:
        components: k, which makes 2^k states. The first is the slowest.
        volatility: one recursion on the returns, as in `SwitchingGARCH`; or None for one `scale`.
        errors: "normal", "student" or Hansen's "skewt".
        mean: "zero", "constant", or "switching" with the level.
        prior: "auto" or a `GARCHPrior`.
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.
    """

    components: int = 3
    volatility: str | None = "tgarch"
    errors: str = "skewt"
    mean: str = "constant"
    _: KW_ONLY
    prior: str | GARCHPrior = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_garch_prior(self.prior)
        require_count("components", self.components, maximum=_MAX_COMPONENTS)
        if self.volatility is not None:
            require_choice("volatility, unless None,", self.volatility, KINDS)
        require_choice("errors", self.errors, ERRORS)
        require_choice("mean", self.mean, MEANS)

    def choose_parts(self) -> Sequence[Part]:
        means = mean_parts(self.mean, len(self.regime_names))
        scale = Garch(None, self.volatility) if self.volatility else SteadyVolatility()
        return self._cascade, *means, Shocks(self.errors, shared=UnitShock._fields), scale

    @property
    def _cascade(self) -> Cascade:
        return Cascade(len(self.regime_names), self.components)

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ("high", "low") if self.components == 1 else ("high", "medium", "low")

    @property
    def high_components(self) -> dict[str, np.ndarray]:
        """For each component, the states in which it is high."""
        return {f"component {n}": high for n, high in enumerate(highs(self.components).T, 1)}

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        own, power = super().cautions(estimates), _POWERS.get(self.volatility)
        if own or power is None or self.components > _MOST_CHECKED:
            return own
        high, lows = estimates["multiplier"], self._cascade.lows[:, None]
        multiples = (high ** (self.components - lows) * (2 - high) ** lows) ** power
        fed = estimates["beta"] + multiples * (estimates["persistence"] - estimates["beta"])
        flips = 1 / estimates["duration"]
        moves = reduce(np.kron, [flip + (1 - 2 * flip) * np.eye(2) for flip in flips])
        return explosion_cautions(moves, fed)

    def distribution(self, parameters: Parameters) -> RegimeMixture:
        """A level's variance is the recursion's, times the average product of its states."""
        members = np.eye(len(self.regime_names))[self.regime_of_state]
        settled = super().distribution(parameters)
        multiples = (
            self._cascade.variances(parameters)[self._cascade.lows] @ members / members.sum(0)
        )
        return settled._replace(scales=settled.scales * multiples[:, None, None, None])
