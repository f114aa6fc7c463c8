"""The model's options, prior and densities."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from regimezoo._options import require_choice, require_count
from regimezoo.data.sample import UNITS, Sample
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.bull_bear import conditionals, ordinates
from regimezoo.models.model import Model, Parameters, Prior
from regimezoo.models.parts import values as given
from regimezoo.models.specification import Specification

_NAMES = {
    1: ("constant",),
    2: ("bear", "bull"),
    4: ("bear", "bear rally", "bull correction", "bull"),
}
_PAPER_MEANS = {1: [0.0], 2: [-0.7, 0.3], 4: [-0.7, 0.2, -0.2, 0.3]}
_PAPER_ROWS: dict[int, Any] = {
    1: [[1.0]],
    2: [[8.0, 2.0], [2.0, 8.0]],
    4: [[8, 1.5, 0.5, 0.5], [1.5, 8, 0.5, 0.5], [0.5, 0.5, 8, 1.5], [0.5, 0.5, 1.5, 8]],
}
_PAPER_VOLATILITY = 2.4  # of the weekly percent returns that the paper's prior was written for
_LEAST_PRIOR_MASS = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BullBearPrior(Specification):
    """Hyperparameters of `BullBear`, in the data's units. One left out keeps its "auto" value.

    Args:
        mean, mean_sd: each regime's mean is normal with these moments, before the restrictions.
        precision_shape, precision_rate: each inverse variance is gamma.
        transition: (from, to) Dirichlet concentrations; those of forbidden moves are ignored.
        weights: the Dirichlet concentration of each component of a variance mixture.
    """

    mean: Any = None
    mean_sd: Any = None
    precision_shape: Any = None
    precision_rate: Any = None
    transition: Any = None
    weights: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class BullBear(Model):
    """One return series, r_t | s_t ~ N(mean[s_t], volatility[s_t]^2).

    With four regimes (bear, bear rally, bull correction, bull) the means are negative, positive,
    negative and positive; a market is entered only through its main regime; and the ergodic mean
    is negative over the two bear regimes and positive over the two bull regimes.

    Args:
        regimes: 4, 2 (bear, bull), or 1 for a constant mean.
        prior: "auto" (scaled to the data), "paper", or a `BullBearPrior`.
        variance: one per "regime", one per "market", or an i.i.d. "mixture" that ignores regimes.
        components: the number of variances in that mixture, reported in increasing order.
        transitions: "restricted" has the zeros above; "unrestricted" allows every move.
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

    @property
    def engines(self) -> tuple[str, ...]:
        return ("gibbs", "nuts", "svi", "smc", "em")

    @property
    def regime_names(self) -> tuple[str, ...]:
        return _NAMES[self.regimes]

    @property
    def markets(self) -> dict[str, tuple[int, ...]]:
        return {"bear": (0, 1), "bull": (2, 3)} if self.regimes == 4 else super().markets

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        own = ("weights", "component_volatility") if self.mixed else ()
        return super().dimensions | dict.fromkeys(own, ("component",))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        spread = ("weights", "component_volatility") if self.mixed else ("volatility",)
        return ("mean", "transition", *spread)

    @property
    def label_permutations(self) -> int:
        return math.factorial(self.components) if self.mixed else 1

    @property
    def mixes_slowly(self) -> bool:
        return self.regimes == 4 or self.mixed

    def parameter_count(self, sample: Sample) -> int:
        weights = self.components - 1 if self.mixed else 0
        return int(self.allowed.sum()) + self.variance_count + weights

    @property
    def mixed(self) -> bool:
        return self.variance == "mixture"

    @property
    def variance_count(self) -> int:
        counts = {"regime": self.regimes, "market": len(self.markets), "mixture": self.components}
        return counts[self.variance]

    @property
    def allowed(self) -> np.ndarray:
        allowed = np.ones((self.regimes, self.regimes), bool)
        if self.regimes == 4 and self.transitions == "restricted":
            allowed[:2, 2] = allowed[2:, 1] = False
        return allowed

    def bind(self, sample: Sample) -> Model:
        if len(sample.assets) != 1:
            raise InputError(
                f"BullBear fits one series, but there are {len(sample.assets)} columns; choose "
                f"one, such as {sample.assets.tolist()[0]!r}, or use MultivariateSwitching"
            )
        return super().bind(sample)

    def minimum_dates(self, sample: Sample) -> int:
        return 10 * max(self.regimes, self.variance_count)

    def resolve_prior(self, sample: Sample) -> Prior:
        if self.prior == "paper":
            scale = UNITS[sample.units] / 100
            shape, rate = 0.5, 0.05 * scale**2
        else:
            # The mean absolute deviation keeps one wild date from setting the scale.
            deviation = np.nanmean(np.abs(sample.values - np.nanmean(sample.values)))
            volatility = math.sqrt(math.pi / 2) * deviation
            scale, shape, rate = volatility / _PAPER_VOLATILITY, 2.0, volatility**2 / 4
        prior = {
            "mean": scale * np.array(_PAPER_MEANS[self.regimes]),
            "mean_sd": np.full(self.regimes, scale),
            "precision_shape": np.full(self.variance_count, shape),
            "precision_rate": np.full(self.variance_count, rate),
            "transition": np.array(_PAPER_ROWS[self.regimes], float),
            "weights": np.ones(self.components),
        }
        if isinstance(self.prior, BullBearPrior):
            prior = given.overridden(prior, self.prior.arguments())
            checked = prior | {"transition": prior["transition"][self.allowed]}
            for name in checked.keys() - {"mean"}:
                given.positive_array(checked, name, checked[name].shape)
        prior["transition"] = prior["transition"] * self.allowed
        return prior | {"log_mass": np.array(self._log_mass(prior))}

    def _log_mass(self, prior: Prior) -> float:
        if self.regimes == 1:
            return 0.0
        mass = restricted.log_restricted_mass(prior["mean"], prior["mean_sd"], prior["transition"])
        if mass < math.log(_LEAST_PRIOR_MASS):
            raise InputError(
                "the prior puts almost no mass on the bull and bear restrictions; check the signs "
                "and sizes of its means"
            )
        return mass

    # The sites are in units of the prior's scales, so that engines see the same numbers for
    # percent and decimal data.

    def draw_parameters(self, prior: Prior, data: Observations) -> Parameters:
        unit = prior["mean_sd"][0]
        centre, sd = prior["mean"] / unit, prior["mean_sd"] / unit
        if self.regimes == 1:
            mean = numpyro.sample("scaled_mean", dist.Normal(centre, sd).to_event(1))
            transition = jnp.ones((1, 1))
        else:
            allowed = tuple(map(tuple, self.allowed.tolist()))
            joint: Any = numpyro.sample(
                "scaled_mean_and_transition",
                restricted.RestrictedRegimes(
                    centre, sd, prior["transition"], prior["log_mass"], allowed
                ),
            )
            mean, transition = joint[:, 0], joint[:, 1:]
        precision = numpyro.sample(
            "scaled_precision",
            dist.Gamma(prior["precision_shape"], prior["precision_rate"] / unit**2).to_event(1),
        )
        weights = None
        if self.mixed:
            weights = numpyro.sample("weights", dist.Dirichlet(prior["weights"]))
        return self.pack(unit * mean, unit / jnp.sqrt(precision), transition, weights)

    def sites(self, parameters: Parameters, prior: Prior) -> dict[str, Any]:
        unit = prior["mean_sd"][0]
        mean = parameters["mean"][:, 0] / unit
        sites = {"scaled_precision": (unit / self.volatilities(parameters)) ** 2}
        if self.mixed:
            sites["weights"] = parameters["weights"]
        if self.regimes == 1:
            return sites | {"scaled_mean": mean}
        joint = jnp.column_stack([mean, parameters["transition"]])
        return sites | {"scaled_mean_and_transition": joint}

    def pack(self, mean: Any, volatilities: Any, transition: Any, weights: Any) -> Parameters:
        parameters = {"mean": mean[:, None], "transition": transition}
        if self.mixed:
            return parameters | {"weights": weights, "component_volatility": volatilities}
        sharing = self.regimes // self.variance_count
        return parameters | {"volatility": volatilities.repeat(sharing)[:, None]}

    def volatilities(self, parameters: Parameters) -> Any:
        """The distinct volatilities: one per regime, market or component."""
        if self.mixed:
            return parameters["component_volatility"]
        return parameters["volatility"][:: self.regimes // self.variance_count, 0]

    def emission(self, parameters: Parameters, data: Observations | None) -> RegimeMixture:
        if not self.mixed:
            return RegimeMixture.single(
                parameters["mean"], parameters["volatility"][..., None] ** 2
            )
        cells = (self.regimes, self.components)
        variances = jnp.broadcast_to(parameters["component_volatility"] ** 2, cells)
        return RegimeMixture(
            jnp.broadcast_to(parameters["weights"], cells),
            jnp.broadcast_to(parameters["mean"], cells)[..., None],
            variances[..., None, None],
        )

    def relabel(self, parameters: Parameters) -> Parameters:
        if not self.mixed:
            return parameters
        order = jnp.argsort(parameters["component_volatility"])
        return parameters | {n: parameters[n][order] for n in ("weights", "component_volatility")}

    def parameters_from(self, values: Mapping[str, Any]) -> Parameters:
        given.require_known(values, self.dimensions)
        mean = given.finite_array(values, "mean", (self.regimes, 1))
        transition = given.transition_matrix(values, self.regimes)
        if self.regimes > 1 and (mean[:, 0] * restricted.signs(self.regimes) < 0).any():
            pattern = ", ".join(["negative", "positive"] * (self.regimes // 2))
            raise InputError(f"the means of {', '.join(self.regime_names)} must be {pattern}")
        if transition[~self.allowed].any():
            raise InputError(
                "transition enters a rally or a correction from the other market, which needs "
                "transitions='unrestricted'"
            )
        parameters = {"mean": mean, "transition": transition}
        if self.mixed:
            shape = (self.components,)
            return parameters | {
                "weights": given.probability_rows(values, "weights", shape),
                "component_volatility": given.positive_array(values, "component_volatility", shape),
            }
        if "volatility" in values or "cov" not in values:
            volatility = given.positive_array(values, "volatility", (self.regimes, 1))
        else:
            volatility = np.sqrt(given.positive_array(values, "cov", (self.regimes, 1)))
        shared = volatility.reshape(self.variance_count, -1)
        if not np.allclose(shared, shared[:, :1], rtol=1e-9, atol=0):
            raise InputError("with variance='market' the regimes of a market share one volatility")
        return parameters | {"volatility": volatility}

    def start(self, key: Array, prior: Prior, data: Observations) -> Parameters:
        """Persistent regimes whose volatility falls from bear to bull, jittered."""
        rms = jnp.sqrt((data.values**2).sum() / data.present.sum())
        jitter = jax.random.uniform(key, (self.variance_count + 2,), minval=0.8, maxval=1.25)
        steps = np.geomspace(1.8, 0.6, self.variance_count)
        shape = {1: [0.0], 2: [-0.1, 0.1], 4: [-0.3, 0.03, -0.03, 0.15]}[self.regimes]
        rows = np.array(_PAPER_ROWS[self.regimes]) * self.allowed
        rows = rows + 30 * jitter[0] * np.eye(self.regimes)
        return self.pack(
            rms * jitter[1] * np.array(shape),
            rms * jitter[2:] * steps,
            rows / rows.sum(-1, keepdims=True),
            jnp.full(self.components, 1 / self.components),
        )

    def update(
        self, key: Array, parameters: Parameters, regimes: Array, prior: Prior, data: Observations
    ) -> Parameters:
        return conditionals.update(self, key, parameters, regimes, prior, data)[0]

    ordinate_blocks: ClassVar[int] = 3

    def ordinate_sweep(
        self,
        key: Array,
        block: Array,
        parameters: Parameters,
        point: Parameters,
        prior: Prior,
        data: Observations,
    ) -> tuple[Parameters, Array]:
        """A sweep of Chib's run for `block`, and its log numerator and denominator terms."""
        return ordinates.sweep(self, key, block, parameters, point, prior, data)
