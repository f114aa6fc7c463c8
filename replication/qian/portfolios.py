"""Tables 1 to 5, and Figures 1 and 2."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import regimezoo as rz
from replication.judging import DRAWN, Verdict, beside, judge, published, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

SEEDS, AVERSIONS = range(5), (1, 3, 5, 7, 9, 11)
_ONE_MODE = (
    "The paper ran one chain, in a mode that it does not describe, under a prior that it omits."
)


def sections(samples: Samples) -> Sections:
    returns, paper = samples.world_indices(), published("qian/tables", 2)
    yield """# Qian: predictive distribution and portfolios

Default `MixtureSwitching()`: three regimes of three components, with one shared covariance. The
paper states no hyperparameters, so the prior is `"auto"`. Its figures are in brackets."""
    yield from description(returns, paper)
    fits = [rz.fit(rz.models.MixtureSwitching(), returns, seed=seed) for seed in SEEDS]
    yield require_converged("Tables 3 to 5", [fit.converged for fit in fits])
    yield from modes(fits)
    forecast = fits[0].forecast()
    ours = forecast.summary().assign(variance=forecast.volatility**2)[paper.loc[3].index].T
    yield "## Table 3: the predictive distribution"
    yield 'In percent a day; "gain" is the chance of one.'
    yield beside(ours, paper.loc[3], 3)
    reach = np.array([np.sqrt(ours.loc["variance"]) / 20, ours.loc["variance"] / 10, [0.02] * 6])
    rule = "0.05 standard deviations (means), 10% (variances) or 0.02 (chances of a gain)"
    yield judge("Table 3", ours, paper.loc[3], reach, rule, _ONE_MODE)
    yield """## Tables 4 and 5: weights in percent, with short sales and long only

Risk aversion applies to percent returns, so `risk_aversion` is 100 times it. The fourth-order term
has 1/24 where the paper prints 1/6, and the moments are exact where the paper's are simulated."""
    for number in 4, 5:
        ours = weights(forecast, long_only=number == 5)
        yield beside(ours, paper.loc[number], 1)
        why = f"{_ONE_MODE} The weights turn on rare components, which differ between modes."
        yield judge(f"Table {number}", ours, paper.loc[number], 10, "10 points", why)
    normal = rz.fit(rz.models.MixtureSwitching(1, 1), returns)
    yield Picture(
        "Figure 1", "Kolmogorov-Smirnov statistics, by draw.", _residuals(normal, fits[0])
    )
    distributions = {"Bayesian": forecast, "plug-in": rz.portfolio.plug_in(returns)}
    frontiers = rz.plots.frontiers(
        {name: rz.portfolio.frontier(distribution) for name, distribution in distributions.items()}
    )
    yield Picture("Figure 2", "Frontiers, in percent a day.", frontiers.figure)
    yield Verdict("Figures 1 and 2", DRAWN)


def description(returns: pd.DataFrame, paper: pd.DataFrame) -> Sections:
    why = "The paper does not say how it joined the markets' calendars, and its sample is shorter."
    ours = rz.analysis.describe_returns(returns)[paper.loc[1].index].T
    yield "## Table 1: the returns"
    yield beside(ours, paper.loc[1], 3)
    reach = np.fmax(paper.loc[1].abs() / 10, np.array([0.005, 0.05, 0, 0, 0])[:, None])
    yield judge("Table 1", ours, paper.loc[1], reach, "10%, 0.005 (means) or 0.05 (skewness)", why)
    yield "## Table 2: their covariance"
    yield beside(returns.cov(), paper.loc[2], 3)
    yield judge("Table 2", returns.cov(), paper.loc[2], paper.loc[2] / 20, "5%", why)


def weights(forecast: rz.Forecast, *, long_only: bool = False) -> pd.DataFrame:
    rows = {
        str(a): rz.portfolio.expected_utility(forecast, 100 * a, 1, long_only, method="taylor")
        for a in AVERSIONS
    }
    return 100 * pd.DataFrame(rows).T.rename_axis("risk aversion")


def modes(fits: list[rz.Fit]) -> Sections:
    yield """## Modes

With a shared covariance, only the components' means can produce turbulence, and there are many ways
to place them. The fit [searches for these modes](../engines.md#several-modes) and weighs them. From
seed 0:"""
    yield fits[0].modes.replace(np.inf, np.nan).round(3)
    forecasts, rows = [fit.forecast() for fit in fits], []
    for fit in fits:
        draws = fit.model.free(fit.parameter_draws)
        chosen = [{n: array[row] for n, array in draws.items()} for row in range(0, 200)]
        best = max(fit.model.log_likelihood(values, fit.returns) for values in chosen)
        rows.append([*fit.modes.iloc[0][["weight", "log_evidence"]], fit.log_likelihood, best])
    columns = ["best mode's weight", "its log evidence", "at the estimates", "best of 200 draws"]
    table = pd.DataFrame(rows, columns=columns).rename_axis("seed")
    variances = np.array([forecast.volatility**2 for forecast in forecasts])
    held = np.array([weights(forecast) for forecast in forecasts])
    spread = (variances.max(0) / variances.min(0) - 1).max()
    gaps = [np.ptp(table[columns[1]]), 100 * spread, np.ptp(held, axis=0).max()]
    yield "From each seed, with the log likelihood in the last two columns:"
    yield table.round(2)
    yield f"""Across seeds, predictive variances differ by at most {gaps[1]:.1f}%, and the
weights of Table 4 by at most {gaps[2]:.1f} points."""
    shortfall = max((table[columns[3]] - table[columns[2]]).max(), 0)
    rule = "1 (log evidence), 2% (variances), 3 points (weights) and 5 (below the best draw)"
    yield judge("Five seeds", [*gaps, shortfall], np.zeros(4), [1, 2, 3, 5], rule)


def _residuals(normal: rz.Fit, mixture: rz.Fit) -> Figure:
    axes = panels(2, 3, 1.8, sharex=True).ravel()
    for name, fit in ("one normal distribution", normal), ("the mixture", mixture):
        statistics = rz.analysis.kolmogorov_smirnov_check(fit)
        for ax, (asset, values) in zip(axes, statistics.items(), strict=True):
            ax.hist(values, 15, alpha=0.7, label=name)
            ax.set(title=asset, yticks=[])
    for ax in axes:
        ax.set_xlim(left=0.02)
        ax.axvline(
            statistics.attrs["critical_value"][0], color="black", ls=":", label="1% critical value"
        )
    axes[0].figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return axes[0].figure
