"""Forecasts of one date ahead for a whole stretch of dates, as arrays, and their scores."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.types import Parameters
from regimezoo.backtesting import outcomes
from regimezoo.data.sample import Sample
from regimezoo.distributions.dated import ByDate, DatedMixture
from regimezoo.distributions.observations import Observations
from regimezoo.distributions.skewed_t import SkewedT
from regimezoo.inference.updating import later_dates, moves_into
from regimezoo.models.composed import Composed
from regimezoo.models.protocols import sharing_held
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import pooled

# Tails are read from so many draws. A root search on them may stop this near, as its last step
# leaves about the square of that.
_TAIL_DRAWS, _NEAR_FOR_DRAWS, _NEAR_FOR_ONE_DISTRIBUTION = 100, 0.03, 1e-7
_USUAL_TAILS = 5  # degrees of freedom, for a first guess at a quantile

ByAsset = Float[np.ndarray, "date asset"]
ByDistribution = Float[np.ndarray, "draw #date distribution"]


class OneAhead(NamedTuple):
    """Each date's forecast from the dates before it."""

    distribution: DatedMixture  # of the portfolio
    variances: ByDate  # of the portfolio
    means: ByAsset
    log_scores: ByDate  # of all the assets' returns

    @classmethod
    def joined(cls, parts: Sequence["OneAhead"]) -> "OneAhead":
        distributions, *rest = zip(*parts, strict=True)
        return cls(DatedMixture.joined(distributions), *map(np.concatenate, rest))

    @classmethod
    def pooled(
        cls,
        parts: Sequence["OneAhead"],
        shares: Float[np.ndarray, "date part"],
        portfolio: np.ndarray,
    ) -> "OneAhead":
        distributions, variances, means, log_scores = zip(*parts, strict=True)
        mean = np.einsum("tp,pta->ta", shares, means)
        squares = np.array(variances) + ((np.array(means) - mean) @ portfolio) ** 2
        return cls(
            DatedMixture.pooled(distributions, shares),
            (shares.T * squares).sum(0),
            mean,
            special.logsumexp(log_scores, 0, shares.T),
        )

    def with_portfolio_of(
        self, other: "OneAhead", portfolio: Float[np.ndarray, " asset"], returns: ByAsset
    ) -> "OneAhead":
        """The forecast whose portfolio is as `other` has it, from that return alone. The assets
        given the portfolio stay as they are here.
        """
        realised, own = returns @ portfolio, other.distribution
        gains = own.log_density(realised) - self.distribution.log_density(realised)
        gaps = (own.weights * own.means).sum(1) - self.means @ portfolio
        means = self.means + np.outer(gaps, portfolio / (portfolio @ portfolio))
        return OneAhead(own, other.variances, means, self.log_scores + np.nan_to_num(gains))

    def rows(self, dates: slice) -> "OneAhead":
        return OneAhead(self.distribution.rows(dates), *(array[dates] for array in self[1:]))

    def judged(
        self,
        returns: ByAsset,
        level: float,
        portfolio: Float[np.ndarray, " asset"],
        near_quantiles: ByDate | None = None,
        ranks: ByDate | None = None,
    ) -> list[dict[str, float]]:
        """As `outcomes.judged` of each date. The last two arguments save work, if at hand."""
        seen, realised = ~np.isnan(returns).all(1), returns @ portfolio
        near = (
            _NEAR_FOR_DRAWS
            if self.distribution.weights.shape[1] >= _TAIL_DRAWS
            else _NEAR_FOR_ONE_DISTRIBUTION
        )
        columns = (
            realised,
            self.means @ portfolio,
            np.sqrt(self.variances),
            np.where(seen, self.log_scores, np.nan),
            np.where(seen, np.nansum((returns - self.means) ** 2, 1), np.nan),
            *self.distribution.risk(level, near, near_quantiles),
            self.distribution.cdf(realised) if ranks is None else ranks,
        )
        names = *outcomes.COLUMNS, "rank"
        return [dict(zip(names, row, strict=True)) for row in np.transpose(columns).tolist()]


