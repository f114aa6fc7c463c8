import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from regimezoo.portfolio import solvers
from regimezoo.portfolio.constraints import constraints_on


def test_guessing_the_bounds_that_bind_gives_clarabels_optimum(monkeypatch):
    random, guess, answered = np.random.default_rng(0), solvers._by_active_sets, 0
    monkeypatch.setattr(solvers, "_by_active_sets", lambda *_: None)
    for trial in range(120):
        size = random.integers(3, 30)
        returns = random.normal(size=(80, size)) + random.normal(size=(80, 1))
        bounds = [None, (0, None), (-0.1, 0.5), (None, 0.4)][trial % 4]
        limits = constraints_on(pd.RangeIndex(size), [1, 1, None][trial % 3], bounds=bounds)
        problem = np.cov(returns.T), random.normal(size=size) / 3, limits
        if (found := guess(*problem)) is not None:
            assert_allclose(found, solvers.solve_quadratic(*problem), atol=1e-6)
            answered += 1
    assert answered > 100
