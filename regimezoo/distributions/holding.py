"""The distribution of the simple return from buying assets and holding them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float
from scipy import special

from regimezoo.distributions import scenarios
from regimezoo.distributions.mixture import Mixture, ScalarMixture

# Takes a count and a generator; returns that many simple returns.
Simulator = Callable[[int, np.random.Generator], Float[np.ndarray, "draw asset"]]

_MOST_SCENARIOS, _FEWEST_SCENARIOS, _SCENARIO_VALUES = 200_000, 20_000, 4_000_000
_TAIL_COMPONENTS = 400
_MOST_LOG = 100  # of a price, where it would overflow
_KERNEL_WIDTH = 0.03  # in standard deviations
_NODES, _WEIGHTS = special.roots_sh_legendre(64)


@dataclass(frozen=True, eq=False)
class Holding:
    """Simple returns, in units of 1 / `scale`. It answers the same questions as a `Mixture`.

    One asset's risk is exact where `summed` is of log returns. Any other is read from scenarios.
    """

    mean: Float[np.ndarray, " asset"]
    cov: Float[np.ndarray, "asset asset"]
    scale: float
    summed: Mixture  # of the returns as they came, added over the dates held
    log: bool
    simulate: Simulator
    seed: int = 0
    one_period: Mixture | None = None  # the components of `summed`, at their simple moments
    count: int = 0  # of the scenarios, in place of the usual one
    wild: bool = False  # whether prices have power tails, which a short's loss then has
    paths: float = np.inf  # the independent ones behind `summed`, where it was simulated

    @classmethod
    def pooled(cls, parts: Sequence["Holding"], shares: Sequence[float]) -> "Holding":
        mean, cov = pooled_moments([part.moments() for part in parts], np.array(shares))
        matched = [part.one_period for part in parts if part.one_period is not None]
        return replace(
            parts[0],
            mean=mean,
            cov=cov,
            summed=Mixture.pooled([part.summed for part in parts], shares),
            simulate=partial(_from_any, [part.simulate for part in parts], shares),
            one_period=Mixture.pooled(matched, shares) if len(matched) == len(parts) else None,
            wild=any(part.wild for part in parts),
            paths=min(part.paths for part in parts),
        )

    @property
    def heaviest_tail(self) -> float:
        return self.summed.heaviest_tail

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.cov

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.simulate(count, random)

    @property
    def scenario_count(self) -> int:
        return self.count or usual_scenarios(len(self.mean))

    @cached_property
    def scenarios(self) -> Float[np.ndarray, "draw asset"]:
        """Just as they were simulated."""
        return self.simulate(self.scenario_count, np.random.default_rng(self.seed))

    @cached_property
    def as_mixture(self) -> Mixture:
        """A stand-in for the optimisers: `one_period`, or a narrow normal on each scenario."""
        if self.one_period is not None:
            return self.one_period
        return Mixture.around(self._tamed, _KERNEL_WIDTH, self.heaviest_tail)

    @cached_property
    def _tamed(self) -> Float[np.ndarray, "draw asset"]:
        """For what rests on the scenarios' moments, as no risk figure does."""
        draws = scenarios.cut_tails(self.scenarios) if self.wild else self.scenarios
        return scenarios.centred_on(draws, self.mean, self.scale)

    def project(self, direction: np.ndarray) -> "HeldPortfolio":
        variance = max(direction @ self.cov @ direction, 0)
        moments = float(direction @ self.mean), float(np.sqrt(variance))
        if self.log and np.count_nonzero(direction) == 1:
            kind = _LongAsset if direction.sum() > 0 else _ShortAsset
            return kind(
                self, direction, *moments, self.summed.project(np.sign(direction) / self.scale)
            )
        return HeldPortfolio(self, direction, *moments)

    def marginal(self, assets: np.ndarray) -> "Holding":
        return replace(
            self,
            mean=self.mean[assets],
            cov=self.cov[np.ix_(assets, assets)],
            summed=self.summed.marginal(assets),
            simulate=partial(_columns, self.simulate, assets),
            one_period=None,
        )

    def log_density(self, points: Float[np.ndarray, "point asset"]) -> np.ndarray:
        """Exact for log returns. For simple ones each component is taken as lognormal."""
        solvent = points.min(1) > -self.scale
        growth = np.log1p(np.where(solvent[:, None], points, 0) / self.scale)
        densities = self._logs.log_density(self.scale * growth) - growth.sum(1)
        return np.where(solvent, densities, -np.inf)

    @cached_property
    def _logs(self) -> Mixture:
        """The distribution of the log growth, at the mean and spread that the scenarios show."""
        if self.log:
            return self.summed
        distribution, scale = self.summed.smooth or self.summed, self.scale
        variances = distribution.loadings @ np.diagonal(distribution.bases, axis1=1, axis2=2)
        means = distribution.means - scale * np.log1p(variances / scale**2) / 2
        means = means - distribution.weights @ means
        growth = scale * np.log(np.maximum(1 + self._tamed / scale, 1e-3))
        stretch = growth.std(0) / np.sqrt(distribution.weights @ (means**2 + variances))
        bases = distribution.bases * np.outer(stretch, stretch)
        return replace(distribution, means=growth.mean(0) + stretch * means, bases=bases)


