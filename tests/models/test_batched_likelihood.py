"""Densities fused into the chain's loop, against all the densities first and then the chain."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo._backend.runtime import stacked
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver.running import run
from regimezoo.inference.driver.starts import random_starts
from regimezoo.inference.optimisers.objective import Objective
from regimezoo.models import BullBear, Multifractal, SwitchingGARCH, target
from regimezoo.models.streamed import streamed_filter
from tests.kit.compilations import compilations
from tests.kit.series import TWO_REGIMES, simulate
from tests.kit.table import MODELS, invented

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow


def problem_of(model, returns):
    return model.problem(as_sample(returns), 640)


def both_ways(problem, ask):
    """What `ask` gets of an objective that streams, and of one that does not."""
    streamed, whole = (Objective(problem, with_prior=True) for _ in range(2))
    assert streamed._stream is not None
    whole._stream = None
    return run(ask(streamed), problem), run(ask(whole), problem)


@pytest.mark.parametrize(
    ("model", "case"),
    [
        (MODELS["garch"], "garch"),
        pytest.param(SwitchingGARCH(), "garch", marks=slow),
        pytest.param(SwitchingGARCH(3, "egarch", "student", "switching"), "garch", marks=slow),
        pytest.param(Multifractal(), "garch", marks=slow),
        pytest.param(BullBear(variance="mixture"), "bull-bear", marks=slow),
        pytest.param(MODELS["correlation"], "correlation", marks=slow),
    ],
    ids=str,
)
def test_the_posterior_and_its_gradient_are_the_whole_series(model, case):
    returns = invented(case, 600)
    returns.iloc[63:66] = returns.iloc[-1] = returns.iloc[200, 0] = np.nan
    problem = problem_of(model, returns)
    vectors = target.vectors_of(problem, stacked(random_starts(problem, 19, 0)))
    found, expected = both_ways(problem, lambda one: one.with_gradients(vectors))
    assert_allclose(found[0], expected[0], 1e-11)
    assert_allclose(found[1], expected[1], 1e-6, 1e-6)
    heights = run(Objective(problem, with_prior=True).values(vectors), problem)
    assert_allclose(heights, expected[0], 1e-11)


def test_under_vmap_a_member_that_underflows_is_done_again():
    model, returns = rz.models.SwitchingVAR(), simulate(TWO_REGIMES, 150)[0]
    returns.iloc[20], returns.iloc[100] = 60, np.nan
    points = [
        {"mean": np.zeros((2, 1)), "cov": np.reshape([9.0, 1 + member], (2, 1, 1))}
        | {"transition": np.array([[0.9, 0.1], [0.05, 0.95]])}
        for member in range(9)
    ]
    # Neither regime is ever left, and the crash all but rules out the calm one.
    points[0]["transition"] = np.array([[1, 1e-300], [1e-300, 1]])
    problem = problem_of(model, returns)
    free = stacked([problem.model.parameters_from(point) for point in points])
    assert streamed_filter(problem.model, free, problem.data) is None
    assert streamed_filter(problem.model, {n: a[1:] for n, a in free.items()}, problem.data)
    found = jax.vmap(lambda point: model.log_likelihood(point, returns))(stacked(points))
    assert_allclose(found, [model.log_likelihood(point, returns) for point in points], 1e-12)


def test_a_series_of_another_length_needs_no_new_program_for_the_dates():
    rz.fit(MODELS["garch"], invented("garch", 600))
    with compilations() as built:
        rz.fit(MODELS["garch"], invented("garch", 1500))
    assert not {"jit(_with_gradients)", "jit(_filtered)", "jit(_distributions_at)"} & set(built)
