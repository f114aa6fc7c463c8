"""The part that fills both the transitions and the mean, which the restrictions tie together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from numpyro.distributions import constraints

from regimezoo import chain
from regimezoo._utils.types import AnyArray, Key, Parameters, Prior, Scalar
from regimezoo.data.sample import Sample
from regimezoo.data.units import UNITS
from regimezoo.distributions import bull_bear as restricted
from regimezoo.distributions import conjugate
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.parts.parameters import Parameter, Reader, Site
from regimezoo.models.parts.part import SufficientStatistics
from regimezoo.models.parts.transitions import Transitions, normalised
from regimezoo.models.parts.values import require_within

NAMES = {
    1: ("constant",),
    2: ("bear", "bull"),
    4: ("bear", "bear rally", "bull correction", "bull"),
}
PAPER_VOLATILITY = 2.4  # of the weekly percent returns that the paper's prior was written for
_PAPER_MEANS = {1: [0.0], 2: [-0.7, 0.3], 4: [-0.7, 0.2, -0.2, 0.3]}
_PAPER_ROWS = {
    1: [[1.0]],
    2: [[8.0, 2.0], [2.0, 8.0]],
    4: [[8, 1.5, 0.5, 0.5], [1.5, 8, 0.5, 0.5], [0.5, 0.5, 8, 1.5], [0.5, 0.5, 1.5, 8]],
}
_FIRST_MEANS = {1: [0.0], 2: [-0.1, 0.1], 4: [-0.3, 0.03, -0.03, 0.15]}  # in volatilities
_LEAST_PRIOR_MASS = 1e-3


def prior_scale(sample: Sample, paper: bool) -> float:
    """What the paper's hyperparameters are multiplied by."""
    if paper:
        return UNITS[sample.units] / 100
    # The mean absolute deviation keeps one wild date from setting the scale.
    deviation = np.nanmean(np.abs(sample.values - np.nanmean(sample.values)))
    return float(math.sqrt(math.pi / 2) * deviation / PAPER_VOLATILITY)


def site_unit(prior: Prior) -> Scalar:
    return prior["mean_sd"][0]


def typical_size(data: Observations) -> Scalar:
    return jnp.sqrt((data.values**2).sum() / data.present.sum())


