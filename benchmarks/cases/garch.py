"""Two regimes of GARCH beside one of `arch`'s, on 2,500 dates, and MSGARCH's maxima."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np
from arch import arch_model

import regimezoo as rz
from benchmarks.harness import Row, measure, tidy
from regimezoo.models import SwitchingGARCH

SEEDS = 10
# Each model, the same one for arch, and the maximum of R's MSGARCH or of a check of it.
MAXIMA = [
    (SwitchingGARCH(2, "garch", "normal", "zero"), {}, -3389.2943),
    (
        SwitchingGARCH(2, "gjr", "student", "zero", shared=["degrees_of_freedom"]),
        {"o": 1, "dist": "t"},
        -3350.8443,
    ),
    (SwitchingGARCH(1, "gjr", "student", "zero"), {"o": 1, "dist": "t"}, -3380.5611),
]


def run() -> Iterator[Row]:
    returns = tidy("msgarch_smi", "reference")

    def row(model: SwitchingGARCH, method: str, options: dict, target: float) -> tuple[Row, list]:
        peer = arch_model(returns, mean=model.mean, **options)
        fit, start = partial(rz.fit, model, returns, method), perf_counter()
        fit()
        cold, times, theirs, fits = perf_counter() - start, [], [], []
        for seed in range(SEEDS):
            start = perf_counter()
            fits.append(fit(seed=seed))
            times.append(perf_counter() - start)
            theirs.append(measure(lambda: peer.fit(disp="off").nobs, seconds=0).warm)
        ratios = np.divide(times, theirs)
        note = (
            f"{median(ratios):.1f} times as long ({ratios.min():.1f} to {ratios.max():.1f}); "
            f"{sum(one.converged for one in fits)} of {SEEDS} seeds converged"
        )
        task = f"{model!r}, {method}"
        return Row(
            task, median(times), cold, "arch, one regime", median(theirs), 1 / target, note=note
        ), fits

    for method, target in ("em", 10), ("importance", 50):
        yield row(SwitchingGARCH(), method, {"o": 1, "power": 1, "dist": "skewt"}, target)[0]
    for model, options, maximum in MAXIMA:
        found, fits = row(model, "em", options, 10)
        heights = np.array([fit.log_likelihood for fit in fits])
        reached = f"{(heights > maximum - 1e-4).sum()} reach {maximum} (least {heights.min():.4f})"
        yield found._replace(note=f"{found.note}; {reached}")
