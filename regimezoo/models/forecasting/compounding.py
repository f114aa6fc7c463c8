"""From a prediction of summed returns to that of the simple return from holding the assets."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.holding import Holding, usual_scenarios
from regimezoo.distributions.mixture import Mixture
from regimezoo.distributions.scenarios import cut_tails
from regimezoo.errors import ConvergenceWarning, InputError
from regimezoo.models.forecasting.request import Prediction, Process, Request
from regimezoo.models.forecasting.scales import ConstantScale
from regimezoo.models.forecasting.simulator import RegimePaths, Simulator

# The exponential of a Student t has no mean, and a stray posterior draw can rule one that exists.
# So for moments a log shock counts as a normal one of its variance, and that is bounded: degrees
# of freedom count as 2.5 at the least, and a period's volatility as 100% at the most.
_FEWEST_DEGREES, _MOST_VOLATILITY = 2.5, 1.0
_MOMENT_PATHS, _TOLERATED_ERROR = 50_000, 0.05
_CHUNK_ELEMENTS = 4_000_000


def compounded(
    summed: Prediction, request: Request, log: bool, scale: float, matched: Mixture | None = None
) -> Holding:
    """`summed` is the prediction for `request`, of `log` or simple returns times `scale`.

    `matched` is its mixture `at_simple_moments`, if that is at hand.
    """
    process, one_period = summed.process, None
    if not log and process is None:
        raise InputError("this model's forecasts do not compound simple returns; fit log returns")
    heavy = bool(np.isfinite(summed.mixture.heaviest_tail))
    paths = partial(_paths, summed.mixture if log else process, scale)
    if log and (request.horizon == 1 or not request.cumulative) and not summed.mixture.smooth:
        one_period = matched or at_simple_moments(summed.mixture, scale)
        mean, cov = one_period.moments()
    elif (shocks := _constant_scale(process, without_mean=True)) is not None:
        mean, cov = _moments_over_regimes(*shocks, log, scale)
    elif log and not heavy:
        mean, cov = _moments_of_components(summed, request.horizon, scale, checked=request.checked)
    else:
        draws = paths(_MOMENT_PATHS // request.parts, np.random.default_rng(request.seed))
        sums, holding_returns = map(cut_tails, draws) if heavy else draws
        if request.checked:
            _warn_if_noisy((holding_returns - holding_returns.mean(0)) ** 2)
        mean, cov = _moments_of_paths(sums, holding_returns, summed)
    simulate = partial(_held, paths)
    count = max(usual_scenarios(len(mean)) // request.parts, summed.paths, request.path_count(0))
    wild = heavy or summed.paths > 0  # a recursion gives a power tail even to normal shocks
    holding = Holding(mean, cov, scale, summed.mixture, log, simulate, request.seed, one_period)
    return replace(holding, count=count, wild=wild, paths=summed.paths or np.inf)


def location_gap(process: Process | None, request: Request, scale: float) -> np.ndarray | float:
    """By asset, the log growth that a Student t fit of simple returns finds, less `compounded`'s.

    From log to simple returns a mean rises by half the variance. A Student t location discounts
    large moves, and rises by only S_ii / 2 - 2 sum_j S_ij / (df + N) for the scale matrix S.
    """
    if (shocks := _constant_scale(process)) is None or shocks[1].degrees_of_freedom is None:
        return 0.0
    (chain, distributions), tails = shocks, shocks[1].degrees_of_freedom[..., None]
    own = np.diagonal(distributions.scales, axis1=-2, axis2=-1) * (1 - _inflation(tails)) / 2
    gaps = distributions.weights[..., None] * (
        own - 2 * distributions.scales.sum(-1) / (tails + own.shape[-1])
    )
    now, visits = chain.today[:, None], np.zeros(1)
    for transition in chain.transitions():
        now = now @ transition
        visits = now + visits * request.cumulative
    return (visits @ gaps.sum(2)).mean((0, 1)) / scale**2


def _constant_scale(
    process: Process | None, *, without_mean: bool = False
) -> tuple[RegimePaths, RegimeMixture] | None:
    """The chain and each state's shocks, where those are normal or Student t."""
    if not isinstance(process, Simulator) or not isinstance(process.scale, ConstantScale):
        return None
    if without_mean and process.mean is not None:
        return None
    return process.chain, process.scale.by_state()


def _paths(
    source: Mixture | Process | None, scale: float, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(path, asset) summed and holding returns. A price that falls to zero stays there."""
    if isinstance(source, Mixture):
        sums = source.sample(count, random)
        return sums, scale * np.expm1(np.minimum(sums / scale, 100))
    assert source is not None
    sums, growth = np.zeros(1), np.ones(1)
    for returns in source.returns(count, random):
        sums, growth = sums + returns, growth + growth * np.maximum(returns / scale, -1)
    return sums, scale * (growth - 1)


def _held(paths: partial, count: int, random: np.random.Generator) -> np.ndarray:
    return paths(count, random)[1]


def _inflation(degrees_of_freedom: np.ndarray) -> np.ndarray:
    return 1 / (1 - 2 / np.maximum(degrees_of_freedom, _FEWEST_DEGREES))


def _lognormal(
    mean: np.ndarray, cov: np.ndarray, periods: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of exp(x) for normal x, with any leading axes."""
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    shrinkage = _MOST_VOLATILITY / np.maximum(np.sqrt(variances / periods), _MOST_VOLATILITY)
    gross = np.exp(mean + variances * shrinkage**2 / 2)
    return gross, _outer(gross) * np.expm1(cov * _outer(shrinkage))


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]


