"""Maheu, McCurdy and Song's Table 8."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import regimezoo as rz

MODELS: dict[str, tuple[dict[str, Any], float]] = {
    "constant mean and variance": ({"regimes": 1}, -14924.1),
    "constant mean, variance mixture": ({"regimes": 1, "variance": "mixture"}, -14256.7),
    "four means, variance mixture": ({"variance": "mixture"}, -14036.4),
    "two regimes": ({"regimes": 2}, -13903.3),
    "four regimes, one variance per market": ({"variance": "market"}, -13849.9),
    "four regimes, unrestricted transitions": ({"transitions": "unrestricted"}, -13747.3),
    "four regimes": ({}, -13740.4),
}


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    yield """# Maheu, McCurdy and Song: Table 8

Log evidence by bridge sampling, with `prior="paper"` and 4 x 1,000 draws, and by Chib's method for
the two main models. The series is a reconstruction, which shifts every level. The paper states no
prior for a constant mean, mixture weights or the added transitions; ours are in
[the model's page](../models/bull-bear.md).

The ranking is the paper's but for the top two: here unrestricted transitions win. The data
support that, as the free four-regime maximum likelihood is -13665 against -13691 at the
restricted posterior mean. The paper's reverse order may come from its unstated prior on the
added transitions, or from its slowly mixing sampler; we cannot tell which. Rows marked as not
converged missed the R-hat or ESS threshold at this length, so their errors may be understated,
but the gaps are far larger."""
    rows = {}
    for name, (options, published) in MODELS.items():
        fit = rz.fit(
            rz.models.BullBear(prior="paper", **options), read("us_market_weekly"), draws=1000
        )
        found = rz.evidence(fit, draws=4000)
        rows[name] = {
            "paper": published,
            "bridge": found.log,
            "se": found.se,
            "converged": fit.converged,
        }
        if name in ("two regimes", "four regimes"):
            rows[name]["Chib"], rows[name]["Chib's se"], _ = rz.evidence(fit, "chib")
    yield pd.DataFrame.from_dict(rows, orient="index").round(2)
