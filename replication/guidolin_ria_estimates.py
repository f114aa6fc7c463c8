"""Guidolin and Ria's Tables 2 and 3."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import regimezoo as rz

TABLE_2 = {
    "VAR(0)": (-3789.41, 20),
    "VAR(1)": (-3759.23, 45),
    "MSI(2,0)": (-3766.82, 27),
    "MSH(2,0)": (-3690.65, 37),
    "MSIH(2,0)": (-3702.17, 42),
    "MSIA(2,1)": (-3722.71, 77),
    "MSIAH(2,1)": (-3655.23, 92),
    "MSI(3,0)": (-3756.87, 36),
    "MSIH(3,0)": (-3650.64, 66),
    "MSIA(3,1)": (-3679.42, 111),
    "MSIAH(3,1)": (-3601.06, 141),
}
TABLE_3 = {
    "bear mean": [1.145, 0.104, 0.606, 0.550, 0.419],
    "bull mean": [0.943, 0.240, 1.265, 0.979, 1.308],
    "bear volatility": [5.882, 4.904, 5.950, 4.834, 4.528],
    "bull volatility": [6.362, 7.524, 4.832, 4.944, 4.084],
}


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    returns = read("msci_regions_monthly")
    yield """# Guidolin and Ria: estimates

## Table 2

Criteria are per date, and each model conditions on its own lags, as in the paper. The paper's
MSH(2,0) likelihood exceeds that of MSIH(2,0), which nests it, so it is a misprint. Elsewhere a
higher likelihood means a better maximum, and a lower one that the default starts missed
the paper's."""
    table = rz.analysis.specification_search(returns, common_dates=False)
    published = pd.DataFrame(TABLE_2, ["paper's log_likelihood", "paper's parameters"]).T
    yield (
        table[["log_likelihood", "parameters", "bic", "hq", "aic", "problem"]]
        .join(published)
        .round(2)
    )
    found = rz.analysis.maxima(table["fit"]["MSIH(2,0)"])
    local = min((fit for fit, _ in found), key=lambda fit: abs(fit.log_likelihood + 3702.17))
    listed = ", ".join(f"{fit.log_likelihood:.2f} ({starts} starts)" for fit, starts in found)
    yield "## Table 3\n\nThe paper reports a local maximum of MSIH(2,0). Those found:"
    yield f"{listed}. At {local.log_likelihood:.2f}:"
    order = np.argsort(local.estimates["mean"].sum(1))
    ours = np.vstack([local.estimates[name][order] for name in ("mean", "volatility")])
    rows = {}
    for (name, values), row in zip(TABLE_3.items(), ours, strict=True):
        rows |= {name: row.round(3), f"{name}, paper": values}
    yield pd.DataFrame(rows, returns.columns).T
