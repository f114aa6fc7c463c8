"""The preset: its options, and the parts that they choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from regimezoo import limits
from regimezoo._backend.programs import compiled
from regimezoo._backend.runtime import double_precision, random_key
from regimezoo._backend.splitmix import quick_key
from regimezoo._utils.options import either, require_choice, require_count
from regimezoo._utils.types import ChainArrays, Key, Numbers, Parameters, Prior, Scalar
from regimezoo.data.sample import Sample, aligned
from regimezoo.distributions.observations import Observations
from regimezoo.errors import InputError
from regimezoo.models.closed_forms import Conjugate, Maximised
from regimezoo.models.multivariate import approximation, variational
from regimezoo.models.multivariate.moments import RestrictedMoments
from regimezoo.models.multivariate.variational import State
from regimezoo.models.parts import ordering
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.shocks import StudentShocks
from regimezoo.models.parts.tails import TREATMENTS
from regimezoo.models.parts.transitions import FreeTransitions, sticky_rows
from regimezoo.models.protocols import Claim
from regimezoo.models.specification import Specification


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariatePrior(Specification):
    """Hyperparameters of `MultivariateSwitching`. One left out keeps its "auto" value.

    Args:
        mean: (regime, asset) centre of the means, worth `mean_observations` dates.
        mean_observations, cov_observations: how many dates of data each centre is worth.
        cov: (asset, asset) centre of the covariances, worth `cov_observations` dates. Giving `mean`
            or `cov` turns off the learned multiple of it for each regime.
        transition: (from, to) Dirichlet concentrations.
        tail_shape, tail_rate: the gamma distribution of the degrees of freedom less two.
    """

    mean: Numbers | None = None
    mean_observations: float | None = None
    cov: Numbers | None = None
    cov_observations: float | None = None
    transition: Numbers | None = None
    tail_shape: float | None = None
    tail_rate: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateSwitching(Conjugate, Maximised):
    """Vu's Markov-switching model of many assets, with a mean and a covariance in each regime.

    Args:
        regimes: how many regimes there are.
        errors: "normal" or "student". The latter adds `scale` and `degrees_of_freedom` to the
            estimates; `cov` is always the covariance.
        restricted: a portfolio loses on average in the first regime (bear) and gains in the last
            (bull). Any regimes between are unrestricted.
        prior: "auto" (learned shrinkage), "paper", or a `MultivariatePrior`.
        weights, portfolio: two names for its weights, by position or by asset. Default: equal.
        restrictions: in place of that, one list of weight vectors a for each regime, each imposing
            a'mean < 0. A list may be empty.
        tails: how the degrees of freedom are learned. "exact" is Metropolis under Gibbs and a
            fitted gamma distribution under VI; "stirling" and "calibration" are the paper's
            approximations.
        order: unrestricted regimes go by falling "volatility" or rising "mean".
        exog_columns, reads_realized: set from the data by `regimezoo.fit`; leave alone.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.MultivariateSwitching(), rz.datasets.markets())
        >>> fit.estimates["cov"].shape  # by regime, asset and asset
        (2, 3, 3)
    """

    regimes: int = 2
    errors: str = "normal"
    restricted: bool = True
    prior: str | MultivariatePrior = "auto"
    _: KW_ONLY
    weights: Numbers | Mapping[object, float] | None = field(
        default=None, metadata={"saved": False}
    )
    portfolio: Numbers | Mapping[object, float] | None = None
    restrictions: Sequence[Sequence[Numbers | Mapping[object, float]]] | None = None
    tails: str = "exact"
    order: str = "volatility"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "portfolio", either(weights=self.weights, portfolio=self.portfolio)[1]
        )
        object.__setattr__(self, "weights", None)  # so that both spellings give one model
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

    def choose_parts(self) -> Sequence[Part]:
        paper = sticky_rows(self.regimes, 99.0) if self.prior == "paper" else None
        rows = self.chosen_prior.get("transition", paper)
        shocks = [StudentShocks(self.regimes, treatment=self.tails)] if self._treatment else []
        return self._moments, FreeTransitions(self.regimes, concentration=rows), *shocks

    @property
    def _moments(self) -> RestrictedMoments:
        chosen, paper = self.chosen_prior, self.prior == "paper"
        return RestrictedMoments(
            self._counts,
            self.restriction_rows,
            "scale" if self._treatment else "cov",
            learns_multiple=not paper and not chosen.keys() & {"mean", "cov"},
            paper=paper,
            alike=np.ndim(chosen.get("mean", 0)) < 2,
        )

    @property
    def _treatment(self) -> str | None:
        return self.tails if self.errors == "student" else None

    @property
    def engines(self) -> tuple[str, ...]:
        general = ("nuts", "svi", "smc") if self.proper else ()
        return ("vi", "gibbs", *general, *(() if any(self._counts) else ("em",)))

    @property
    def proper(self) -> bool:
        return self._treatment in (None, "exact")

    @property
    def regime_names(self) -> tuple[str, ...]:
        names = ordering.numbered_regimes(self.regimes)
        signed = self.restrictions is None and any(self._counts)
        return ("bear", *names[1:-1], "bull") if signed else names

    def ranking(self, parameters: Parameters) -> Float[Array, " regime"]:
        return ordering.ranking(self.order, *self.distribution(parameters).moments())

    # Restrictions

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

    def claims(self, sample: Sample) -> list[Claim]:
        claims = []
        for k, rows in enumerate(self.restriction_rows(sample.assets)):
            name = self.regime_names[k]
            sign = 1 if name == "bull" else -1
            claims += [Claim(name, (k,), -sign * row / np.abs(row).sum(), sign) for row in rows]
        return claims

    # Variational inference

    def variational_start(
        self, key: Key, number: Int[Array, ""], prior: Prior, data: Observations
    ) -> State:
        return variational.random_state(key, number, self.regimes, prior, data)

    def variational_restart(
        self, parameters: Parameters, prior: Prior, data: Observations
    ) -> State:
        return variational.from_chain(self.chain_arrays(parameters, data), prior, data)

    def variational_step(
        self, state: State, prior: Prior, data: Observations
    ) -> tuple[State, Scalar, ChainArrays]:
        return variational.step(self._moments, self._treatment, state, prior, data)

    def variational_leap(self, state: State) -> State:
        return state._replace(multiple=state.bold_multiple)

    def variational_result(
        self, state: State, prior: Prior
    ) -> tuple[dict[str, Array], Parameters, Int[Array, " regime"]]:
        family, means = approximation.summarise(self._moments, state, prior)
        order = self.label_order(means := self.free(means))
        estimates = self.describe(ordering.permute_regimes(means, order, self.dimensions))
        return approximation.in_order(family, order, prior), estimates, order

    def approximation_draw_count(self, family: Mapping[str, np.ndarray]) -> int:
        return approximation.draw_count(family)

    @double_precision
    def draw_approximation(self, family: Mapping[str, np.ndarray], seed: int) -> Parameters:
        static = self, approximation.draw_count(family)
        draws = compiled(_draws)(static, random_key(seed, 1), dict(family))
        return {name: array[None] for name, array in draws.items()}


def _draws(static: tuple[MultivariateSwitching, int], key: Key, family: Prior) -> Parameters:
    model, count = static
    one = approximation.sampler(model._moments, count, quick_key(key), family)
    return jax.lax.map(lambda number: model.describe(model.free(one(number))), jnp.arange(count))
