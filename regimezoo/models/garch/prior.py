"""The options that the presets with a moving volatility share."""

from dataclasses import dataclass

from regimezoo._utils.options import require_choice
from regimezoo._utils.types import Numbers
from regimezoo.models.parts.means import ConstantMean
from regimezoo.models.parts.part import Part
from regimezoo.models.specification import Specification

MEANS = ("zero", "constant", "switching")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GARCHPrior(Specification):
    """Hyperparameters of the models with moving volatility. One left out keeps its "auto" value.

    Args:
        level_sd: of the log of a long-run volatility, around that of the sample.
        gain_response, loss_response, memory: the two counts of a beta distribution each, for alpha,
            for alpha + gamma and for beta, as shares of the most that stationarity allows.
        tail_shape, tail_rate: the gamma distribution of the degrees of freedom, less two.
        skew_concentration: both counts of the beta distribution of (1 + skew) / 2.
        mean_sd: of the mean, in multiples of the returns' volatility.
        transition: (from, to) Dirichlet concentrations.
        lag_sd, exog_sd, logit_sd: as in `VARPrior`.
        volatility_exog_sd: of the coefficients in the volatility, on standardised regressors.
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
    lag_sd: float | None = None
    exog_sd: float | None = None
    logit_sd: float | None = None
    volatility_exog_sd: float | None = None


def require_garch_prior(prior: object) -> None:
    if not isinstance(prior, GARCHPrior):
        require_choice("prior, unless a GARCHPrior,", prior, ("auto",))


def mean_parts(mean: str, regimes: int) -> list[Part]:
    return [] if mean == "zero" else [ConstantMean(regimes, mean == "switching")]
