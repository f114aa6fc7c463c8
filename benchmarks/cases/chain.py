"""The recursions at T = 6,500 and K = 4 in float64, and their growth to a million dates."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from benchmarks.harness import Row, measure
from benchmarks.peers import dynamax, hmmlearn
from regimezoo import chain


def arrays(dates: int) -> tuple[np.ndarray, ...]:
    random = np.random.default_rng(0)
    transition = random.dirichlet(np.ones(4), 4) / 10 + 0.9 * np.eye(4)
    return np.full(4, 0.25), transition, random.normal(size=(dates, 4))


def with_gradient(likelihood: Any) -> Any:
    return jax.jit(jax.value_and_grad(likelihood, (0, 1, 2)))


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    on_host = arrays(6500)
    on_device, key = jax.device_put(on_host), jax.random.key(0)
    ours = measure(jax.jit(chain.log_likelihood), *on_device, seconds=1)
    for name, peer in {
        "dynamax": measure(jax.jit(dynamax.likelihood()), *on_device, seconds=1),
        "hmmlearn": measure(hmmlearn.likelihood(), *on_host, seconds=1),
    }.items():
        np.testing.assert_allclose(peer.result, ours.result, rtol=1e-9)
        yield Row("Likelihood", ours.warm, ours.cold, name, peer.warm, 1)

    ours = measure(with_gradient(chain.log_likelihood), *on_device, seconds=1)
    peer = measure(with_gradient(dynamax.likelihood()), *on_device, seconds=1)
    np.testing.assert_allclose(peer.result[1][2], ours.result[1][2], atol=1e-9)
    yield Row("Likelihood with gradient", ours.warm, ours.cold, "dynamax", peer.warm, 20)

    ours = measure(jax.jit(chain.sample_path), key, *on_device, seconds=1)
    peer = measure(jax.jit(dynamax.path()), key, *on_device, seconds=1)
    yield Row("Path draw", ours.warm, ours.cold, "dynamax", peer.warm, 20)

    for dates in (10**4, 10**5, 10**6):
        long = jax.device_put(arrays(dates))
        program = with_gradient(chain.log_likelihood).lower(*long).compile()
        warm, scratch = measure(program, *long).warm, program.memory_analysis().temp_size_in_bytes
        note = f"{warm / dates * 1e9:.0f} ns and {scratch / dates:.0f} bytes of scratch a date"
        yield Row(f"Likelihood with gradient, T = {dates:,}", warm, note=note)
