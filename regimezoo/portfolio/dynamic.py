"""Rebalancing at every date to a horizon, under CRRA utility, with the regime filtered.

Wealth factors out, so the state is the belief b about today's regime. With c_h(b) the log
certainty equivalent of h more dates, R the portfolio's gross return and b' the updated belief,

    c_h(b) = max over weights of log E[(R exp(c_{h-1}(b')))^(1 - a)] / (1 - a).

A return also moves the belief, and with it what later dates are worth. That is what is hedged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse, special, stats

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._backend.runtime import double_precision, to_numpy
from regimezoo._utils import html
from regimezoo._utils.options import require_count, require_finite, require_positive
from regimezoo._utils.types import Numbers
from regimezoo.data.units import UNITS, check_riskless, require_returns
from regimezoo.distributions.emissions import RegimeMixture
from regimezoo.distributions.mixture import Mixture
from regimezoo.errors import InputError
from regimezoo.models.protocols import is_cut
from regimezoo.portfolio import projection
from regimezoo.portfolio.beliefs import Beliefs
from regimezoo.portfolio.constraints import Constraints, constraints_on
from regimezoo.portfolio.ruin import RUIN
from regimezoo.portfolio.solvers import solve_quadratic, solve_smooth
from regimezoo.portfolio.terms import Bounds, Groups, Spreads
from regimezoo.portfolio.utility import crra_loss
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Arrays

_DIVISIONS = {1: 1, 2: 24, 3: 16, 4: 8}
_MOST_ASSETS, _MOST_DATES, _SETTLED = 100, 2520, 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Rebalancing:
    """What to hold today, for an investor who will rebalance at every date.

    Attributes:
        by_horizon: today's weights for each number of dates left.
        certainty_equivalent: the sure log growth a date, in the data's units, that is as good as
            following the "dynamic" weights to the horizon, or each date's "myopic" ones.
    """

    by_horizon: pd.DataFrame
    certainty_equivalent: pd.Series

    @property
    def weights(self) -> pd.Series:
        """Today's weights, for the whole horizon."""
        return self.by_horizon.iloc[-1].rename("weight")

    @property
    def myopic(self) -> pd.Series:
        """The weights of an investor who looks one date ahead."""
        return self.by_horizon.iloc[0].rename("myopic")

    @property
    def hedging(self) -> pd.Series:
        """The hedging demand: `weights` less `myopic`."""
        return (self.weights - self.myopic).rename("hedging")

    def summary(self) -> pd.DataFrame:
        """Set today's weights beside their two parts.

        Returns:
            By asset, the weight, its myopic part and its hedging demand.
        """
        return pd.concat([self.weights, self.myopic, self.hedging], axis=1).rename_axis("asset")

    def __repr__(self) -> str:
        return f"{self._title}\n{self.summary().round(4) + 0.0}"

    def _repr_html_(self) -> str:
        return html.card(self._title, self.summary().round(4))

    @property
    def _title(self) -> str:
        return f"Today's weights, rebalancing at every date to a horizon of {len(self.by_horizon)}"


