import numpy as np
import pytest
from scipy import special

import regimezoo as rz
from regimezoo.models import MultivariateSwitching

_TOGETHER, _APART = np.full((4, 4), 1.0), np.eye(4) - 1 / 4  # the second leaves the index alone
_CALM = {"mean": np.zeros((2, 4)), "cov": np.stack([_TOGETHER + _APART] * 2)}
CAUSES = {
    "direction": {"mean": np.outer([-1.5, 0], np.ones(4))},
    "volatility": {"cov": np.stack([9 * _TOGETHER + _APART, _TOGETHER + _APART])},
    "dispersion": {"cov": np.stack([_TOGETHER + 9 * _APART, _TOGETHER + _APART])},
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_odds_go_to_the_only_thing_in_which_the_regimes_differ(cause):
    values, random = _CALM | CAUSES[cause], np.random.default_rng(0)
    draw = [random.multivariate_normal(values["mean"][k], values["cov"][k], 40) for k in (1, 0)]
    moves = [[0.95, 0.05], [0.05, 0.95]]
    model = MultivariateSwitching(restricted=False)
    fit = rz.from_parameters(model, np.vstack(draw), units="percent", transition=moves, **values)
    parts = rz.analysis.explain_regime(fit)
    chance = fit.probabilities("filtered").iloc[-1][parts.name]
    assert special.expit(parts.sum()) == pytest.approx(chance)
    assert parts[cause] > 1
    assert parts.drop([cause, "usual"]).abs().max() < 1e-6
