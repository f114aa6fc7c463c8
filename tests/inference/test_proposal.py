"""The proposal that marginal moves and importance sampling fit."""

import numpy as np
import pytest
from scipy import stats

from regimezoo.inference.proposal import fit_proposal


@pytest.mark.parametrize("narrowest", [1.0, 1e-2])
def test_it_covers_two_modes_and_its_density_is_that_of_its_draws(narrowest):
    random = np.random.default_rng(0)
    root = np.array([[1, 0, 0], [1, narrowest, 0], [0, 0, 1e-4]])
    modes = [stats.multivariate_normal([0, 0, 0], root @ root.T)]
    modes.append(stats.multivariate_normal([5, 5, 1e-4], root @ root.T))
    points = np.vstack([mode.rvs(3000, random) for mode in modes])
    points[0] = np.nan
    proposal = fit_proposal(points, np.ones(len(points)), 4, random)
    draws = proposal.sample(40_000, random)
    weights = sum(mode.pdf(draws) for mode in modes) / 2 / np.exp(proposal.log_density(draws))
    assert weights.mean() == pytest.approx(1, abs=4 * stats.sem(weights))
    assert weights.mean() ** 2 / (weights**2).mean() > 0.2
