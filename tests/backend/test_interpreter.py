"""The interpreter against XLA, on every rule and on each model's own functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import linalg, special
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from regimezoo._backend import splitmix, vector_math
from regimezoo._backend.interpreter import interpreted
from regimezoo._backend.runtime import random_key, stacked
from regimezoo.chain.linear import linear_states
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver.starts import random_start, random_starts
from regimezoo.inference.optimisers import objective
from regimezoo.models import Multifractal, SwitchingGARCH, target
from tests.kit.compilations import compilations
from tests.kit.table import MODELS, invented

pytestmark = pytest.mark.usefixtures("x64")
ROWS = np.random.default_rng(0).normal(size=(5, 4, 4))


def elementwise(_, x, shared):
    positive, whole = jnp.abs(x) + 0.1, (7 * x).astype(int)
    return (
        special.gammaln(positive) + special.digamma(positive) + special.ndtri(special.ndtr(x)),
        jnp.clip(x, -shared, 0.5) ** 3 + positive**shared + lax.rsqrt(positive) + jax.nn.sigmoid(x),
        jnp.round(4 * shared) + lax.round(jnp.floor(8 * x) / 2) + jnp.log(x),
        (whole // 3, whole % 3, lax.div(whole, -2), whole << 2, ~(x > 0)),
        lax.select_n(jnp.abs(whole).astype("i4") % 3, x, shared, -x),
        (special.polygamma(1, positive), jax.jvp(jnp.tanh, (x,), (positive,))),
        vector_math.exp(x) + vector_math.log(positive),
    )


def shapes(_, x, shared):
    return (
        jnp.concatenate([x[::-1], shared[1:, ::1]]).T.reshape(2, -1),
        lax.pad(x, shared[0, 0], [(1, -1, 1), (-2, 2, 0)]),
        jnp.stack([*jnp.split(x, 2), shared[:2]], 1),
        jnp.unstack(jnp.tile(x, (2, 1)), axis=1),
        (x.max(0), x.prod(), jnp.cumsum(x, 1), lax.cummax(x, 0, reverse=True), x.argmin(1)),
        (jnp.sort(x, 0), jnp.argsort(-x), jnp.tril(x), (x > 0).all(1)),
        (x[jnp.tril_indices(4)], jnp.nonzero(x > 0, size=3)),
    )


def indexing(_, x, shared):
    order, far, shared = jnp.argsort(x[0]), (6 * x[1]).astype(int), jnp.asarray(shared)
    return (
        (x[order], shared[:, order[0]], jnp.take_along_axis(x, jnp.argsort(shared), 1)),
        (x.at[far].get(mode="fill", fill_value=9.0), x.at[far, order].get(mode="clip")),
        shared.at[far].add(x, mode="drop"),
        (x.at[order[:2], 1].set(shared[0, :2]), shared.at[order[0]].multiply(x[0])),
        lax.dynamic_slice(shared, far[:2], (2, 3)),
        lax.dynamic_update_slice(shared, x[:2, :1], far[2:]),
    )


def algebra(_, x, shared):
    square = x @ x.T + jnp.eye(4)
    root = jnp.linalg.cholesky(square)
    return (
        jnp.einsum("ab,bc,ac->b", x, shared, x),
        jnp.linalg.cholesky(x + x.T),  # which fails
        [linalg.solve_triangular(root, shared, trans, lower=True) for trans in (0, 1)],
        lax.linalg.triangular_solve(root.T, shared[:3], left_side=False),
        (jnp.linalg.solve(x, shared), jnp.linalg.slogdet(x), jnp.linalg.eigvalsh(square)),
    )


def loops(_, x, shared):
    return (
        lax.scan(lambda c, row: (c * row + shared[0], c), shared[1], x, reverse=True),
        lax.while_loop(lambda c: c < 20, lambda c: 2 * c + shared[0, 0] ** 2, jnp.abs(x[0, 0])),
        lax.cond(x[0, 1] > 0, jnp.sin, lambda _: shared, x),
        linear_states(shared[0], x, shared),
        jax.grad(lambda own: (linear_states(own[0], own, shared) ** 2).sum())(x),
    )


@pytest.mark.parametrize("function", [elementwise, shapes, indexing, algebra, loops])
def test_each_rule_gives_what_xla_does(function):
    shared = ROWS[0] / 3 + 0.1
    with compilations() as built:
        together = interpreted(function).each(None, ROWS, shared)
        alone = interpreted(function)(None, ROWS[2], shared)
    assert built == [f"jit({function.__name__})"]  # its tape, and nothing by XLA
    expected = jax.jit(jax.vmap(lambda x: function(None, x, shared)))(ROWS)
    for many, one, truth in zip(*map(jax.tree.leaves, (together, alone, expected)), strict=True):
        assert many.dtype == one.dtype == truth.dtype
        assert_allclose(many, truth, 1e-9, 1e-12)
        assert_allclose(one, truth[2], 1e-9, 1e-12)


def unknown(_, x):
    return special.i0e(x)


def test_an_operation_with_no_rule_is_compiled_instead():
    assert_allclose(interpreted(unknown).each(None, ROWS), special.i0e(ROWS))


def with_prior(model, point, prior, data):
    vector = target.unconstrain(model, point, prior, data)
    values, log_prior = target.constrain(model, vector, prior, data)
    return vector, log_prior, model.describe(model.relabel(values))


@pytest.mark.parametrize("case", ["bull-bear", "mixture", "garch"])
def test_a_models_prior_is_interpreted_as_it_is_compiled(case):
    problem = MODELS[case].problem(as_sample(invented(case, 600)), 640)
    points = stacked(random_starts(problem, 3, 0))
    found = interpreted(with_prior).each(problem.model, points, *problem[2:])
    last = jax.tree.map(lambda rows: rows[-1], (points, found))
    expected = jax.jit(with_prior, static_argnums=0)(problem.model, last[0], *problem[2:])
    jax.tree.map(lambda a, b: assert_allclose(a, b, 1e-9, 1e-12), last[1], expected)


@pytest.mark.parametrize("case", [case for case in MODELS if case not in ("correlation", "custom")])
def test_no_models_starts_need_xla(case):
    """If this fails on a new JAX, it has an operation or a parameter that the rules lack.

    The two that are left out make passes over the dates for a start, which are worth compiling.
    """
    problem = MODELS[case].problem(as_sample(invented(case, 600)), 640)
    given = problem.model, random_key(0), *problem[2:]
    leaves, layout = jax.tree.flatten(given[1:])
    assert interpreted(random_start)._tape(given[0], layout, leaves) is not None


@pytest.mark.parametrize("model", [SwitchingGARCH(), Multifractal()], ids=repr)
def test_the_distributions_and_priors_of_the_default_risk_models_need_no_xla(model):
    """Compiling them instead would double the time of a first `regimezoo risk`."""
    problem = model.problem(as_sample(invented("garch", 600)), 640)
    given = target.prior_inputs(problem)
    leaves, layout = jax.tree.flatten((np.zeros(target.dimension(problem.model, *given)), *given))
    assert interpreted(objective._distributions_at)._tape(problem.model, layout, leaves) is not None


def draws(_, key):
    first, second = jax.random.split(key)
    return jnp.stack(
        [
            jax.random.normal(first),
            jax.random.uniform(jax.random.fold_in(second, 3), (2,))[1],
            jax.random.gamma(jax.random.fold_in(second, 4), 0.7),
        ]
    )


@pytest.mark.parametrize("way", ["interpreted", "compiled"])
def test_random_numbers_have_their_distributions_and_are_independent(way):
    keys = np.column_stack([np.zeros(20_000), np.arange(20_000)]).astype(np.uint32)
    if way == "interpreted":
        found = interpreted(draws).each(None, keys)
    else:
        found = jax.jit(jax.vmap(lambda key: draws(None, splitmix.quick_key(key))))(keys)
    distributions = stats.norm(), stats.uniform(), stats.gamma(0.7)
    ranks = np.array(
        [
            distribution.cdf(column)
            for distribution, column in zip(distributions, found.T, strict=True)
        ]
    )
    assert min(stats.kstest(own, "uniform").pvalue for own in ranks) > 0.001
    neighbours = np.corrcoef(np.vstack([ranks[:, 1:], ranks[:, :-1]]))
    assert np.abs(neighbours - np.eye(6)).max() < 4 / np.sqrt(len(keys))


def test_splitmix_gives_the_published_sequence():
    found = splitmix.bits(np.array([1234567], np.uint64), (3,), 64)
    assert_array_equal(
        found[0],
        np.array([6457827717110365317, 3203168211198807973, 9817491932198370423], np.uint64),
    )


def test_exp_and_log_are_right_to_the_last_digits_and_at_the_edges():
    exponents = np.append(np.linspace(-700, 709.7, 4001), [-np.inf, -800, 711, np.inf, np.nan])
    values = np.append(
        np.exp(exponents[:-5]), [*(1 + np.logspace(-15, 0, 50)), 0, -1, np.inf, np.nan]
    )
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(vector_math.exp)(exponents), np.exp(exponents), 1e-15)
        assert_allclose(jax.jit(vector_math.log)(values), np.log(values), 1e-15)