@double_precision
def following(
    fit: Fit, sample: Sample, portfolio: Float[np.ndarray, " asset"], level: float, padded: int
) -> tuple[OneAhead, Float[np.ndarray, "date regime"]]:
    """For the dates of `sample` after the fit's own, with its parameters held; and the regimes'
    probabilities. The dates are `padded` to one count, so that all stretches share a program.
    """
    draws, later = later_dates(fit, fit.model, sample, padded)
    count = len(next(iter(fit.parameter_draws.values())))
    draws = sharing_held(fit.model, pooled({n: a[None] for n, a in draws.items()}, count))
    by_draw = interpreted(_of_one_draw).each(fit.model, draws, later, portfolio, contiguous=False)
    (*by_distribution, tails, skews), means, terms, regimes = jax.tree.map(np.asarray, by_draw)
    dates = slice(len(sample.dates) - len(fit.sample.dates))
    weights, centres, scales = (array[:, dates] for array in by_distribution)
    mean = (weights * centres).sum(2).mean(0)
    squares = (centres - mean[:, None]) ** 2 + scales**2 / (1 - 2 / tails[:, None])
    variance = (weights * squares).sum(2).mean(0)
    spread = np.sqrt(variance * (1 - 2 / _USUAL_TAILS))
    edges = mean + spread * special.stdtrit(_USUAL_TAILS, level)
    ahead = OneAhead(
        _of_some_draws(weights, centres, scales, tails[:, None], skews[:, None], edges),
        variance,
        np.broadcast_to(means.mean(0), (padded, len(portfolio)))[dates],
        np.where(later.present, special.logsumexp(terms, 0) - np.log(count), np.nan)[dates],
    )
    return ahead, regimes[:, dates].mean(0)


def _of_some_draws(
    weights: ByDistribution,
    centres: ByDistribution,
    scales: ByDistribution,
    tails: ByDistribution,
    skews: ByDistribution,
    edges: ByDate,
) -> DatedMixture:
    """Each date takes its own, evenly through the order of their densities at its edge.

    A draw's chance of falling beyond the edge nearly follows that order, so these few err far less
    than as many taken at random.
    """
    count, dates = weights.shape[:2]
    logs = SkewedT.of(tails, skews).log_density((edges[:, None] - centres) / scales)
    order = np.argsort((weights / scales * np.exp(logs)).sum(2), axis=0, kind="stable")
    kept = min(count, _TAIL_DRAWS)
    draws = order[((np.arange(kept) + 0.5) * count / kept).astype(int)].T
    chosen = [
        np.broadcast_to(array, weights.shape)[draws, np.arange(dates)[:, None]].reshape(dates, -1)
        for array in (weights, centres, scales, tails, skews)
    ]
    return DatedMixture(chosen[0] / kept, *chosen[1:])


def _of_one_draw(
    model: Composed, draw: Parameters, later: Observations, portfolio: Float[Array, " asset"]
) -> tuple:
    parameters, later = model.free(draw), later._replace(recursion_state=draw["memory"])
    _, transition, emissions, present = model.chain_arrays(parameters, later)
    entering = moves_into(model, parameters, later)[0] if model.chain.varies else transition
    forward = chain.forward(draw["today"] @ entering, transition, emissions, present)
    emission = model.emission(parameters, later)
    (weights, centres, scales, tails, skews), means = emission.portfolio_distributions(
        later, portfolio, forward.predicted
    )
    shapes = jnp.inf if tails is None else tails, 0.0 if skews is None else skews
    distributions = (
        *(jnp.broadcast_to(array, weights.shape) for array in (weights, centres, scales)),
        *(jnp.broadcast_to(array, weights.shape[1:]) for array in shapes),
    )
    members = np.eye(len(model.regime_names))[model.regime_of_state]
    return distributions, means, forward.terms, forward.predicted @ members
