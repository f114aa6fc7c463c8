"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from regimezoo import limits
from regimezoo._utils.options import as_names, chosen, require_choice, require_count
from regimezoo._utils.types import Numbers
from regimezoo.data.sample import Sample, require_exog_columns
from regimezoo.distributions.recursion import KINDS
from regimezoo.distributions.unit_shock import UnitShock
from regimezoo.errors import InputError
from regimezoo.models.composed import Composed
from regimezoo.models.garch.prior import MEANS, GARCHPrior, mean_parts, require_garch_prior
from regimezoo.models.model import Model
from regimezoo.models.parts.garch import COEFFICIENTS, Garch
from regimezoo.models.parts.means import MAX_LAGS, Regression
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.shocks import Shocks
from regimezoo.models.parts.transitions import ergodic_transitions


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingGARCH(Composed):
    """Markov-switching GARCH for one series, in the form of Haas, Mittnik and Paolella.

    y_t = mean_t + volatility_t shock_t. Each regime's volatility has its own recursion. All of them
    run side by side on the same residuals, so the likelihood is exact. As in R's MSGARCH, each
    starts at its long-run level, which the estimates give as `volatility`; the chain starts from
    its ergodic distribution; and shocks have unit variance.

    Args:
        regimes: how many there are; 1 is the plain model.
        volatility: "garch", "gjr", "tgarch" or "egarch", with `arch`'s names of coefficients.
        errors: "normal", "student" or Hansen's "skewt".
        mean: "zero", "constant" or "switching". With lags or regressors it is the intercept.
        lags: of the returns, in the mean. All regimes share their coefficients.
        transition_exog: the columns of `exog` that drive the transitions, as in `SwitchingVAR`.
        volatility_exog: those that move the volatility, as in `parts.Garch`. Any other columns are
            regressors in the mean, with coefficients that all regimes share.
        shared: those of "omega", "alpha", "gamma", "beta", "degrees_of_freedom" and "skew" that are
            the same in every regime.
        presample: how many first returns are not scored, if more than `lags`.
        prior: "auto" or a `GARCHPrior`.
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.

    Examples:
        >>> import regimezoo as rz
        >>> returns = rz.datasets.sp500("daily").loc["2014":]
        >>> fit = rz.fit(rz.models.SwitchingGARCH(), returns)
        >>> fit.forecast(10, cumulative=True).value_at_risk(confidence=0.99) < 0
        True
    """

    regimes: int = 2
    volatility: str = "tgarch"
    errors: str = "skewt"
    mean: str = "constant"
    _: KW_ONLY
    lags: int = 0
    transition_exog: Sequence[object] = ()
    volatility_exog: Sequence[object] = ()
    shared: Sequence[str] = ()
    presample: int = 1
    prior: str | GARCHPrior = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_garch_prior(self.prior)
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("lags", self.lags, minimum=0, maximum=MAX_LAGS)
        require_choice("volatility", self.volatility, KINDS)
        require_choice("mean", self.mean, MEANS)
        shareable = *COEFFICIENTS, *UnitShock._fields
        object.__setattr__(self, "shared", chosen("shared", self.shared, shareable))
        for name in "transition_exog", "volatility_exog":
            object.__setattr__(self, name, as_names(getattr(self, name)))
        switching = [p for p in self.declared.values() if "regime" in p.axes and p.switches]
        if self.regimes > 1 and not switching:
            raise InputError("nothing switches, so the regimes cannot be told apart; share less")

    def choose_parts(self) -> Sequence[Part]:
        rows, driving = self.chosen_prior.get("transition"), self.transition_exog
        regressors = [n for n in self.exog_columns if n not in (*driving, *self.volatility_exog)]
        means = mean_parts(self.mean, self.regimes)
        if self.lags or regressors:
            switching = ["intercept"] if self.mean == "switching" else []
            own = Regression(
                self.regimes, self.lags, switching, regressors=regressors, intercept=bool(means)
            )
            means = [own]
        scale = Garch(
            self.regimes,
            self.volatility,
            shared=[name for name in self.shared if name in COEFFICIENTS],
            presample=self.presample,
            regressors=self.volatility_exog,
        )
        shocks = Shocks(self.errors, shared=[n for n in self.shared if n not in COEFFICIENTS])
        return ergodic_transitions(self.regimes, driving, rows), *means, shocks, scale

    @property
    def chosen_prior(self) -> dict[str, Numbers]:
        own = super().chosen_prior
        return own | ({"intercept_sd": own["mean_sd"]} if "mean_sd" in own else {})

    def bind(self, sample: Sample) -> Model:
        require_exog_columns(sample, "transition_exog", self.transition_exog)
        require_exog_columns(sample, "volatility_exog", self.volatility_exog)
        return super().bind(sample)
