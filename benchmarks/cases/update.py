"""Taking in one new week, beside a refit of the four-regime model."""

from collections.abc import Iterator
from dataclasses import replace

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy


def run() -> Iterator[Row]:
    model, returns = rz.models.BullBear(prior="paper"), tidy("us_market_weekly")
    earlier = rz.fit(model, returns[:-2])
    refit = measure(rz.fit, model, returns, repeats=1, seconds=0)
    # A copy has forgotten where each draw's filter had got to, as a fresh or loaded fit has.
    first = measure(lambda: replace(earlier).update(returns[-2:-1]))
    yield Row("The first update of a fit", first.warm, first.cold, "our refit", refit.warm, 50)
    later = measure(first.result.update, returns[-1:])
    risks = [timing.result.forecast().value_at_risk() for timing in (later, refit)]
    note = f"value at risk {risks[0]:.3f} against {risks[1]:.3f}"
    yield Row("Each later update", later.warm, None, "our refit", refit.warm, 50, note=note)
