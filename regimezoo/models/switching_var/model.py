"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from regimezoo import limits
from regimezoo._utils.options import as_names, chosen, require_choice, require_count
from regimezoo._utils.types import Key, Numbers, Parameters, Prior
from regimezoo.data.sample import Sample, require_exog_columns
from regimezoo.distributions.autoregression import shifted
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.closed_forms import Conjugate, Maximised
from regimezoo.models.model import Model
from regimezoo.models.parts import ordering
from regimezoo.models.parts.means import MAX_LAGS, Regression
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.scales import Covariance
from regimezoo.models.parts.shocks import ERRORS, Shocks, StudentShocks
from regimezoo.models.parts.starts import varied_weights
from regimezoo.models.parts.transitions import ergodic_transitions
from regimezoo.models.specification import Specification

PARTS = ("intercept", "mean", "lags", "exog", "covariance")
_MAX_STATES = 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VARPrior(Specification):
    """Hyperparameters of `SwitchingVAR`, unused by EM. One left out keeps its "auto" value.

    Args:
        intercept_sd, lag_sd, exog_sd: of zero-mean normal coefficients on standardised data. Lag j
            has `lag_sd / j`, as in the Minnesota prior.
        cov: the inverse-Wishart mean, worth `cov_observations` dates.
        cov_observations: how many dates of data that mean is worth.
        transition: (from, to) Dirichlet concentrations.
        logit_sd: of the coefficients of time-varying transitions, on standardised covariates.
        tail_shape, tail_rate: the gamma distribution of Student t degrees of freedom, less two.
        skew_concentration: both counts of the beta distribution of (1 + skew) / 2.
    """

    intercept_sd: float | None = None
    lag_sd: float | None = None
    exog_sd: float | None = None
    cov: Numbers | None = None
    cov_observations: float | None = None
    transition: Numbers | None = None
    logit_sd: float | None = None
    tail_shape: float | None = None
    tail_rate: float | None = None
    skew_concentration: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingVAR(Conjugate, Maximised):
    """A Markov-switching regression, autoregression or vector autoregression.

    y_t = intercept + sum_j A_j y_{t-j} + B'x_t + e_t, where e_t has covariance `cov`. In Hamilton's
    form, y_t - m_t = sum_j A_j (y_{t-j} - m_{t-j}) + e_t with m_t = mean + B'x_t. The chain starts
    from its ergodic distribution. In the estimates, `mean` is where a regime would settle with the
    regressors at zero.

    Args:
        regimes: how many regimes there are.
        lags: how many lags of the series enter the mean.
        switching: which of "intercept" (or "mean", for Hamilton's form), "lags", "exog" and
            "covariance" differ by regime.
        prior: "auto" or a `VARPrior`, for the Bayesian engines. "paper" has none, so only EM.
        transition_exog: the columns of `exog` that drive the transitions into each date, through a
            multinomial logit against staying. The other columns are regressors.
        presample: leading dates to condition on, if more than `lags`, to compare lag orders.
        order: regimes go by falling "volatility" or rising "mean"; by mean if they share `cov`.
        errors: "normal", "student" or, for one series, Hansen's "skewt". The last two add `scale`
            and `degrees_of_freedom` to the estimates, and "skewt" adds `skew`. The shape always
            switches, and `scale` does with "covariance".
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.SwitchingVAR(2, lags=1), rz.datasets.macro())
        >>> fit.method, fit.estimates["intercept"].shape  # by regime and series
        ('em', (2, 3))
    """

    regimes: int = 2
    lags: int = 0
    switching: Sequence[str] = ("intercept", "covariance")
    prior: str | VARPrior = "auto"
    _: KW_ONLY
    transition_exog: Sequence[object] = ()
    presample: int = 0
    order: str = "volatility"
    errors: str = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "transition_exog", as_names(self.transition_exog))
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("lags", self.lags, minimum=0, maximum=MAX_LAGS)
        require_count("presample", self.presample, minimum=0)
        require_choice("order", self.order, ordering.ORDERS)
        require_choice("errors", self.errors, ERRORS)
        object.__setattr__(self, "switching", chosen("switching", self.switching, PARTS))
        if {"intercept", "mean"} <= set(self.switching):
            raise InputError("switching takes 'intercept' or 'mean' (Hamilton's form), not both")
        if self.regimes > 1 and not set(self.switching) - ({"lags"} if not self.lags else set()):
            raise InputError("nothing switches, so the regimes cannot be told apart; set switching")
        if not isinstance(self.prior, VARPrior):
            require_choice("prior, unless a VARPrior,", self.prior, ("auto", "paper"))
        advice = "use fewer lags, or switch the intercept"
        limits.require_at_most(
            self.regimes ** (1 + self._mean.regime_lags), _MAX_STATES, "states", advice
        )
        self.choose_parts()  # which refuses what they cannot do

    def choose_parts(self) -> Sequence[Part]:
        rows = self.chosen_prior.get("transition")
        name = "cov" if self.errors == "normal" else "scale"
        scale = Covariance(self.regimes, "covariance" in self.switching, name=name)
        shocks: dict[str, list[Part]] = {
            "student": [StudentShocks(self.regimes)],
            "skewt": [Shocks("skewt")],
        }
        transitions = ergodic_transitions(self.regimes, self.transition_exog, rows)
        return self._mean, scale, transitions, *shocks.get(self.errors, [])

    @property
    def _mean(self) -> Regression:
        names = [name for name in self.exog_columns if name not in self.transition_exog]
        places = [list(self.exog_columns).index(name) for name in names]
        return Regression(
            self.regimes,
            self.lags,
            self.switching,
            presample=self.presample,
            regressors=names,
            columns=places,
        )

    @property
    def engines(self) -> tuple[str, ...]:
        gibbs = ("gibbs",) if self.conditional else ()
        return ("em", *gibbs, "nuts", "svi", "smc") if self.proper else ("em",)

    @property
    def proper(self) -> bool:
        return self.prior != "paper"

    def bind(self, sample: Sample) -> Model:
        require_exog_columns(sample, "transition_exog", self.transition_exog)
        bound = super().bind(sample)
        assert isinstance(bound, SwitchingVAR)
        if "exog" in self.switching and not bound._mean.regressors:
            raise InputError("switching has 'exog', but no regressors were passed as exog")
        if self._mean.regime_lags and bound.observations(sample).gaps is not None:
            raise InputError("Hamilton's form takes no partly observed dates; switch the intercept")
        return bound

    def minimum_dates(self, sample: Sample) -> int:
        assets = len(sample.assets)
        lost = self._mean.unscored(sample.values)
        each = self._mean.slots(assets).shape[1] + 2 * assets + 2
        covariances = self.regimes if "covariance" in self.switching else 1
        return int(max(10 * self.regimes, covariances * each) + lost)

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        levels, cov = self.distribution(parameters).moments()
        if not {"intercept", "mean"} & set(self.switching):  # only the slopes tell regimes apart
            levels = self._mean.coefficients(parameters).sum(1)
        return ordering.ranking(
            self.order if "covariance" in self.switching else "mean", levels, cov
        )

    def start(self, key: Key, prior: Prior, data: Observations) -> Parameters:
        """One EM step of the mean and the scale, from a random split of the dates."""
        blank, split = super().start(key, prior, data), varied_weights(key, self.regimes, data)
        if "skew" in blank:  # EM's steps assume none, and the gradient method then finds it
            blank["skew"] = jnp.zeros(self.regimes)
        joint = jnp.stack([shifted(split, lag)[:, k] for lag, k in enumerate(self.states.T)]).prod(
            0
        )
        return self.m_step(blank, joint, self.transition(blank, data), prior, data, self.parts[:2])
