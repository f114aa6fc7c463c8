"""Tables 1, 2, 4, 6, 7 and 12 to 15, and Figures 2 to 4 and 6 to 13."""

import warnings

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import regimezoo as rz
from regimezoo.results.convergence import variance_of_mean
from replication.judging import DRAWN, Verdict, beside, judge, judge_roughly, published
from replication.pages import Picture, Sections, panels
from replication.samples import Samples
from replication.vu import methods
from replication.vu.designs import Simulated, simulate
from replication.vu.methods import METHODS, PAIRS

REPLICATIONS, SHORT = 100, 100
SIZES, DISTRIBUTIONS = (2, 30), ("normal", "student")
_GAINING_BEAR = (0.0, 1.0)
_UNSTATED = "The paper does not give the means and covariances of its 30 assets."
_OTHER_BEAR = (
    "The unrestricted rows agree. The restriction costs far less likelihood if the volatile regime "
    "is the bear, and our fit finds that; the paper's keeps the labels it began with."
)

Fits = dict[str, tuple[rz.Fit, Simulated]]


def sections(_: Samples) -> Sections:
    yield """# Vu: simulations

The prior is `"paper"`. MCMC is the paper's one chain of 2,000 sweeps, the first 1,000 discarded, so
it is not run on to our own standard of convergence. "-CC" is `tails="calibration"`, and "-A"
`tails="stirling"`. The paper's figures are in brackets.

Two assets have 300, 300 and 400 dates of bear, bull and bear, with the "true" values of Tables 1
and 12. For 30 assets the paper gives only 1,000 dates and 20 switches. Ours have means drawn around
-0.5 and 1, and the same variances and covariances as the pair."""
    with warnings.catch_warnings(action="ignore"):  # short chains, and a bear that gains
        free, signed = (single_fits(2, restricted) for restricted in (False, True))
        wide = single_fits(30, True)
        yield from estimates(free, signed)
        yield from classification(free, signed, wide)
        yield from in_sample()
        yield from out_of_sample()
    yield Verdict("Figures 2 to 4, 6 to 13", DRAWN)


def single_fits(assets: int, restricted: bool) -> Fits:
    series = {
        distribution: simulate(assets, distribution, bear=_GAINING_BEAR)
        for distribution in DISTRIBUTIONS
    }
    return {
        name: (method.fit(series[method.errors].returns, restricted), series[method.errors])
        for name, method in METHODS.items()
    }


def estimates(free: Fits, signed: Fits) -> Sections:
    yield """## Tables 1 and 12: estimates

The paper's unrestricted bear means are near (0, 1), and its "true" ones are the nearest point to
that with a sum of zero. So these series are drawn around (0, 1)."""
    paper, means, errors = published("vu/estimates", 2), {}, {}
    for label, fits in ("no", free), ("yes", signed):
        for name, (fit, series) in fits.items():
            order = [0, 1] if label == "yes" else np.argsort(fit.estimates["mean"].sum(1))
            means[label, name] = _entries(fit.estimates, order)
            errors[label, name] = _entries(_sampling_errors(series), [0, 1])
    ours, errors = (pd.DataFrame(rows, paper.columns).T for rows in (means, errors))
    ours = ours.rename_axis(paper.index.names)
    for item, distribution in ("Table 1", "normal,"), ("Table 12", "t,"):
        rows = [key for key in ours.index if key[1].startswith(distribution)]
        yield beside(ours.loc[rows].dropna(axis=1), paper)
        kept = [name for name in ours if "tails" not in name]
        yield judge(
            item,
            *(table.loc[rows, kept] for table in (ours, paper, 3 * np.sqrt(2) * errors)),
            "three standard errors of the gap between two simulated series (means and scales)",
            _OTHER_BEAR * (item == "Table 1"),
        )
    yield Picture("Figure 6", "Each regime's density of the first asset.", _densities(free, signed))


def _entries(values: dict[str, np.ndarray], order: list[int]) -> np.ndarray:
    scales = values.get("scale", values["cov"])[:, [0, 0, 1], [0, 1, 1]]
    tails = values.get("degrees_of_freedom", np.full(2, np.nan))
    return np.column_stack([values["mean"], scales, tails])[order].ravel()


def _sampling_errors(series: Simulated) -> dict[str, np.ndarray]:
    dates, variances = np.bincount(series.regimes)[:, None], series.scales.diagonal(0, 1, 2)
    products = variances[..., None] * variances[:, None] + series.scales**2
    return {"mean": np.sqrt(variances / dates), "cov": np.sqrt(products / dates[..., None])}


