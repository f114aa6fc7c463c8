"""The law of the simple return from buying assets and holding them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float
from scipy import special

from regimezoo.distributions.mixture import Mixture, ScalarMixture

# Takes a count and a generator; returns that many simple returns.
Simulator = Callable[[int, np.random.Generator], Float[np.ndarray, "draw asset"]]

_MOST_SCENARIOS, _FEWEST_SCENARIOS, _SCENARIO_VALUES = 200_000, 20_000, 4_000_000
_CUT_TAIL, _TAIL_COMPONENTS = 1e-4, 400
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
        )

    @property
    def heaviest_tail(self) -> float:
        return self.summed.heaviest_tail

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.cov

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.simulate(count, random)

    @cached_property
    def scenarios(self) -> Float[np.ndarray, "draw asset"]:
        count = np.clip(_SCENARIO_VALUES // len(self.mean), _FEWEST_SCENARIOS, _MOST_SCENARIOS)
        draws = self.simulate(int(count), np.random.default_rng(self.seed))
        if np.isfinite(self.heaviest_tail):  # losses are bounded already
            draws = cut_tails(draws, losses=False)
        return centred_on(draws, self.mean, self.scale)

    @cached_property
    def as_mixture(self) -> Mixture:
        """A stand-in for the optimisers: `one_period`, or a narrow normal law on each scenario."""
        if self.one_period is not None:
            return self.one_period
        return Mixture.around(self.scenarios, _KERNEL_WIDTH, self.heaviest_tail)

    def project(self, direction: np.ndarray) -> "HeldPortfolio":
        moments = float(direction @ self.mean), float(np.sqrt(direction @ self.cov @ direction))
        if self.log and np.count_nonzero(direction) == 1 and direction.sum() > 0:
            logs = self.summed.project((direction > 0) / self.scale)
            return _HeldAsset(self, direction, *moments, logs)
        return HeldPortfolio(self, direction, *moments)

    def marginal(self, assets: np.ndarray) -> "Holding":
        return Holding(
            self.mean[assets],
            self.cov[np.ix_(assets, assets)],
            self.scale,
            self.summed.marginal(assets),
            self.log,
            partial(_columns, self.simulate, assets),
            self.seed,
        )

    def log_density(self, points: Float[np.ndarray, "point asset"]) -> np.ndarray:
        """Exact for log returns. For simple ones each component is taken as lognormal."""
        solvent = points.min(1) > -self.scale
        growth = np.log1p(np.where(solvent[:, None], points, 0) / self.scale)
        densities = self._logs.log_density(self.scale * growth) - growth.sum(1)
        return np.where(solvent, densities, -np.inf)

    @cached_property
    def _logs(self) -> Mixture:
        """The law of the log growth, at the mean and spread that the scenarios show."""
        if self.log:
            return self.summed
        law, scale = self.summed.smooth or self.summed, self.scale
        variances = law.loadings @ np.diagonal(law.bases, axis1=1, axis2=2)
        means = law.means - scale * np.log1p(variances / scale**2) / 2
        means = means - law.weights @ means
        growth = scale * np.log(np.maximum(1 + self.scenarios / scale, 1e-3))
        stretch = growth.std(0) / np.sqrt(law.weights @ (means**2 + variances))
        bases = law.bases * np.outer(stretch, stretch)
        return replace(law, means=growth.mean(0) + stretch * means, bases=bases)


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
        edge = self.quantile(level)
        return edge - float(np.maximum(edge - self._returns, 0).mean()) / level

    def moments(self) -> list[float]:
        standard = (self._returns - self._returns.mean()) / (self._returns.std() or np.nan)
        kurtosis = (standard**4).mean() if self.holding.heaviest_tail > 4 else np.inf
        return [self.mean, self.volatility, (standard**3).mean(), kurtosis]


@dataclass(frozen=True, eq=False)
class _HeldAsset(HeldPortfolio):
    """A long position in one asset, whose decimal log return has the law `logs`."""

    logs: ScalarMixture

    @property
    def _size(self) -> float:
        return self.holding.scale * self.weights.sum()

    def cdf(self, point: float) -> float:
        return self.logs.cdf(np.log1p(point / self._size)) if point > -self._size else 0.0

    def quantile(self, level: float) -> float:
        return self._size * np.expm1(self.logs.quantile(level))

    def tail_mean(self, level: float) -> float:
        """E[exp(x); x < q] is level exp(q), less the integral of exp(x) F(x) below q."""
        edge = self.logs.quantile(level)
        reach, law = edge - self.logs.tail_mean(level), _deep_in_the_tail(self.logs, level)
        points = edge - reach * _NODES / (1 - _NODES)
        heights = np.exp(points) * (law.component_chances(points) @ law.weights)
        return self._size * (
            np.expm1(edge) - reach * heights @ (_WEIGHTS / (1 - _NODES) ** 2) / level
        )


def _deep_in_the_tail(law: ScalarMixture, level: float) -> ScalarMixture:
    """Some components, weighted so that their integral of F(x) below the quantile is exact.

    They are drawn systematically in order of their mean excess, on which the integral of
    exp(x) F(x) mostly depends. That is then right to four digits or more.
    """
    if len(law.weights) <= 2 * _TAIL_COMPONENTS:
        return law
    chances, parts = law.tail_parts(level)
    excesses = np.maximum((law.quantile(level) - law.means) * chances - law.scales * parts, 0)
    order = np.argsort(excesses / np.maximum(chances, np.finfo(float).tiny))
    share = excesses.sum() / _TAIL_COMPONENTS
    rows = order[excesses[order].cumsum().searchsorted(share * (np.arange(_TAIL_COMPONENTS) + 0.5))]
    return law.subset(rows, law.weights[rows] * share / excesses[rows])


def pooled_moments(
    moments: Sequence[tuple[np.ndarray, np.ndarray]], shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a mixture of laws with these means and covariances."""
    means, covariances = map(np.array, zip(*moments, strict=True))
    gaps = means - shares @ means
    return shares @ means, np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps


def cut_tails(draws: Float[np.ndarray, "draw asset"], *, losses: bool = True) -> np.ndarray:
    """Hold each column within its 1-in-10,000 extremes, so that no one draw rules an average."""
    low, high = np.quantile(draws, [_CUT_TAIL * losses, 1 - _CUT_TAIL], axis=0)
    return np.clip(draws, low, high)


def centred_on(
    draws: Float[np.ndarray, "draw asset"], mean: np.ndarray, scale: float
) -> np.ndarray:
    """Simple returns with each price rescaled to the known `mean`, which removes most noise."""
    return (scale + draws) * (scale + mean) / (scale + draws.mean(0)) - scale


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
