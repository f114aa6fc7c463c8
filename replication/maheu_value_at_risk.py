"""Maheu, McCurdy and Song's Figure 8: value at risk in real time, 2007 to 2010."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

import regimezoo as rz


def sections(read: Callable[[str], pd.DataFrame]) -> Iterator[Any]:
    yield """# Maheu, McCurdy and Song: value at risk in real time

Four regimes under `prior="paper"`, 2007-01-03 to 2010-01-20. The paper refits every week; here the
model is refitted every half year and filtered in between.

The paper shows a figure, not a table. It reports that the normal benchmark overstates the risk
early in 2007 and badly understates it late in 2008, and that the model turns from a bull to a bear
market in September and October 2008."""
    model = rz.models.BullBear(prior="paper")
    result = rz.backtest(model, read("us_market_weekly"), "2007-01-03", ["equal"], refit_every=26)
    yield result.scores().round(3)
    table = result.forecasts.assign(**{"bear market": lambda t: t["bear"] + t["bear rally"]})
    table = table[["realised", "value_at_risk", "normal_value_at_risk", "bear market"]]
    shown = pd.concat([table[:2], table["2008-08-27":"2008-11-05"], table[-2:]])
    yield "Each row's forecast uses the weeks before it:"
    yield shown.set_axis(shown.index.strftime("%Y-%m-%d")).round(2)