@dataclass(frozen=True, eq=False)
class HeldPortfolio:
    """A portfolio's return over the scenarios. It answers as a `ScalarMixture` does."""

    holding: Holding
    weights: np.ndarray
    mean: float
    volatility: float

    @cached_property
    def _returns(self) -> np.ndarray:
        return self.holding.scenarios @ self.weights

    def cdf(self, point: float) -> float:
        return float((self._returns <= point).mean())

    def quantile(self, level: float) -> float:
        return float(np.quantile(self._returns, level))

    def tail_mean(self, level: float) -> float:
        return sum(self._tail_parts(level, capped=False))

    def extrapolated(self, level: float) -> float:
        """The part of a short's `tail_mean` that a Pareto distribution gave."""
        return self._tail_parts(level, capped=False)[1] if self.weights.min() < 0 else 0.0

    def rough_risk(self, level: float, guess: float) -> tuple[float, float]:
        """A quantile and a finite tail mean, whose spread over runs is that of the exact ones."""
        return self.quantile(level), sum(self._tail_parts(level, capped=True))

    def excess(self, edge: float, level: float, *, capped: bool) -> tuple[float, float]:
        """E[max(edge - return, 0)] near that `level`: the scenarios' part, and a Pareto tail's."""
        returns, paths = self._returns, self.holding.paths
        if self.holding.wild and self.weights.min() < 0:
            return scenarios.unbounded_excess(returns, edge, level, paths, capped=capped)
        return float(np.maximum(edge - returns, 0).mean()), 0.0

    def _tail_parts(self, level: float, *, capped: bool) -> tuple[float, float]:
        near, far = self.excess(edge := self.quantile(level), level, capped=capped)
        return edge - near / level, -far / level

    def moments(self) -> list[float]:
        returns = self.holding._tamed @ self.weights
        standard = (returns - returns.mean()) / (returns.std() or np.nan)
        kurtosis = (standard**4).mean() if self.holding.heaviest_tail > 4 else np.inf
        return [self.mean, self.volatility, (standard**3).mean(), kurtosis]


@dataclass(frozen=True, eq=False)
class HeldAsset(HeldPortfolio):
    """A position in one asset. `logs` is its decimal log return, negated if short."""

    logs: ScalarMixture

    @property
    def _size(self) -> float:
        return self.holding.scale * self.weights.sum()

    def _return_at(self, log: float) -> float:
        with np.errstate(over="ignore"):
            return float(self._size * np.expm1(np.sign(self._size) * log))

    def _log_at(self, point: float) -> float:
        return float(np.sign(self._size) * np.log1p(point / self._size))

    def cdf(self, point: float) -> float:
        possible = point / self._size > -1
        return self.logs.cdf(self._log_at(point)) if possible else float(self._size < 0)

    def quantile(self, level: float) -> float:
        return self._return_at(self.logs.quantile(level))


