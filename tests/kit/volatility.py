"""Moving volatility in plain NumPy loops, which owe nothing to the code under test."""

import numpy as np
import pandas as pd
from arch.univariate import SkewStudent
from scipy import integrate, stats

GARCH = {
    "omega": np.array([0.9, 0.03]),
    "alpha": np.array([0.05, 0.04]),
    "gamma": np.array([0.15, 0.06]),
    "beta": np.array([0.7, 0.85]),
    "mean": np.array([[0.05], [0.05]]),
    "transition": np.array([[0.96, 0.04], [0.02, 0.98]]),
}


def shock_density(tails=None, skew=0.0):
    if tails is None:
        return stats.norm.pdf
    distribution = SkewStudent()

    def density(z):
        points = np.atleast_1d(z)
        logs = distribution.loglikelihood(
            [tails, skew], points, np.ones(len(points)), individual=True
        )
        return np.exp(logs).reshape(np.shape(z))

    return density


class Recursion:
    def __init__(self, kind, omega, alpha, gamma, beta, density=stats.norm.pdf):
        def moment(function):
            return sum(
                integrate.quad(lambda z: function(z) * density(z), *span, epsabs=1e-12)[0]
                for span in [(-np.inf, 0), (0, np.inf)]
            )

        self.kind, self.omega, self.beta = kind, omega, beta
        self.power = 1 if kind == "tgarch" else 2
        if kind == "egarch":
            size = moment(abs)
            self.news, self.kept = lambda z: alpha * (abs(z) - size) + gamma * z, beta
        else:
            self.news = lambda e: (alpha + gamma * (e < 0)) * abs(e) ** self.power
            self.kept = beta + moment(self.news)
        self.state = omega / (1 - self.kept)

    @property
    def volatility(self):
        return np.exp(self.state / 2) if self.kind == "egarch" else self.state ** (1 / self.power)

    def see(self, residual):
        fed = residual / self.volatility if self.kind == "egarch" else residual
        moved = self.omega + self.news(fed) + self.beta * self.state
        self.state = np.where(np.isnan(residual), self.omega + self.kept * self.state, moved)


def recursions(kind, values, densities=(stats.norm.pdf,) * 3):
    names = "omega", "alpha", "gamma", "beta"
    rows = zip(*(np.atleast_1d(values.get(n, 0 * values["beta"])) for n in names), strict=True)
    return [Recursion(kind, *row, density) for row, density in zip(rows, densities, strict=False)]


def long_run(moves):
    return np.linalg.matrix_power(moves, 2**20)[0] / np.linalg.matrix_power(moves, 2**20)[0].sum()


def dated(values):
    dates = pd.date_range("1950-01-04", periods=len(values), freq="7D", name="date")
    table = pd.DataFrame(values, dates)
    return table.set_axis([f"asset {number}" for number in range(table.shape[1])], axis=1)


def simulate_garch(length, seed=0, values=GARCH):
    """Returns of two GJR regimes with normal shocks, and each date's true volatility."""
    random, distributions, regime, rows = (
        np.random.default_rng(seed),
        recursions("gjr", values),
        1,
        [],
    )
    for _ in range(length):
        regime = int(random.random() > values["transition"][regime, 0])
        volatility = float(distributions[regime].volatility)
        residual = volatility * random.standard_normal()
        rows.append((values["mean"][0, 0] + residual, volatility))
        for distribution in distributions:
            distribution.see(residual)
    returns, volatilities = np.array(rows).T
    return dated(returns), volatilities


def simulate_pair(length, seed=0):
    """Two GJR series, whose Student t shocks have a correlation of 0.85 or 0 by regime."""
    random, regime, rows = np.random.default_rng(seed), 1, []
    distributions = [Recursion("gjr", omega, 0.05, 0.12, 0.84) for omega in (0.05, 0.2)]
    for _ in range(length):
        regime = int(random.random() > GARCH["transition"][regime, 0])
        tie, (first, second) = (0.85, 0)[regime], random.standard_normal(2)
        shocks = np.array([first, tie * first + np.sqrt(1 - tie**2) * second])
        volatility = np.array([distribution.volatility for distribution in distributions])
        residuals = volatility * shocks * np.sqrt(6 / random.chisquare(8))
        rows.append([*residuals, volatility[0]])
        for distribution, residual in zip(distributions, residuals, strict=True):
            distribution.see(residual)
    return dated(np.array(rows)[:, :2]), np.array(rows)[:, 2]
