"""Probabilities with Dirichlet priors, such as the rows of a transition matrix."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array


def sticky_rows(regimes: int, stay: float = 9.0) -> np.ndarray:
    """(from, to) concentrations of `stay` for staying, and one in all for leaving."""
    return np.where(np.eye(regimes), stay, 1 / max(regimes - 1, 1))


def sample_probabilities(name: str, concentration: Any) -> Array:
    """A Dirichlet site along the last axis. With one outcome there is nothing to sample."""
    if concentration.shape[-1] == 1:
        return jnp.ones(concentration.shape)
    return numpyro.sample(name, dist.Dirichlet(concentration).to_event())


def normalised(counts: Array) -> Array:
    return counts / counts.sum(-1, keepdims=True)
