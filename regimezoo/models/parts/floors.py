"""Guards against a regime that collapses onto a few dates, where the likelihood is unbounded."""

import jax.numpy as jnp
from jax import Array

from regimezoo.distributions.linear_algebra import cholesky

FLOOR = 1e-4  # the least variance, in any direction, as a share of the regimes' pooled one


def floored(scatter: Array, counts: Array) -> Array:
    """(regime, asset, asset) maximum likelihood covariances, lifted where they pass the floor."""
    floor = FLOOR * scatter.sum(0) / counts.sum()
    cov = scatter / jnp.maximum(counts, 1e-12)[:, None, None]
    above = jnp.isfinite(cholesky(cov - floor)[:, -1, -1])
    return jnp.where(above[:, None, None], cov, cov + floor)


def collapsed(cov: Array, counts: Array) -> Array:
    """Whether a covariance sits at the floor, or rests on hardly more dates than assets."""
    pooled = jnp.tensordot(counts, cov, 1) / counts.sum()
    above = jnp.isfinite(cholesky(cov - 3 * FLOOR * pooled)).all()
    return ~above | ((cov != cov[0]).any() & (counts.min() < 1.5 * len(pooled) + 2))
