"""The interpreter's pass in blocks, against the compiled pass that enumeration proves."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from regimezoo import chain
from regimezoo._backend.interpreter import interpreted
from regimezoo.chain import _in_blocks
from regimezoo.chain._inputs import checked
from tests.chain.cases import CASES, DATES, ordinary

LENGTH = 75  # nine blocks of eight dates, and part of a tenth


def answers(_, initial, transition, emissions, mask):
    given = initial, transition, emissions
    questions = chain.forward, chain.forward_backward, chain.leave_one_out
    return [question(*given, mask=mask) for question in questions]


def is_exact(_, initial, transition, emissions, mask):
    return _in_blocks.forward(checked(initial, transition, emissions, mask).blanked()).exact


def lengthened(name, start):
    """A small case's dates, from `start` on, among ordinary ones."""
    initial, transition, own, seen = CASES[name]
    emissions, mask = ordinary(dates=LENGTH)[2], np.ones(LENGTH, bool)
    emissions[start : start + DATES], mask[start : start + DATES] = own, seen
    return initial, transition, emissions, mask


def assert_as_compiled(arguments):
    found = jax.tree.leaves(interpreted(answers)(None, *arguments))
    for ours, compiled in zip(found, jax.tree.leaves(answers(None, *arguments)), strict=True):
        assert_allclose(ours, compiled, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_hard_dates_at_the_start_across_two_blocks_and_at_the_end(name):
    for start in 0, 30, LENGTH - DATES:
        assert_as_compiled(lengthened(name, start))


@pytest.mark.parametrize("depth", [100, 400, 490, 520, 700, 760])
def test_crashes_on_either_side_of_the_guard(depth):
    """On such dates two regimes of a cycle are very unlikely, so the one that they feed is too."""
    initial, transition, emissions, mask = lengthened("zeros", 0)
    emissions[[7, 8, 31, 50, 74], 1:] -= depth
    arguments = initial, transition, emissions, mask
    assert interpreted(is_exact)(None, *arguments) == (depth < 500)  # tiny ** 0.7 is exp(-496)
    assert_as_compiled(arguments)


def test_logs_take_over_only_where_blocks_could_underflow():
    for name in "ordinary", "zeros", "masked", "rows under one":
        assert interpreted(is_exact)(None, *lengthened(name, 30))
    assert not interpreted(is_exact)(None, *lengthened("underflows, then likeliest", 30))
