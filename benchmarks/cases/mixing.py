"""Seconds per effective draw of the worst parameter, four regimes on the weekly series."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import regimezoo as rz
from benchmarks.harness import Row, tidy


def run() -> Iterator[Row]:
    model, returns = rz.models.BullBear(prior="paper"), tidy("us_market_weekly")

    def cost(**options: Any) -> tuple[float, str]:
        """Warm-up is included, and compilation is not."""
        moves = options.get("marginal_moves")
        rz.fit(model, returns, rz.inference.Gibbs(draws=10, warmup=0, marginal_moves=moves))
        start = perf_counter()
        fit = rz.fit(model, returns, rz.inference.Gibbs(**options))
        elapsed, table = perf_counter() - start, fit.summary()
        ess = table["ess_bulk"].min()
        return elapsed / ess, f"ESS {ess:.0f}, R-hat {table['r_hat'].max():.3f} in {elapsed:.0f} s"

    ours, plain = cost(), cost(draws=15_000, marginal_moves=False)
    note = f"{ours[1]}, against {plain[1]}"
    yield Row(
        "An effective draw, default Gibbs", ours[0], None, "plain Gibbs", plain[0], 30, note=note
    )