@double_precision
def rebalancing(
    fit: Fit,
    horizon: int,
    risk_aversion: float,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    *,
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    riskless: float = 0.0,
    start: str | Mapping[str, float] | pd.Series | Numbers | None = None,
    draws: int = 4096,
    seed: int = 0,
) -> Rebalancing:
    """Maximise the expected CRRA utility of wealth `horizon` dates ahead, by backward induction.

    The parameters stay at `fit.estimates`, and trading is free. The model has at most four regimes,
    whose distributions do not depend on earlier returns.

    Args:
        fit: a `Fit`, from `regimezoo.fit`.
        horizon: how many periods the investor has.
        risk_aversion: the coefficient of relative risk aversion.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        riskless: a date, in the data's units and form.
        start: today's regime, as in `Fit.forecast`.
        draws: Sobol points for each regime and component, rounded up to a power of two.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        A `Rebalancing`: today's weights, and how much of them is hedging demand.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"rebalancing takes a Fit, not {type(fit).__name__}")
    require_count("horizon", horizon, maximum=_MOST_DATES)
    require_positive("risk_aversion", risk_aversion)
    require_finite("riskless", riskless)
    require_count("draws", draws, minimum=256, maximum=2**17)
    require_count("seed", seed, minimum=0)
    require_returns(fit.units, "portfolio")
    assets, scale = fit.sample.assets, UNITS[fit.units]
    limits.require_at_most(len(assets), _MOST_ASSETS, "assets", "use expected_utility")
    check_riskless(riskless, fit.units, fit.periods_per_year)
    fit.warn_unless_converged()
    rate = np.expm1(riskless / scale) if fit.log else riskless / scale
    allowed = constraints_on(assets, budget, long_only, margin, spreads, bounds, groups)
    with blas_for(len(assets)):
        problem = _Problem(fit, _distributions(fit), risk_aversion, rate, allowed, draws, seed)
        today, best, myopic = problem.solve(fit.todays_probabilities(start), horizon)
    return Rebalancing(
        pd.DataFrame(today, pd.RangeIndex(1, horizon + 1, name="horizon"), assets),
        scale / horizon * pd.Series({"dynamic": best, "myopic": myopic}),
    )


def _distributions(fit: Fit) -> RegimeMixture:
    point = {name: value[None] for name, value in fit.model.free(fit.estimates).items()}
    distributions = to_numpy(fit.model.regime_distributions(point))
    if not isinstance(distributions, RegimeMixture) or is_cut(fit.model):
        raise InputError(
            "rebalancing needs regimes whose normal or Student t distributions are fixed, and "
            f"filtered from all assets, which {fit.model!r} lacks; use "
            "MultivariateSwitching, or SwitchingVAR without lags"
        )
    limits.require_at_most(distributions.weights.shape[1], max(_DIVISIONS), "regimes", "use fewer")
    distributions = RegimeMixture(*(None if array is None else array[0] for array in distributions))
    return (
        distributions
        if distributions.weights.shape[1] == 1
        else _with_moments(distributions, fit.estimates)
    )


def _with_moments(distributions: RegimeMixture, estimates: Arrays) -> RegimeMixture:
    """Normal mixtures, moved and stretched to the regimes' estimated means and covariances.

    Weights and components that were averaged apart over draws do not have those.
    """
    gaps = distributions.means - distributions.weights[:, None] @ distributions.means
    cov = np.einsum(
        "kc,kcab->kab",
        distributions.weights,
        distributions.scales + gaps[..., None] * gaps[:, :, None],
    )
    stretch = np.linalg.cholesky(estimates["cov"]) @ np.linalg.inv(np.linalg.cholesky(cov))
    scales = stretch[:, None] @ distributions.scales @ stretch[:, None].mT
    return distributions._replace(
        means=estimates["mean"][:, None] + gaps @ stretch.mT, scales=scales
    )


class _Problem:
    """Expectations are sums over fixed scenarios from each regime."""

    def __init__(
        self,
        fit: Fit,
        distributions: RegimeMixture,
        aversion: float,
        rate: float,
        allowed: Constraints,
        draws: int,
        seed: int,
    ) -> None:
        self.aversion, self.rate, self.allowed = aversion, rate, allowed
        self.transition, regimes = fit.estimates["transition"], len(distributions.weights)
        scenarios = _scenarios(distributions, draws, seed)
        self.regime = np.arange(regimes).repeat(scenarios[0, ..., 0].size)
        self.chances = distributions.weights.repeat(scenarios.shape[2]) / scenarios.shape[2]
        returns = scenarios.reshape(-1, scenarios.shape[-1])
        own = [Mixture.of(*jax.tree.map(itemgetter(k), distributions)) for k in range(regimes)]
        self.log_densities = np.column_stack(
            [distribution.log_density(returns) for distribution in own]
        )
        returns = returns / UNITS[fit.units]
        self.returns = np.expm1(returns) if fit.log else np.maximum(returns, -1)
        self.curvature = aversion * np.atleast_2d(np.cov(self.returns.T))
        self.grid = Beliefs(regimes, _DIVISIONS[regimes])

    def solve(self, today: np.ndarray, horizon: int) -> tuple[np.ndarray, float, float]:
        """Today's weights by horizon, and the log growth of the dynamic and the myopic policy."""
        beliefs = [*self.grid.points, today]
        odds = [(belief @ self.transition)[self.regime] * self.chances for belief in beliefs]
        onward = [self._onward(belief) for belief in beliefs]
        cautious = solve_quadratic(self.curvature, np.zeros(len(self.curvature)), self.allowed)
        myopic = [self._best(chances, cautious) for chances in odds]
        choices, (values, naive), solutions = list(myopic), np.zeros((2, len(beliefs))), []
        solved_at = values
        for _ in range(horizon):
            # Only the differences between beliefs move the weights, and those settle.
            stale, later = np.ptp(values - solved_at) > _SETTLED, (values[:-1], naive[:-1])
            solved_at = values if stale else solved_at
            values, naive = np.zeros((2, len(beliefs)))
            for n, chances in enumerate(odds):
                ahead = onward[n] @ later[0]
                if stale:
                    tilt = special.softmax((1 - self.aversion) * ahead)
                    choices[n] = self._best(chances * tilt, choices[n])
                values[n] = self._worth(chances, choices[n], ahead)
                naive[n] = self._worth(chances, myopic[n], onward[n] @ later[1])
            solutions.append(self.allowed.weights(choices[-1]))
        return np.array(solutions), values[-1], naive[-1]

    def _onward(self, belief: np.ndarray) -> sparse.csr_array:
        with np.errstate(divide="ignore"):
            joint = np.log(belief @ self.transition) + self.log_densities
        return self.grid.interpolation(special.softmax(joint, axis=1))

    def _best(self, odds: np.ndarray, start: np.ndarray) -> np.ndarray:
        loss = partial(crra_loss, self.aversion)
        objective = projection.over_draws(loss, self.returns, self.rate, odds)
        return solve_smooth(objective, start, self.curvature, self.allowed)

    def _worth(self, chances: np.ndarray, solution: np.ndarray, ahead: np.ndarray) -> float:
        gross = 1 + self.rate + (self.returns - self.rate) @ self.allowed.weights(solution)
        growth, power = np.log(np.maximum(gross, RUIN)) + ahead, 1 - self.aversion
        if not power:
            return float(chances @ growth)
        return float(special.logsumexp(power * growth, b=chances) / power)


def _scenarios(
    distributions: RegimeMixture, draws: int, seed: int
) -> Float[np.ndarray, "regime component draw asset"]:
    """In opposite pairs, whose normal shocks have exactly unit covariance."""
    assets = distributions.means.shape[-1]
    points = stats.qmc.Sobol(assets + 1, seed=seed).random_base2((draws - 1).bit_length() - 1)
    normal = special.ndtri(points[:, 1:].clip(1e-9, 1 - 1e-9))
    normal = normal @ np.linalg.inv(np.linalg.cholesky(normal.T @ normal / len(normal))).T
    shocks = normal @ np.linalg.cholesky(distributions.scales).mT
    if (
        distributions.degrees_of_freedom is not None
    ):  # at the midpoints of equal slices, which cuts the tail
        tails = distributions.degrees_of_freedom[..., None]
        ranks = stats.rankdata(points[:, 0]) - 0.5
        shocks = shocks * np.sqrt(tails / stats.chi2.ppf(ranks / len(ranks), tails))[..., None]
    return distributions.means[:, :, None] + np.concatenate([shocks, -shocks], axis=2)
