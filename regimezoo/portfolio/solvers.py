"""Minimising under linear constraints, with every solver's verdict checked."""

from collections.abc import Callable

import clarabel
import numpy as np
from scipy import linalg, optimize, sparse

from regimezoo.errors import FitError, InputError
from regimezoo.portfolio.conflicts import conflict_text
from regimezoo.portfolio.constraints import Constraints

# Takes the weights; returns a loss and its gradient.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

MAX_LEVERAGE = 1e4  # a weight this large is read as a search running off to infinity
_GUESSES, _LEAST_CURVATURE = 12, 1e-9
UNBOUNDED = (
    "the portfolio problem is unbounded: ever larger positions keep doing better; set bounds, "
    "long_only or a margin"
)


def solve_quadratic(curvature: np.ndarray, slope: np.ndarray, limits: Constraints) -> np.ndarray:
    """The x that minimises x'curvature x / 2 + slope'x + the charges, by Clarabel where it must."""
    scale = np.diag(curvature).max() or 1.0
    if (solution := _by_active_sets(curvature / scale, slope / scale, limits)) is not None:
        return solution
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    outcome = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(limits.padded(curvature)) / scale),
        (limits.padded(slope) + limits.charges) / scale,
        sparse.csc_matrix(np.vstack([limits.equal, limits.below])),
        np.concatenate([limits.equal_to, limits.below_to]),
        [clarabel.ZeroConeT(len(limits.equal)), clarabel.NonnegativeConeT(len(limits.below))],
        settings,
    ).solve()
    status, solution = str(outcome.status).removeprefix("Almost"), np.array(outcome.x)
    if status == "PrimalInfeasible":
        raise InputError(conflict_text(limits))
    if status == "DualInfeasible" or np.abs(solution).max() > MAX_LEVERAGE**2:
        raise InputError(UNBOUNDED)
    if status != "Solved":
        raise FitError(f"the portfolio solver stopped with {status}; look for collinear assets")
    return solution


def _by_active_sets(
    curvature: np.ndarray, slope: np.ndarray, limits: Constraints
) -> np.ndarray | None:
    """For bounds and equalities: guess the weights at a bound, and solve for the others.

    An answer is given only if it meets the conditions for the optimum. Most take a few guesses,
    each far cheaper than setting Clarabel up.
    """
    lower, upper, size = limits.lower, limits.upper, len(slope)
    if limits.size != size or len(limits.below) != np.isfinite([lower, upper]).sum():
        return None
    if (lower > upper).any() or linalg.lapack.dpotrf(curvature - _LEAST_CURVATURE * np.eye(size))[
        1
    ]:
        return None
    system = np.zeros((size + len(limits.equal),) * 2)
    system[:size, :size], system[size:, :size] = curvature, limits.equal
    system[:size, size:] = limits.equal.T
    right, free = np.append(-slope, limits.equal_to), np.ones(len(system), bool)
    low = high = np.zeros(size, bool)
    for _ in range(_GUESSES):
        free[:size], point = ~(low | high), np.zeros(len(system))
        point[:size] = np.where(low, lower, np.where(high, upper, 0))
        try:
            point[free] = np.linalg.solve(system[free][:, free], (right - system @ point)[free])
        except np.linalg.LinAlgError:
            return None
        weights, pushes = point[:size], system @ point - right
        wanted = (
            (weights < lower) | low & (pushes[:size] >= 0),
            (weights > upper) | high & (pushes[:size] <= 0),
        )
        if (wanted[0] == low).all() and (wanted[1] == high).all():
            solved = (
                np.abs(pushes[free]).max(initial=0) < 1e-11 and np.abs(weights).max() < MAX_LEVERAGE
            )
            return weights if solved else None
        low, high = wanted
    return None


def solve_smooth(
    objective: Objective, start: np.ndarray, curvature: np.ndarray, limits: Constraints
) -> np.ndarray:
    """The x that minimises a smooth `objective` plus the charges, by SLSQP from `start`.

    `curvature` is a rough Hessian. It scales the search, and measures what a further step could
    gain, so that the answer is accepted on its optimality conditions and not on the solver's word.
    """
    assets, scale = len(curvature), np.diag(curvature).mean()

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = objective(x[:assets])
        return (loss + limits.charges @ x) / scale, (limits.padded(slope) + limits.charges) / scale

    linear = [
        optimize.LinearConstraint(rows, low, high)
        for rows, low, high in (
            (limits.equal, limits.equal_to, limits.equal_to),
            (limits.below, -np.inf, limits.below_to),
        )
        if len(rows)
    ]
    for _ in range(3):  # a restart drops a poor quasi-Newton matrix
        solution = optimize.minimize(
            scaled,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(-2 * MAX_LEVERAGE, 2 * MAX_LEVERAGE),
            constraints=linear,
            options={"ftol": 1e-15, "maxiter": 1000},
        )
        start, weights = solution.x, solution.x[:assets]
        if np.abs(weights).max() > MAX_LEVERAGE:
            raise InputError(UNBOUNDED)
        slope = objective(weights)[1]
        if np.isfinite(slope).all():
            step = (
                solve_quadratic(curvature, slope - curvature @ weights, limits)[:assets] - weights
            )
            if step @ curvature @ step < 1e-8 * scale * max(1, weights @ weights):
                return solution.x
    raise FitError(
        f"the portfolio solver found no optimum ({solution.message}); try bounds or a margin"
    )