def classification(free: Fits, signed: Fits, wide: Fits) -> Sections:
    yield "## Table 2: the correlation of the two engines' regime probabilities"
    groups = {"2 assets, unrestricted": free, "2 assets": signed, "30 assets": wide}
    table = pd.DataFrame(
        {
            label: {one: _first(fits[one][0]).corr(_first(fits[other][0])) for one, other in PAIRS}
            for label, fits in groups.items()
        }
    )
    yield table.round(4)
    yield judge("Table 2", table, np.ones(table.shape), 0.001, "0.001 of one, as are the paper's")
    yield "## Table 4: mean squared distances from the truth, 30 normal assets"
    found = {name: wide[name][0].estimates for name in PAIRS[0]}
    truth = wide[PAIRS[0][0]][1]
    gaps = {name: (e["mean"] - truth.means, e["cov"] - truth.scales) for name, e in found.items()}
    gaps["between the two"] = tuple(a - b for a, b in zip(*gaps.values(), strict=True))
    columns = ["bear mean", "bear cov", "bull mean", "bull cov"]
    rows = {n: [(part[k] ** 2).mean() for k in (0, 1) for part in pair] for n, pair in gaps.items()}
    ours = pd.DataFrame(rows, columns).T
    paper = pd.DataFrame([[0.216, 0.041, 0.01, 0.003]] * 2 + [[0] * 4], ours.index, columns)
    yield beside(ours, paper, 3)
    yield judge_roughly("Table 4", ours, paper, 0.001, f"{_UNSTATED} The engines agree, as there.")
    for number, fits, pairs, caption in (
        ("2", free, PAIRS[:1], "Two normal assets, unrestricted."),
        ("3", signed, PAIRS[:1], "The same, restricted."),
        ("7 and 8", signed, PAIRS[1:], "Two Student t assets."),
        ("10 and 11", wide, PAIRS, "Thirty assets."),
    ):
        name = f"Figure{'s' if 'and' in number else ''} {number}"
        yield Picture(name, caption, _chains(fits, pairs))


def _first(fit: rz.Fit) -> pd.Series:
    return fit.probabilities().iloc[:, 0]


def replicated(assets: int, name: str) -> pd.DataFrame:
    """One method's measures on each of the short series."""
    method = METHODS[name]
    series = [simulate(assets, method.errors, SHORT, seed) for seed in range(REPLICATIONS)]
    returns = [one.returns for one in series]
    fits = rz.fit_many(method.model(), returns, method.engine, units="percent")
    rows = []
    for place, fit in fits.items():
        truth = series[place]
        errors = fit.probabilities().to_numpy() @ fit.estimates["mean"] - truth.means[truth.regimes]
        divergence = _divergence(fit, truth) if method.errors == "normal" else np.nan
        rows.append([divergence, fit.log_likelihood / SHORT, (errors**2).sum(1).mean()])
    return pd.DataFrame(rows, list(fits), ["KL", "log score", "MSE"])


def _divergence(fit: rz.Fit, truth: Simulated) -> float:
    """From the true to the estimated distribution, averaged over regimes."""
    gap, cov = (fit.estimates["mean"] - truth.means)[..., None], fit.estimates["cov"]
    traces = np.einsum("kii->k", np.linalg.solve(cov, truth.scales + gap @ gap.mT))
    volumes = np.linalg.slogdet(cov)[1] - np.linalg.slogdet(truth.scales)[1]
    return float((traces - gap.shape[1] + volumes).mean() / 2)


def in_sample() -> Sections:
    yield f"## Tables 6 and 13: averages over {REPLICATIONS} series of {SHORT} dates"
    runs = {(f"{size} assets", name): replicated(size, name) for size in SIZES for name in METHODS}
    paper = published("vu/in_sample", 2)
    ours = pd.DataFrame({key: run.mean() for key, run in runs.items()}).T
    ours = ours.rename_axis(paper.index.names)
    yield beside(ours, paper, 3).assign(series=[len(run) for run in runs.values()])
    normal = ours.index.get_level_values(1).str.startswith("normal")
    why = (
        f"{_UNSTATED} Its KL for them is too small for 100 dates. With two assets, a few series "
        f"dominate our mean KL, whose median is {runs['2 assets', PAIRS[0][0]]['KL'].median():.3f}."
    )
    yield judge_roughly("Table 6", ours[normal], paper, 0.001, why)
    yield judge_roughly("Table 13", ours[~normal], paper, 0.001, _UNSTATED)
    for number, size in zip((9, 12), SIZES, strict=True):
        axes = panels(2, len(PAIRS))
        for column, pair in zip(axes.T, PAIRS, strict=True):
            both = pd.concat([runs[f"{size} assets", name] for name in pair], axis=1)
            for ax, measure in zip(column, ("MSE", "log score"), strict=True):
                ax.plot(*both[measure].to_numpy().T, ".", ms=3)
                ax.axline((both[measure].to_numpy().mean(),) * 2, slope=1, color="0.5", lw=0.6)
                ax.set(xlabel=pair[0], ylabel=f"VI's {measure}")
        yield Picture(f"Figure {number}", f"Each series of {size} assets.", axes[0, 0].figure)


