"""The preset: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from regimezoo import chain, limits
from regimezoo._utils.options import require_choice, require_count, require_positive
from regimezoo._utils.types import ChainArrays, Key, Numbers, Parameters, Prior
from regimezoo.data.frames import date_text, default_names
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.closed_forms import Conjugate
from regimezoo.models.factor.regressions import FactorRegressions
from regimezoo.models.model import Model
from regimezoo.models.parts import ordering
from regimezoo.models.parts.part import Part, SufficientStatistics
from regimezoo.models.parts.transitions import FreeTransitions
from regimezoo.models.specification import Specification

_PAPER_TRANSITION = ((200.0, 40.0), (20.0, 220.0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorPrior(Specification):
    """Hyperparameters of `FactorSwitching`. One left out keeps its "auto" value.

    Args:
        residual_variance: s^2. Residual covariances centre on s^2 I, worth `residual_observations`
            dates, and alpha has covariance (mispricing / s)^2 times theirs.
        residual_observations, loading_observations, factor_observations: how many dates of data
            each of those beliefs is worth.
        loadings: (test asset, factor) centre of the loadings, worth `loading_observations` dates.
        factor_mean, factor_cov: centres of the factors' moments, worth `factor_observations` dates.
        transition: (from, to) Dirichlet concentrations.
    """

    residual_variance: float | None = None
    residual_observations: float | None = None
    loadings: Numbers | None = None
    loading_observations: float | None = None
    factor_mean: Numbers | None = None
    factor_cov: Numbers | None = None
    factor_observations: float | None = None
    transition: Numbers | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FactorSwitching(Conjugate):
    """Tu's factor model, whose alphas, betas and risks switch between regimes.

    The factors are f_t ~ N(factor_mean, factor_cov), and the test assets are y_t = alpha + loadings
    f_t + N(0, residual_cov). Returns are in excess of the riskless rate. `mean`, `cov` and
    forecasts cover factors and test assets together, in the order of the data's columns.

    Args:
        factors: the names of the columns that are factors; the others, if any, are test assets.
        mispricing: the prior standard deviation of alpha, as a fraction per year. Zero believes the
            factor model exactly, and `inf` not at all.
        regimes: one is the single-state model. Of two, "bear" is the more volatile.
        prior: "auto", "paper" (improper, so Gibbs only and no evidence), or a `FactorPrior`.
        periods_per_year: by default read from the dates, or 12 where they do not tell.
        dated_by: "all" columns, or the "factors" alone. The latter is the cut posterior p(regimes,
            transition, factor moments | f) p(regressions | regimes, f, y): the test assets learn
            from the regimes, and never the reverse. It has Gibbs only, no evidence, and takes no
            partly observed dates.
        exog_columns, reads_realized, factor_positions, has_assets, data_periods: set from the data
            by `regimezoo.fit`; leave alone.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.FactorSwitching(factors=["MKT"]), rz.datasets.factors())
        >>> fit.estimates["alpha"].shape  # by regime and test asset
        (2, 2)
    """

    factors: Sequence[object]
    mispricing: float = 0.01
    regimes: int = 2
    prior: str | FactorPrior = "auto"
    _: KW_ONLY
    periods_per_year: float | None = None
    dated_by: str = "all"
    # `bind` sets these from the data.
    factor_positions: Sequence[int] = field(default=(), repr=False)
    has_assets: bool = field(default=True, repr=False)
    data_periods: float = field(default=12, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.factors, tuple):
            object.__setattr__(self, "factors", (self.factors,))
        if not self.factors or len(set(self.factors)) < len(self.factors):
            raise InputError(f"factors must name distinct columns, not {self.factors!r}")
        if not isinstance(self.mispricing, Real) or not self.mispricing >= 0:
            raise InputError(
                "mispricing must be a fraction per year from 0 to inf, such as 0.01, not "
                f"{self.mispricing!r}"
            )
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_choice("dated_by", self.dated_by, ("all", "factors"))
        if self.periods_per_year is not None:
            require_positive("periods_per_year", self.periods_per_year)
        if not isinstance(self.prior, FactorPrior):
            require_choice("prior, unless a FactorPrior,", self.prior, ("auto", "paper"))

    def choose_parts(self) -> Sequence[Part]:
        paper = _PAPER_TRANSITION if self._flat and self.regimes == 2 else None
        regressions = FactorRegressions(
            self.regimes,
            self.factors,
            self._positions,
            self.has_assets,
            self.mispricing,
            self.periods_per_year or self.data_periods,
            flat=self._flat,
        )
        rows = self.chosen_prior.get("transition", paper)
        return regressions, FreeTransitions(self.regimes, concentration=rows)

    @property
    def _positions(self) -> Sequence[int]:
        return self.factor_positions or range(len(self.factors))

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", "nuts", "svi", "smc") if self.proper else ("gibbs",)

    @property
    def proper(self) -> bool:
        return not (self._flat or self.cut)

    @property
    def _flat(self) -> bool:
        return self.prior == "paper"

    @property
    def cut(self) -> bool:
        """Whether the test assets are kept from informing the regimes."""
        return self.dated_by == "factors" and self.has_assets and self.regimes > 1

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ("bear", "bull") if self.regimes == 2 else super().regime_names

    def column_names(self, count: int) -> list[object]:
        names: list[object] = list(default_names(count - len(self.factors), "asset"))
        for place, name in sorted(zip(self._positions, self.factors, strict=True)):
            names.insert(place, name)
        return names

    def bind(self, sample: Sample) -> Model:
        super().bind(sample)
        columns = sample.assets.tolist()
        for name in self.factors:
            if name not in columns:
                known = ", ".join(map(str, columns[:10]))
                raise InputError(f"factors names {name!r}, which is not among the columns {known}")
        positions = [columns.index(name) for name in self.factors]
        bound = replace(
            self,
            factor_positions=positions,
            has_assets=len(columns) > len(positions),
            data_periods=sample.periods_per_year or 12,
        )
        missing = np.isnan(sample.values)
        if bound.cut and (partly := missing.any(1) & ~missing.all(1)).any():
            raise InputError(
                f"dated_by='factors' takes no partly observed dates, and "
                f"{columns[missing[partly][0].argmax()]!r} is missing on "
                f"{date_text(sample.dates[partly][0])}; drop such dates or columns"
            )
        return bound

    def minimum_dates(self, sample: Sample) -> int:
        return self.regimes * max(10, 2 * self._fewest_dates)

    @property
    def _fewest_dates(self) -> int:
        """What a regime must hold for its factor covariance to have a mean under flat priors."""
        return len(self.factors) + 3

    def chain_arrays(self, parameters: Parameters, data: Observations) -> ChainArrays:
        """Under a cut, the test assets' density given the factors is the same for every regime.

        So they move no probability, and each date's term is still the forecast's log density.
        """
        whole = super().chain_arrays(parameters, data)
        if not self.cut:
            return whole
        initial, transition, factors, present = arrays = self._dating_arrays(parameters, data)
        assets = logsumexp(whole[2] - factors + jnp.log(chain.filter(*arrays)), 1, keepdims=True)
        return initial, transition, factors + assets, present

    def _dating_arrays(self, parameters: Parameters, data: Observations) -> ChainArrays:
        if not self.cut:
            return super()._dating_arrays(parameters, data)
        columns = np.array(self._positions)
        own = Observations(data.values[:, columns], data.observed[:, columns], *data[2:4])
        distribution = RegimeMixture.single(parameters["factor_mean"], parameters["factor_cov"])
        moves = self.initial(parameters, data), self.transition(parameters, data)
        return *moves, distribution.log_densities(own), data.present

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        if not self.cut:
            return super().ranking(parameters)
        return ordering.ranking("volatility", parameters["factor_mean"], parameters["factor_cov"])

    def moved(
        self, key: Key, parameters: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        """Under flat priors, a sweep that all but empties a regime is discarded."""
        moved = super().moved(key, parameters, sufficient, prior)
        if not self._flat:
            return moved
        usable = (sufficient.counts >= self._fewest_dates).all()
        usable &= jnp.isfinite(sum(value.sum() for value in moved.values()))
        return jax.tree.map(partial(jnp.where, usable), moved, parameters)
