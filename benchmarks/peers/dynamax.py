"""dynamax's recursions, as functions of (initial, transition, log_emissions)."""

from collections.abc import Callable

from benchmarks.harness import require


def likelihood() -> Callable:
    inference = require("dynamax.hidden_markov_model.inference")
    return lambda *arrays: inference.hmm_filter(*arrays).marginal_loglik


def path() -> Callable:
    inference = require("dynamax.hidden_markov_model.inference")
    return lambda key, *arrays: inference.hmm_posterior_sample(key, *arrays)[1]
