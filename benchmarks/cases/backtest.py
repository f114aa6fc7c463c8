"""Guidolin and Ria's 153 windows, beside a loop of hmmlearn fits with as many starts in all."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy
from benchmarks.peers import hmmlearn
from regimezoo.inference.driver import starts as driver
from regimezoo.models.parts.floors import collapsed
from tests.kit.compilations import compilations

FIRST = 120


def run() -> Iterator[Row]:
    returns, model, fits = tidy("msci_regions_monthly"), rz.models.SwitchingVAR(), {}

    def keep(forecast: Any, fit: Any) -> Any:
        fits[len(fit.returns)] = fit
        return np.full(5, 0.2)

    def backtest() -> Any:
        return rz.backtest(model, returns, FIRST, [keep], baseline=False)

    def backtest_counting_starts() -> int:
        with patch.object(driver, "random_starts", wraps=driver.random_starts) as drawn:
            backtest()
        return sum(call.args[1] for call in drawn.call_args_list)

    with compilations() as compiled:
        ours = measure(backtest, repeats=1, seconds=0)
    # Ours are spent unevenly: many in each stretch's first window, and few after a warm start.
    starts = round(backtest_counting_starts() / len(fits))
    start = perf_counter()
    found = [hmmlearn.maxima(returns.to_numpy()[:length], starts) for length in fits]
    elapsed, gaps = perf_counter() - start, []
    for fit, maxima in zip(fits.values(), found, strict=True):
        # hmmlearn frees the first regime's distribution, so its estimates are scored under the
        # ergodic one.
        rivals = [rz.from_parameters(model, fit.returns, **values) for values in maxima]
        regular = [
            rival.log_likelihood
            for rival in rivals
            if not collapsed(rival.estimates["cov"], rival.probabilities().sum().to_numpy())
        ]
        gaps.append(fit.log_likelihood - max(regular, default=fit.log_likelihood))
    note = (
        f"{len(compiled)} programs compiled; log likelihood {np.mean(gaps):+.2f} on average, and "
        f"lower in {(np.array(gaps) < -0.01).sum()} windows (least {min(gaps):+.2f})"
    )
    yield Row(
        f"Backtest, {len(fits)} windows of {starts} starts",
        ours.warm,
        ours.cold,
        "hmmlearn",
        elapsed,
        5,
        note=note,
    )
