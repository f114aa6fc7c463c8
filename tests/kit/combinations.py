"""The 24 combinations of transitions, mean, scale and shock, and a plain filter for them all."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import softmax

from regimezoo.models import Composed, SwitchingGARCH, SwitchingVAR, parts
from tests.kit.volatility import long_run, shock_density


class Combination(NamedTuple):
    transitions: str
    mean: str
    scale: str
    shock: str

    def __str__(self):
        return "-".join(self)

    @property
    def lags(self):
        return int(self.mean == "regression")

    @property
    def columns(self):
        return ["x"] * self.lags + ["z"] * (self.transitions == "driven")

    def exog(self, table):
        return table[self.columns] if self.columns else None

    def preset(self):
        options = {"lags": self.lags, "errors": self.shock}
        options["transition_exog"] = ["z"] * (self.transitions == "driven")
        if self.scale == "garch":
            return SwitchingGARCH(2, "gjr", mean="switching", presample=0, **options)
        return SwitchingVAR(2, **options)

    def values(self):
        """Each of the model's parameters, and no others."""
        values = {"intercept" if self.lags else "mean": np.array([[-0.3], [0.1]])}
        if self.lags:
            values["lag_coefficients"] = np.full((2, 1, 1, 1), 0.3)
            values["exog_coefficients"] = np.full((2, 1, 1), -0.6)
        if self.transitions == "driven":
            logits = [[[0, 0], [-2.5, -1.0]], [[-3.0, 1.2], [0, 0]]]
            values["transition_coefficients"] = np.array(logits, float)
        else:
            values["transition"] = np.array([[0.92, 0.08], [0.04, 0.96]])
        if self.scale == "garch":
            garch = {"omega": [1.0, 0.03], "alpha": [0.06, 0.03], "gamma": [0.1, 0.05]}
            values |= {name: np.array(own) for name, own in (garch | {"beta": [0.75, 0.8]}).items()}
        else:
            values["cov" if self.shock == "normal" else "scale"] = np.array([[[5.0]], [[0.5]]])
        if self.shock != "normal":
            values["degrees_of_freedom"] = np.array([5.0, 9.0])
        return values | ({"skew": np.array([-0.35, 0.25])} if self.shock == "skewt" else {})


COMBINATIONS = [
    Combination(*choice)
    for choice in product(
        ("free", "driven"),
        ("constant", "regression"),
        ("constant", "garch"),
        ("normal", "student", "skewt"),
    )
]


@dataclass(frozen=True, eq=False, repr=False)
class FromParts(Composed):
    """As a user would put it together, with the scale ahead of the shock."""

    transitions: str
    mean: str
    scale: str
    shock: str

    def choose_parts(self):
        chain = parts.FreeTransitions(2, first="ergodic")
        if self.transitions == "driven":
            chain = parts.DrivenTransitions(2, ["z"])
        mean = parts.ConstantMean(2, switches=True)
        if self.mean == "regression":
            mean = parts.Regression(2, lags=1, regressors=["x"])
        scale = parts.Covariance(2, name="cov" if self.shock == "normal" else "scale")
        scale = parts.Garch(2, "gjr") if self.scale == "garch" else scale
        return chain, mean, scale, parts.Shocks(self.shock)


def regressors(dates, seed=0):
    noise = np.random.default_rng(seed).standard_normal((dates, 2))
    return pd.DataFrame(noise, columns=["x", "z"])


class PlainFilter:
    """Hamilton's filter, a date at a time. Its arrays may have a last axis over paths."""

    def __init__(self, values, first_z=0.0):
        self.values, self.last = values, 0.0
        self.levels = values.get("intercept", values.get("mean"))[:, 0]
        self.tails = values.get("degrees_of_freedom", [None, None])
        self.skews = values.get("skew", [0.0, 0.0])
        self.densities = list(map(shock_density, self.tails, self.skews))
        self.belief, self.centre = (
            long_run(self.moves(first_z)),
            long_run(self.moves(0)) @ self.levels,
        )
        if "omega" in values:
            below = [
                integrate.quad(lambda z, own=own: z**2 * own(z), -np.inf, 0, epsabs=1e-12)[0]
                for own in self.densities
            ]
            self.kept = values["alpha"] + values["gamma"] * below + values["beta"]
            self.variances = (values["omega"] / (1 - self.kept))[:, None]
        else:
            inflation = 1 if self.tails[0] is None else self.tails / (self.tails - 2)
            self.variances = (values.get("cov", values.get("scale")).ravel() * inflation)[:, None]

    def moves(self, z):
        if "transition" in self.values:
            return self.values["transition"]
        return softmax(self.values["transition_coefficients"] @ [1, z], axis=1)

    def shift(self, x):
        if "lag_coefficients" not in self.values:
            return 0.0
        slopes = [self.values[f"{name}_coefficients"].flat[0] for name in ("lag", "exog")]
        return slopes[0] * self.last + slopes[1] * x

    def density(self, value, x):
        """By regime."""
        spreads = np.sqrt(self.variances[:, 0])
        shocks = (value - self.shift(x) - self.levels) / spreads
        return (
            np.array([own(one) for own, one in zip(self.densities, shocks, strict=True)]) / spreads
        )

    def see(self, value, x):
        if "omega" in self.values:
            omega, alpha, gamma, beta = (
                self.values[name][:, None] for name in ("omega", "alpha", "gamma", "beta")
            )
            residual = value - self.shift(x) - self.centre
            news = (alpha + gamma * (residual < 0)) * residual**2
            self.variances = omega + news + beta * self.variances
        self.last = value

    def log_likelihood(self, returns, table, lags):
        total = 0.0
        for date, (value, (x, z)) in enumerate(zip(returns, table.to_numpy(), strict=True)):
            self.belief = self.belief @ self.moves(z) if date else self.belief
            if date < lags:
                self.last = value
                continue
            joint = self.belief * self.density(value, x)
            self.belief, total = joint / joint.sum(), total + np.log(joint.sum())
            self.see(value, x)
        return total

    def simulate(self, table, paths, random):
        """(date, path) returns. Shocks invert the distribution function on a grid."""
        grid = np.sinh(np.linspace(-6, 6, 200_001))
        ladders = [np.cumsum(own(grid) * np.gradient(grid)) for own in self.densities]
        regime, days = (random.random(paths) > self.belief[0]).astype(int), []
        for x, z in table.to_numpy():
            regime = (random.random(paths) > self.moves(z)[regime, 0]).astype(int)
            shocks = [np.interp(random.random(paths), ladder, grid) for ladder in ladders]
            every = self.levels[:, None] + np.sqrt(self.variances) * shocks
            days.append(self.shift(x) + every[regime, np.arange(paths)])
            self.see(days[-1], x)
        return np.array(days)
