"""The model's options and densities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from regimezoo import limits
from regimezoo._options import require_choice, require_count
from regimezoo.data.sample import Sample
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations, observe
from regimezoo.errors import InputError
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.parts import ordering, prediction
from regimezoo.models.parts import values as given
from regimezoo.models.parts.starts import varied_weights
from regimezoo.models.switching_var import dynamics, forecasting, steps
from regimezoo.models.switching_var import prior as priors
from regimezoo.models.switching_var.prior import VARPrior

PARTS = ("intercept", "mean", "lags", "exog", "covariance")
_MAX_STATES, _MAX_LAGS = 256, 60


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingVAR(Model):
    """y_t = intercept + sum_j A_j y_{t-j} + B'x_t + e_t with e_t ~ N(0, cov), by regime s_t.

    In Hamilton's form, y_t - m_t = sum_j A_j (y_{t-j} - m_{t-j}) + e_t with m_t = mean + B'x_t.
    The chain starts from its ergodic law. In the estimates, `mean` is where a regime would settle
    with the regressors at zero, and `cov` is the covariance of the shocks.

    Args:
        switching: which of "intercept" (or "mean", for Hamilton's form), "lags", "exog" and
            "covariance" differ by regime.
        prior: "auto" or a `VARPrior`, for the Bayesian engines. "paper" has none, so only EM.
        transition_exog: the columns of `exog` that drive the transitions into each date, through a
            multinomial logit against staying. The other columns are regressors.
        presample: leading dates to condition on, if more than `lags`, to compare lag orders.
        order: regimes go by falling "volatility" or rising "mean"; by mean if they share `cov`.
    """

    regimes: int = 2
    lags: int = 0
    switching: Sequence[str] = ("intercept", "covariance")
    prior: str | VARPrior = "auto"
    _: KW_ONLY
    transition_exog: Sequence[Any] = ()
    presample: int = 0
    order: str = "volatility"
    exog_columns: Sequence[Any] = field(default=(), repr=False)  # set from the data by `bind`

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("switching", "transition_exog"):
            if not isinstance(getattr(self, name), tuple):
                object.__setattr__(self, name, (getattr(self, name),))
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_count("lags", self.lags, minimum=0, maximum=_MAX_LAGS)
        require_count("presample", self.presample, minimum=0)
        require_choice("order", self.order, ordering.ORDERS)
        for part in self.switching:
            require_choice("each of switching", part, PARTS)
        object.__setattr__(self, "switching", tuple(p for p in PARTS if p in self.switching))
        if {"intercept", "mean"} <= set(self.switching):
            raise InputError("switching takes 'intercept' or 'mean' (Hamilton's form), not both")
        if self.regimes > 1 and not set(self.switching) - ({"lags"} if not self.lags else set()):
            raise InputError("nothing switches, so the regimes cannot be told apart; set switching")
        if self.regimes == 1 and self.transition_exog:
            raise InputError("one regime has no transitions for transition_exog to drive")
        if not isinstance(self.prior, VARPrior):
            require_choice("prior, unless a VARPrior,", self.prior, ("auto", "paper"))
        advice = "use fewer lags, or switch the intercept"
        limits.require_at_most(self.regimes ** (1 + self.memory), _MAX_STATES, "states", advice)

    @property
    def engines(self) -> tuple[str, ...]:
        conjugate = () if self.memory or self.transition_exog else ("gibbs",)
        return ("em", *conjugate, "nuts", "svi", "smc") if self.proper else ("em",)

    @property
    def proper(self) -> bool:
        return self.prior != "paper"

    @property
    def memory(self) -> int:
        """How many earlier regimes a state remembers."""
        return self.lags if "mean" in self.switching and self.regimes > 1 else 0

    @property
    def states(self) -> np.ndarray:
        return dynamics.histories(self.regimes, self.memory)

    @property
    def regime_of_state(self) -> np.ndarray:
        return self.states[:, 0]

    @property
    def regime_names(self) -> tuple[str, ...]:
        return ordering.numbered_regimes(self.regimes)

    @property
    def covariance_count(self) -> int:
        return self.regimes if "covariance" in self.switching else 1

    @property
    def _regressors(self) -> list[Any]:
        return [name for name in self.exog_columns if name not in self.transition_exog]

    @property
    def _level(self) -> str:
        return "intercept" if self.lags and not self.memory else "mean"

    @property
    def _static(self) -> bool:
        return not (self.lags or self.exog_columns)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        lags = ["lag_coefficients"] * bool(self.lags)
        moves = "transition_coefficients" if self.transition_exog else "transition"
        return (self._level, *lags, *["exog_coefficients"] * bool(self._regressors), "cov", moves)

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        own = {
            "lag_coefficients": ("regime", "lag", "asset", "lagged_asset"),
            "exog_coefficients": ("regime", "regressor", "asset"),
            "transition_coefficients": ("from", "to", "covariate"),
        }
        used = {name: axes for name, axes in own.items() if name in self.parameter_names}
        return super().dimensions | {"intercept": ("regime", "asset")} | used

    def coordinates(self, sample: Sample) -> dict[str, Sequence[Any]]:
        return super().coordinates(sample) | {
            "lag": range(1, self.lags + 1),
            "lagged_asset": sample.assets.tolist(),
            "regressor": self._regressors,
            "covariate": ["constant", *map(str, self.transition_exog)],
        }

    def slots(self, assets: int) -> np.ndarray:
        """(regime, regressor) positions among the distinct coefficient rows."""
        parts = [
            (self._level == "mean" and "mean" in self.switching) or "intercept" in self.switching
        ]
        parts += ["lags" in self.switching] * (self.lags * assets)
        parts += ["exog" in self.switching] * len(self._regressors)
        own = np.arange(len(parts)) * self.regimes + np.outer(range(self.regimes), parts)
        return np.unique(own, return_inverse=True)[1].reshape(own.shape)

    def parameter_count(self, sample: Sample) -> int:
        assets = len(sample.assets)
        moves = self.regimes * (self.regimes - 1) * (1 + len(self.transition_exog))
        spreads = self.covariance_count * assets * (assets + 1) // 2
        return int(self.slots(assets).max() + 1) * assets + spreads + moves

    # Data

    def bind(self, sample: Sample) -> Model:
        columns = () if sample.exog is None else tuple(sample.exog.columns.tolist())
        for name in self.transition_exog:
            if name not in columns:
                raise InputError(f"transition_exog names {name!r}, which is not a column of exog")
        bound = replace(self, exog_columns=columns)
        if "exog" in self.switching and not bound._regressors:
            raise InputError("switching has 'exog', but no regressors were passed as exog")
        scored = bound.observations(sample)
        if self.memory and scored.gaps is not None:
            raise InputError("Hamilton's form takes no partly observed dates; switch the intercept")
        return bound

    def minimum_dates(self, sample: Sample) -> int:
        assets, lost = (
            len(sample.assets),
            sample.frame.notna().any(axis=1).sum() - self.observations(sample).present.sum(),
        )
        each = self.slots(assets).shape[1] + 2 * assets + 2
        return int(max(10 * self.regimes, self.covariance_count * each) + lost)

    def observations(self, sample: Sample, pad_to: int | None = None) -> Observations:
        """Dates in the presample, or with a gap among their lags, are conditioned on."""
        values = sample.values
        scored = np.arange(len(values)) >= max(self.lags, self.presample)
        for lag in range(1, self.lags + 1):
            scored &= ~np.isnan(dynamics.shifted(values, lag)).any(1)
        exog = [] if sample.exog is None else [sample.exog.to_numpy()]
        held = np.nan_to_num(values[:, : values.shape[1] * bool(self.lags)])
        return observe(np.where(scored[:, None], values, np.nan), np.hstack([*exog, held]), pad_to)

    @property
    def lookback(self) -> int:
        return self.lags

    def split_exog(self, exog: Any) -> tuple[Any, Any]:
        """The regressors and the transition covariates."""
        position = {name: index for index, name in enumerate(self.exog_columns)}
        groups = (self._regressors, self.transition_exog)
        first, second = (exog[:, np.array([position[n] for n in names], int)] for names in groups)
        return first, second

    def covariates(self, exog: Any) -> Array:
        return jnp.hstack([jnp.ones((len(exog), 1)), self.split_exog(exog)[1]])

    def design(self, law: dynamics.Autoregression, data: Observations) -> Array:
        ones = jnp.ones((len(data.values), 1))
        return jnp.hstack([ones, *law.lagged(data), self.split_exog(data.exog)[0]])

    # Parameters

    def coefficients(self, parameters: Parameters) -> Array:
        """(regime, regressor, asset), in the order of `design`."""
        blocks = [parameters[self._level][:, None]]
        blocks += [parameters["lag_coefficients"][:, lag].mT for lag in range(self.lags)]
        return jnp.concatenate(
            blocks + ([parameters["exog_coefficients"]] if self._regressors else []), 1
        )

    def pack(self, coefficients: Array, cov: Array) -> Parameters:
        regimes, _, assets = coefficients.shape
        level, lags, exog = jnp.split(coefficients, [1, 1 + self.lags * assets], axis=1)
        values = {
            self._level: level[:, 0],
            "lag_coefficients": lags.reshape(regimes, self.lags, assets, assets).mT,
            "exog_coefficients": exog,
            "cov": jnp.broadcast_to(cov, (regimes, assets, assets)),
        }
        return {name: value for name, value in values.items() if name in self.parameter_names}

    def describe(self, parameters: Parameters) -> dict[str, Any]:
        mean = intercept = parameters[self._level]
        if self.lags:
            damping = jnp.eye(mean.shape[1]) - parameters["lag_coefficients"].sum(1)
            if self.memory:
                intercept = (damping @ mean[..., None])[..., 0]
            else:
                mean = jax.lax.map(lambda system: jnp.linalg.solve(*system), (damping, intercept))
        found = {"mean": mean, "intercept": intercept}
        found["volatility"] = jnp.sqrt(jnp.diagonal(parameters["cov"], axis1=1, axis2=2))
        if self.transition_exog:
            found["transition"] = jax.nn.softmax(parameters["transition_coefficients"][..., 0])
        return found | parameters

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        given.require_known(values, self.dimensions)
        regimes, source = self.regimes, self._level
        source = source if source in values else "mean" if "mean" in values else "intercept"
        level = given.finite_array(values, source, (regimes, -1))
        assets = level.shape[1]
        shapes = {
            "lag_coefficients": (regimes, self.lags, assets, assets),
            "exog_coefficients": (regimes, len(self._regressors), assets),
            "transition_coefficients": (regimes, regimes, 1 + len(self.transition_exog)),
        }
        found = {
            n: given.finite_array(values, n, shapes[n]) for n in shapes if n in self.parameter_names
        }
        if self.lags and source != self._level:
            damping = np.eye(assets) - found["lag_coefficients"].sum(1)
            level = ((np.linalg.inv(damping) if self.memory else damping) @ level[..., None])[
                ..., 0
            ]
        if self.transition_exog:
            logits = found["transition_coefficients"]
            found["transition_coefficients"] = logits - np.einsum("iiz->iz", logits)[:, None]
        else:
            found["transition"] = given.transition_matrix(values, regimes)
        found |= {
            self._level: level,
            "cov": given.covariance_matrices(values, "cov", (regimes, assets, assets)),
        }
        level_part = "mean" if "mean" in self.switching else "intercept"
        parts = {
            self._level: level_part,
            "lag_coefficients": "lags",
            "exog_coefficients": "exog",
            "cov": "covariance",
        }
        for name in found.keys() & parts.keys():
            if parts[name] not in self.switching and not np.allclose(
                found[name], found[name][0], 1e-9, 0
            ):
                raise InputError(f"{name} differs by regime, but switching has no {parts[name]!r}")
        return found

    @property
    def label_permutations(self) -> int:
        own = self.prior.transition if isinstance(self.prior, VARPrior) else None
        return math.factorial(self.regimes) if ordering.treats_alike(own, self.regimes) else 1

    def relabel(self, parameters: Parameters) -> Parameters:
        if self.label_permutations == 1:
            return parameters
        key = self.order if self.covariance_count > 1 else "mean"
        levels = self.describe(parameters)["mean"]
        if not {"intercept", "mean"} & set(self.switching):  # only the slopes tell regimes apart
            levels = self.coefficients(parameters).sum(1)
        order = ordering.regime_order(key, levels, parameters["cov"])
        return ordering.permute_regimes(parameters, order, self.dimensions)

    def cautions(self, estimates: Mapping[str, Any]) -> tuple[str, ...]:
        if (
            self.lags
            and forecasting.growth_rate(estimates["lag_coefficients"], estimates["transition"]) >= 1
        ):
            return ("the fitted process is explosive, so forecast variances grow without bound",)
        return ()

    # Densities

    def resolve_prior(self, sample: Sample) -> Prior:
        return priors.resolve(self, sample)

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        return priors.draw(self, prior)

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        return priors.sites(self, parameters, prior)

    def levels(self, parameters: Parameters, exog: Any) -> Any:
        """(..., regime, date, asset) intercepts or means, with the regressors' effect."""
        level = parameters[self._level][..., None, :] + np.zeros((len(exog), 1))
        return (
            level + self.split_exog(exog)[0] @ parameters["exog_coefficients"]
            if self._regressors
            else level
        )

    def regime_transitions(self, parameters: Parameters, exog: Any) -> Any:
        """(..., from, to), or (..., date, from, to) into each date."""
        if not self.transition_exog:
            return parameters["transition"]
        logits = parameters["transition_coefficients"]
        return jax.nn.softmax(jnp.einsum("...ijz,tz->...tij", logits, self.covariates(exog)))

    def initial(self, parameters: Parameters, data: Observations) -> Array:
        moves = self.regime_transitions(parameters, data.exog)
        return dynamics.stationary(
            jnp.asarray(moves[0] if self.transition_exog else moves), self.states
        )

    def transition(self, parameters: Parameters, data: Observations) -> Array:
        moves = self.regime_transitions(parameters, data.exog)
        return dynamics.expand(moves[1:] if self.transition_exog else moves, self.states)

    def autoregression(self, parameters: Parameters, data: Observations) -> dynamics.Autoregression:
        assets, current = data.values.shape[1], self.regime_of_state
        slopes = parameters.get("lag_coefficients", jnp.zeros((self.regimes, 0, assets, assets)))
        held = data.exog[:, len(self.exog_columns) :]
        return dynamics.Autoregression(
            dynamics.intercepts(self.levels(parameters, data.exog), slopes, self.states),
            slopes[current],
            parameters["cov"][current],
            held if held.size else jnp.zeros_like(data.values),
            data.present,
            self.describe(parameters)["mean"][current],
        )

    def emission(self, parameters: Parameters, data: Observations | None) -> Any:
        if data is None or not (self.lags or self._regressors):
            return RegimeMixture.single(parameters["mean"], parameters["cov"])
        return self.autoregression(parameters, data)

    def regime_laws(self, draws: Parameters) -> Any:
        return super().regime_laws(draws) if self._static else None

    def predict(
        self, draws: Parameters, today: np.ndarray, sample: Sample, request: prediction.Request
    ) -> prediction.Prediction:
        if self._static and request.exog is None:
            return super().predict(draws, today, sample, request)
        return forecasting.predict(self, draws, today, sample, request)

    # Engines

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """One EM step from a random split of the dates."""
        weights, assets = varied_weights(key, self.regimes, data), data.values.shape[1]
        blank = self.pack(jnp.zeros((*self.slots(assets).shape, assets)), prior["cov"])
        persistent = 0.9 * jnp.eye(self.regimes) + 0.1 / self.regimes
        moves: Parameters = {"transition": persistent}
        if self.transition_exog:
            odds = jnp.log(persistent / persistent[0, 0])[..., None]
            moves = {"transition_coefficients": odds * np.eye(1 + len(self.transition_exog))[0]}
        joint = jnp.stack(
            [dynamics.shifted(weights, lag)[:, column] for lag, column in enumerate(self.states.T)]
        )
        counts = self.transition(blank | moves, data)
        return steps.maximise(self, blank | moves, joint.prod(0), counts, data) | moves

    def maximise(
        self,
        parameters: Parameters,
        smoothed: Array,
        moves: Array,
        prior: Prior,
        data: Observations,
    ) -> Parameters:
        return steps.maximise(self, parameters, smoothed, moves, data)

    @property
    def maximises_exactly(self) -> bool:
        return not (self.memory or self.transition_exog)

    def update(
        self, key: Array, parameters: Parameters, regimes: Array, prior: Prior, data: Observations
    ) -> Parameters:
        return steps.update(self, key, parameters, regimes, prior, data)