def out_of_sample() -> Sections:
    yield f"""## Tables 7, 14 and 15: the last {methods.FORECASTS} of 1,000 dates

VI is refitted at every date. MCMC is refitted every {methods.MCMC_REFIT_EVERY}, and filtered in
between. The columns are [those of the industries](vu_industries.md). Our series end in the bear,
whose means add up to about zero, and the paper's tangency formula then divides by almost
nothing."""
    paper, tables = published("vu/out_of_sample", 2), {}
    for number, size in zip((4, 13), SIZES, strict=True):
        runs = methods.exercises(
            {distribution: simulate(size, distribution).returns for distribution in DISTRIBUTIONS}
        )
        tables[f"{size} assets"] = methods.table_of(runs)
        yield Picture(f"Figure {number}", f"{size} assets.", methods.cumulative_figure(runs))
    ours = pd.concat(tables, names=["data"])
    yield beside(ours, paper, 3)
    normal = ours.index.get_level_values(1).str.startswith("normal")
    pair = ours.index.get_level_values(0) == "2 assets"
    ending = "Its errors and returns are those of a regime with variance 5 and mean 1"
    for item, rows, why in (
        ("Table 7", normal, f"{ending}, where its design ends in the bear. {_UNSTATED}"),
        ("Table 14", ~normal & pair, f"{ending}, which its design does not have."),
        ("Table 15", ~normal & ~pair, _UNSTATED),
    ):
        yield judge_roughly(item, ours[rows], paper, 0.001, why)


def _densities(free: Fits, signed: Fits) -> Figure:
    axes, grid = panels(1, 2, 2.8, sharey=True)[0], np.linspace(-6, 8, 200)[:, None]
    for ax, title, fits in zip(axes, ("Unrestricted", "Restricted"), (free, signed), strict=True):
        for name, dashes in zip(PAIRS[0], ("-", "--"), strict=True):
            values = fits[name][0].estimates
            heights = stats.norm.pdf(grid, values["mean"][:, 0], values["volatility"][:, 0])
            ax.plot(grid, heights, dashes, color=f"C{int(dashes == '--')}")[0].set_label(name)
        stated = stats.norm.pdf(grid, [-0.5, 1], np.sqrt([1, 5]))
        ax.plot(grid, stated, ":", color="black")[0].set_label('"true"')
        ax.set(title=title, xlabel="Return")
    axes[1].legend(frameon=False)
    return axes[0].figure


def _chains(fits: Fits, pairs: list[tuple[str, str]]) -> Figure:
    axes = panels(len(pairs), 3, 1.9)
    for (chances, trace, scores), pair in zip(axes, pairs, strict=True):
        sampled, fast = (fits[name][0] for name in pair)
        chances.plot(_first(sampled), label="MCMC")
        chances.plot(_first(fast), "--", label="VI")
        chances.set_ylabel(pair[0].replace(", MCMC", ""))
        heights = _log_likelihoods(sampled) / len(sampled.returns)
        trace.plot(heights, lw=0.4)
        trace.axhline(fast.log_likelihood / len(fast.returns), color="C1", ls="--")
        _geweke(scores, heights)
    titles = "Probability of the first regime", "Log likelihood a date, by draw", "Geweke's z"
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, fontsize=10)
    axes[0, 0].figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower left", ncols=2, frameon=False
    )
    return axes[0, 0].figure


def _log_likelihoods(fit: rz.Fit) -> np.ndarray:
    draws = {name: array[0] for name, array in fit.model.free(fit.draws).items()}
    with jax.enable_x64(True):
        return np.asarray(jax.lax.map(lambda v: fit.model.log_likelihood(v, fit.returns), draws))


def _geweke(ax: Axes, heights: np.ndarray) -> None:
    """The first tenth against the last half, after dropping more and more draws."""
    firsts, scores = np.linspace(0, len(heights) // 2, 12).astype(int), []
    for rest in (heights[first:] for first in firsts):
        early, late = rest[: len(rest) // 10], rest[len(rest) // 2 :]
        variance = variance_of_mean(early[None]) + variance_of_mean(late[None])
        scores.append((early.mean() - late.mean()) / np.sqrt(variance))
    ax.axhspan(-2, 2, color="0.9")
    ax.plot(firsts, scores, ".")
