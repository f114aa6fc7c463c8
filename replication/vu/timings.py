"""Tables 3, 5 and 9, and Figure 1, as ratios."""

import warnings
from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np
import pandas as pd

import regimezoo as rz
from replication.judging import DRAWN, Verdict, judge
from replication.pages import Picture, Sections, panels
from replication.samples import Samples
from replication.vu.designs import simulate
from replication.vu.methods import METHODS, PAIRS, SAMPLER

RUNS, SIZES, FEW_SWEEPS = 3, (100, 200, 400, 1000), 10
# VI's time in percent of MCMC's, in the order of PAIRS.
PAPER = {
    "2 assets": [7.56, 8.99, 15.38, 9.61],
    "30 assets": [1.02, 1.98, 1.74, 2.59],
    "IP40": [0.17, 0.25, 0.55, 0.23],
}


def seconds(work: Callable[[], object]) -> float:
    start = process_time()
    work()
    return process_time() - start


def shares(returns: pd.DataFrame, name: str) -> np.ndarray:
    """VI's time in percent of MCMC's, in each run."""
    fit = partial(rz.fit, METHODS[name].model(), returns, units="percent")
    fast = fit("vi")
    fit(SAMPLER, draws=1, warmup=0, start=fast)
    runs = [
        [seconds(partial(fit, "vi")), seconds(partial(fit, SAMPLER, start=fast))]
        for _ in range(RUNS)
    ]
    return 100 * np.divide(*np.transpose(runs))


def by_size(assets: int) -> list[float]:
    """Seconds for VI, and for one sweep, on 100 dates."""
    returns = simulate(assets, "normal", 100).returns
    fit = partial(rz.fit, rz.models.MultivariateSwitching(), returns, units="percent")
    fast = fit("vi")
    sweeps = partial(fit, SAMPLER, draws=1, start=fast)
    sweeps(warmup=0)
    extra = seconds(partial(sweeps, warmup=FEW_SWEEPS)) - seconds(partial(sweeps, warmup=0))
    return [seconds(partial(fit, "vi")), extra / FEW_SWEEPS]


def sections(samples: Samples) -> Sections:
    yield f"""# Vu: computing time

VI's processor time in percent of that of the paper's 2,000 sweeps, once both are compiled: the
median and range of {RUNS} runs, with the paper's share in brackets. VI includes its search over
several starts, and MCMC begins at its result. Seconds would only compare two machines."""
    with warnings.catch_warnings(action="ignore"):
        found = {}
        for data in PAPER:
            for name, _ in PAIRS:
                distribution, size = METHODS[name].errors, data.split()[0]
                returns = (
                    simulate(int(size), distribution).returns
                    if size.isdigit()
                    else samples.industries()
                )
                found[data, name.replace(", MCMC", "")] = shares(returns, name)
        sizes = pd.DataFrame(map(by_size, SIZES), SIZES, ["VI", "sweep"])
    runs = pd.DataFrame(found).T.assign(paper=np.concatenate(list(PAPER.values())))
    ours = runs.drop(columns="paper")
    spans = ours.agg(["median", "min", "max"], axis=1).join(runs["paper"])
    text = spans.apply(lambda row: "{:.1f}, {:.1f} to {:.1f} ({:g})".format(*row), axis=1)
    yield text.unstack(0).loc[runs.index.unique(1), list(PAPER)]
    why = "VI is the quicker here too, by less: a compiled sweep costs about one of its iterations."
    for item, rows in ("Table 3", ["2 assets", "30 assets"]), ("Table 9, IP40", ["IP40"]):
        logs = np.log(spans.loc[rows, ["median", "paper"]].to_numpy().T)
        yield judge(item, *logs, np.log(2), "a factor of two, as shares", why)
    yield Verdict(
        "Table 5", "not empirical", "Orders of cost. Ours need no sampling for one restriction."
    )
    sizes["2,000 sweeps"] = 2000 * sizes.pop("sweep")
    ax = panels(1, 1, 3)[0, 0]
    ax.loglog(sizes / sizes["VI"].iloc[0], "o-", label=sizes.columns)
    ax.set(xlabel="Assets, on 100 dates", ylabel="Time, with VI of 100 assets as one")
    ax.set_xticks(SIZES, map(str, SIZES))
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False)
    caption = f"Under the default prior, from one run. The sweeps are scaled up from {FEW_SWEEPS}."
    yield Picture("Figure 1", caption, ax.figure)
    yield Verdict("Figure 1", DRAWN)
