"""The scale: the margins' volatilities, tied together by correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from regimezoo._utils.types import Parameters
from regimezoo.data.sample import Sample
from regimezoo.distributions.correlation import Constant, Correlated, Dynamic, FromSummary
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.streaming import Streamed
from regimezoo.models.correlation import dependence, trackers
from regimezoo.models.forecasting.correlations import CorrelatedScale
from regimezoo.models.forecasting.simulator import Scale
from regimezoo.models.parts.garch import Margins
from regimezoo.models.parts.held import Held
from regimezoo.models.parts.part import Part
from regimezoo.models.parts.realized import Realized, with_realized
from regimezoo.models.parts.volatility import Neighbours, StatefulScale


@dataclass(frozen=True, eq=False)
class CorrelatedMargins(StatefulScale):
    """The parameters belong to other parts, so that each may be estimated first and held."""

    regimes: int
    margins: Margins
    dynamic: bool
    tracked: Sequence[int]
    held: bool
    reads_realized: bool

    symmetric = True

    def correlated(self, parameters: Parameters) -> Correlated:
        matrices, ones = jnp.asarray(parameters["correlation"]), jnp.ones(self.regimes)
        correlations: Constant | Dynamic = Constant(matrices)
        if self.dynamic:
            correlations = Dynamic(
                matrices,
                parameters["correlation_news"],
                parameters["correlation_decay"],
                dependence.leading_portfolio(matrices),
                parameters.get("leading_multiple", ones),
                parameters.get("rest_multiple", ones),
            )
        means = parameters.get("mean", jnp.zeros((1, matrices.shape[-1])))[0]
        garch = self.margins.recursion(parameters)
        recursion = with_realized(garch, parameters) if self.reads_realized else garch
        tails, tracking = parameters.get("degrees_of_freedom"), None
        if self.tracked:
            tracking = parameters["tracking"][:, None] * np.eye(len(means))[list(self.tracked)]
        return Correlated(recursion, means, correlations, tails, tracking)

    def fills(self, values: Parameters) -> dict[str, Array]:
        distribution = self.correlated(values)
        spreads = distribution.recursion.volatility(distribution.recursion.level)
        cov = distribution.correlations.covariances(distribution.correlations.level) * jnp.outer(
            spreads, spreads
        )
        return {"scales": distribution.cov_of_assets(cov)}

    def emission(
        self, values: Parameters, data: Observations | None, neighbours: Neighbours
    ) -> Correlated:
        return self.correlated(values)

    def streamed_rows(self, data: Observations, neighbours: Neighbours) -> PyTree | None:
        return None if data.summary is None else FromSummary.rows_of(data.summary, data)

    def streamed(self, values: Parameters, neighbours: Neighbours) -> Streamed:
        distribution = self.correlated(values)
        return FromSummary(
            distribution.correlations.multiples,
            distribution.degrees_of_freedom,
            len(distribution.means),
        )

    def paths(self, emission: Correlated, state: np.ndarray, exog: np.ndarray | None) -> Scale:
        return CorrelatedScale(emission, state)

    def realized_part(self) -> Part:
        part = Realized(self.margins.kind, ("asset",))
        return Held(part) if self.held else part

    def doubts(self, sample: Sample) -> tuple[str, ...]:
        curved = trackers.leverage_doubts(sample, tuple(self.tracked)) if self.tracked else ()
        return super().doubts(sample) + curved
