"""Gibbs sweeps and EM steps of a composed model: the hidden variables, then each part in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from regimezoo import chain
from regimezoo._utils.types import ChainArrays, Key, Parameters, Prior
from regimezoo.chain._loops import pick
from regimezoo.distributions import conjugate, elliptical
from regimezoo.distributions.observations import Observations
from regimezoo.models.composed import Composed
from regimezoo.models.parts import statistics
from regimezoo.models.parts.part import ClosedForm, Conditional, Part, SufficientStatistics
from regimezoo.models.parts.shocks import StudentShocks
from regimezoo.models.parts.statistics import Statistics


@dataclass(frozen=True, eq=False, repr=False)
class Conjugate(Composed):
    """Has a Gibbs sampler, where every part is `Conditional`."""

    @property
    def conditional(self) -> bool:
        return self.states.shape[1] == 1 and all(isinstance(p, Conditional) for p in self.parts)

    def sweep(
        self, key: Key, parameters: Parameters, prior: Prior, data: Observations
    ) -> Parameters:
        hidden_key, update_key = jax.random.split(key)
        return self.moved(update_key, *self.draw_hidden(hidden_key, parameters, prior, data), prior)

    def draw_hidden(
        self, key: Key, parameters: Parameters, prior: Prior, data: Observations
    ) -> tuple[Parameters, SufficientStatistics]:
        """Regimes with the rest summed out; then components, precisions and missing returns."""
        keys, cells = jax.random.split(key, 4), self.emission(parameters, data).cells(data)
        regimes, labels = self._draw_cells(keys[:2], parameters, data)
        count, precisions = len(cells.scales), None
        if shocks := self.part(StudentShocks):
            tails, precisions = shocks.draw_precisions(keys[2], cells, regimes, prior, data)
            parameters = parameters | tails
        values = elliptical.draw_missing(
            keys[3], data, cells.means, cells.scales, labels, precisions
        )
        weights = statistics.indicators(labels, count, data)
        precisions = None if precisions is None else precisions[:, None]
        design = _design(self, data)
        sums = statistics.labelled_statistics(values, labels, count, data, design, precisions)
        first = jax.nn.one_hot(regimes[0], self.chain.regimes)
        moves = chain.count_transitions(regimes, self.chain.regimes, data.length)
        return parameters, _sufficient_statistics(
            self, data, weights, precisions, sums, sums.dates, first, moves
        )

    def moved(
        self, key: Key, parameters: Parameters, sufficient: SufficientStatistics, prior: Prior
    ) -> Parameters:
        parts = [part for part in self.parts if isinstance(part, Conditional)]
        *keys, gamma_key = jax.random.split(key, len(parts) + 1)
        shapes = {n: s for part in parts for n, s in part.gamma_shapes(sufficient, prior).items()}
        gammas = conjugate.gammas(gamma_key, list(shapes.values()))
        sufficient = replace(sufficient, gammas=dict(zip(shapes, gammas, strict=True)))
        for part_key, part in zip(keys, parts, strict=True):
            parameters = parameters | part.update(part_key, parameters, sufficient, prior)
        return parameters

    def _dating_arrays(self, parameters: Parameters, data: Observations) -> ChainArrays:
        """What the path of regimes is drawn from."""
        return self.chain_arrays(parameters, data)

    def _draw_cells(
        self, keys: Key, parameters: Parameters, data: Observations
    ) -> tuple[Int[Array, " date"], Int[Array, " date"]]:
        """Each date's regime, and its position among (regime, component) pairs."""
        if self.distribution_count == self.chain.regimes:
            regimes = chain.sample_path(keys[0], *self._dating_arrays(parameters, data))
            return regimes, regimes
        densities, shares = self.distribution(parameters).with_shares(data)
        moves = self.initial(parameters, data), self.transition(parameters, data)
        regimes = chain.sample_path(keys[0], *moves, densities, data.present)
        own = jnp.stack([jax.lax.select_n(regimes, *share) for share in shares], 1)
        components = pick(own, jax.random.uniform(keys[1], regimes.shape))
        return regimes, regimes * own.shape[1] + components


@dataclass(frozen=True, eq=False, repr=False)
class Maximised(Composed):
    """Has an EM step. Parts without a `ClosedForm` are left to the gradient method."""

    @property
    def exact_m_step(self) -> bool:
        return all(isinstance(part, ClosedForm) and part.exact for part in self.parts)

    def m_step(
        self,
        parameters: Parameters,
        smoothed: Float[Array, "date state"],
        moves: Float[Array, "*date state state"],
        prior: Prior,
        data: Observations,
        parts: Sequence[Part] | None = None,
    ) -> Parameters:
        weights = smoothed * data.present[:, None]
        cells = self.emission(parameters, data).cells(data)
        members, precisions = np.eye(self.chain.regimes)[self.regime_of_state], None
        if (tails := cells.degrees_of_freedom) is not None:
            distance = elliptical.mahalanobis(data, cells.means, cells.scales)[0]
            precisions = (tails + data.observed.sum(1)[:, None]) / (tails + distance)
        sums = statistics.expected_statistics(
            data, weights, cells.means, cells.scales, _design(self, data), precisions
        )
        counts, first = weights.sum(0) @ members, smoothed[0] @ members
        moves = members.T @ moves @ members
        sufficient = _sufficient_statistics(
            self, data, weights, precisions, sums, counts, first, moves
        )
        for part in self.parts if parts is None else parts:
            if isinstance(part, ClosedForm):
                parameters = parameters | part.m_step(parameters, sufficient)
        return parameters


def _design(model: Composed, data: Observations) -> Float[Array, "date regressor"] | None:
    return model.regression.design(data) if model.regression else None


def _sufficient_statistics(
    model: Composed,
    data: Observations,
    weights: Float[Array, "date cell"],
    precisions: Float[Array, "date #cell"] | None,
    sums: Statistics,
    counts: Float[Array, " cell"],
    first: Float[Array, " regime"],
    moves: Float[Array, "*date regime regime"],
) -> SufficientStatistics:
    def scatter(values: Parameters) -> Float[Array, "cell asset asset"]:
        if model.regression:
            return model.regression.scatter(values, sufficient)
        return sums.residual_scatter(model.distribution(values).cells(data).means[:, None])

    sufficient = SufficientStatistics(
        data, weights, precisions, sums, counts, first, moves, model.distribution, scatter
    )
    return sufficient
