"""Tu's and Qian's samplers in plain NumPy, vectorised except for the chain's two loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import solve_triangular

Values = dict[str, Any]


def chain_of(
    sweep: Callable[..., Values], start: Values, count: int, *arguments: Any
) -> np.ndarray:
    """(draw, regime) stay probabilities, from the most volatile regime to the least."""
    random, values, stays = np.random.default_rng(0), start, []
    for _ in range(count):
        values = sweep(random, values, *arguments)
        stays.append(np.diag(values["transition"])[np.argsort(-values["size"])])
    return np.array(stays)


def factor_sweep(random: Any, values: Values, prior: Values, returns: np.ndarray) -> Values:
    """Factors are the first columns."""
    k = len(prior["factor_mean"])
    factors, assets = returns[:, :k], returns[:, k:]
    design, n = np.column_stack([np.ones(len(returns)), factors]), assets.shape[1]
    slopes = np.concatenate([values["alpha"][:, None], values["loadings"].mT], 1)
    logs = [
        _log_normal(factors - values["factor_mean"][s], values["factor_cov"][s])
        + _log_normal(assets - design @ slopes[s], values["residual_cov"][s])
        for s in range(len(slopes))
    ]
    path = _path(
        random, np.full(len(slopes), 1 / len(slopes)), values["transition"], np.transpose(logs)
    )
    firm = np.pad(prior["factor_cov"], (1, 0))
    firm[0, 0] = prior["residual_variance"] / prior["alpha_sd"] ** 2
    centre, scale = (
        np.pad(prior["loadings"].T, ((1, 0), (0, 0))),
        4 * prior["residual_variance"] * np.eye(n),
    )
    drawn = []
    for regime in range(len(slopes)):
        x, y = design[path == regime], assets[path == regime]
        slope, residual_cov = _regression(random, x, y, centre, firm, n + 5, scale)
        mean, cov = _regression(
            random,
            x[:, :1],
            x[:, 1:],
            prior["factor_mean"][None],
            np.eye(1),
            k + 2,
            prior["factor_cov"],
        )
        drawn.append((slope[0], slope[1:].T, residual_cov, mean[0], cov, np.trace(cov)))
    names = ("alpha", "loadings", "residual_cov", "factor_mean", "factor_cov", "size")
    found = dict(zip(names, map(np.array, zip(*drawn, strict=True)), strict=True))
    return found | {"transition": _rows(random, prior["transition"], path)}


def mixture_sweep(random: Any, values: Values, prior: Values, returns: np.ndarray) -> Values:
    """With a shared covariance."""
    (regimes, components, n), cov = values["component_mean"].shape, values["component_cov"]
    means = values["component_mean"].reshape(-1, n).copy()
    logs = np.transpose([_log_normal(returns - mean, cov) for mean in means])
    shares = (
        np.exp(logs - logs.max(1, keepdims=True)).reshape(-1, regimes, components)
        * values["weights"]
    )
    path = _path(random, values["initial"], values["transition"], np.log(shares.sum(2) + 1e-300))
    own = shares[np.arange(len(path)), path].cumsum(1)
    cells = path * components + (own < random.random((len(path), 1)) * own[:, -1:]).sum(1)
    counts, inverse, before = (
        np.bincount(cells, minlength=len(means)),
        np.linalg.inv(cov),
        np.linalg.inv(prior["mean_cov"][0, 0]),
    )
    for cell, count in enumerate(counts):
        spread = np.linalg.inv(before + count * inverse)
        centre = spread @ (before @ prior["mean"][0, 0] + inverse @ returns[cells == cell].sum(0))
        means[cell] = centre + np.linalg.cholesky(spread) @ random.standard_normal(n)
    errors, means = returns - means[cells], means.reshape(regimes, components, n)
    weights = np.array(
        [random.dirichlet(row) for row in prior["weights"] + counts.reshape(regimes, -1)]
    )
    gaps = means - (weights[..., None] * means).sum(1, keepdims=True)
    return {
        "component_mean": means,
        "component_cov": stats.invwishart.rvs(
            n + 3 + len(path), 2 * prior["cov"] + errors.T @ errors, random_state=random
        ),
        "weights": weights,
        "initial": random.dirichlet(prior["initial"] + np.eye(regimes)[path[0]]),
        "transition": _rows(random, prior["transition"], path),
        "size": (weights * (gaps**2).sum(2)).sum(1),
    }


def _log_normal(errors: np.ndarray, cov: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(cov)
    return (
        -(solve_triangular(root, errors.T, lower=True) ** 2).sum(0) / 2
        - np.log(np.diag(root)).sum()
    )


def _path(random: Any, initial: np.ndarray, transition: np.ndarray, logs: np.ndarray) -> np.ndarray:
    filtered, predicted = np.exp(logs - logs.max(1, keepdims=True)), initial
    for row in filtered:
        row *= predicted
        row /= row.sum()
        predicted = row @ transition
    uniform, path = random.random(len(logs)), np.zeros(len(logs), int)
    cumulative = (filtered[:, None] * transition.T).cumsum(2)
    table = (cumulative < uniform[:, None, None] * cumulative[..., -1:]).sum(2).tolist()
    path[-1] = regime = (filtered[-1].cumsum()[:-1] < uniform[-1]).sum()
    for date in range(len(logs) - 2, -1, -1):
        path[date] = regime = table[date][regime]
    return path


def _regression(
    random: Any,
    x: np.ndarray,
    y: np.ndarray,
    centre: np.ndarray,
    firm: np.ndarray,
    count: int,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    spread, pull = np.linalg.inv(firm + x.T @ x), firm @ centre + x.T @ y
    scale = scale + y.T @ y + centre.T @ firm @ centre - pull.T @ spread @ pull
    cov = stats.invwishart.rvs(count + len(y), scale, random_state=random)
    noise = (
        np.linalg.cholesky(spread) @ random.standard_normal(pull.shape) @ np.linalg.cholesky(cov).T
    )
    return spread @ pull + noise, cov


def _rows(random: Any, concentration: np.ndarray, path: np.ndarray) -> np.ndarray:
    counts = np.bincount(path[:-1] * len(concentration) + path[1:], minlength=concentration.size)
    return np.array(
        [random.dirichlet(row) for row in concentration + counts.reshape(concentration.shape)]
    )
