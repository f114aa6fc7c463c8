"""Structural shocks identified by the change in volatility between regimes.

Lanne, Lütkepohl and Maciejowska (2010) write regime k's covariance as B diag(v_k) B'. The impact
matrix B is the same in every regime, and only the shocks' variances v_k change. Up to their order
and signs, its columns are then unique if no two shocks' variances change in the same proportion.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize, special

from regimezoo.errors import FitError

Covariances = Float[np.ndarray, "regime series series"]

_MOST_STEPS, _SETTLED = 500, 1e-9


class Decomposition(NamedTuple):
    impact: Float[np.ndarray, "series shock"]  # of one standard deviation in the last regime
    variances: Float[np.ndarray, "regime shock"]  # relative to the last regime's

    @property
    def by_regime(self) -> Float[np.ndarray, "regime series shock"]:
        """The impact of one standard deviation in each regime."""
        return self.impact * np.sqrt(self.variances)[:, None]

    def rearranged(self, order: np.ndarray, signs: np.ndarray) -> "Decomposition":
        return Decomposition(self.impact[:, order] * signs, self.variances[:, order])


def decomposed(cov: Covariances, shares: np.ndarray) -> Decomposition:
    """The shocks run from the largest relative variance in the first regime to the smallest.

    Each raises the series that it moves most, in that series' standard deviations.
    """
    unordered = _solved(cov, shares)
    order = np.argsort(-unordered.variances[0], kind="stable")
    standard = unordered.impact[:, order] / np.sqrt(np.diag(cov[-1]))[:, None]
    signs = np.sign(standard[np.abs(standard).argmax(0), np.arange(len(order))])
    return unordered.rearranged(order, signs)


def decomposed_like(
    reference: Decomposition, cov: Covariances, shares: np.ndarray
) -> Decomposition:
    """Each shock takes the place and sign of the reference's that it is most correlated with."""
    unordered = _solved(cov, shares, np.linalg.inv(reference.impact))
    spreads = np.sqrt(shares @ reference.variances)[:, None]
    loadings = np.linalg.solve(reference.impact, unordered.impact) / spreads
    loadings /= np.linalg.norm(loadings, axis=0)
    places, order = optimize.linear_sum_assignment(loadings**2, maximize=True)
    return unordered.rearranged(order, np.where(loadings[places, order] < 0, -1, 1))


def _solved(cov: Covariances, shares: np.ndarray, start: np.ndarray | None = None) -> Decomposition:
    """Two regimes have an exact solution. More have the likeliest, given their shares of dates."""
    if len(cov) == 2:
        unmixing = linalg.eigh(cov[0], cov[1])[1].T
    else:
        starts = [linalg.eigh(one, cov[-1])[1].T for one in cov[:-1]] if start is None else [start]
        ends = [_jointly_diagonalised(cov, shares, one) for one in starts]
        unmixing = min(ends, key=lambda one: _misfit(cov, shares, one))
    variances = (unmixing @ cov @ unmixing.T).diagonal(0, 1, 2)
    return Decomposition(
        np.linalg.inv(unmixing) * np.sqrt(variances[-1]), variances / variances[-1]
    )


def _misfit(cov: Covariances, shares: np.ndarray, unmixing: np.ndarray) -> float:
    """Twice the normal log likelihood a date that is lost by taking the shocks as uncorrelated."""
    return -float(shares @ np.linalg.slogdet(_correlations(unmixing @ cov @ unmixing.T))[1])


def _jointly_diagonalised(cov: Covariances, shares: np.ndarray, unmixing: np.ndarray) -> np.ndarray:
    """Minimises `_misfit` by the quasi-Newton steps of Ablin, Cardoso and Gramfort (2019)."""
    identity, misfit = np.eye(len(unmixing)), _misfit(cov, shares, unmixing)
    for _ in range(_MOST_STEPS):
        shocks = unmixing @ cov @ unmixing.T
        variances = shocks.diagonal(0, 1, 2)
        gradient = np.tensordot(shares, shocks / variances[..., None], 1) - identity
        ratios = np.tensordot(shares, variances[:, None] / variances[..., None], 1)
        step = (gradient.T - gradient * ratios.T) / np.maximum(ratios * ratios.T - 1, 1e-6)
        for size in 0.5 ** np.arange(30):
            trial = (identity + size * step) @ unmixing
            if (after := _misfit(cov, shares, trial)) <= misfit:
                unmixing, gain, misfit = trial, misfit - after, after
                break
        else:
            return unmixing
        if gain < _SETTLED**2 + _SETTLED * misfit:
            break
    if not np.isfinite(misfit):
        raise FitError("a regime's covariance is singular, so no shocks can be identified")
    return unmixing


def _correlations(cov: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(cov.diagonal(0, -2, -1))
    return cov / spreads[..., None] / spreads[..., None, :]


class Wald(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


def equal_change_tests(
    reference: Decomposition, cov: Covariances, draws: np.ndarray
) -> dict[tuple[int, int], Wald]:
    """For each pair of shocks, that their variances change in the same proportion.

    Their 2 x 2 covariances are then proportional, however the two are mixed. That is two
    restrictions for each further regime (Lütkepohl, Meitz, Netšunajev and Saikkonen, 2021): the
    plain test of one difference would find a gap too often, since the estimates repel each other.
    """
    shocks, tests = _of_shocks(reference, cov, draws), {}
    logs, correlations = np.log(shocks.diagonal(0, -2, -1)), _correlations(shocks)
    for one, other in combinations(range(cov.shape[-1]), 2):
        shape = np.stack([logs[..., one] - logs[..., other], correlations[..., one, other]], -1)
        gaps = (shape[:, :-1] - shape[:, -1:]).reshape(len(shape), -1)
        tests[one, other] = _wald(gaps[0], gaps[1:])
    return tests


def constant_impact_test(reference: Decomposition, cov: Covariances, draws: np.ndarray) -> Wald:
    """With three regimes or more, that one impact matrix leaves the shocks uncorrelated in all."""
    shocks, count = _of_shocks(reference, cov, draws), cov.shape[-1]
    correlations, parts = _correlations(shocks), []
    for one, other in combinations(range(count), 2):
        # Mixing the pair anew moves their correlations along these two directions.
        ratios = np.sqrt(reference.variances[:, one] / reference.variances[:, other])
        fixed = np.linalg.svd(np.column_stack([ratios, 1 / ratios]))[0][:, 2:]
        parts.append(correlations[..., one, other] @ fixed)
    gaps = np.hstack(parts)
    return _wald(gaps[0], gaps[1:])


def _of_shocks(reference: Decomposition, cov: Covariances, draws: np.ndarray) -> np.ndarray:
    """The covariances of the reference's shocks: at the estimates, and then for each draw."""
    unmixing = np.linalg.inv(reference.impact)
    return unmixing @ np.concatenate([cov[None], draws]) @ unmixing.T


def _wald(gaps: np.ndarray, draws: np.ndarray) -> Wald:
    restrictions = len(gaps)
    if len(draws) <= restrictions:
        return Wald(np.nan, restrictions, np.nan)
    statistic = float(gaps @ np.linalg.pinv(np.atleast_2d(np.cov(draws.T))) @ gaps)
    return Wald(statistic, restrictions, float(special.chdtrc(restrictions, statistic)))
