"""`fit_many`: many series, in padded batches over every device."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import cycle

import jax
import numpy as np
import pandas as pd

from regimezoo._options import require_count
from regimezoo._runtime import double_precision
from regimezoo._types import Table
from regimezoo.data.frames import as_pandas
from regimezoo.data.sample import Sample, as_sample
from regimezoo.distributions.observations import padded_length
from regimezoo.errors import ConvergenceWarning, DataWarning, InputError
from regimezoo.inference.driver.running import run_many
from regimezoo.inference.engine import Engine, choose_engine
from regimezoo.inference.executors import Workers, attempt, reason, run_tasks
from regimezoo.inference.fitting import Device, checked_problem, find_device, run_engine
from regimezoo.inference.progress import progress_bar, wants_progress
from regimezoo.models.model import Model, Problem, require_model
from regimezoo.results.fit import Fit

_TASK_SERIES = 64
_WIDEST_GROUP = 2.5  # the longest series of a group over its shortest


class Fits(dict[Hashable, Fit]):
    """Fits by name. `failures` gives the reason for each series that has none."""

    failures: dict[Hashable, str]


def fit_many(
    model: Model,
    datasets: Mapping[Hashable, Table] | Sequence[Table] | Table,
    method: str | Engine | None = None,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    units: str | None = None,
    log: bool | None = None,
    periods_per_year: float | None = None,
    exog: Table | None = None,
    executor: Workers | None = None,
    device: Device = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each series. One that fails is left out, with a warning and its reason.

    Args:
        datasets: a dict or list of returns, or a DataFrame with one series in each column.
        units, log, periods_per_year: as in `fit`.
        exog: regressors that cover every series' dates.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the batches over.
        device: "cpu", "gpu" or one JAX device. Default: every device of JAX's default kind.
    """
    require_model(model)
    require_count("seed", seed, minimum=0)
    engine = choose_engine(model, method, draws=draws, warmup=warmup, chains=chains)
    if executor is None:
        find_device(device)
    table = as_pandas(datasets)
    named = _named(table)
    if isinstance(table, pd.DataFrame):  # a quiet column's units must not differ
        whole = attempt(as_sample, table, units, None, log, periods_per_year)
        if isinstance(whole, Sample):
            units, log, periods_per_year = whole.units, whole.log, whole.stated_periods
    results = {
        name: attempt(as_sample, returns, units, exog, log, periods_per_year)
        for name, returns in named.items()
    }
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
    if odd := [name for name, fit in fits.items() if fit.cautions]:
        message = f"{len(odd)} fit(s) need caution; for {odd[0]!r}, {fits[odd[0]].cautions[0]}"
        warnings.warn(message, DataWarning, stacklevel=2)
    return fits


def _named(datasets: object) -> dict[Hashable, Table]:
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


def _tasks(samples: dict[Hashable, Sample]) -> list[tuple[int, dict[Hashable, Sample]]]:
    """(padded length, series) pairs, which depend on the data alone and not on the workers."""
    tasks: list[tuple[int, dict[Hashable, Sample]]] = []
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
    model: Model,
    engine: Engine,
    seed: int,
    device: Device,
    task: tuple[int, dict[Hashable, Sample]],
) -> dict[Hashable, Fit | Exception]:
    """A `Fit` or an exception for each series."""
    length, samples = task
    devices = [device] if isinstance(device, jax.Device) else jax.local_devices(backend=device)
    results = {name: attempt(checked_problem, model, s, length) for name, s in samples.items()}
    groups: dict[Hashable, dict[Hashable, Problem]] = defaultdict(dict)
    for name, problem in results.items():
        if not isinstance(problem, Exception):
            leaves, layout = jax.tree.flatten((problem.prior, problem.data))
            groups[problem.model, layout, *map(np.shape, leaves)][name] = problem

    for group in groups.values():
        problems = list(group.values())
        if engine.suits_batch(problems):
            schedules = [engine.batch_schedule(problem, seed) for problem in problems]
            posteriors = run_many(schedules, problems, devices)
            for (name, (bound, sample, prior, _)), posterior in zip(
                group.items(), posteriors, strict=True
            ):
                results[name] = (
                    posterior
                    if isinstance(posterior, Exception)
                    else attempt(Fit, bound, sample, prior, posterior, seed, length)
                )
        else:
            for name, place in zip(group, cycle(devices)):
                with jax.default_device(place):
                    results[name] = attempt(
                        run_engine, model, samples[name], engine, seed, None, False, length
                    )
    return results
