"""`fit_many`: many series, in padded batches over every device."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import jax
import numpy as np
import pandas as pd

from regimezoo._options import require_count
from regimezoo._runtime import core_count, double_precision
from regimezoo.data.sample import Sample, as_sample
from regimezoo.distributions.observations import padded_length
from regimezoo.errors import ConvergenceWarning, DataWarning, InputError
from regimezoo.inference.engine import Engine, choose_engine, progress_bar, wants_progress
from regimezoo.inference.executors import attempt, reason, run_tasks
from regimezoo.inference.fitting import checked_problem, find_device, run_engine
from regimezoo.models.model import Model, require_model
from regimezoo.results.fit import Fit

_TASK_SERIES = 64
_WIDEST_GROUP = 2.5  # the longest series of a group over its shortest


class Fits(dict[Any, Fit]):
    """Fits by name. `failures` gives the reason for each series that has none."""

    failures: dict[Any, str]


def fit_many(
    model: Model,
    datasets: Any,
    method: str | Engine | None = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    units: str | None = None,
    exog: Any = None,
    executor: Any = None,
    device: Any = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each series. One that fails is left out, with a warning and its reason.

    Args:
        datasets: a dict or list of returns, or a DataFrame with one series in each column.
        exog: regressors that cover every series' dates.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the batches over.
        device: "cpu", "gpu" or one JAX device. Default: every device of JAX's default kind.
    """
    require_model(model)
    require_count("seed", seed, minimum=0)
    engine = choose_engine(model, method, draws=draws, warmup=warmup, chains=chains)
    if executor is None:
        find_device(device)
    named = _named(datasets)
    if units is None and isinstance(datasets, pd.DataFrame):  # a quiet column must not differ
        units = getattr(attempt(as_sample, datasets), "units", None)
    results = {name: attempt(as_sample, returns, units, exog) for name, returns in named.items()}
    tasks = _tasks({name: s for name, s in results.items() if isinstance(s, Sample)})
    work = partial(_fit_task, model, engine, seed, device)
    with progress_bar(len(named), "Series", wants_progress(progress), "series") as bar:
        for position, found in run_tasks(work, tasks, executor):
            names = tasks[position][1]
            results |= dict.fromkeys(names, found) if isinstance(found, BaseException) else found
            bar.update(len(names))

    fits = Fits({name: fit for name, fit in results.items() if isinstance(fit, Fit)})
    fits.failures = {name: reason(error) for name, error in results.items() if name not in fits}
    if fits.failures:
        name, why = next(iter(fits.failures.items()))
        message = (
            f"{len(fits.failures)} series could not be fitted (see .failures); {name!r}: {why}"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if doubtful := [name for name, fit in fits.items() if not fit.converged]:
        message = f"{len(doubtful)} fit(s) have not converged, such as {doubtful[0]!r}"
        warnings.warn(f"{message}; see each one's problems", ConvergenceWarning, stacklevel=2)
    return fits


def _named(datasets: Any) -> dict[Any, Any]:
    if isinstance(datasets, pd.DataFrame):
        if datasets.columns.has_duplicates:
            raise InputError(
                f"two columns are named {datasets.columns[datasets.columns.duplicated()][0]!r}"
            )
        return {n: c.loc[c.first_valid_index() : c.last_valid_index()] for n, c in datasets.items()}
    if isinstance(datasets, Mapping):
        return dict(datasets)
    if isinstance(datasets, list | tuple):
        return dict(enumerate(datasets))
    raise InputError(f"datasets must be a dict, list or DataFrame, not {type(datasets).__name__}")


def _tasks(samples: dict[Any, Sample]) -> list[tuple[int, dict[Any, Sample]]]:
    """(padded length, series) pairs, which depend on the data alone and not on the workers."""
    tasks: list[tuple[int, dict[Any, Sample]]] = []
    for name in sorted(samples, key=lambda name: -len(samples[name].dates)):
        length = len(samples[name].dates)
        if not tasks or tasks[-1][0] > _WIDEST_GROUP * length:
            tasks.append((padded_length(length), {}))
        elif len(tasks[-1][1]) == _TASK_SERIES:
            tasks.append((tasks[-1][0], {}))
        tasks[-1][1][name] = samples[name]
    return tasks


@double_precision
def _fit_task(
    model: Model, engine: Engine, seed: int, device: Any, task: tuple[int, dict[Any, Sample]]
) -> dict[Any, Any]:
    """A `Fit` or an exception for each series."""
    length, samples = task
    devices = [device] if isinstance(device, jax.Device) else jax.local_devices(backend=device)
    results = {name: attempt(checked_problem, model, s, length) for name, s in samples.items()}
    groups: dict[Any, dict[Any, Any]] = defaultdict(dict)
    for name, problem in results.items():
        if not isinstance(problem, Exception):
            leaves, layout = jax.tree.flatten((problem.prior, problem.data))
            groups[problem.model, layout, *map(np.shape, leaves)][name] = problem

    # A lone CPU device is listed once per core, to run that many parts of a batch at once.
    lanes = devices * core_count() if [d.platform for d in devices] == ["cpu"] else devices
    for group in groups.values():
        found = engine.run_batch(list(group.values()), seed, lanes)
        for (name, problem), posterior, lane in zip(group.items(), found, cycle(lanes)):
            with jax.default_device(lane):
                results[name] = (
                    attempt(run_engine, model, problem.sample, engine, seed, None, False, length)
                    if posterior is None
                    else attempt(Fit, problem.model, problem.sample, problem.prior, posterior, seed)
                )
    return results
