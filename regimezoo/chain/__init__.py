"""Exact recursions for a hidden Markov chain, in pure JAX.

Every recursion takes `(initial, transition, log_emissions, mask=None)`:

- `initial` (K,): the distribution of the first date's regime.
- `transition` (K, K) or (T - 1, K, K), indexed [from, to]. Rows may sum to less than one.
- `log_emissions` (T, K): the log density of each date's observation in each regime.
- `mask` (T,): False where nothing was observed. The chain still advances over such a date.

All work under `jit`, `vmap` and `grad`, and follow the dtype of their inputs. Under `vmap` a
CPU takes the batch members side by side, and an accelerator takes the dates in parallel.
"""

from regimezoo.chain import parallel
from regimezoo.chain._questions import Forward, ForwardBackward
from regimezoo.chain.markov import count_transitions, durations, ergodic, simulate_path
from regimezoo.chain.recursions import (
    filter,
    forward,
    forward_backward,
    leave_one_out,
    log_likelihood,
    log_likelihood_terms,
    sample_path,
    smooth,
    viterbi,
)

__all__ = [
    "Forward",
    "ForwardBackward",
    "count_transitions",
    "durations",
    "ergodic",
    "filter",
    "forward",
    "forward_backward",
    "leave_one_out",
    "log_likelihood",
    "log_likelihood_terms",
    "parallel",
    "sample_path",
    "simulate_path",
    "smooth",
    "viterbi",
]
