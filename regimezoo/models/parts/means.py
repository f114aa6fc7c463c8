"""The mean: a constant, lags and regressors, each of which may switch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from regimezoo._utils.options import as_names
from regimezoo._utils.types import AnyArray, Key, Parameters, Prior
from regimezoo.data.collinearity import require_independent
from regimezoo.data.sample import Sample
from regimezoo.distributions import autoregression, elliptical
from regimezoo.distributions.autoregression import Autoregression, shifted
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.linear_algebra import (
    cholesky,
    identities,
    solve_lower,
    solve_positive,
    solve_ridged,
)
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.skewed_regimes import SkewedRegimes
from regimezoo.errors import InputError
from regimezoo.models.forecasting.simulator import LinearMean
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import Part, ReadsExog, SufficientStatistics

MAX_LAGS = 60


@dataclass(frozen=True, eq=False)
class ConstantMean(Part):
    """A mean alone, with a normal prior around zero.

    Args:
        regimes: how many there are.
        switches: whether each has its own.
    """

    regimes: int
    switches: bool = False

    symmetric = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        def distribution(prior: Prior) -> dist.Distribution:
            return dist.Normal(0.0, prior["mean_sd"])

        return (
            Parameter(
                "mean", ("regime", "asset"), switches=self.switches, units=1, prior=distribution
            ),
        )

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"means": values["mean"]}

    def hyperparameters(self, sample: Sample) -> Prior:
        return {"mean_sd": np.array(1.0)}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return {"mean": jnp.stack([data.values.sum(0) / data.observed.sum(0)] * self.regimes)}


@dataclass(frozen=True, eq=False)
class Regression(Part, ReadsExog):
    """intercept + sum_j A_j y_{t-j} + B'x_t, with normal priors on standardised data.

    Args:
        regimes: how many regimes there are.
        lags: how many lags of the series enter the mean.
        switching: which of "intercept", "lags" and "exog" differ by regime. "mean" in place of
            "intercept" is Hamilton's form, where the lags act on deviations from earlier means.
        presample: leading dates to condition on, if more than `lags`.
        regressors: the names of the columns of `exog` that are x.
        columns: their positions in `exog`, which by default are found by those names.
        intercept: False fixes it at zero.
    """

    regimes: int
    lags: int = 0
    switching: Collection[str] = ("intercept",)
    _: KW_ONLY
    presample: int = 0
    regressors: Sequence[object] = ()
    columns: Sequence[int] = ()
    intercept: bool = True

    symmetric = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", as_names(self.regressors))
        if self.switches and not self.intercept:
            raise InputError("a Regression without an intercept has none to switch")

    @property
    def switches(self) -> bool:
        """Whether the intercept, or the mean, differs by regime."""
        return "intercept" in self.switching or "mean" in self.switching

    @property
    def shares_slopes(self) -> bool:
        """Whether what lags and regressors add to a date's mean is the same in every regime."""
        own = [parameter for parameter in self.parameters[1:] if parameter.switches]
        return self.regimes == 1 or not (own or self.regime_lags)

    @property
    def regime_lags(self) -> int:
        """How many earlier regimes a state of the chain remembers."""
        return self.lags if "mean" in self.switching and self.regimes > 1 else 0

    @property
    def states(self) -> np.ndarray:
        return autoregression.histories(self.regimes, self.regime_lags)

    @property
    def varies(self) -> bool:
        return bool(self.lags or self.regressors)

    @property
    def exact(self) -> bool:
        return not self.regime_lags

    @property
    def parameters(self) -> Sequence[Parameter]:
        def declared(name: str, axes: tuple[str, ...], units: int, part: str) -> Parameter:
            rule = f"{name} differs by regime, but switching has no {part!r}"
            switches = part in self.switching
            return Parameter(name, ("regime", *axes), switches=switches, units=units, rule=rule)

        level = "mean" if "mean" in self.switching else "intercept"
        parameters = [declared(self._level, ("asset",), 1, level)]
        if not self.intercept:
            parameters = [
                replace(parameters[0], free=False, default=0.0, rule=f"{self._level} must be zero")
            ]
        if self.lags:
            parameters.append(
                declared("lag_coefficients", ("lag", "asset", "lagged_asset"), 0, "lags")
            )
        if self.regressors:
            parameters.append(declared("exog_coefficients", ("regressor", "asset"), 1, "exog"))
        return parameters

    @property
    def reported(self) -> Sequence[Parameter]:
        return (Parameter("intercept", ("regime", "asset"), units=1),)

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"lag": range(1, self.lags + 1), "regressor": list(self.regressors)}

    def derive(self, values: Parameters) -> Parameters:
        """`mean` is where a regime would settle with the regressors at zero."""
        mean = intercept = values[self._level]
        if self.lags:
            damping = jnp.eye(mean.shape[1]) - values["lag_coefficients"].sum(1)
            if self.regime_lags:
                intercept = (damping @ mean[..., None])[..., 0]
            else:
                mean = jax.lax.map(lambda system: jnp.linalg.solve(*system), (damping, intercept))
        return {"mean": mean, "intercept": intercept}

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"means": self.derive(values)["mean"]}

    def read(self, reader: Reader) -> Parameters:
        declared, *slopes = self.parameters
        if not self.intercept:  # the slopes tell how many assets there are
            return {parameter.name: reader(parameter) for parameter in (*slopes, declared)}
        source = next((name for name in (self._level, "mean") if name in reader), "intercept")
        level = reader.renamed(declared, source)
        coefficients = {parameter.name: reader(parameter) for parameter in slopes}
        if self.lags and source != self._level:
            damping = np.eye(level.shape[1]) - coefficients["lag_coefficients"].sum(1)
            damping = reader.xp.linalg.inv(damping) if self.regime_lags else damping
            level = (damping @ level[..., None])[..., 0]
        return {self._level: reader(declared, level)} | coefficients

    def cautions(self, estimates: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        if not self.lags:
            return ()
        if autoregression.growth_rate(estimates["lag_coefficients"], estimates["transition"]) < 1:
            return ()
        return (
            "the fitted process is explosive, so forecast variances grow without bound; every "
            "horizon beyond the first is affected. Difference the series, or use fewer lags",
        )

    # The density

    def arrange(self, values: AnyArray, exog: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The returns to score, and `exog` with all of them appended for the lags to read.

        Dates in the presample, or with a gap among their lags, are only conditioned on.
        """
        xp = np if isinstance(values, np.ndarray) and isinstance(exog, np.ndarray) else jnp
        scored = xp.arange(len(values)) >= max(self.lags, self.presample)
        for lag in range(1, self.lags + 1):
            scored &= ~xp.isnan(shifted(values, lag)).any(1)
        every_return = [xp.where(xp.isnan(values), 0, values)] if self.lags else []
        return xp.where(scored[:, None], values, np.nan), xp.hstack([exog, *every_return])

    def unscored(self, values: np.ndarray) -> int:
        """How many observed dates are only conditioned on."""
        kept = self.arrange(values, values[:, :0])[0]
        return int(np.isnan(kept).all(1).sum() - np.isnan(values).all(1).sum())

    def levels(self, values: Parameters, exog: AnyArray) -> Array:
        """(..., regime, date, asset) intercepts or means, with the regressors' effect."""
        level = values[self._level][..., None, :] + np.zeros((len(exog), 1))
        return (
            level + self.own_columns(exog) @ values["exog_coefficients"]
            if self.regressors
            else level
        )

    def slopes(self, values: Parameters) -> AnyArray:
        """(..., regime, lag, asset, lagged asset), even without lags."""
        *leading, assets = values[self._level].shape
        return values.get("lag_coefficients", np.zeros((*leading, 0, assets, assets)))

    def paths(self, values: Parameters, exog: AnyArray) -> LinearMean:
        """For the simulator. `exog` has the last `lags` dates, and then those to come."""
        slopes = self.slopes(values)
        intercepts = autoregression.intercepts(self.levels(values, exog), slopes, self.states)
        return LinearMean(intercepts[:, self.lags :].swapaxes(0, 1), slopes)  # type: ignore[arg-type]

    def shared_paths(self, values: Parameters, exog: AnyArray) -> LinearMean:
        """`paths` of the shared slopes alone, without the intercepts."""
        whole = self.paths(values | {self._level: 0 * values[self._level]}, exog)
        return LinearMean(whole.intercepts[:, :1], whole.slopes[:1])

    def around(
        self, values: Parameters, shocks: RegimeMixture | SkewedRegimes, data: Observations
    ) -> Autoregression:
        """The emission distribution, given each regime's `shocks`."""
        current, slopes = self.states[:, 0], self.slopes(values)
        return Autoregression(
            autoregression.intercepts(self.levels(values, data.exog), slopes, self.states),
            slopes[current],
            jax.tree.map(lambda array: array[current], shocks) if self.regime_lags else shocks,
            self._every_return(data),
            data.present,
            self.derive(values)["mean"][current],
        )

    def design(self, data: Observations) -> Float[Array, "date regressor"]:
        returns = jnp.where(data.observed, data.values, self._every_return(data))
        lagged = [shifted(returns, lag + 1) for lag in range(self.lags)]
        return jnp.hstack([jnp.ones((len(returns), 1)), *lagged, self.own_columns(data.exog)])

    def coefficients(self, values: Parameters) -> Float[Array, "regime regressor asset"]:
        """In the order of `design`."""
        blocks = [values[self._level][:, None]]
        blocks += [values["lag_coefficients"][:, lag].mT for lag in range(self.lags)]
        blocks += [values["exog_coefficients"]] if self.regressors else []
        return jnp.concatenate(blocks, axis=1)

    def slots(self, assets: int) -> np.ndarray:
        """(regime, regressor) positions among the distinct rows of coefficients."""
        rows = [1, *([self.lags * assets] if self.lags else []), len(self.regressors)]
        switches = np.repeat([p.switches for p in self.parameters], rows[: len(self.parameters)])
        own = np.arange(len(switches)) * self.regimes + np.outer(range(self.regimes), switches)
        return np.unique(own, return_inverse=True)[1].reshape(own.shape)

    # The prior

    def hyperparameters(self, sample: Sample) -> Prior:
        """They include `cov`, that of the least squares residuals, for the scale to centre on."""
        values, assets = sample.values, sample.assets
        exog = values[:, :0] if sample.exog is None else sample.exog.to_numpy()
        scored = ~np.isnan(self.arrange(values, exog)[0]).all(1)
        filled = np.where(np.isnan(values), np.nanmean(values, 0), values)
        lagged = [shifted(filled, lag + 1) for lag in range(self.lags)]
        table = np.hstack([*lagged, self.own_columns(exog), filled])[scored]
        names = [f"{name} at lag {lag + 1}" for lag in range(self.lags) for name in assets]
        labels = [*names, *self.regressors, *assets]
        require_independent(table[:, len(names) : -len(assets)], self.regressors, "exog column")
        require_independent(filled, assets, "column")
        if self.regressors and len(table) > len(labels):
            require_independent(table, labels, "column")
        design = np.hstack([np.ones((len(table), 1)), table[:, : -len(assets)]])
        least_squares = np.linalg.lstsq(design, filled[scored])[0]
        residuals = filled[scored] - design @ least_squares
        return {
            "intercept_sd": np.array(1.0),
            "lag_sd": np.array(0.3),
            "exog_sd": np.array(1.0),
            "cov": residuals.T @ residuals / len(residuals),
            "least_squares": least_squares,
        }

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        unit, size = np.nanstd(sample.values, 0), np.sqrt(np.nanmean(sample.values**2, 0))
        rows = [prior["intercept_sd"] * size[None]]
        rows += [prior["lag_sd"] / (lag + 1) * unit / unit[:, None] for lag in range(self.lags)]
        if sample.exog is not None:
            rows.append(
                prior["exog_sd"] * unit / self.own_columns(sample.exog.to_numpy()).std(0)[:, None]
            )
        return {"coefficient_sd": np.vstack(rows)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        fixed = 0 if self.intercept else 1
        sd = self._prior_sd(prior)[fixed:]
        distribution = dist.Normal().expand(sd.shape).to_event()
        drawn = sd * site(
            "scaled_coefficients", distribution, lambda own: self._distinct(own)[fixed:] / sd
        )
        return self._pack(drawn if self.intercept else jnp.pad(drawn, [(1, 0), (0, 0)]))

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        return self._pack(jnp.zeros(self._prior_sd(prior).shape))

    def at_least_squares(self, prior: Prior) -> Parameters:
        """A start that suits a scale with no closed-form step."""
        coefficients = jnp.asarray(prior["least_squares"]).at[0].multiply(float(self.intercept))
        return self._unpack(jnp.stack([coefficients] * self.regimes))

    # Closed forms

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {}

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        sd, (precision, pull) = self._prior_sd(prior), self._normal_equations(values, sufficient)
        root = cholesky(precision + jnp.diag(sd.ravel() ** -2))
        noise = solve_triangular(root, jax.random.normal(key, pull.shape), lower=True, trans=1)
        return self._pack((cho_solve((root, True), pull) + noise).reshape(sd.shape))

    def m_step(self, values: Parameters, sufficient: SufficientStatistics) -> Parameters:
        assets = sufficient.data.values.shape[1]
        if self.regime_lags:
            return self._alternating_regressions(values, sufficient)
        if (slots := self.slots(assets)).max() + 1 == slots.size:  # so the regimes separate
            return self._unpack(
                solve_ridged(sufficient.statistics.gram, sufficient.statistics.cross)
            )
        precision, pull = self._normal_equations(values, sufficient)
        return self._pack(solve_ridged(precision, pull[:, None]).reshape(-1, assets))

    def scatter(
        self, values: Parameters, sufficient: SufficientStatistics
    ) -> Float[Array, "regime asset asset"]:
        """Each regime's weighted sum of the residuals' outer products."""
        if not self.regime_lags:
            return sufficient.statistics.residual_scatter(self.coefficients(values))
        weighted = self._residuals(values, sufficient)
        members = np.eye(self.regimes)[self.states[:, 0]]
        return jnp.tensordot(members.T, weighted.mT @ weighted, 1)

    def _normal_equations(
        self, values: Parameters, sufficient: SufficientStatistics
    ) -> tuple[Array, Array]:
        """Generalised least squares for the distinct coefficients, flattened."""
        scales, statistics = sufficient.distribution(values).scales[:, 0], sufficient.statistics
        slots, inverse = self.slots(scales.shape[-1]), solve_positive(scales, identities(scales))
        chooser = np.eye(slots.max() + 1)[slots]
        pull = (chooser.mT @ statistics.cross @ inverse).sum(0).ravel()
        precision = jnp.einsum("kuv,kij->uivj", chooser.mT @ statistics.gram @ chooser, inverse)
        return precision.reshape(len(pull), -1), pull

    def _residuals(
        self, values: Parameters, sufficient: SufficientStatistics
    ) -> Float[Array, "state date asset"]:
        """Times the roots of their weights."""
        means = self.around(values, sufficient.distribution(values), sufficient.data).means(
            sufficient.data
        )
        weights = (
            sufficient.weights
            if sufficient.precisions is None
            else sufficient.weights * sufficient.precisions
        )
        return jnp.sqrt(weights.T)[..., None] * elliptical.residuals_from(sufficient.data, means)

    def _alternating_regressions(
        self, values: Parameters, sufficient: SufficientStatistics
    ) -> Parameters:
        """Residuals are linear in the levels given the lags, and the reverse."""
        scales, start = sufficient.distribution(values).scales[:, 0], self._distinct(values)
        whiten = solve_lower(cholesky(scales), identities(scales))[self.states[:, 0]].mT
        fixed = replace(sufficient, distribution=lambda _: sufficient.distribution(values))

        def residuals(distinct: Array) -> Array:
            moved = values | self._pack(distinct.reshape(start.shape))
            return (self._residuals(moved, fixed) @ whiten).ravel()

        def regress(distinct: Array, block: Array) -> tuple[Array, None]:
            jacobian = jax.jacfwd(residuals)(distinct) * block
            gram = jacobian.T @ jacobian + jnp.diag(1 - block)
            step = solve_ridged(gram, jacobian.T @ residuals(distinct)[:, None])
            return distinct - step[:, 0], None

        assets = start.shape[1]
        column = self._first_places(assets).repeat(assets) % self.slots(assets).shape[1]
        is_lag = (column >= 1) & (column <= self.lags * assets)
        blocks = jnp.array(np.array([is_lag, ~is_lag], float))
        return self._pack(jax.lax.scan(regress, start.ravel(), blocks)[0].reshape(start.shape))

    # Layout

    @property
    def _level(self) -> str:
        return "intercept" if self.lags and not self.regime_lags else "mean"

    def _every_return(self, data: Observations) -> Float[Array, "date asset"]:
        return data.exog[:, -data.values.shape[1] :] if self.lags else jnp.zeros_like(data.values)

    def _first_places(self, assets: int) -> np.ndarray:
        return np.unique(self.slots(assets), return_index=True)[1]

    def _prior_sd(self, prior: Prior) -> Float[Array, "distinct asset"]:
        regressors, assets = prior["coefficient_sd"].shape
        return prior["coefficient_sd"][self._first_places(assets) % regressors]

    def _distinct(self, values: Parameters) -> Float[Array, "distinct asset"]:
        assets = values[self._level].shape[1]
        return self.coefficients(values).reshape(-1, assets)[self._first_places(assets)]

    def _pack(self, distinct: Float[Array, "distinct asset"]) -> Parameters:
        return self._unpack(distinct[self.slots(distinct.shape[1])])

    def _unpack(self, coefficients: Float[Array, "regime regressor asset"]) -> Parameters:
        regimes, _, assets = coefficients.shape
        level, lags, exog = jnp.split(coefficients, [1, 1 + self.lags * assets], axis=1)
        values = {
            self._level: level[:, 0],
            "lag_coefficients": lags.reshape(regimes, self.lags, assets, assets).mT,
            "exog_coefficients": exog,
        }
        return {parameter.name: values[parameter.name] for parameter in self.parameters}
