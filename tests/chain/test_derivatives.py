"""First and second derivatives against those of the sum over all paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from regimezoo import chain
from tests.chain.cases import CASES, DATES, REGIMES, ordinary
from tests.chain.enumeration import all_paths, enumerate_chain

ARRAYS = (0, 1, 2)
PATHS = all_paths(DATES, REGIMES)
gradient = jax.jit(jax.grad(chain.log_likelihood, ARRAYS))
hessian = jax.jit(jax.hessian(chain.log_likelihood, ARRAYS))


def polynomial(initial, transition, emissions, mask):
    """The log-likelihood as the plain sum over paths, which is smooth at zero probabilities."""
    time = np.arange(DATES)
    moves = jnp.broadcast_to(transition, (DATES - 1, REGIMES, REGIMES))
    weights = initial[PATHS[:, 0]] * jnp.exp(
        jnp.where(mask[:, None], emissions, 0)[time, PATHS].sum(1)
    )
    for date in time[:-1]:
        weights *= moves[date, PATHS[:, date], PATHS[:, date + 1]]
    return jnp.log(weights.sum())


polynomial_hessian = jax.jit(jax.hessian(polynomial, ARRAYS))
MODERATE = ["ordinary", "zeros", "masked", "rows under one"]


def assert_trees_close(result, truth, tolerance=1e-9):
    for ours, theirs in zip(jax.tree.leaves(result), jax.tree.leaves(truth), strict=True):
        assert np.isfinite(ours).all()
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    truth, mask = enumerate_chain(*CASES[name]), CASES[name][3]
    slopes = truth.initial_slope, truth.transition_slope, truth.smoothed * mask[:, None]
    for ours, theirs in zip(gradient(*CASES[name]), slopes, strict=True):
        representable = np.isfinite(theirs)
        assert np.isfinite(ours).all()
        assert_allclose(ours[representable], theirs[representable], rtol=1e-9, atol=1e-9)
        assert (ours[~representable] > 1e290).all()


def test_forward_mode():
    *arrays, mask = CASES["known start"]
    direction = ordinary(5)
    ours, theirs = (
        jax.jit(lambda f=f: jax.jvp(lambda *x: f(*x, mask), tuple(arrays), direction))()
        for f in (chain.log_likelihood, polynomial)
    )
    assert_trees_close(ours, theirs)


@pytest.mark.parametrize("name", MODERATE)
def test_hessian(name):
    assert_trees_close(hessian(*CASES[name]), polynomial_hessian(*CASES[name]))


@pytest.mark.parametrize("name", [name for name in CASES if name != "tiny transitions"])
def test_hessian_in_logs_is_the_covariance_of_the_counts(name):
    """This holds where the polynomial overflows."""
    _, transition, _, mask = CASES[name]
    truth, visits = enumerate_chain(*CASES[name]), np.eye(REGIMES)[PATHS]
    moves = np.einsum("pti,ptj->pij", visits[:, :-1], visits[:, 1:]).reshape(len(PATHS), -1)
    seen = (visits * mask[:, None]).reshape(len(PATHS), -1)
    covariance = np.cov(np.hstack([moves, seen]).T, aweights=truth.path_probabilities, ddof=0)

    blocks, flat, size = hessian(*CASES[name]), transition.ravel(), transition.size
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(blocks))
    in_moves = np.outer(flat, flat) * blocks[1][1].reshape(size, size) + np.diag(
        truth.counts.ravel()
    )
    assert_trees_close(in_moves, covariance[:size, :size])
    assert_trees_close(flat[:, None] * blocks[1][2].reshape(size, -1), covariance[:size, size:])
    assert_trees_close(blocks[2][2].reshape(seen.shape[1], -1), covariance[size:, size:])


def test_gradients_of_the_other_recursions_with_varying_transitions():
    initial, transition, emissions = ordinary(varying=True)
    transition[:, 0, 2], mask = 0, np.arange(DATES) != 3
    emissions[3] = np.nan
    weights = np.random.default_rng(1).normal(size=(2, DATES, REGIMES))

    def ours(*arrays):
        forward = chain.forward(*arrays, mask)
        return (
            (weights[0] * forward.filtered).sum() + weights[1, :, 0] @ forward.terms,
            (weights[0] * chain.smooth(*arrays, mask)).sum(),
            weights[1, :, 1] @ chain.leave_one_out(*arrays, mask),
        )

    def enumerated(*arrays):
        truth = enumerate_chain(*arrays, mask)
        return np.array(
            [
                (weights[0] * truth.filtered).sum() + weights[1, :, 0] @ truth.terms,
                (weights[0] * truth.smoothed).sum(),
                weights[1, :, 1] @ truth.leave_one_out,
            ]
        )

    # A one-sided difference of second order, since a zero probability can only rise.
    arrays, direction, step = (initial, transition, emissions), ordinary(2, varying=True), 1e-6
    values = [
        enumerated(*(x + count * step * dx for x, dx in zip(arrays, direction, strict=True)))
        for count in range(3)
    ]
    expected = (4 * values[1] - 3 * values[0] - values[2]) / (2 * step)
    slopes = jax.jit(jax.jacrev(lambda *x: jnp.stack(ours(*x)), ARRAYS))(*arrays)
    along = sum(
        (slope * dx).reshape(3, -1).sum(1) for slope, dx in zip(slopes, direction, strict=True)
    )
    assert_allclose(along, expected, rtol=1e-6)


def test_every_likelihood_has_the_same_gradient():
    def total(*arrays):
        path = chain.sample_path(jax.random.key(0), *arrays)
        others = (
            chain.forward(*arrays).log_likelihood + chain.forward_backward(*arrays).log_likelihood
        )
        return others / 2 + path.sum() + chain.viterbi(*arrays).sum()

    arguments = CASES["ordinary"]
    assert_trees_close(jax.jit(jax.grad(total, ARRAYS))(*arguments), gradient(*arguments))


@pytest.mark.slow
def test_hessian_through_a_scan_and_a_batch():
    initial, transition, emissions, mask = CASES["zeros"]

    def summed(likelihood):
        def total(transition):
            batched = jax.vmap(
                lambda scale: likelihood(initial, transition, scale * emissions, mask)
            )
            return jax.lax.map(batched, jnp.array([[1.0, 2.0], [0.5, 3.0]])).sum()

        return jax.jit(jax.jacrev(jax.grad(total)))(transition)

    assert_trees_close(summed(chain.log_likelihood), summed(polynomial))
