"""`Multifractal` and its product of chains, against the full matrix."""

from functools import reduce
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo import chain
from regimezoo.chain.product import Product, kronecker
from regimezoo.models import Multifractal
from tests.kit.volatility import Recursion, simulate_garch

RETURNS = simulate_garch(120)[0]
CASCADE = {"multiplier": 1.4, "switch_probability": 0.6, "spacing": 2.5}
FACTOR = {"omega": 0.1, "alpha": 0.05, "gamma": 0.08, "beta": 0.8}


def by_matrix(components, returns, recursion):
    """The log likelihood, the last beliefs, the transitions and each state's multipliers."""
    flips = (1 - 0.4 ** (2.5 ** (np.arange(1.0, components + 1) - components))) / 2
    moves = reduce(np.kron, [[[1 - p, p], [p, 1 - p]] for p in flips])
    multipliers = np.array(list(product([1.4, 0.6], repeat=components)))
    belief, total = np.full(len(moves), 1 / len(moves)), 0
    for value in returns.to_numpy()[:, 0]:
        belief = belief @ moves
        if not np.isnan(value):
            joint = belief * stats.norm.pdf(
                value, 0, recursion.volatility * np.sqrt(multipliers.prod(1))
            )
            belief, total = joint / joint.sum(), total + np.log(joint.sum())
        recursion.see(value)
    return total, belief, np.array(moves), multipliers


@pytest.mark.parametrize(("components", "kind"), [(2, "gjr"), (6, None)])
def test_it_filters_and_forecasts_as_the_full_matrix_does(components, kind):
    returns, model = RETURNS.copy(), Multifractal(components, kind, "normal", "zero")
    returns.iloc[7] = np.nan
    values = CASCADE | (FACTOR if kind else {"scale": 1.2})
    recursion = Recursion("gjr", *(FACTOR.values() if kind else (1.44, 0, 0, 0)))
    total, belief, moves, multipliers = by_matrix(components, returns, recursion)
    whole = rz.from_parameters(model, returns, **values)
    assert whole.log_likelihood == pytest.approx(total)
    assert_allclose(
        whole.probabilities("filtered", by="component").iloc[-1], belief @ (multipliers > 1)
    )
    assert list(whole.probabilities()) == ["high", "medium", "low"]

    fit = rz.from_parameters(model, returns[:-3], **values).update(returns)
    spreads = recursion.volatility * np.sqrt(multipliers.prod(1))
    assert np.exp(fit.forecast().log_density(-4.0)) == pytest.approx(
        belief @ moves @ stats.norm.pdf(-4, 0, spreads)
    )
    if kind is None:
        variances = [belief @ np.linalg.matrix_power(moves, h) @ spreads**2 for h in range(1, 9)]
        assert fit.forecast(8, True).cov.iloc[0, 0] == pytest.approx(sum(variances), rel=0.02)
        unconditional = rz.from_parameters(model, **values).forecast().volatility.item()
        assert unconditional == pytest.approx(1.2)
        stressed = [fit.forecast(start=level).volatility.item() for level in model.regime_names]
        assert stressed == sorted(stressed, reverse=True)


def test_a_product_of_chains_has_the_slopes_and_paths_of_its_matrix(x64):
    random = np.random.default_rng(0)
    factors = [jnp.array(random.dirichlet(np.ones(size), size)) for size in (3, 4, 2, 2)]
    initial, emissions = random.dirichlet(np.ones(48)), 3 * random.normal(size=(20, 48))
    assert isinstance(kronecker(factors), Product)

    def answers(build):
        def height(factors, emissions):
            return chain.log_likelihood(initial, build(factors), emissions)

        loo = chain.leave_one_out(initial, build(factors), emissions)
        return jax.tree.leaves(
            (jax.jit(jax.value_and_grad(height, (0, 1)))(factors, emissions), loo)
        )

    for found, expected in zip(
        answers(kronecker), answers(lambda f: reduce(jnp.kron, f)), strict=True
    ):
        assert_allclose(found, expected, 1e-9)
    path = chain.simulate_path(jax.random.key(0), initial, kronecker(factors), 400_000)
    counts = np.asarray(chain.count_transitions(path, 48))
    expected = counts.sum(1, keepdims=True) * np.asarray(reduce(jnp.kron, factors))
    common = expected > 20
    assert stats.chi2.sf(((counts - expected) ** 2 / expected)[common].sum(), common.sum()) > 0.001


def test_calvet_and_fishers_figures(data_folder):
    returns = (
        100
        * pd.read_csv(data_folder / "reference/calvet_fisher_thompson_2006.csv")["CanRet"][:2000]
    )
    names = "multiplier", "scale", "switch_probability", "spacing"
    for components, values, expected in (
        (1, (1.6618, 0.2190, 0.0797), 456.9057),
        (5, (1.5083, 0.4185, 0.1246, 4.9436), 514.4351),
    ):
        found = Multifractal(components, None, "normal", "zero").log_likelihood(
            dict(zip(names, values, strict=False)), returns
        )
        assert found == pytest.approx(expected, abs=1e-4)
