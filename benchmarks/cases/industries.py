"""VI beside our own Gibbs sampler on the 40 industries."""

from collections.abc import Iterator

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy


def run() -> Iterator[Row]:
    model, returns = rz.models.MultivariateSwitching(), tidy("industries_40_monthly")
    fast = measure(lambda: rz.fit(model, returns), repeats=1, seconds=0)
    exact = measure(
        lambda: rz.fit(model, returns, "gibbs", draws=1000, start=fast.result), repeats=1, seconds=0
    )
    correlation = fast.result.probabilities()["bear"].corr(exact.result.probabilities()["bear"])
    holds = all((t.result.draws["mean"].sum(-1) * [-1, 1] > 0).all() for t in (fast, exact))
    note = f"probabilities correlate at {correlation:.4f}; restriction in every draw: {holds}"
    yield Row(
        "VI fit, 40 industries", fast.warm, fast.cold, "our Gibbs, 4 x 1,500", exact.warm, note=note
    )
