"""The model's options and densities."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.linalg import solve_triangular

from regimezoo import limits
from regimezoo._options import require_choice, require_count
from regimezoo.data.sample import Sample, aligned
from regimezoo.distributions import elliptical, orthant
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.multivariate import approximation, conditionals, variational
from regimezoo.models.multivariate import prior as priors
from regimezoo.models.multivariate.prior import MultivariatePrior
from regimezoo.models.multivariate.tails import TREATMENTS
from regimezoo.models.parts import ordering
from regimezoo.models.parts import values as given
from regimezoo.models.parts.floors import floored
from regimezoo.models.parts.starts import by_scale_alone, starting_weights
from regimezoo.models.parts.statistics import expected_statistics


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateSwitching(Model):
    """y_t | s_t is normal or Student t, with the mean and covariance of regime s_t.

    Args:
        errors: "normal" or "student". The latter adds `scale` and `degrees_of_freedom` to the
            estimates; `cov` is always the covariance.
        restricted: `portfolio` loses on average in the first regime (bear) and gains in the last
            (bull). Any regimes between are unrestricted.
        prior: "auto" (learned shrinkage), "paper", or a `MultivariatePrior`.
        portfolio: weights, by position or by asset name. Default: equal.
        restrictions: in place of that, one list of weight vectors a for each regime, each
            imposing a'mean < 0. A list may be empty.
        tails: how the degrees of freedom are learned. "exact" is Metropolis under Gibbs and a
            fitted gamma law under VI; "stirling" and "calibration" are the paper's approximations.
        order: unrestricted regimes go by falling "volatility" or rising "mean".
    """

    regimes: int = 2
    errors: str = "normal"
    restricted: bool = True
    prior: str | MultivariatePrior = "auto"
    _: KW_ONLY
    portfolio: Any = None
    restrictions: Any = None
    tails: str = "exact"
    order: str = "volatility"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("regimes", self.regimes, maximum=limits.MAX_REGIMES)
        require_choice("errors", self.errors, ("normal", "student"))
        require_choice("restricted", self.restricted, (True, False))
        require_choice("tails", self.tails, TREATMENTS)
        require_choice("order", self.order, ordering.ORDERS)
        if not isinstance(self.prior, MultivariatePrior):
            require_choice("prior, unless a MultivariatePrior,", self.prior, ("auto", "paper"))
        if (
            sum([self.portfolio is not None, self.restrictions is not None, not self.restricted])
            > 1
        ):
            raise InputError("give only one of portfolio, restrictions and restricted=False")
        if self.restrictions is not None and not (
            isinstance(self.restrictions, tuple)
            and [isinstance(rows, tuple) for rows in self.restrictions] == [True] * self.regimes
        ):
            raise InputError(f"restrictions must be {self.regimes} lists of weight vectors")

    @property
    def engines(self) -> tuple[str, ...]:
        general = ("nuts", "svi", "smc") if self.proper else ()
        return ("vi", "gibbs", *general, *(() if any(self._counts) else ("em",)))

    @property
    def proper(self) -> bool:
        return self.errors == "normal" or self.tails == "exact"

    @property
    def learns_multiple(self) -> bool:
        if isinstance(self.prior, MultivariatePrior):
            return self.prior.mean is None and self.prior.cov is None
        return self.prior == "auto"

    @property
    def scale_name(self) -> str:
        return "cov" if self.errors == "normal" else "scale"

    @property
    def regime_names(self) -> tuple[str, ...]:
        names = ordering.numbered_regimes(self.regimes)
        signed = self.restrictions is None and any(self._counts)
        return ("bear", *names[1:-1], "bull") if signed else names

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        core = super().dimensions
        own = {"scale": core["cov"], "degrees_of_freedom": ("regime",), "multiple": ("regime",)}
        return core | {name: axes for name, axes in own.items() if name in self.parameter_names}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        tails = ("degrees_of_freedom",) * (self.errors == "student")
        return (
            "mean",
            self.scale_name,
            "transition",
            *tails,
            *("multiple",) * self.learns_multiple,
        )

    def parameter_count(self, sample: Sample) -> int:
        assets = len(sample.assets)
        each = assets * (assets + 3) // 2 + self.regimes - 1 + (self.errors == "student")
        return self.regimes * each

    # Restrictions and labels

    @property
    def _counts(self) -> list[int]:
        if self.restrictions is not None:
            return [len(rows) for rows in self.restrictions]
        if not self.restricted or self.regimes == 1:
            return [0] * self.regimes
        return [1, *[0] * (self.regimes - 2), 1]

    def restriction_rows(self, assets: pd.Index) -> list[np.ndarray]:
        """For each regime, the (restriction, asset) matrix A of A mean < 0."""
        if self.restrictions is not None:
            blocks = [
                [aligned(a, assets, "a restriction") for a in rows] for rows in self.restrictions
            ]
        else:
            weights = np.ones(len(assets)) if self.portfolio is None else self.portfolio
            vector = aligned(weights, assets, "portfolio")
            blocks = [[-vector if k else vector] * count for k, count in enumerate(self._counts)]
        matrices = [np.reshape(block, (-1, len(assets))) for block in blocks]
        for name, matrix in zip(self.regime_names, matrices, strict=True):
            if len(matrix) and np.linalg.matrix_rank(matrix) < len(matrix):
                raise InputError(f"the restrictions of {name} are zero or linearly dependent")
        return matrices

    def split_restrictions(self, prior: Prior) -> list[Array]:
        return jnp.split(prior["restrictions"], np.cumsum(self._counts)[:-1])

    @property
    def _exchangeable(self) -> np.ndarray:
        """The regimes that the prior treats alike."""
        own = self.prior if isinstance(self.prior, MultivariatePrior) else MultivariatePrior()
        alike = np.ndim(own.mean) < 2 and ordering.treats_alike(own.transition, self.regimes)
        return np.flatnonzero((np.array(self._counts) == 0) & alike)

    @property
    def label_permutations(self) -> int:
        return math.factorial(len(self._exchangeable))

    def label_order(self, parameters: Parameters) -> Array:
        free, order = self._exchangeable, jnp.arange(self.regimes)
        if len(free) < 2:
            return order
        mean, cov = self.emission(parameters, None).moments()
        return order.at[free].set(
            order[free][ordering.regime_order(self.order, mean[free], cov[free])]
        )

    def relabel(self, parameters: Parameters) -> Parameters:
        if self.label_permutations == 1:
            return parameters
        return ordering.permute_regimes(parameters, self.label_order(parameters), self.dimensions)

    # Densities

    def resolve_prior(self, sample: Sample) -> Prior:
        prior = priors.resolve(self, sample)
        return prior | {"log_det_cov": np.array(np.linalg.slogdet(prior["cov"])[1])}

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        return priors.draw(self, prior)

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        return priors.sites(self, parameters, prior)

    def emission(self, parameters: Parameters, data: Observations | None) -> RegimeMixture:
        return RegimeMixture.single(
            parameters["mean"], parameters[self.scale_name], parameters.get("degrees_of_freedom")
        )

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        given.require_known(values, self.dimensions)
        mean = given.finite_array(values, "mean", (self.regimes, -1))
        shape = (*mean.shape, mean.shape[1])
        found = {"mean": mean, "transition": given.transition_matrix(values, self.regimes)}
        found["multiple"] = given.positive_array(
            {"multiple": np.ones(self.regimes), **values}, "multiple", (self.regimes,)
        )
        if self.errors == "normal":
            return self.free(found | {"cov": given.covariance_matrices(values, "cov", shape)})
        tails = given.finite_array(values, "degrees_of_freedom", (self.regimes,))
        if (tails <= 2).any():
            raise InputError("degrees_of_freedom must be above 2, so that covariances exist")
        if "scale" in values:
            scale = given.covariance_matrices(values, "scale", shape)
        else:
            scale = given.covariance_matrices(values, "cov", shape) * (1 - 2 / tails)[:, None, None]
        return self.free(found | {"scale": scale, "degrees_of_freedom": tails})

    # Engines

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        state = variational.from_weights(starting_weights(key, self.regimes, data), prior, data)
        law = conditionals.conjugate_law(state.statistics, state.multiple, prior)
        scales = law.scale / (state.statistics.dates + prior["cov_observations"])[:, None, None]
        means = list(law.centre[:, 0])
        for k, rows in enumerate(self.split_restrictions(prior)):
            if len(rows):
                error = jnp.sqrt(jnp.diag(rows @ scales[k] @ rows.T) / law.precision[k, 0, 0])
                inside = jnp.minimum(rows @ means[k], -error / 2)
                means[k] = orthant.conditioned(means[k], scales[k], rows, inside)
        rows = prior["transition"] + state.moves
        values = {"mean": jnp.stack(means), self.scale_name: scales, "multiple": state.multiple}
        values |= {"transition": rows / rows.sum(1, keepdims=True)}
        return self.free(values | {"degrees_of_freedom": state.tails.mean})

    def update(
        self, key: Array, parameters: Parameters, regimes: Array, prior: Prior, data: Observations
    ) -> Parameters:
        return conditionals.update(self, key, parameters, regimes, prior, data)

    def maximise(
        self,
        parameters: Parameters,
        smoothed: Array,
        moves: Array,
        prior: Prior,
        data: Observations,
    ) -> Parameters:
        """Degrees of freedom are left to the gradient method."""
        mean, scales, precisions = parameters["mean"], parameters[self.scale_name], None
        if self.errors == "student":
            tails, distance = (
                parameters["degrees_of_freedom"],
                elliptical.mahalanobis(data, mean, scales)[0],
            )
            precisions = (tails + data.observed.sum(1)[:, None]) / (tails + distance)
        found = expected_statistics(
            data, smoothed * data.present[:, None], mean, scales, None, precisions
        )
        centre, rows = found.cross / (found.gram + 1e-12), moves + 1e-8
        return parameters | {
            "mean": centre[:, 0],
            self.scale_name: floored(found.residual_scatter(centre), found.dates),
            "transition": rows / rows.sum(1, keepdims=True),
        }

    @property
    def maximises_exactly(self) -> bool:
        return self.errors == "normal"

    def variational_start(self, key: Array, number: Array, prior: Prior, data: Observations) -> Any:
        """Starts alternate between raw and whitened turbulence, and between label orders.

        The first two are sharpened, since with more assets than dates a regime's covariance
        learns its own dates by heart, and a date misplaced at the start stays so.
        """
        whitened = solve_triangular(jnp.linalg.cholesky(prior["cov"]), data.values.T, lower=True).T
        values = jnp.where(number % 4 < 2, whitened, data.values)
        weights = starting_weights(key, self.regimes, data._replace(values=values))
        weights = jnp.where(number < 2, by_scale_alone(weights, whitened, data), weights)
        weights = jnp.where(number % 2 == 0, weights, weights[:, ::-1])
        return variational.from_weights(weights, prior, data)

    def variational_restart(self, parameters: Parameters, prior: Prior, data: Observations) -> Any:
        return variational.at_parameters(self, parameters, prior, data)

    def variational_step(self, state: Any, prior: Prior, data: Observations) -> Any:
        return variational.step(self, state, prior, data)

    def variational_leap(self, state: Any) -> Any:
        return state._replace(multiple=state.bold_multiple)

    def variational_result(self, state: Any, prior: Prior) -> Any:
        return approximation.summarise(self, state, prior)

    def approximation_draw_count(self, family: Mapping[str, Any]) -> int:
        return approximation.draw_count(family)

    def draw_approximation(self, family: Mapping[str, Any], seed: int) -> dict[str, Any]:
        return approximation.draw(self, family, seed)
