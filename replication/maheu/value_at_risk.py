"""Figure 8, and the calls in real time of section 6.4."""

import numpy as np
import pandas as pd
from scipy import stats

import regimezoo as rz
from regimezoo.plots.style import date_ticks, regime_colours
from replication.judging import DRAWN, Verdict, beside, require_converged
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

LEVEL, FIRST = 0.05, "2007-01-03"
_CALLS = {"2009-12-09": [0.02, 0.17, 0.14, 0.67], "2010-01-20": [0.01, 0.11, 0.07, 0.81]}


def week_by_week(returns: pd.DataFrame) -> pd.DataFrame:
    """Each week's forecast, from the posterior given the weeks before it."""
    first, rows = returns.index.get_loc(FIRST), []
    fit = rz.fit(rz.models.BullBear(prior="paper"), returns[:first])
    for week in range(first, len(returns)):
        fit = fit.update(returns[week - 1 : week]) if week > first else fit
        forecast, spread = fit.forecast(), np.sqrt((returns[:week] ** 2).to_numpy().mean())
        risks = {"model": forecast.value_at_risk(LEVEL), "normal": stats.norm.ppf(LEVEL) * spread}
        rows.append(risks | forecast.probabilities.to_dict() | {"converged": fit.converged})
    return pd.DataFrame(rows, returns.index[first:]).assign(realised=returns.iloc[:, 0])


def sections(samples: Samples) -> Sections:
    table, names = week_by_week(samples.weekly_market()), list(rz.models.BullBear().regime_names)
    breaches = table[["model", "normal"]].gt(table["realised"], axis=0).sum()
    yield f"""# Maheu, McCurdy and Song: value at risk in real time

Four regimes under `prior="paper"`. The posterior is updated every week, from {FIRST} to 2010-01-20.
In those {len(table)} weeks the 5% value at risk is breached {breaches["model"]} times, and that of
the paper's normal benchmark {breaches["normal"]} times."""
    axes, bull = panels(3, 1, 1.7, sharex=True)[:, 0], table[names[2:]].sum(axis=1)
    axes[0].plot(table["realised"], color="0.7", lw=0.8)
    axes[0].plot(table["model"], color="black", label="5% value at risk")
    axes[0].plot(table["normal"], ":", color="black", label="normal benchmark")
    axes[1].stackplot(table.index, table[names].T, colors=regime_colours(4), labels=names)
    axes[2].plot(bull)
    for ax, label in zip(axes, ("Return (%)", "Regime forecast", "Bull market"), strict=True):
        ax.set(ylabel=label, xmargin=0)
    date_ticks(axes[2])
    axes[0].figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    yield Picture("Figure 8", "Each forecast uses the weeks before it.", axes[0].figure)
    yield "The paper's model turns to a bear market in the first week of October 2008. Forecasts:"
    shown = pd.concat([table["2008-09-10":"2008-10-22"], table.loc[list(_CALLS)]])[names]
    shown.index = shown.index.strftime("%Y-%m-%d")
    yield beside(shown, pd.DataFrame(_CALLS, names).T)
    yield require_converged("Figure 8", table["converged"]) or Verdict("Figure 8", DRAWN)
