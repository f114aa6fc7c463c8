"""The scaled recursions in few steps, for the interpreter, which pays for each one.

The dates are cut into blocks, which are crossed side by side: first from every regime, to find how
each block is entered, and then from there. That takes about 3 sqrt(T) steps, and K + 1 times the
arithmetic.
"""

import math
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from regimezoo.chain import _scaled
from regimezoo.chain._inputs import Chain
from regimezoo.chain._loops import UNROLLED_REGIMES, across

_FEWEST_DATES = 64


class Pass(_scaled.Pass):
    def _backward(self) -> Array:
        last = jnp.ones_like(self.densities[0])
        return _carried(last, self.chain.transition.T, self.densities[::-1])[::-1]


def suits(chain: Chain) -> bool:
    dates, regimes = chain.log_emissions.shape
    plain = chain.transition.ndim == 2 and chain.length is None
    return plain and dates >= _FEWEST_DATES and regimes <= UNROLLED_REGIMES


def forward(chain: Chain) -> Pass:
    shift, densities = _scaled.relative_densities(chain.log_emissions)
    joint = (_carried(chain.initial, chain.transition, densities) * densities)[:-1]
    later = joint / across(jnp.add, joint)[:, None] @ chain.transition  # whose rows may sum to less
    predicted = jnp.concatenate([chain.initial[None], later])
    normalisers = across(jnp.add, predicted * densities)
    # Underflow errs by at most `tiny` over this, relative to each predicted probability.
    margins = normalisers * jnp.append(across(jnp.minimum, later), 1)
    exact = (margins > jnp.finfo(densities.dtype).tiny ** 0.7).all()
    return Pass(chain, shift, densities, predicted, normalisers, exact)


def _carried(
    first: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    densities: Float[Array, "date regime"],
) -> Float[Array, "date regime"]:
    """`first`, and then each date's weights times its densities, moved on and rescaled."""
    dates, regimes = densities.shape
    size = math.isqrt(dates)
    padded = jnp.pad(densities, ((0, -dates % size), (0, 0)), constant_values=1)
    blocks = padded.reshape(-1, size, 1, regimes).transpose(1, 3, 2, 0)

    def step(weights: Float[Array, "regime start block"], density: Array) -> tuple[Array, Array]:
        terms = zip(weights * density, transition[..., None, None], strict=True)
        moved = reduce(jnp.add, [joint * row for joint, row in terms])
        scales = jnp.maximum(moved.sum(0), jnp.finfo(moved.dtype).tiny)
        return moved / scales, scales

    def enter(weights: Float[Array, " regime"], block: tuple[Array, Array]) -> tuple[Array, Array]:
        crossing, log_scales = block
        logs = jnp.log(weights) + log_scales
        following = (crossing * jnp.exp(logs - logs.max())).sum(1)
        return following / following.sum(), weights

    certain = jnp.eye(regimes, dtype=densities.dtype)[..., None].repeat(blocks.shape[-1], -1)
    crossings, scales = lax.scan(step, certain, blocks)
    by_block = jnp.moveaxis(crossings, -1, 0), jnp.log(scales).sum(0).T
    entering = lax.scan(enter, first, by_block)[1].T[:, None]
    weights = lax.scan(lambda now, density: (step(now, density)[0], now), entering, blocks)[1]
    return weights.transpose(3, 0, 2, 1).reshape(-1, regimes)[:dates]
