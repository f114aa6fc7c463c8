"""Table 8."""

from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz
from replication.judging import judge, require_converged
from replication.pages import Sections
from replication.samples import Samples

FLAT, STICKY = "four regimes, unrestricted, flat rows", "four regimes, unrestricted, sticky rows"
# The paper's prior, but for Dirichlet rows of ones.
_FLAT_ROWS = rz.models.BullBearPrior(
    mean=[-0.7, 0.2, -0.2, 0.3],
    mean_sd=1,
    precision_shape=0.5,
    precision_rate=0.05,
    transition=np.ones((4, 4)),
)
MODELS: dict[str, tuple[dict[str, Any], float]] = {
    "constant mean and variance": ({"regimes": 1}, -14924.1),
    "constant mean, variance mixture": ({"regimes": 1, "variance": "mixture"}, -14256.7),
    "four means, variance mixture": ({"variance": "mixture"}, -14036.4),
    "two regimes": ({"regimes": 2}, -13903.3),
    "four regimes, one variance per market": ({"variance": "market"}, -13849.9),
    FLAT: ({"transitions": "unrestricted", "prior": _FLAT_ROWS}, -13747.3),
    "four regimes": ({}, -13740.4),
    STICKY: ({"transitions": "unrestricted"}, np.nan),
}
_LONG_RUN = 64_000


def sections(samples: Samples) -> Sections:
    yield """# Maheu, McCurdy and Song: Table 8

Log evidence by bridge sampling under `prior="paper"`, and by Chib's method for the two main models.
The series is a reconstruction, which shifts every level. The paper states no prior for a constant
mean, mixture weights or the added transitions; ours are on [the model's
page](../models/bull-bear.md).

Which of the top two wins is decided by that last prior. With flat Dirichlet rows the restricted
model wins, as in the paper. With rows as sticky as the restricted model's own, it loses."""
    returns, rows = samples.weekly_market(), {}
    for name, (options, paper) in MODELS.items():
        fit = rz.fit(rz.models.BullBear(**{"prior": "paper"} | options), returns)
        if not fit.converged:
            fit = rz.fit(fit.model, returns, draws=_LONG_RUN, start=fit)
        found = rz.evidence(fit, draws=4000)
        rows[name] = {"paper": paper, "bridge": found.log, "se": found.se}
        rows[name] |= {
            "draws a chain": int(fit.posterior.details["length"]),
            "converged": fit.converged,
        }
        if name in ("two regimes", "four regimes"):
            rows[name]["Chib"], rows[name]["Chib's se"], _ = rz.evidence(fit, "chib")
    table = pd.DataFrame.from_dict(rows, orient="index")
    yield table.round(2)
    yield require_converged("Table 8", table["converged"])
    ours, paper = (table[n].drop(STICKY) - table[n]["four regimes"] for n in ("bridge", "paper"))
    yield f"With flat rows the restricted model wins by {-ours[FLAT]:.1f}; in the paper, by 6.9."
    rule = "5, or 10% if more, as log Bayes factors against four regimes, with flat rows"
    yield judge("Table 8", ours, paper, np.fmax(paper.abs() / 10, 5), rule)