@dataclass(frozen=True, eq=False)
class SignedRegimes(Transitions):
    """Normal means of fixed signs and Dirichlet rows, truncated jointly by the long-run means."""

    allowed: np.ndarray  # (from, to)
    paper: bool

    hyperparameter_supports: ClassVar[Mapping[str, constraints.Constraint]] = dict.fromkeys(
        ("mean", "transition"), constraints.real
    )

    @property
    def parameters(self) -> Sequence[Parameter]:
        rows = Parameter(
            "transition",
            ("from", "to"),
            constraints.simplex,
            free=self.allowed,
            default=1.0 if self.regimes == 1 else None,
            rule="transition enters a rally or a correction from the other market, which needs "
            "transitions='unrestricted'",
        )
        return Parameter("mean", ("regime", "asset"), units=1), rows

    def labels(self, assets: Sequence[object] | None) -> dict[str, Sequence[object]]:
        return {"asset": ["asset"]}

    def fills(self, values: Parameters) -> dict[str, Array]:
        return {"means": values["mean"]}

    def exchangeable(self, regimes: int) -> np.ndarray:
        return np.zeros(regimes, bool)

    def read(self, reader: Reader) -> Parameters:
        values = super().read(reader)
        if (
            reader.checked
            and self.regimes > 1
            and (values["mean"].T * restricted.signs(self.regimes) < 0).any()
        ):
            pattern = ", ".join(["negative", "positive"] * (self.regimes // 2))
            raise InputError(f"the means of {', '.join(NAMES[self.regimes])} must be {pattern}")
        return values

    def hyperparameters(self, sample: Sample) -> Prior:
        scale = prior_scale(sample, self.paper)
        return {
            "mean": scale * np.array(_PAPER_MEANS[self.regimes]),
            "mean_sd": np.full(self.regimes, scale),
            "transition": np.array(_PAPER_ROWS[self.regimes], float),
        }

    def constants(self, prior: Prior, sample: Sample) -> Prior:
        require_within("transition", prior["transition"][self.allowed], constraints.positive)
        rows, mass = prior["transition"] * self.allowed, 0.0
        if self.regimes > 1:
            mass = restricted.log_restricted_mass(prior["mean"], prior["mean_sd"], rows)
        if mass < math.log(_LEAST_PRIOR_MASS):
            raise InputError(
                "the prior puts almost no mass on the bull and bear restrictions; check the signs "
                "and sizes of its means"
            )
        return {"transition": rows, "log_mass": np.array(mass)}

    def draw(self, site: Site, prior: Prior, values: Parameters) -> Parameters:
        unit = site_unit(prior)
        centre, sd = prior["mean"] / unit, prior["mean_sd"] / unit
        if self.regimes == 1:
            mean = site(
                "scaled_mean", dist.Normal(centre, sd).to_event(), lambda v: v["mean"][0] / unit
            )
            return {"mean": unit * mean[:, None], "transition": jnp.ones((1, 1))}
        allowed = tuple(map(tuple, self.allowed.tolist()))
        joint = site(
            "scaled_mean_and_transition",
            restricted.RestrictedRegimes(
                centre, sd, prior["transition"], prior["log_mass"], allowed
            ),
            lambda v: jnp.hstack([v["mean"] / unit, v["transition"]]),
        )
        return {"mean": unit * joint[:, :1], "transition": joint[:, 1:]}

    def start(
        self, key: Key, split: Float[Array, "date regime"], prior: Prior, data: Observations
    ) -> Parameters:
        stay, size = jax.random.uniform(key, (2,), minval=0.8, maxval=1.25)
        rows = np.array(_PAPER_ROWS[self.regimes]) * self.allowed + 30 * stay * np.eye(self.regimes)
        mean = typical_size(data) * size * np.array(_FIRST_MEANS[self.regimes])
        return {"mean": mean[:, None], "transition": normalised(rows)}

    def gamma_shapes(self, sufficient: SufficientStatistics, prior: Prior) -> dict[str, Array]:
        return {"transition": prior["transition"] + sufficient.moves}

    def mean_distribution(
        self, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> tuple[Array, Array]:
        """The centre and sd of each mean's conditional distribution, before the restrictions."""
        precision = 1 / sufficient.distribution(values).scales[..., 0, 0]
        sums = sufficient.statistics
        certainty = (precision * sums.dates.reshape(precision.shape)).sum(1) + prior[
            "mean_sd"
        ] ** -2
        pull = (precision * sums.cross.reshape(precision.shape)).sum(1)
        return (pull + prior["mean"] / prior["mean_sd"] ** 2) / certainty, certainty**-0.5

    def update(
        self, key: Key, values: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        mean = _draw_means(key, values, *self.mean_distribution(values, sufficient, prior))
        transition = normalised(sufficient.gammas["transition"])
        if self.regimes == 4:
            # A Metropolis step whose proposal is the unrestricted conditional.
            accepted = restricted.long_run_holds(mean, chain.ergodic(transition))
            transition = jnp.where(accepted, transition, values["transition"])
        return {"mean": mean[:, None], "transition": transition}


def mean_bounds(mean: Array, ergodic: Array) -> tuple[Array, Array]:
    """The interval that the restrictions leave each of four means, given its market's other."""
    low, high = restricted.sign_bounds(4)
    balance = -(ergodic * mean)[..., np.array([1, 0, 3, 2])] / ergodic
    bear = np.array([True, True, False, False])
    return (
        jnp.where(bear, low, jnp.maximum(low, balance)),
        jnp.where(bear, jnp.minimum(high, balance), high),
    )


def _draw_means(key: Key, parameters: Parameters, centre: Array, sd: Array) -> Array:
    """Exact draws from the conditional normals, each within what the restrictions leave it."""
    if len(centre) == 1:
        return centre + sd * jax.random.normal(key, (1,))
    uniform = jax.random.uniform(key, centre.shape)
    if len(centre) == 2:
        return conjugate.truncated_normal(uniform, centre, sd, *restricted.sign_bounds(2))
    ergodic = chain.ergodic(parameters["transition"])

    def draw_one_per_market(mean: Array, chosen: AnyArray) -> tuple[Array, None]:
        draws = conjugate.truncated_normal(uniform, centre, sd, *mean_bounds(mean, ergodic))
        return jnp.where(chosen, draws, mean), None

    outer = np.array([True, False, False, True])
    return jax.lax.scan(draw_one_per_market, parameters["mean"][:, 0], np.stack([outer, ~outer]))[0]
