"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from regimezoo._utils.options import require_choice, require_count
from regimezoo._utils.types import Key, Numbers, Parameters, Prior
from regimezoo.data.sample import Sample
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.bull_bear import ordinates
from regimezoo.models.bull_bear.regimes import NAMES, SignedRegimes
from regimezoo.models.bull_bear.variances import RegimeVariances, VarianceMixture, Variances
from regimezoo.models.closed_forms import Conjugate
from regimezoo.models.model import Model
from regimezoo.models.parts.part import Part
from regimezoo.models.protocols import Claim
from regimezoo.models.specification import Specification


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BullBearPrior(Specification):
    """Hyperparameters of `BullBear`, in the data's units. One left out keeps its "auto" value.

    Args:
        mean, mean_sd: each regime's mean is normal with these moments, before the restrictions.
        precision_shape, precision_rate: each inverse variance is gamma.
        transition: (from, to) Dirichlet concentrations; those of forbidden moves are ignored.
        weights: the Dirichlet concentration of each component of a variance mixture.
    """

    mean: Numbers | None = None
    mean_sd: Numbers | None = None
    precision_shape: Numbers | None = None
    precision_rate: Numbers | None = None
    transition: Numbers | None = None
    weights: Numbers | None = None


@dataclass(frozen=True, eq=False, repr=False)
class BullBear(Conjugate):
    """Maheu, McCurdy and Song's Markov-switching model of bull and bear markets, for one series.

    In regime s_t the return is N(mean[s_t], volatility[s_t]^2). With four regimes (bear, bear
    rally, bull correction, bull) the means are negative, positive, negative and positive; a market
    is entered only through its main regime; and the long-run mean is negative in the bear market
    and positive in the bull market.

    Args:
        regimes: 4, 2 (bear, bull), or 1 for a constant mean.
        prior: "auto" (scaled to the data), "paper", or a `BullBearPrior`.
        variance: one per "regime", one per "market", or an i.i.d. "mixture" that ignores regimes.
        components: the number of variances in that mixture, reported in increasing order.
        transitions: "restricted" has the zeros above; "unrestricted" allows every move.
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.BullBear(), rz.datasets.sp500())
        >>> fit.probabilities(by="market").columns.tolist()
        ['bear', 'bull']
    """

    regimes: int = 4
    prior: str | BullBearPrior = "auto"
    _: KW_ONLY
    variance: str = "regime"
    components: int = 4
    transitions: str = "restricted"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("regimes", self.regimes, (4, 2, 1))
        require_choice("variance", self.variance, ("regime", "market", "mixture"))
        require_choice("transitions", self.transitions, ("restricted", "unrestricted"))
        require_count("components", self.components, minimum=2, maximum=20)
        if not isinstance(self.prior, BullBearPrior):
            require_choice("prior, unless a BullBearPrior,", self.prior, ("auto", "paper"))

    def choose_parts(self) -> Sequence[Part]:
        paper = self.prior == "paper"
        kind = VarianceMixture if self.variance == "mixture" else RegimeVariances
        return SignedRegimes(self.regimes, self.allowed, paper), kind(
            self.regimes, self._variances, paper
        )

    @property
    def allowed(self) -> np.ndarray:
        allowed = np.ones((self.regimes, self.regimes), bool)
        if self.regimes == 4 and self.transitions == "restricted":
            allowed[:2, 2] = allowed[2:, 1] = False
        return allowed

    @property
    def _variances(self) -> int:
        counts = {"regime": self.regimes, "market": len(self.markets), "mixture": self.components}
        return counts[self.variance]

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", *super().engines)

    @property
    def mixes_slowly(self) -> bool:
        return self.regimes == 4 or self.variance == "mixture"

    @property
    def regime_names(self) -> tuple[str, ...]:
        return NAMES[self.regimes]

    @property
    def markets(self) -> dict[str, tuple[int, ...]]:
        return {"bear": (0, 1), "bull": (2, 3)} if self.regimes == 4 else super().markets

    def claims(self, sample: Sample) -> list[Claim]:
        if self.regimes == 1:
            return []
        signs, whole = restricted.signs(self.regimes).astype(int).tolist(), np.ones(1)
        claims = [
            Claim(name, (k,), whole, signs[k], slight=name not in self.markets)
            for k, name in enumerate(self.regime_names)
        ]
        if self.regimes == 4:
            claims += [
                Claim(f"{name} market", self.markets[name], whole, sign, slight=True)
                for name, sign in (("bear", -1), ("bull", 1))
            ]
        return claims

    def bind(self, sample: Sample) -> Model:
        if len(sample.assets) != 1:
            raise InputError(
                f"BullBear fits one series, but there are {len(sample.assets)} columns; choose "
                f"one, such as {sample.assets.tolist()[0]!r}, or use MultivariateSwitching"
            )
        return super().bind(sample)

    def minimum_dates(self, sample: Sample) -> int:
        return 10 * max(self.regimes, self._variances)

    ordinate_blocks: ClassVar[int] = 3

    def ordinate_sweep(
        self,
        key: Key,
        block: Int[Array, ""],
        parameters: Parameters,
        point: Parameters,
        prior: Prior,
        data: Observations,
    ) -> tuple[Parameters, Float[Array, "2"]]:
        (signed, variances), keys = self.parts, jax.random.split(key)
        assert isinstance(signed, SignedRegimes)
        assert isinstance(variances, Variances)
        parameters, sufficient = self.draw_hidden(keys[0], parameters, prior, data)
        moved = self.moved(keys[1], parameters, sufficient, prior)
        return ordinates.terms(
            signed, variances, block, parameters, moved, point, sufficient, prior
        )
