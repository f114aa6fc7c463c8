"""Tables 1 to 3, and Figures 1 and 2."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2

import regimezoo as rz
from replication.judging import DRAWN, Verdict, beside, judge, published, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

PAPERS_MAXIMUM = -3702.17
# The last column of Table 2: what is tested, in which model, against which, and the paper's ratio.
_TESTS = [
    ("H", "MSIH(2,0)", "MSI(2,0)", 129.30),
    ("I", "MSIH(2,0)", "MSH(2,0)", 23.04),
    ("VAR", "MSIA(2,1)", "MSI(2,0)", 88.21),
    ("H", "MSIAH(2,1)", "MSIA(2,1)", 134.98),
    ("VAR", "MSIAH(2,1)", "MSIH(2,0)", 93.88),
    ("H", "MSIH(3,0)", "MSI(3,0)", 212.45),
    ("VAR", "MSIA(3,1)", "MSI(3,0)", 154.90),
    ("H", "MSIAH(3,1)", "MSIA(3,1)", 156.72),
    ("VAR", "MSIAH(3,1)", "MSIH(3,0)", 99.17),
    ("H", "MSIH(4,0)", "MSI(4,0)", 209.40),
    ("VAR", "MSIA(4,1)", "MSI(4,0)", 253.50),
]
_FAMILIES = [("intercept", *more) for more in ((), ("covariance",))]


def papers_fit(fit: rz.Fit) -> rz.Fit:
    """The local maximum of MSIH(2,0) that the paper reports."""
    listed = (local for local, _ in rz.analysis.maxima(fit))
    return min(listed, key=lambda local: abs(local.log_likelihood - PAPERS_MAXIMUM))


def sections(samples: Samples) -> Sections:
    returns = samples.regions()
    yield "# Guidolin and Ria: estimates\n\nThe paper's figures are in brackets."
    paper = published("guidolin_ria/returns")
    ours = rz.analysis.describe_returns(returns, riskless=rz.datasets.riskless())[paper.columns]
    yield "## Table 1"
    yield beside(ours.T, paper.T, 3)
    why = "The paper's skewness for Europe does not follow from its own Jarque-Bera statistic."
    yield judge("Table 1", ours, paper, np.fmax(paper.abs() / 50, 0.01), "2% or 0.01", why)
    with warnings.catch_warnings(action="ignore", category=rz.DataWarning):  # of Davies' bound
        table = search(returns)
        yield from selection(table)
    local = papers_fit(table["fit"]["MSIH(2,0)"])
    yield from parameters(table["fit"]["VAR(0)"], table["fit"]["MSIH(2,0)"], local)
    yield Picture(
        "Figure 1",
        "The regime with the lower mean, smoothed.",
        _chances(table["fit"]["MSIH(2,0)"], local),
    )
    yield Picture("Figure 2", "Frontiers at the paper's maximum, by horizon.", _frontiers(local))
    yield Verdict("Figures 1 and 2", DRAWN, "Section 3.4's bull risks do not follow from Table 3.")


def search(returns: pd.DataFrame) -> pd.DataFrame:
    with_lags = [(*family, "lags") for family in _FAMILIES]
    grids = [
        ((1, 2, 3, 4), (0,), [("covariance",), *_FAMILIES]),
        ((1, 2, 3, 4), (1,), with_lags),
    ]
    return pd.concat(rz.analysis.specification_search(returns, *grid) for grid in grids)


def selection(table: pd.DataFrame) -> Sections:
    paper = published("guidolin_ria/models")
    rows = table.loc[[*paper.index, "MSIAH(4,1)"]]
    ours = rows[paper.columns].astype(float)
    yield """## Table 2

Criteria are per date, and each model conditions on its own lags, as in the paper. "lr" and
"davies_p" are against one regime. The paper found no estimate of MSIAH(4,1)."""
    edges = ["yes" if "degenerate" in " ".join(fit.notes) else "" for fit in rows["fit"]]
    shown = [beside(ours[ours.columns[:2]], paper), beside(ours[ours.columns[2:-1]], paper, 3)]
    yield pd.concat([*shown, beside(ours[["parameters"]], paper, 0)], axis=1).assign(
        degenerate=edges
    )
    yield require_converged("Table 2", rows["problem"] == "")
    heights = ours["log_likelihood"]
    lower = heights.index[heights < paper["log_likelihood"].reindex(heights.index) - 0.5]
    why = (
        f"Ours is lower for {', '.join(lower)}, where the paper's exceeds that of the model which "
        "nests it. Its other maxima are local."
    )
    judged = heights[paper.index], paper["log_likelihood"]
    yield judge(
        "Table 2", *judged, 0.5, "0.5 in log likelihood", why * (list(lower) == ["MSH(2,0)"])
    )
    yield from nested_tests(table)
    yield """Hansen's bound, which the paper describes, on the default grid of
