"""Expected CARA and CRRA utility. Each loss is on the scale of a return, for the solver."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from regimezoo._utils.options import require_choice, require_positive
from regimezoo.data.sample import ByLabel
from regimezoo.data.units import UNITS
from regimezoo.distributions.holding import Holding
from regimezoo.distributions.scenarios import centred_on, cut_tails
from regimezoo.errors import FitError, InputError
from regimezoo.portfolio import projection
from regimezoo.portfolio.constraints import constraints_on
from regimezoo.portfolio.quadratic import as_weights, decimal_moments, simple_rate
from regimezoo.portfolio.ruin import RUIN, require_solvent, warn_if_near_ruin
from regimezoo.portfolio.solvers import solve_quadratic, solve_smooth
from regimezoo.portfolio.terms import Bounds, Groups, Spreads
from regimezoo.results.forecast import Forecast

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(9)

Slopes = tuple[float, np.ndarray, np.ndarray]


def expected_utility(
    forecast: Forecast,
    risk_aversion: float,
    budget: float | None = 1.0,
    long_only: bool = False,
    margin: float | None = None,
    spreads: Spreads = (),
    *,
    utility: str = "cara",
    method: str | None = None,
    bounds: Bounds | None = None,
    groups: Groups | None = None,
    current: ByLabel | None = None,
    cost: ByLabel = 0.0,
    max_turnover: float | None = None,
    riskless: float = 0.0,
    draws: int = 100_000,
    seed: int = 0,
) -> pd.Series:
    """Maximise E[u(r)] for the portfolio's decimal simple return r.

    Args:
        forecast: a `Forecast`, from `Fit.forecast`.
        risk_aversion: the higher, the less risk is taken. It applies to decimal returns; 2 to 10 is
            usual.
        budget: what the weights add up to. None leaves the rest in the riskless asset.
        long_only: forbid short positions.
        margin: the most that the absolute weights may add up to.
        spreads: the names of long-short factors, which count twice toward `margin`.
        utility: "cara" is -exp(-a r), and "crra" is (1 + r)^(1 - a) / (1 - a), or the log at a = 1.
        method: "exact" is the closed form for CARA, and for CRRA a quadrature to 4.5 standard
            deviations of each normal component. "draws" averages over simulated returns, centred on
            their exact mean; Student t tails are cut at 1 in 10,000. "taylor" is Qian's expansion
            to the fourth moment, at the maximum nearest to the mean-variance weights. Default:
            "exact" for one period's normal shocks, and otherwise "draws".
        bounds: `(lower, upper)` on each weight. Each side is a number, one per asset, or None.
        groups: `{name: (assets, lower, upper)}`, limits on the sum of some assets' weights.
        current: the weights now held. Default: all cash.
        cost: the share of each amount traded that is lost, such as 0.001; or one per asset.
        max_turnover: the most that the absolute trades may add up to.
        riskless: the riskless return over the forecast's period, in its units. Zero for excess
            returns.
        draws: how many simulated returns the method "draws" averages over.
        seed: of the random numbers. The same seed gives the same result.

    Returns:
        The weights, as a Series by asset.
    """
    require_positive("risk_aversion", risk_aversion)
    require_choice("utility", utility, ("cara", "crra"))
    excess, cov = decimal_moments(forecast, riskless)
    compounded, scale, rate = forecast.held, UNITS[forecast.units], simple_rate(forecast, riskless)
    heavy = np.isfinite(compounded.mixture.heaviest_tail)
    # A price cannot fall below zero, which matters to CRRA utility and over several periods.
    bounded = isinstance(compounded.mixture, Holding) and (
        utility == "crra" or compounded.periods > 1
    )
    method = method or ("draws" if heavy or bounded else "exact")
    require_choice("method", method, ("exact", "draws", "taylor"))
    if method == "exact" and heavy:
        raise InputError("expected utility is infinite under Student t tails; use method='draws'")
    if method == "taylor" and compounded.mixture.heaviest_tail <= 4:
        raise InputError("these Student t tails have no fourth moment; use method='draws'")
    if method == "taylor" and projection.held_mixture(forecast).skews is not None:
        raise InputError("the expansion takes no skewed shocks; use method='draws'")

    loss: projection.Loss = partial(_cara if utility == "cara" else crra_loss, risk_aversion)
    if method == "draws":
        simulated = compounded.sample(draws, seed).to_numpy()
        simulated = cut_tails(simulated) if heavy else simulated
        simulated = centred_on(simulated, scale * excess + rate, scale)
        objective = projection.over_draws(loss, simulated / scale, rate / scale)
    else:
        if method == "taylor":
            tails = projection.held_mixture(forecast).degrees_of_freedom
            loss = partial(_taylor, utility, risk_aversion, tails)
        objective = projection.over_mixture(loss, forecast, rate)
    limits = constraints_on(
        forecast.mean.index,
        budget,
        long_only,
        margin,
        spreads,
        bounds,
        groups,
        current,
        cost,
        max_turnover,
    )
    curvature = risk_aversion * cov
    # Mean-variance weights can risk ruin, where CRRA is steep, so that search starts cautiously.
    start = solve_quadratic(curvature, -excess * (utility == "cara"), limits)
    if (utility, method) != ("crra", "draws"):
        return as_weights(forecast, limits, solve_smooth(objective, start, curvature, limits))

    def wealth(solution: np.ndarray) -> np.ndarray:
        return 1 + (rate + (simulated - rate) @ limits.weights(solution)) / scale

    try:
        solution = solve_smooth(objective, start, curvature, limits)
    except FitError:
        require_solvent(wealth(start))
        raise
    warn_if_near_ruin(wealth(solution), 1 + rate / scale, risk_aversion)
    return as_weights(forecast, limits, solution)


def _cara(aversion: float, shares: np.ndarray, means: np.ndarray, squares: np.ndarray) -> Slopes:
    exponents = aversion * (aversion * squares / 2 - means)
    peak = exponents.max(where=shares > 0, initial=-np.inf)
    tilted = shares * np.exp(np.minimum(exponents - peak, 0))
    total = tilted.sum()
    return (peak + np.log(total)) / aversion, tilted / -total, tilted * (aversion / 2 / total)


def crra_loss(
    aversion: float, shares: np.ndarray, means: np.ndarray, squares: np.ndarray
) -> Slopes:
    normal = squares.any()
    nodes, weights = (_NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()) if normal else (np.zeros(1), 1.0)
    sd, power = np.sqrt(squares), 1 - aversion
    wealth = 1 + means[:, None] + sd[:, None] * nodes
    solvent, short = np.maximum(wealth, RUIN), np.maximum(1 - wealth / RUIN, 0)
    shortfall, tilted = short + short**2 / 2, shares[:, None] * weights
    if power < 0:
        logs = np.log(solvent) - shortfall
        total = special.logsumexp(power * logs, b=tilted)
        value, tilted = total / power, tilted * np.exp(np.minimum(power * logs - total, 700))
    else:  # utility stays finite at ruin, so it is the utility itself that is continued
        value = (tilted * (special.boxcox(solvent, power) - RUIN**power * shortfall)).sum()
        tilted = tilted * solvent**power
    slopes = tilted * (1 + short) / solvent
    return -value, -slopes.sum(1), -slopes @ nodes / (2 * sd if normal else 1)


def _taylor(
    utility: str,
    aversion: float,
    tails: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
    squares: np.ndarray,
) -> Slopes:
    """u(m) + u2(m) M2 / 2 + u3(m) M3 / 6 + u4(m) M4 / 24, from the mixture's central moments."""
    centre = shares @ means
    gap, inflation = means - centre, 1 / (1 - 2 / tails)
    second, kurtosis = squares * inflation, 3 * (1 - 2 / tails) / (1 - 4 / tails)
    moments = np.stack(
        [
            gap**2 + second,
            gap**3 + 3 * gap * second,
            gap**4 + second * (6 * gap**2 + kurtosis * second),
        ]
    )
    by_gap = shares * np.stack([2 * gap, 3 * moments[0], 4 * moments[1]])
    by_second = shares * np.stack([1 + 0 * gap, 3 * gap, 6 * gap**2 + 2 * kurtosis * second])

    # E[u] = u(m) - u'(m) premium, where premium = terms @ moments.
    orders, factorials = np.arange(1, 4), np.array([2, -6, 24])
    if utility == "cara":
        level, level_slope, decay = centre, 1.0, aversion
        terms, terms_slope = aversion**orders / factorials, np.zeros(3)
    else:
        wealth = max(1 + centre, RUIN)
        level, level_slope, decay = np.log(wealth), 1 / wealth, aversion - 1
        terms = np.cumprod(aversion + orders - 1) / factorials / wealth ** (orders + 1)
        terms_slope = -terms * (orders + 1) / wealth
    moments = moments @ shares
    growth = max(1 + decay * (premium := terms @ moments), 1e-12)
    value = (np.log(growth) / decay if decay else premium) - level
    by_centre = (terms_slope @ moments - terms @ by_gap.sum(1)) / growth - level_slope
    return (
        value,
        terms @ by_gap / growth + by_centre * shares,
        terms @ by_second * inflation / growth,
    )
