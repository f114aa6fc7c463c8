"""Meng and Wong's optimal bridge between posterior draws and a proposal fitted to them."""

import math
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from regimezoo.inference.proposal import Proposal, fit_proposal
from regimezoo.results.convergence import variance_of_mean

Vectors: TypeAlias = Float[np.ndarray, "chain draw dimension"]


def proposal_for(vectors: Vectors, random: np.random.Generator) -> Proposal:
    points = vectors.reshape(-1, vectors.shape[-1])
    components = int(np.clip(len(points) // (25 * points.shape[1]), 1, 8))
    return fit_proposal(points, np.ones(len(points)), components, random)


def split_for_bridge(vectors: Vectors, random: np.random.Generator) -> tuple[Proposal, Vectors]:
    """Each chain's first half fits the proposal, as draws that also entered would bias it."""
    fitting, kept = np.array_split(vectors, 2, axis=1)
    return proposal_for(fitting, random), kept


def bridged(
    own: Float[np.ndarray, "chain draw"], proposed: Float[np.ndarray, " draw"]
) -> tuple[float, float]:
    """The log evidence, from the log ratios of posterior to proposal at the draws of each.

    Its error is Fruhwirth-Schnatter's (2004), or infinite if the two hardly overlap.
    """
    odds = math.log(own.size / len(proposed))

    def overlaps(log: float) -> tuple[np.ndarray, np.ndarray]:
        return special.expit(log - odds - own), special.expit(proposed + odds - log)

    def balance(log: float) -> float:
        from_posterior, from_proposal = overlaps(log)
        return from_posterior.sum() - from_proposal.sum()

    finite = np.concatenate([own[np.isfinite(own)], proposed[np.isfinite(proposed)]])
    log = optimize.brentq(balance, finite.min() - 50, finite.max() + 50, maxiter=2000)
    from_posterior, from_proposal = overlaps(log)
    if from_proposal.sum() < 10:
        return log, math.inf
    variance = variance_of_mean(from_posterior / from_posterior.mean())
    return log, math.sqrt(variance + (from_proposal / from_proposal.mean()).var() / len(proposed))
