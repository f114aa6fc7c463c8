"""The driver, on a kernel that only counts."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver import running
from regimezoo.inference.kernel import Kernel, Report
from regimezoo.inference.schedule import Expect, advance
from regimezoo.models import BullBear
from tests.kit.series import TWO_REGIMES, simulate

RETURNS = simulate(TWO_REGIMES, 60)[0]
PROBLEM = BullBear(2).problem(as_sample(RETURNS))
pytestmark = pytest.mark.usefixtures("x64")


@dataclass(frozen=True)
class Counter(Kernel):
    chunk = 7

    def init(self, start, prior, data):
        return np.array(start)

    def step(self, state, settings, prior, data):
        return state + settings, Report(draw=state + settings, stats=state)

    def done(self, state):
        return state >= 100

    def draws_per_chunk(self):
        return 3


def counting(starts, steps, thin=1):
    yield Expect(len(starts) * steps)
    states = [Counter().init(start, None, None) for start in starts]
    return (yield from advance(Counter(), states, steps, lambda member: np.array(member + 1), thin))


@pytest.mark.parametrize("thin", [1, 2, 5, 24])
def test_chunks_keep_every_statistic_and_each_thinned_draw(thin):
    ones, twos = running.run(counting([0, 0], 23, thin), PROBLEM)
    assert_array_equal(ones.stats, np.arange(23))
    assert_array_equal(ones.draws, np.arange(thin, 24, thin))
    assert_array_equal(twos.draws, 2 * ones.draws)


def test_a_member_that_is_done_stops_while_the_others_go_on():
    members = running.run(counting([91, 0, 100], 30), PROBLEM)
    assert [member.state for member in members] == [100, 60, 100]
    assert [len(member.stats) for member in members] == [9, 30, 0]


def test_schedules_side_by_side_get_their_own_members_and_errors():
    def failing():
        yield from counting([0], 2)
        raise rz.FitError("this one alone")

    schedules = [counting([0] * 70, 1), failing(), counting([5], 20, thin=10)]
    wide, failed, long = running.run_many(schedules, [PROBLEM] * 3, jax.devices())
    assert [member.state for member in wide] == list(range(1, 71))
    assert isinstance(failed, rz.FitError)
    assert_array_equal(long[0].draws, [15, 25])


def test_a_long_batch_keeps_its_order_with_few_series_under_way(monkeypatch):
    monkeypatch.setattr(running, "core_count", lambda: 2)
    under_way, counts = set(), []

    def watched(start):
        under_way.add(start)
        counts.append(len(under_way))
        (member,) = yield from counting([start], 3)
        under_way.remove(start)
        return member.state

    results = running.run_many(list(map(watched, range(70))), [PROBLEM] * 70, jax.devices())
    assert results == list(range(3, 73))
    assert 1 < max(counts) <= 16


def test_a_bar_shows_only_with_a_title(capsys):
    running.run(counting([0], 10), PROBLEM)
    assert capsys.readouterr().err == ""
    running.run(counting([0], 10), PROBLEM, "Counting")
    assert "Counting" in capsys.readouterr().err


def test_smc_refuses_a_prior_that_it_cannot_draw_from(monkeypatch):
    monkeypatch.setattr(BullBear, "proper", False)
    with pytest.raises(rz.InputError, match="nuts"):
        rz.fit(BullBear(2), RETURNS, "smc")