def at_simple_moments(logs: Mixture, scale: float) -> Mixture:
    """The mixture that the same model would give of simple returns: each component matched."""
    count, assets = logs.means.shape
    scales = (logs.loadings @ logs.bases.reshape(-1, assets**2)).reshape(count, assets, assets)
    inflation = _inflation(logs.degrees_of_freedom)[:, None, None]
    gross, cov = _lognormal(logs.means / scale, scales * inflation / scale**2)
    scales = scale**2 * cov / inflation
    matched = Mixture.of(logs.weights, scale * (gross - 1), scales, logs.degrees_of_freedom)
    return replace(matched, skews=logs.skews, summed_tail=logs.summed_tail)


def _moments_over_regimes(
    chain: RegimePaths, distributions: RegimeMixture, log: bool, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """E[growth; regime] and E[growth growth'; regime] follow an exact recursion."""
    mean, cov = distributions.means / scale, distributions.scales / scale**2
    if distributions.degrees_of_freedom is not None:
        cov = cov * _inflation(distributions.degrees_of_freedom)[..., None, None]
    gross, cov = _lognormal(mean, cov) if log else (1 + mean, cov)
    assets, shares = mean.shape[-1], distributions.weights[..., None]
    squares = (cov + _outer(gross)).reshape(*gross.shape[:-1], -1)
    each_date = (shares * np.concatenate([gross, squares], axis=-1)).sum(2)
    so_far = chain.today[..., None]
    with np.errstate(over="ignore", invalid="ignore"):
        for moves in chain.transitions():
            so_far = moves.mT @ so_far * each_date
        first, second = np.split(so_far.sum(1).mean(0), [assets])
        return scale * (first - 1), scale**2 * (second.reshape(assets, assets) - _outer(first))


def _moments_of_components(
    summed: Prediction, periods: int, scale: float, *, checked: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each component is exactly lognormal, once their mixture has the sum's exact moments."""
    distribution, assets = summed.mixture, len(summed.mean)
    centre, spread = distribution.moments()
    stretch = np.sqrt(np.diag(summed.cov) / np.diag(spread))
    means = (summed.mean + stretch * (distribution.means - centre)) / scale
    bases = (distribution.bases * _outer(stretch / scale)).reshape(-1, assets**2)
    gross, variances, within = np.empty_like(means), np.empty_like(means), np.zeros_like(spread)
    step = max(_CHUNK_ELEMENTS // assets**2, 1)
    for first in range(0, len(means), step):
        part = slice(first, first + step)
        scales = (distribution.loadings[part] @ bases).reshape(-1, assets, assets)
        gross[part], cov = _lognormal(means[part], scales, periods)
        variances[part] = np.diagonal(cov, axis1=1, axis2=2)
        within += np.tensordot(distribution.weights[part], cov, 1)
    gaps = gross - distribution.weights @ gross
    if checked and np.ptp(distribution.weights) == 0:  # simulated paths, and not a list of them all
        _warn_if_noisy(gaps**2 + variances)
    return scale * (distribution.weights @ gross - 1), scale**2 * (
        within + gaps.T * distribution.weights @ gaps
    )


def _warn_if_noisy(squares: np.ndarray) -> None:
    """`squares` are the terms, one for each path, whose mean is each asset's variance."""
    errors = squares.std(0) / np.sqrt(len(squares))
    if (errors > 2 * _TOLERATED_ERROR * squares.mean(0)).any():
        warnings.warn(
            f"a few simulated paths rule the volatility from holding, so it errs by over "
            f"{_TOLERATED_ERROR:.0%}; compare seeds, shorten the horizon, or rely on quantiles",
            ConvergenceWarning,
            stacklevel=2,
        )


def _moments_of_paths(
    sums: np.ndarray, holding_returns: np.ndarray, summed: Prediction
) -> tuple[np.ndarray, np.ndarray]:
    """The sums' exact moments serve as control variates."""
    slopes = ((holding_returns - holding_returns.mean(0)) * (sums - sums.mean(0))).mean(
        0
    ) / sums.var(0)
    stretch = np.sqrt(np.diag(summed.cov)) / sums.std(0)
    cov = np.atleast_2d(np.cov(holding_returns.T, bias=True)) * _outer(stretch)
    return holding_returns.mean(0) + slopes * (summed.mean - sums.mean(0)), cov
