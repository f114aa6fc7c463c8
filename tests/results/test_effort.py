"""Slight work is interpreted, and gives what the compiler would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.results.effort import for_many_fits
from tests.kit.compilations import compilations
from tests.kit.series import several_assets, simulate

RETURNS = simulate(several_assets(4, 2), 777, 0, 5)[0]  # fat-tailed, and of a shape of its own


def answers():
    fit = rz.fit(rz.models.SwitchingVAR(errors="student"), RETURNS, "em")
    tables = fit.summary(), fit.probabilities(), fit.forecast().value_at_risk()
    return [np.asarray(fit.log_likelihood), *map(np.asarray, tables)]


@pytest.fixture(scope="module")
def interpreted_answers():
    with compilations() as programs:
        found = answers()
    return found, programs


def test_a_small_fit_with_its_errors_and_probabilities_compiles_only_its_em_steps(
    interpreted_answers,
):
    compiled = {"jit(_batch)", "jit(_gradients)", "jit(_along_each)"}
    assert "jit(run_chunk)" in interpreted_answers[1]
    assert not compiled & set(interpreted_answers[1])


def test_the_compiled_answers_are_the_same(interpreted_answers):
    with for_many_fits(), compilations() as programs:
        expected = answers()
    assert {"jit(_batch)", "jit(_gradients)", "jit(_along_each)"} <= set(programs)
    for found, compiled in zip(interpreted_answers[0], expected, strict=True):
        assert_allclose(found, compiled, rtol=1e-6, atol=1e-9)