`analysis.hansen_bound`:"""
    fits = table["fit"]
    bounds = {
        name: rz.analysis.hansen_bound(fits[f"VAR({name[-2]})"], fits[name])[::2]
        for name in rows.index[rows.index.str.contains("(2,", regex=False)]
    }
    yield pd.DataFrame(bounds, ["standardised ratio", "p-value, at most"]).T.round(4)


def nested_tests(table: pd.DataFrame) -> Sections:
    yield """The last column's likelihood ratios. The paper's tests of a lag set 272 dates
against 273, which adds about 35 to the ratio; ours follow it, and then drop the first date from
both."""
    rows = {}
    for what, full, restricted, paper in _TESTS:
        large, small = table.loc[full], table.loc[restricted]
        ratio, added = (
            2 * (large.log_likelihood - small.log_likelihood),
            large.parameters - small.parameters,
        )
        fair = ratio
        if what == "VAR":
            model = small.fit.model
            shorter = rz.models.SwitchingVAR(model.regimes, 0, model.switching, presample=1)
            values = model.free(small.fit.estimates)
            start = rz.from_parameters(shorter, small.fit.returns, **values)
            fair = 2 * (
                large.log_likelihood - rz.fit(shorter, start.returns, start=start).log_likelihood
            )
        rows[what, f"{full} against {restricted}"] = [
            ratio,
            paper,
            fair,
            added,
            chi2.sf(fair, added),
        ]
    columns = ["ratio", "paper's", "on the same dates", "degrees of freedom", "p-value"]
    yield pd.DataFrame(rows, columns).T.round(3)


def parameters(single: rz.Fit, best: rz.Fit, local: rz.Fit) -> Sections:
    listed = ", ".join(f"{fit.log_likelihood:.2f}" for fit, _ in rz.analysis.maxima(best))
    yield f"""## Table 3

The paper reports a local maximum of MSIH(2,0). Those found are {listed}. The two regimes
here are at {local.log_likelihood:.2f}. Volatilities stand on the diagonal, and correlations
below it."""
    order, paper = np.argsort(local.estimates["mean"].sum(1)), published("guidolin_ria/regimes", 2)
    blocks, errors = {}, {}
    for name, fit, regime in (
        ("single state", single, 0),
        ("bear", local, order[0]),
        ("bull", local, order[1]),
    ):
        cov, sd = fit.estimates["cov"][regime], fit.estimates["volatility"][regime]
        matrix = np.where(np.tri(len(sd)), cov / np.outer(sd, sd) + np.diag(sd - 1), np.nan)
        rows = [fit.estimates["mean"][regime], *matrix]
        blocks[name] = pd.DataFrame(rows, ["mean", *fit.returns], fit.returns.columns)
        errors[name] = rz.analysis.standard_errors(fit)["mean"][regime]
    ours = pd.concat(blocks)
    yield beside(ours, paper, 3)
    yield "Standard errors of the means:"
    yield pd.DataFrame(errors, ours.columns).T.round(3)
    moves = local.estimates["transition"][np.ix_(order, order)]
    chain = pd.DataFrame(
        [np.diag(moves), rz.chain.ergodic(moves), rz.chain.durations(moves)],
        ["stay probability", "ergodic probability", "duration"],
        ["bear", "bull"],
    )
    theirs = pd.DataFrame(
        [[0.973, 0.965], [0.557, 0.443], [36.34, 28.91]], chain.index, chain.columns
    )
    yield beside(chain, theirs, 3)
    mine, stated = (np.append(*pair) for pair in ((ours, chain), (paper, theirs)))
    why = "The paper's optimiser stopped at a slightly different point."
    yield judge("Table 3", mine, stated, np.fmax(np.abs(stated) / 50, 0.01), "2% or 0.01", why)


def _chances(best: rz.Fit, local: rz.Fit) -> Figure:
    axes = panels(2, 1, 1.6, sharex=True)[:, 0]
    for ax, fit, name in zip(axes, (local, best), ("Paper's", "Highest"), strict=True):
        ax.plot(fit.probabilities().iloc[:, fit.estimates["mean"].sum(1).argmin()])
        ax.set(ylabel=f"{name} maximum", xmargin=0)
    return axes[0].figure


def _frontiers(fit: rz.Fit) -> Figure:
    axes = panels(1, 3, 3, sharex=True, sharey=True)[0]
    names = dict(
        zip(
            np.array(fit.model.regime_names)[fit.estimates["mean"].sum(1).argsort()],
            ("bear", "bull"),
            strict=True,
        )
    )
    for ax, horizon in zip(axes, (1, 6, 36), strict=True):
        tables = rz.portfolio.frontiers_by_regime(fit, horizon, targets=np.linspace(0, 4, 30))
        for name, dashes in zip(
            [*names, "ergodic", "single state"], ("-", "-", ":", "--"), strict=True
        ):
            ax.plot(
                tables[name]["volatility"],
                tables[name]["mean"],
                dashes,
                label=names.get(name, name),
            )
        ax.set(title=f"Month {horizon}", xlabel="Volatility (%)")
    axes[0].set_ylabel("Mean (%)")
    axes[0].legend(frameon=False)
    return axes[0].figure
