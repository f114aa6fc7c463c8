"""The beta distribution, for priors."""

import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, xlog1py, xlogy
from jax.typing import ArrayLike
from numpyro.distributions.util import validate_sample


class Beta(dist.Beta):
    """NumPyro's own density calls `betaln`, which JAX 0.12 writes out in 900 operations."""

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        first, second = self.concentration1, self.concentration0
        constant = gammaln(first + second) - gammaln(first) - gammaln(second)
        return constant + xlogy(first - 1, value) + xlog1py(second - 1, 0 - value)
