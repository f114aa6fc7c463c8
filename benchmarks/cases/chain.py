"""The recursions at T = 6,500 and K = 4 in float64, and their growth to a million dates."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from benchmarks.harness import Row, measure, raced, timer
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
    likelihood, gradient = jax.jit(chain.log_likelihood), with_gradient(chain.log_likelihood)
    theirs, their_gradient = jax.jit(dynamax.likelihood()), with_gradient(dynamax.likelihood())
    for name, peer, given in (
        ("dynamax", theirs, on_device),
        ("hmmlearn", hmmlearn.likelihood(), on_host),
    ):
        yield raced("Likelihood", timer(likelihood, *on_device), name, timer(peer, *given), 1)
        np.testing.assert_allclose(peer(*given), likelihood(*on_device), rtol=1e-9)

    ours, peer = timer(gradient, *on_device), timer(their_gradient, *on_device)
    yield raced("Likelihood with gradient", ours, "dynamax", peer, 20)
    slopes = (function(*on_device)[1][2] for function in (gradient, their_gradient))
    np.testing.assert_allclose(*slopes, atol=1e-9)

    ours, peer = (timer(jax.jit(f), key, *on_device) for f in (chain.sample_path, dynamax.path()))
    yield raced("Path draw", ours, "dynamax", peer, 20)

    for dates in (10**4, 10**5, 10**6):
        long = jax.device_put(arrays(dates))
        program = with_gradient(chain.log_likelihood).lower(*long).compile()
        warm, scratch = measure(program, *long).warm, program.memory_analysis().temp_size_in_bytes
        note = f"{warm / dates * 1e9:.0f} ns and {scratch / dates:.0f} bytes of scratch a date"
        yield Row(f"Likelihood with gradient, T = {dates:,}", warm, note=note)
