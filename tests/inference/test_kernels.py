"""Every engine's `init` and `step` are pure functions of one batch member."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from regimezoo._backend.runtime import random_key, stacked
from regimezoo.data.sample import as_sample
from regimezoo.inference.driver.starts import random_start
from regimezoo.inference.engines.vi import Seeded
from regimezoo.models import BullBear, MultivariateSwitching, SwitchingVAR, target
from tests.inference.kernels import first_advance
from tests.kit.series import TWO_REGIMES, simulate

slow = pytest.mark.slow


def start_of(method, problem, number):
    model, _, prior, data = problem
    key = random_key(number)
    if method == "smc":
        return key
    if method == "vi":
        return Seeded(key, np.array(number))
    parameters = random_start(model, key, prior, data)
    if method in ("em", "gibbs"):
        return parameters if method == "em" else (key, parameters)
    vector = target.unconstrain(model, parameters, prior, data)
    return key, vector if method == "nuts" else {"centre": vector, "log_scale": 0 * vector - 3}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (SwitchingVAR(), "em"),
        pytest.param(BullBear(2), "gibbs", marks=slow),
        pytest.param(MultivariateSwitching(), "vi", marks=slow),
        pytest.param(BullBear(2), "nuts", marks=slow),
        pytest.param(BullBear(2), "svi", marks=slow),
        pytest.param(BullBear(2), "smc", marks=slow),
    ],
    ids=str,
)
def test_members_under_vmap_equal_members_in_turn(model, method, x64):
    problems = [model.problem(as_sample(simulate(TWO_REGIMES, 60, n)[0])) for n in range(2)]
    request = first_advance(problems[0], method)
    kernel, settings = request.kernel, jax.device_put(request.settings(0))

    @jax.jit
    def one_step(start, prior, data):
        return kernel.step(kernel.init(start, prior, data), settings, prior, data)

    members = [(start_of(method, p, n), p.prior, p.data) for n, p in enumerate(problems)]
    together = jax.tree.leaves(jax.vmap(one_step)(*stacked(members)))
    in_turn = jax.tree.leaves(stacked([one_step(*member) for member in members]))
    assert all(np.isfinite(leaf).all() for leaf in in_turn)
    assert any((leaf[0] != leaf[1]).any() for leaf in in_turn)
    for vectorised, alone in zip(together, in_turn, strict=True):
        assert_allclose(vectorised, alone, rtol=1e-6, atol=1e-9)
