"""The extension that the paper's conclusion names: rebalancing, and its hedging demand."""

import numpy as np
import pandas as pd

import regimezoo as rz
from replication.guidolin_ria.estimates import papers_fit
from replication.pages import Picture, Sections, panels
from replication.samples import Samples

HORIZON, RISK_AVERSION = 120, 5


def sections(samples: Samples) -> Sections:
    yield f"""# Guidolin and Ria: dynamic rebalancing

The paper's investor buys and holds. This one [rebalances monthly](../portfolios.md#rebalancing) for
{HORIZON} months, with CRRA utility and risk aversion {RISK_AVERSION}, between the five
regions and a riskless asset at the T-bill's mean. The regime is filtered, and the parameters are
those of the paper's maximum of MSIH(2,0). Weights are in percent; the rest is riskless."""
    returns = samples.regions()
    fit = papers_fit(rz.fit(rz.models.SwitchingVAR(), returns))
    rate = float(rz.datasets.riskless().loc[returns.index[0] : returns.index[-1]].mean().iloc[0])
    bear, bull = np.eye(2)[fit.estimates["mean"].sum(1).argsort()]
    plans = {
        name: rz.portfolio.rebalancing(
            fit, HORIZON, RISK_AVERSION, None, riskless=rate, start=start
        )
        for name, start in {"bear": bear, "even odds": (bear + bull) / 2, "bull": bull}.items()
    }
    table = 100 * pd.concat({name: plan.summary().T for name, plan in plans.items()})
    yield table.assign(total=table.sum(axis=1)).round(1).rename_axis(["today", "weights"])
    worth = pd.DataFrame({name: 12 * plan.certainty_equivalent for name, plan in plans.items()}).T
    yield "Certainty equivalents, in percent a year, of rebalancing by each rule:"
    yield worth.round(3).rename_axis("today")
    axes = panels(1, 3, 2.8, sharey=True)[0]
    for ax, (name, plan) in zip(axes, plans.items(), strict=True):
        ax.plot(100 * (plan.by_horizon - plan.myopic), label=returns.columns)
        ax.set(title=f"Today: {name}", xlabel="Months left")
    axes[0].set_ylabel("Points of wealth")
    labels = axes[0].get_legend_handles_labels()
    axes[0].figure.legend(*labels, loc="outside lower center", ncols=5, frameon=False)
    yield Picture("Hedging demand", "The weights, less the myopic ones.", axes[0].figure)
