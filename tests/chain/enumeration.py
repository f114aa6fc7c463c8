"""The oracle: every quantity by summing over all K^T paths, in NumPy logs."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import logsumexp, softmax


def all_paths(dates, regimes):
    return np.array(list(product(range(regimes), repeat=dates)))


def path_factors(initial, transition, log_emissions):
    """Every path, and the log of each of its factors: start, T - 1 moves, T densities."""
    dates, regimes = log_emissions.shape
    paths, time = all_paths(dates, regimes), np.arange(dates)
    moves = np.broadcast_to(transition, (dates - 1, regimes, regimes))
    with np.errstate(divide="ignore"):
        start = np.log(initial)[paths[:, :1]]
        steps = np.log(moves)[time[:-1], paths[:, :-1], paths[:, 1:]]
    return paths, np.hstack([start, steps, log_emissions[time, paths]])


def enumerate_chain(initial, transition, log_emissions, mask=None):
    dates, regimes = log_emissions.shape
    if mask is not None:
        log_emissions = np.where(mask[:, None], log_emissions, 0)
    paths, factors = path_factors(initial, transition, log_emissions)
    total = logsumexp(factors.sum(1))
    weights = softmax(factors.sum(1))
    visits = np.eye(regimes)[paths]

    def without(column):
        return np.delete(factors, column, 1).sum(1)

    def slope(column, rows):
        return np.exp(logsumexp(without(column)[rows]) - total)

    so_far, filtered = [], []
    for end in range(1, dates + 1):
        moves = transition if transition.ndim == 2 else transition[: end - 1]
        heads, head_factors = path_factors(initial, moves, log_emissions[:end])
        so_far.append(logsumexp(head_factors.sum(1)))
        filtered.append(softmax(head_factors.sum(1)) @ np.eye(regimes)[heads[:, -1]])

    counts = np.einsum("p,pti,ptj->tij", weights, visits[:, :-1], visits[:, 1:])
    slopes = np.zeros_like(counts)
    with np.errstate(over="ignore", invalid="ignore"):
        initial_slope = np.array([slope(0, paths[:, 0] == k) for k in range(regimes)])
        for date, i, j in np.ndindex(slopes.shape):
            slopes[date, i, j] = slope(1 + date, (paths[:, date : date + 2] == (i, j)).all(1))
    return SimpleNamespace(
        paths=paths,
        path_probabilities=weights,
        log_likelihood=total,
        terms=np.diff(so_far, prepend=0),
        filtered=np.array(filtered),
        smoothed=np.einsum("p,ptk->tk", weights, visits),
        counts=counts.sum(0) if transition.ndim == 2 else counts,
        leave_one_out=np.array([total - logsumexp(without(dates + t)) for t in range(dates)]),
        initial_slope=initial_slope,
        transition_slope=slopes.sum(0) if transition.ndim == 2 else slopes,
    )
