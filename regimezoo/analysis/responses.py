"""Impulse responses and variance decompositions of a switching VAR, by exact recursions.

Shocks do not move the regimes, so given their path the model is linear. Averaging over paths then
needs only each regime's share of a moment: m_h(j) = F_j sum_i P_ij m_{h-1}(i), with F_j the
companion matrix of regime j.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_choice, require_count, require_coverage
from regimezoo.analysis.likelihood_inference import draws_for_bands
from regimezoo.analysis.structural import ByVolatility
from regimezoo.errors import InputError
from regimezoo.models.composed import Composed
from regimezoo.models.parts.means import Regression
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays

PATHS, SWITCHES = ("stays", "switches"), "regime switches"
IDENTIFICATIONS = ("cholesky", "heteroskedasticity")
_MOST_STATES, _MOST_HORIZON, _MOST_VALUES = 80, 1000, 100_000_000


class _System(NamedTuple):
    """One draw. The state stacks the series and their lags."""

    companion: Float[np.ndarray, "regime state state"]
    impact: Float[np.ndarray, "regime state shock"]
    level: Float[np.ndarray, "regime asset"]  # the intercept, or the mean in Hamilton's form
    transition: Float[np.ndarray, "regime regime"]


class _Shocks(NamedTuple):
    names: list[Hashable]
    impact: Callable[[np.ndarray], np.ndarray]  # by regime, from the regimes' covariances


def impulse_responses(
    fit: Fit,
    horizon: int = 12,
    *,
    identification: str = "cholesky",
    orthogonal: bool = True,
    cumulative: bool = False,
    interval: float = 0.9,
    draws: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """Each series' response to each shock, from impact to `horizon` dates later.

    Args:
        fit: of a model with lags, such as `SwitchingVAR(lags=1)`.
        horizon: the last number of periods after the shock.
        identification: how shocks of one standard deviation in that regime are made independent.
            "cholesky" goes by the order of the columns. "heteroskedasticity" goes by the change in
            volatility between regimes, as in `structural_shocks`, and warns if that is too slight.
        orthogonal: if False, a shock instead adds one unit to its own series.
        cumulative: add up the responses until each horizon.
        interval: what the bands cover.
        draws: how many give the bands; 0 for none.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A table by (path, regime, shock, response, horizon), for `plots.impulse_responses`. The
        shock strikes in `regime`, which then "stays", or "switches" as the chain does. `estimate`
        is at `fit.estimates`. `lower` and `upper` come from the posterior's draws, or from the
        normal distribution of a maximum likelihood fit.

    Examples:
        >>> import regimezoo as rz
        >>> fit = rz.fit(rz.models.SwitchingVAR(2, lags=1), rz.datasets.macro())
        >>> responses = rz.analysis.impulse_responses(fit, horizon=8)
        >>> responses.columns.tolist()
        ['estimate', 'lower', 'upper']
    """
    _regression(fit, horizon)
    respond = partial(_responses, horizon=horizon, cumulative=cumulative)
    shocks = _shocks(fit, identification, seed, orthogonal=orthogonal)
    return _table(fit, respond, shocks, range(horizon + 1), interval, draws, seed)


def variance_decomposition(
    fit: Fit,
    horizon: int = 12,
    *,
    identification: str = "cholesky",
    interval: float = 0.9,
    draws: int = 500,
    seed: int = 0,
) -> pd.DataFrame:
    """Each orthogonal shock's share of each series' forecast variance.

    One more shock, "regime switches", is the variance that the path of regimes adds to the mean,
    starting from the sample's last values. The shares add up to one.

    Args:
        fit: of a model with lags, such as `SwitchingVAR(lags=1)`.
        horizon: forecasts run from one period ahead to this many.
        identification: "cholesky" or "heteroskedasticity", as in `impulse_responses`.
        interval: what the bands cover.
        draws: how many give the bands; 0 for none.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A table like that of `impulse_responses`, with `regime` that of the first date forecast.
    """
    regression = _regression(fit, horizon)
    lags, values = max(regression.lags, 1), fit.sample.frame.ffill().to_numpy()
    recent = values[: -lags - 1 : -1] if len(values) >= lags else fit.estimates["mean"].mean(0)
    recent = np.broadcast_to(np.nan_to_num(recent), (lags, values.shape[1])).ravel()
    decompose = partial(_shares, horizon=horizon, recent=None if regression.regime_lags else recent)
    shocks = _shocks(fit, identification, seed, orthogonal=True)
    shocks = shocks._replace(names=[*shocks.names, SWITCHES])
    return _table(fit, decompose, shocks, range(1, horizon + 1), interval, draws, seed)


def _shocks(fit: Fit, identification: str, seed: int, *, orthogonal: bool) -> _Shocks:
    require_choice("identification", identification, IDENTIFICATIONS)
    assets = list(fit.sample.assets)
    if identification == "cholesky":
        return _Shocks(assets, np.linalg.cholesky if orthogonal else lambda _: np.eye(len(assets)))
    if not orthogonal:
        raise InputError("orthogonal=False asks for no identification; leave one of the two out")
    identified = ByVolatility(fit, seed)
    identified.warn()
    return _Shocks(list(identified.names), lambda cov: identified.of(cov).by_regime)


def _regression(fit: Fit, horizon: int) -> Regression:
    if not isinstance(fit, Fit) or not isinstance(fit.model, Composed) or not fit.model.regression:
        raise InputError("impulse responses need a fit of a SwitchingVAR, such as one with lags=1")
    if fit.model.stateful:
        raise InputError("impulse responses need a constant scale in each regime; use SwitchingVAR")
    require_count("horizon", horizon, maximum=_MOST_HORIZON)
    size = max(fit.model.regression.lags, 1) * len(fit.sample.assets)
    limits.require_at_most(size, _MOST_STATES, "series times lags", "use fewer")
    fit.warn_unless_converged()
    return fit.model.regression


@double_precision
def _table(
    fit: Fit,
    compute: Callable[[_System], np.ndarray],
    shocks: _Shocks,
    steps: range,
    interval: float,
    count: int,
    seed: int,
) -> pd.DataFrame:
    require_coverage("interval", interval)
    require_count("draws", count, minimum=0, maximum=100_000)
    labels = {"shock": shocks.names, "response": fit.sample.assets}
    axes = {"path": PATHS, "regime": fit.model.regime_names, **labels, "horizon": steps}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    limits.require_at_most(len(index) * count, _MOST_VALUES, "values", "use fewer draws or dates")

    def each(values: Arrays) -> np.ndarray:
        rows = []
        for system in _systems(fit, values, shocks):
            staying = system._replace(transition=np.eye(len(system.transition)))
            rows.append(np.ravel([compute(staying), compute(system)]))
        return np.array(rows)

    with blas_for(len(fit.sample.assets)), np.errstate(over="ignore", invalid="ignore"):
        table = pd.DataFrame(
            {"estimate": each({n: v[None] for n, v in fit.estimates.items()})[0]}, index
        )
        if count and (draws := draws_for_bands(fit, count, seed)):
            tails = [(1 - interval) / 2, (1 + interval) / 2]
            table["lower"], table["upper"] = np.nanquantile(each(draws), tails, axis=0)
    if not np.isfinite(table["estimate"]).all():
        raise InputError(f"the process is explosive and overflows by horizon {steps[-1]}; use less")
    table.attrs = {"period": fit.sample.period, "interval": interval}
    return table


def _systems(fit: Fit, values: Arrays, shocks: _Shocks) -> list[_System]:
    """Regressors, and the covariates of the transitions, stand at their means."""
    model, exog = fit.model, fit.sample.exog
    assert isinstance(model, Composed)
    assert model.regression is not None
    usual = np.zeros((1, 0)) if exog is None else exog.to_numpy().mean(0, keepdims=True)
    levels = np.asarray(model.regression.levels(values, usual))[..., 0, :]
    moves = np.asarray(model.chain.matrices(values, usual))
    slopes, cov = np.asarray(model.regression.slopes(values)), values["cov"]
    *leading, lags, assets, _ = slopes.shape
    size = max(lags, 1) * assets
    companion = np.broadcast_to(np.eye(size, k=-assets), (*leading, size, size)).copy()
    companion[..., :assets, : lags * assets] = slopes.swapaxes(-2, -3).reshape(*leading, assets, -1)
    impact = np.zeros((*leading, size, assets))
    for draw, own in enumerate(cov):
        impact[draw, :, :assets] = shocks.impact(own)
    moves = moves[:, 0] if model.chain.varies else moves
    return [_System(*arrays) for arrays in zip(companion, impact, levels, moves, strict=True)]


def _moved(moments: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """(start, regime, ...) shares of a moment, one date on."""
    return np.einsum("si...,ij->sj...", moments, transition)


def _responses(
    system: _System, horizon: int, cumulative: bool
) -> Float[np.ndarray, "regime shock response horizon"]:
    regimes, _, assets = system.impact.shape
    moments, by_horizon = np.eye(regimes)[..., None, None] * system.impact, []
    for _ in range(horizon + 1):
        by_horizon.append(moments.sum(1)[:, :assets].mT)
        moments = system.companion @ _moved(moments, system.transition)
    return np.cumsum(np.stack(by_horizon, -1), -1) if cumulative else np.stack(by_horizon, -1)


def _shares(
    system: _System, horizon: int, recent: np.ndarray | None
) -> Float[np.ndarray, "regime shock response horizon"]:
    regimes, size, assets = system.impact.shape
    news = np.einsum("kam,kbm->kmab", system.impact, system.impact)
    # A last entry of one carries the level. In Hamilton's form the lags do not act on it.
    affine = np.zeros((regimes, size + 1, size + 1))
    affine[:, :size, :size] = system.companion * (recent is not None)
    affine[:, :assets, size], affine[:, size, size] = system.level, 1
    start, chances = np.append(np.zeros(size) if recent is None else recent, 1), np.eye(regimes)
    means = chances[..., None, None] * np.outer(start, start)
    squares = np.zeros((regimes, *news.shape))
    by_horizon, companion = [], system.companion[:, None]
    for _ in range(horizon):
        squares = companion @ squares @ companion.mT + chances[..., None, None, None] * news
        means = affine @ means @ affine.mT
        path = means.sum(1)
        between = path.diagonal(0, 1, 2)[:, :assets] - path[:, :assets, size] ** 2
        between = np.where(between > 1e-12 * path[:, :assets, size] ** 2, between, 0)
        within = squares.sum(1).diagonal(0, 2, 3)[..., :assets]
        by_horizon.append(np.concatenate([within, between[:, None]], axis=1))
        chances, squares, means = (_moved(a, system.transition) for a in (chances, squares, means))
    variances = np.stack(by_horizon, -1)
    return variances / variances.sum(1, keepdims=True)
