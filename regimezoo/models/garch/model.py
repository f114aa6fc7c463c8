"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np

from regimezoo import chain, limits
from regimezoo._options import require_choice, require_count
from regimezoo._types import AnyArray, Parameters
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.garch import KINDS, Heteroskedastic
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.parts.garch import Garch
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.transitions import FreeTransitions
from regimezoo.models.parts.unit_shocks import ERRORS, UnitShocks, shock_of
from regimezoo.models.recursive import MEANS, GARCHPrior, OneSeries, mean_parts, settled

SHAREABLE = ("omega", "alpha", "gamma", "beta", "degrees_of_freedom", "skew")


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingGARCH(OneSeries):
    """y_t = mean + volatility_t shock_t, where each regime's volatility has its own recursion.

    All recursions run side by side on the returns less their long-run mean, so the likelihood is
    exact. As in R's MSGARCH, each starts at its long-run level, which the estimates give as
    `volatility`; the chain starts ergodic; and shocks have unit variance.

    Args:
        volatility: "garch", "gjr", "tgarch" or "egarch", with `arch`'s names of coefficients.
        errors: "normal", "student" or Hansen's "skewt".
        mean: "zero", "constant" or "switching".
        shared: those of "omega", "alpha", "gamma", "beta", "degrees_of_freedom" and "skew" that
            are the same in every regime.
        presample: how many first returns only feed the recursions.
    """

    regimes: int = 2
    volatility: str = "tgarch"
    errors: str = "skewt"
    mean: str = "constant"
    _: KW_ONLY
    shared: Sequence[str] = ()
    presample: int = 1
    prior: str | GARCHPrior = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("presample", self.presample, minimum=0)
        require_choice("volatility", self.volatility, KINDS)
        require_choice("errors", self.errors, ERRORS)
        require_choice("mean", self.mean, MEANS)
        shared = self.shared if isinstance(self.shared, tuple) else (self.shared,)
        for name in shared:
            require_choice("each of shared", name, SHAREABLE)
        object.__setattr__(self, "shared", tuple(name for name in SHAREABLE if name in shared))
        if self.volatility == "egarch" and "omega" in shared and "beta" not in shared:
            raise InputError("under 'egarch', sharing omega depends on the units; share beta too")
        switching = [p for p in self.declared.values() if "regime" in p.axes and p.switches]
        if self.regimes > 1 and not switching:
            raise InputError("nothing switches, so the regimes cannot be told apart; share less")

    def choose_parts(self) -> Sequence[Part]:
        rows = self.chosen_prior.get("transition")
        return (
            FreeTransitions(self.regimes, first="ergodic", concentration=rows),
            *mean_parts(self.mean, self.regimes),
            UnitShocks(self.errors, shared=self.shared),
            self._garch,
        )

    @property
    def _garch(self) -> Garch:
        return Garch(self.volatility, "regime", self.regimes, shared=self.shared)

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        xp = np if isinstance(values, np.ndarray) else jnp
        seen = ~xp.isnan(values)
        given = seen & (xp.cumsum(seen, 0) <= self.presample)
        return xp.where(given, np.nan, values), xp.hstack([xp.where(given, values, 0), given])

    def law(self, parameters: Parameters, without: Part | None = None) -> RegimeMixture:
        recursion = self._garch.recursion(parameters)
        return settled(self.means(parameters), recursion.volatility(recursion.level) ** 2)

    def moving(self, parameters: Parameters, data: Observations | None) -> Heteroskedastic:
        means = self.means(parameters)
        centre = means[0]
        if self.mean == "switching":
            centre = chain.ergodic(jnp.asarray(parameters["transition"])) @ means
        return Heteroskedastic(
            self._garch.recursion(parameters),
            centre,
            means,
            jnp.ones(self.regimes),
            shock_of(parameters),
            tuple(range(self.regimes)),
            shock_of(parameters).density(),
            data.exog if data is not None and data.exog.size else None,
        )
