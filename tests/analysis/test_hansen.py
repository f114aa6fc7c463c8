import numpy as np
import pytest
from scipy import optimize, stats

import regimezoo as rz
from regimezoo.analysis import hansen_bound
from regimezoo.models import SwitchingVAR
from tests.kit.series import TWO_REGIMES, simulate

SWITCHING = simulate(TWO_REGIMES, 300)[0].to_numpy()[:, 0]


def fits(series):
    two = {"intercept": [[0], [1]], "cov": [[[2]], [[1]]], "transition": TWO_REGIMES["transition"]}
    more = rz.from_parameters(SwitchingVAR(), series, units="percent", **two)
    return rz.fit(SwitchingVAR(1), series, units="percent"), more


def test_the_statistic_is_that_of_a_filter_written_out_and_maximised_numerically():
    def terms(point, shift, ratio):
        belief, found = np.full(2, 0.5), []
        means, scales = point[0] + np.array([0, shift]), np.exp(point[1]) * np.array([1, ratio])
        for densities in stats.norm.pdf(SWITCHING[:, None], means, scales):
            found.append(belief @ densities)
            belief = belief * densities / found[-1] @ [[0.9, 0.1], [0.1, 0.9]]
        return np.log(found)

    ratios, single = [], stats.norm.logpdf(SWITCHING, SWITCHING.mean(), SWITCHING.std())
    for case in (0, 2), (-SWITCHING.std(), 1), (-SWITCHING.std(), 2):
        best = optimize.minimize(lambda x, *case: -terms(x, *case).sum(), [0, 0.5], case)
        gains = terms(best.x, *case) - single
        ratios.append(gains.sum() / (gains.std() * np.sqrt(len(gains))))
    found = hansen_bound(*fits(SWITCHING), shifts=[-1], ratios=[2], stays=[0.9])
    assert found.statistic == pytest.approx(max(ratios), rel=1e-3)
    tail = stats.norm.sf(found.statistic)  # the largest of three normals lies within Bonferroni's
    assert tail / 2 < found.p_value < 3 * tail


@pytest.mark.slow
def test_the_bound_is_conservative_under_one_regime():
    grid = {"shifts": [-1, 1], "ratios": [1.5], "stays": [0.7, 0.95], "simulations": 250}
    series = np.random.default_rng(0).standard_normal((100, 300))
    p_values = np.array([hansen_bound(*fits(one), **grid).p_value for one in series])
    assert (p_values < 0.1).sum() <= stats.binom.ppf(0.99, 100, 0.1)
