"""Arguments and methods with two names: the released one and the field's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import regimezoo as rz
from regimezoo.models import MultivariateSwitching, SwitchingGARCH, SwitchingVAR, protocols


def test_weights_and_portfolio_give_one_model():
    assert MultivariateSwitching(weights=[1, 2]) == MultivariateSwitching(portfolio=[1, 2])
    with pytest.raises(rz.InputError, match="weights and portfolio are two names"):
        MultivariateSwitching(weights=[1, 2], portfolio=[1, 2])


def test_a_race_takes_weights():
    returns = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 2)))
    with pytest.raises(rz.InputError, match="weights must be 2 finite numbers"):
        rz.race({"var": SwitchingVAR(1)}, returns, 50, weights=[1.0])


def test_a_subclass_may_define_and_call_the_released_names():
    @dataclass(frozen=True, eq=False, repr=False)
    class Own(SwitchingGARCH):
        def m_step(self, parameters, smoothed, moves, prior, data):
            return self.law_count

    assert isinstance(Own(), protocols.HasMStep)
    assert Own().m_step(*[None] * 5) == 2
    with pytest.raises(AttributeError, match="no_such_name"):
        Own().no_such_name  # noqa: B018
