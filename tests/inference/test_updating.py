import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import regimezoo as rz
from regimezoo.data.sample import as_sample
from regimezoo.models import BullBear, MultivariateSwitching, SwitchingVAR
from regimezoo.results import averaging
from regimezoo.results.convergence import mixing
from regimezoo.results.posterior import pooled
from tests.kit.series import TWO_REGIMES, several_assets, simulate


@pytest.fixture(scope="module")
def earlier(weekly):
    return rz.fit(BullBear(2), weekly[:580])


def test_an_update_agrees_with_a_refit(earlier, weekly, two_regime_fit, tmp_path):
    updated = earlier.update(weekly[580:590]).update(weekly)
    assert "reweighting" in updated.notes[-1]
    for name, draws in two_regime_fit.draws.items():
        flat = draws.reshape(*draws.shape[:2], -1)
        error = flat.std((0, 1)) * np.sqrt(3 / mixing(flat).ess_bulk)
        assert (
            abs(updated.estimates[name] - two_regime_fit.estimates[name]).ravel() < 5 * error
        ).all()
    assert_allclose(
        updated.forecast().probabilities, two_regime_fit.forecast().probabilities, atol=0.01
    )
    assert_allclose(
        updated.last_filtered.mean(0), updated.probabilities("filtered").iloc[-1], atol=1e-6
    )
    updated.save(tmp_path / "fit.nc")
    assert rz.load(tmp_path / "fit.nc").regime_change == updated.regime_change


def test_surprising_dates_refresh_the_draws(earlier, weekly):
    updated = earlier.update(weekly[580:] * 0 + np.resize([15.0, -15.0], (20, 1)))
    assert "warm refit" in updated.notes[-1]
    assert updated.estimates["volatility"][0] > 1.2 * earlier.estimates["volatility"][0]


def test_the_chance_of_a_change_equals_enumeration(weekly):
    returns, joint = weekly[:6], np.zeros(2)
    densities = stats.norm.pdf(returns, TWO_REGIMES["mean"].T, TWO_REGIMES["volatility"].T)
    for path in itertools.product(range(2), repeat=6):
        moves = TWO_REGIMES["transition"][path[:-1], path[1:]].prod()
        joint[int(path[2] != path[5])] += moves * densities[range(6), path].prod()
    updated = rz.from_parameters(BullBear(2), returns[:3], **TWO_REGIMES).update(returns[3:])
    assert updated.regime_change == pytest.approx(joint[1] / joint.sum())


@pytest.mark.slow
@pytest.mark.parametrize("model", [SwitchingVAR(lags=2), MultivariateSwitching()], ids=repr)
def test_optimisers_carry_on_to_the_refit(model):
    returns = simulate(several_assets(2, 3), 600)[0]
    earlier, whole = rz.fit(model, returns[:580]), rz.fit(model, returns)
    assert_allclose(earlier.update(returns[580:]).forecast().cov, whole.forecast().cov, rtol=0.02)
    held = [rz.from_parameters(model, part, **whole.estimates) for part in (returns[:597], returns)]
    assert_allclose(held[0].update(returns).forecast().cov, held[1].forecast().cov)


def test_new_returns_that_do_not_follow_are_refused(earlier, weekly):
    for new, cause in [
        (weekly[570:590] + 1, "differ from the fit's at"),
        (np.array([1.0]), "date index"),
        (weekly[580:].resample("D").ffill(), "the new ones are daily"),
        (weekly[580:].assign(other=1.0), "'other'"),
    ]:
        with pytest.raises(rz.InputError, match=cause):
            earlier.update(new)


def test_an_undated_history_is_not_appended_twice(weekly):
    values = weekly.to_numpy()[:, 0]
    fit = rz.from_parameters(BullBear(2), values[:3], **TWO_REGIMES)
    for new in values[:6], values[3:6]:
        assert_allclose(fit.update(new).returns.iloc[:, 0], values[:6])


def test_skipped_dates_are_pointed_out(earlier, weekly):
    with pytest.warns(rz.DataWarning, match="are missing"):
        earlier.update(weekly[590:592])


@pytest.mark.parametrize("gap", [0, 300])
def test_the_last_probabilities_hold_whether_or_not_the_filter_forgets(earlier, gap):
    returns = earlier.returns.copy()
    returns.iloc[len(returns) - gap :] = np.nan
    draws = pooled(earlier.model.free(earlier.draws), 60)
    draws["transition"] = 0.2 * draws["transition"] + 0.8 * np.eye(2)
    data = earlier.model.observations(as_sample(returns), len(earlier.data.values))
    expected = averaging.over_draws(averaging.regime_probabilities, earlier.model, draws, data)[1]
    assert_allclose(averaging.last_filtered(earlier.model, draws, data), expected, atol=1e-6)
