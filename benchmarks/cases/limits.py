"""Beside what the machine allows: the recursion in C, and VI's bare linear algebra; and growth."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from benchmarks.harness import Row, measure
from benchmarks.peers import c
from regimezoo.data.sample import as_sample
from regimezoo.models import BullBear, MultivariateSwitching
from tests.kit.series import FOUR_REGIMES, several_assets, simulate


@jax.jit
def bare_algebra(values: Any, covs: Any) -> Any:
    """For each regime: factorise, invert, whiten the returns, and form their scatter."""
    found = []
    for cov in covs:
        inverse = solve_triangular(jnp.linalg.cholesky(cov), jnp.eye(len(cov)), lower=True)
        white = values @ inverse.T
        found.append((inverse.T @ inverse, white.T @ values))
    return found


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    for assets, dates in (103, 855), (103, 8550), (1030, 855):
        truth = several_assets(assets)
        model, _, *arguments = MultivariateSwitching().problem(as_sample(simulate(truth, dates)[0]))
        prior, data = jax.device_put(arguments)
        state = jax.jit(model.variational_start)(jax.random.key(0), 0, prior, data)
        ours = measure(jax.jit(model.variational_step), state, prior, data, seconds=1)
        peer = measure(bare_algebra, data.values, list(jax.device_put(truth["cov"])), seconds=1)
        task = f"VI iteration, N = {assets:,}, T = {dates:,}"
        yield Row(task, ours.warm, ours.cold, "its linear algebra", peer.warm, 1 / 1.5)

    for dates in 6500, 65_000:
        model, sample, _, data = BullBear().problem(as_sample(simulate(FOUR_REGIMES, dates)[0]))
        arguments = jax.device_put((model.parameters_from(FOUR_REGIMES), data))
        ours = measure(jax.jit(model.log_likelihood), *arguments, seconds=1)
        peer = measure(c.likelihood(), sample.values.ravel(), *FOUR_REGIMES.values(), seconds=1)
        np.testing.assert_allclose(ours.result, peer.result, rtol=1e-10)
        yield Row(
            f"Likelihood with densities, T = {dates:,}",
            ours.warm,
            ours.cold,
            "C",
            peer.warm,
            1 / 1.5,
        )
