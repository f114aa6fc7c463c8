"""The multifractal likelihood on 7,000 dates by its components, and a fit of ten of them."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

import jax

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy

VALUES = {"multiplier": 1.4, "switch_probability": 0.5, "spacing": 2.0, "scale": 1.0}


def run() -> Iterator[Row]:
    returns = tidy("sp500", "league")[-7000:]
    for components in 6, 8, 10:
        model = rz.models.Multifractal(components, None, "normal", "zero")
        with jax.enable_x64(True):
            timing = measure(
                jax.jit(partial(model.log_likelihood, returns=returns)), VALUES, seconds=1
            )
        each = 1e9 * timing.warm / (len(returns) * components * 2**components)
        yield Row(
            f"Likelihood, k = {components}",
            timing.warm,
            timing.cold,
            note=f"{each:.2f} ns per T k 2^k",
        )
    start = perf_counter()
    fit = rz.fit(model, returns, "em")
    fit.probabilities(by="component"), fit.forecast(10, True).value_at_risk()
    note = f"log likelihood {fit.log_likelihood:.2f}; converged: {fit.converged}"
    yield Row(
        "Maximum likelihood, smoothing and a forecast", cold=perf_counter() - start, note=note
    )
