"""NumPyro's NUTS on the same prior, with the likelihood as a plain logsumexp scan."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax.nn import logsumexp
from numpyro import infer

from regimezoo.models.model import Problem


def draws(problem: Problem, warmup: int, count: int) -> dict[str, Any]:
    """One chain, as (1, draw, ...) arrays."""
    model, _, prior, data = problem

    def program() -> None:
        parameters = model.draw_parameters(prior, data)
        for name, value in parameters.items():
            numpyro.deterministic(name, value)
        initial, transition, emissions, _ = model.chain_arrays(parameters, data)
        moves = jnp.log(transition + 1e-100)

        def step(joint: Any, row: Any) -> Any:
            return logsumexp(joint[:, None] + moves, 0) + row, None

        last = jax.lax.scan(step, jnp.log(initial) + emissions[0], emissions[1:])[0]
        numpyro.factor("returns", logsumexp(last))

    start = model.sites(model.start(jax.random.key(0), prior, data), prior)
    kernel = infer.NUTS(program, init_strategy=infer.init_to_value(values=start))
    mcmc = infer.MCMC(kernel, num_warmup=warmup, num_samples=count, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return jax.device_get(model.free(mcmc.get_samples(group_by_chain=True)))
