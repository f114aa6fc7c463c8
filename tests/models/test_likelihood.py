"""The public likelihood, under JAX's transformations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.models import (
    BullBear,
    FactorSwitching,
    Multifractal,
    SwitchingCorrelation,
    SwitchingGARCH,
    SwitchingVAR,
)
from tests.kit.series import TWO_REGIMES, several_assets, simulate
from tests.kit.table import CASES

slow = pytest.mark.slow
MODELS = {name: (model, len(truth["mean"][0]), None) for name, (model, truth) in CASES.items()}
MODELS |= {
    "garch": (SwitchingGARCH(mean="switching"), 1, None),
    "multifractal": (Multifractal(5, "egarch"), 1, None),
    "dcc": (SwitchingCorrelation(2), 2, None),
    "pelletier": (SwitchingCorrelation(2, "constant", estimation="joint"), 3, None),
    "four regimes": (BullBear(variance="mixture"), 1, None),
    "factors alone": (FactorSwitching(["asset 0"]), 1, None),
    "hamilton": (SwitchingVAR(lags=2, switching=["mean"], errors="student"), 1, None),
    "driven": (
        SwitchingVAR(transition_exog=["asset 1"]),
        2,
        simulate(several_assets(2), 104, 5)[0],
    ),
}
QUICK = ("bull-bear",)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else slow) for n in MODELS]
)
def test_it_works_under_jit_grad_and_vmap(name, x64):
    model, assets, exog = MODELS[name]
    frames = [simulate(several_assets(assets), 104, seed)[0] for seed in range(2)]
    frames[1].iloc[5] = frames[1].iloc[9, 0] = np.nan
    model, _, prior, data = model.problem(as_sample(frames[0], exog=exog))
    guess = jax.jit(lambda key: model.describe(model.start(key, prior, data)))
    values, others = (guess(jax.random.key(seed)) for seed in range(2))
    expected = [rz.from_parameters(model, y, exog=exog, **values).log_likelihood for y in frames]

    def height(values, returns):
        return model.log_likelihood(values, returns, exog=exog)

    assert_allclose([height(values, frame) for frame in frames], expected)
    series = np.stack(frames)
    assert_allclose([jax.jit(height)(values, returns) for returns in series], expected)
    assert_allclose(jax.vmap(height, (None, 0))(values, series), expected)
    both = jax.tree.map(lambda *arrays: np.stack(arrays), values, others)
    heights = [expected[1], height(others, frames[1])]
    assert_allclose(jax.vmap(lambda values: height(values, frames[1]))(both), heights)

    slopes, by_returns = jax.jit(jax.grad(height, (0, 1)))(values, series[1])
    step = jax.tree.map(lambda a, b: 1e-6 * (b - a), values, others)
    ends = [jax.tree.map(lambda a, b, s=s: a + s * b, values, step) for s in (1, -1)]
    change = (height(ends[0], series[1]) - height(ends[1], series[1])) / 2
    assert sum((slopes[n] * step[n]).sum() for n in step) == pytest.approx(change, rel=1e-5)
    assert np.isfinite(by_returns).all()


def test_it_reads_values_as_from_parameters_does_and_keeps_float64():
    returns = simulate(TWO_REGIMES, 60)[0]
    values = {
        "mean": [-0.8, 0.4],
        "volatility": [4.0, 1.5],
        "transition": TWO_REGIMES["transition"],
    }
    model = SwitchingVAR()
    found = model.log_likelihood(values, returns.to_numpy()[:, 0])
    assert found == pytest.approx(
        rz.from_parameters(model, returns, **values).log_likelihood, 1e-13
    )
    slope = jax.grad(lambda v: model.log_likelihood(values | {"volatility": v}, returns))(
        np.ones(2)
    )
    assert (slope != 0).all()
    with pytest.raises(rz.InputError, match="volatility must be positive"):
        model.log_likelihood(values | {"volatility": [0.0, 1.0]}, returns)
    with pytest.raises(rz.InputError, match="vmap"):
        model.log_likelihood(values, np.zeros((60, 3)))
