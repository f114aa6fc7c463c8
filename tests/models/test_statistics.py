"""Sufficient statistics, against sums written out."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from regimezoo.distributions.observations import observe
from regimezoo.models.parts.statistics import labelled_statistics


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("assets", "regressors"), [(1, 0), (2, 2), (7, 2)])
def test_each_label_sums_its_own_dates_and_no_empty_one(assets, regressors):
    random = np.random.default_rng(0)
    returns = random.normal(size=(40, assets))
    returns[[3, 17]] = np.nan
    data, labels = observe(returns, pad_to=48), random.integers(3, size=48)
    design = random.normal(size=(48, regressors)) if regressors else None
    precisions = random.gamma(4, size=(48, 1)) if regressors else None
    summed = jax.jit(labelled_statistics, static_argnums=2)
    sums = summed(data.values, labels, 4, data, design, precisions)
    for label in range(4):  # the last has no date
        own = (labels == label) & data.present
        x, y = design[own] if regressors else np.ones((own.sum(), 1)), data.values[own]
        scale = precisions[own] if regressors else 1
        expected = own.sum(), (scale * x).T @ x, (scale * x).T @ y, (scale * y).T @ y
        for found, wanted in zip(sums, expected, strict=True):
            assert_allclose(found[label], wanted, atol=1e-11)