@dataclass(frozen=True, eq=False)
class _LongAsset(HeldAsset):
    def tail_mean(self, level: float) -> float:
        """E[exp(x); x < q] is level exp(q), less the integral of exp(x) F(x) below q."""
        edge = self.logs.quantile(level)
        reach, distribution = edge - self.logs.tail_mean(level), _deep_in_the_tail(self.logs, level)
        points = edge - reach * _NODES / (1 - _NODES)
        integrand = np.exp(points) * (distribution.component_chances(points) @ distribution.weights)
        return self._size * (
            np.expm1(edge) - reach * integrand @ (_WEIGHTS / (1 - _NODES) ** 2) / level
        )

    def rough_risk(self, level: float, guess: float) -> tuple[float, float]:
        near = self._log_at(max(guess, (1e-12 - 1) * self._size))
        edge, beyond = self.logs.rough_risk(level, near)
        return self._return_at(edge), self._return_at(beyond)


@dataclass(frozen=True, eq=False)
class _ShortAsset(HeldAsset):
    def _tail_parts(self, level: float, *, capped: bool) -> tuple[float, float]:
        """The mean excess of the price over its quantile exp(q) is the integral of its tail."""
        logs, edge = self.logs, self.logs.quantile(level)
        if not self.holding.wild:
            growth = logs.scales**2 / 2 - logs.means
            shares = special.log_ndtr((edge - logs.means) / logs.scales + logs.scales)
            return self._size * (logs.weights @ np.exp(growth + shares) / level - 1), 0.0
        far, fitted = scenarios.far_levels(level, self.holding.paths)
        prices = np.exp(np.minimum([-logs.quantile(one) for one in (far, fitted, 0.5)], _MOST_LOG))
        losses, last = prices[:2] - prices[2], -np.log(prices[0])
        shape = np.log(losses[0] / losses[1]) / np.log(fitted / far)
        distribution, points = _deep_in_the_tail(logs, level), last + (edge - last) * _NODES
        near = (
            (edge - last)
            * _WEIGHTS
            @ (np.exp(-points) * (distribution.component_chances(points) @ distribution.weights))
        )
        beyond = far * scenarios.far_excess(losses[0], shape, capped=capped)
        return self.quantile(level) + self._size * near / level, self._size * beyond / level


def usual_scenarios(assets: int) -> int:
    return int(np.clip(_SCENARIO_VALUES // assets, _FEWEST_SCENARIOS, _MOST_SCENARIOS))


def _deep_in_the_tail(distribution: ScalarMixture, level: float) -> ScalarMixture:
    """Some components, weighted so that their integral of F(x) below the quantile is exact.

    They are drawn systematically in order of their mean excess, on which the integral of
    exp(x) F(x) mostly depends. That is then right to four digits or more.
    """
    if len(distribution.weights) <= 2 * _TAIL_COMPONENTS:
        return distribution
    chances, parts = distribution.tail_parts(level)
    excesses = np.maximum(
        (distribution.quantile(level) - distribution.means) * chances - distribution.scales * parts,
        0,
    )
    order = np.argsort(excesses / np.maximum(chances, np.finfo(float).tiny))
    share = excesses.sum() / _TAIL_COMPONENTS
    rows = order[excesses[order].cumsum().searchsorted(share * (np.arange(_TAIL_COMPONENTS) + 0.5))]
    return distribution.subset(rows, distribution.weights[rows] * share / excesses[rows])


def pooled_moments(
    moments: Sequence[tuple[np.ndarray, np.ndarray]], shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a mixture of distributions with these means and covariances."""
    means, covariances = map(np.array, zip(*moments, strict=True))
    gaps = means - shares @ means
    return shares @ means, np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps


def _from_any(
    simulators: Sequence[Simulator],
    shares: Sequence[float],
    count: int,
    random: np.random.Generator,
) -> np.ndarray:
    counts = zip(simulators, random.multinomial(count, shares), strict=True)
    return random.permutation(np.vstack([simulate(n, random) for simulate, n in counts if n]))


def _columns(
    simulate: Simulator, assets: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    return simulate(count, random)[:, assets]
