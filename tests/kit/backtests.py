"""Small backtests. `backtesting/saved` holds the checkpoint of format 1 for each of `RUNS`."""

from functools import partial

import numpy as np
import pandas as pd

import regimezoo as rz
from tests.kit.series import several_assets, simulate

RETURNS = simulate(several_assets(2, 3), 160)[0].round(4)
run = partial(
    rz.backtest,
    rz.models.SwitchingVAR(),
    start=154,
    strategies=["mean_variance"],
    method=rz.inference.EM(starts=4),
    refit_every=6,
)
_HOURLY = np.round(RETURNS / 20, 6).set_axis(pd.date_range("2020", periods=160, freq="h"))
RUNS = {
    "simple": partial(run, RETURNS),
    "timing": partial(run, RETURNS, strategies=["proportional"], log=True),
    "log": partial(run, RETURNS, log=True),
    "horizon": partial(run, RETURNS, horizon=3),
    "hourly": partial(run, _HOURLY),
}
