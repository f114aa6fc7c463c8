"""The cut posterior of `dated_by="factors"`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import regimezoo as rz
from regimezoo.models import FactorSwitching
from tests.kit.series import TWO_REGIMES, simulate

FACTOR, REGIMES = simulate(TWO_REGIMES, 400)
_NOISE = np.random.default_rng(1).standard_normal((400, 3))
_LOUD = np.arange(400) // 50 % 2  # the residuals have regimes of their own
RETURNS = FACTOR.set_axis(["f"], axis=1)
RETURNS[["a", "b", "c"]] = (
    FACTOR.to_numpy() * np.where(REGIMES, 0.5, 1.5)[:, None] + _NOISE * (0.3 + 2 * _LOUD)[:, None]
)
CUT = FactorSwitching(["f"], dated_by="factors")


@pytest.fixture(scope="module")
def cut():
    return rz.fit(CUT, RETURNS)


def test_test_assets_learn_from_the_regimes_but_never_move_them(cut):
    alone = rz.fit(FactorSwitching(["f"]), RETURNS[["f"]])
    assert cut.converged
    assert_allclose(cut.probabilities(), alone.probabilities(), atol=0.04)
    for name in ("transition", "factor_mean", "factor_cov"):
        spread = alone.draws[name].std((0, 1))
        assert (abs(cut.estimates[name] - alone.estimates[name]) < 0.2 * spread).all()
        assert_allclose(cut.draws[name].std((0, 1)), spread, rtol=0.15)
    assert_allclose(cut.estimates["loadings"].mean((1, 2)), [1.5, 0.5], atol=0.15)


def test_each_term_of_the_likelihood_is_the_density_of_that_forecast(cut):
    values = cut.model.free(cut.estimates)
    before, after = (rz.from_parameters(CUT, RETURNS[:end], **values) for end in (-1, None))
    density = before.forecast().log_density(RETURNS.to_numpy()[-1])
    assert after.log_likelihood - before.log_likelihood == pytest.approx(density, abs=1e-7)


def test_a_cut_fit_reopens_as_one(cut, tmp_path):
    cut.save(tmp_path / "fit.nc")
    assert rz.load(tmp_path / "fit.nc").model == cut.model


def test_what_a_cut_lacks_is_refused(cut):
    gapped = RETURNS.copy()
    gapped.iloc[5, 2] = np.nan
    with pytest.raises(rz.InputError, match="'b' is missing on 1950-02-08"):
        rz.fit(CUT, gapped)
    assert not hasattr(cut.idata, "log_likelihood")
    for refused in (
        lambda: rz.evidence(cut),
        lambda: rz.compare({"cut": cut}, "bic"),
        lambda: rz.fit(CUT, RETURNS, "nuts"),
    ):
        with pytest.raises(rz.InputError, match=r"cut|dated_by"):
            refused()
