"""`fit_many`: many series, in padded batches over every device."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from regimezoo import limits
from regimezoo._backend.blas import blas_for
from regimezoo._backend.programs import make_room_to_compile
from regimezoo._backend.runtime import double_precision
from regimezoo._utils.options import require_count
from regimezoo._utils.types import Table
from regimezoo.data.frames import as_pandas
from regimezoo.data.sample import Sample, as_sample
from regimezoo.distributions.observations import padded_length
from regimezoo.errors import ConvergenceWarning, DataWarning, InputError
from regimezoo.inference.driver import placement
from regimezoo.inference.driver.running import run_many
from regimezoo.inference.engine import Engine, choose_engine
from regimezoo.inference.executors import Workers, attempt, reason, run_tasks
from regimezoo.inference.fitting import Device, checked_problem, find_device
from regimezoo.inference.progress import counting, wants_progress
from regimezoo.models.model import Model, Problem, require_model
from regimezoo.results.effort import for_many_fits
from regimezoo.results.fit import Fit
from regimezoo.results.posterior import Posterior

Task: TypeAlias = dict[Hashable, Sample]  # series of one padded length

_FIRST_SERIES, _TASK_SERIES, _ACCELERATOR_SERIES = 4, 64, 512
_VALUES_PER_PARAMETER = 64_000  # that a sampler holds on the host while it runs
_FEW_FITS = 32  # do not repay compiling their checks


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
    realized: Mapping[Hashable, Table] | Sequence[Table] | Table | None = None,
    executor: Workers | None = None,
    device: Device = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each series. One that fails is left out, with a warning and its reason.

    Args:
        model: a model from `regimezoo.models`, such as `BullBear()`.
        datasets: a dict or list of returns, or a DataFrame with one series in each column.
        method, draws, warmup, chains, seed, progress: as in `fit`.
        units, log, periods_per_year: as in `fit`.
        exog: regressors that cover every series' dates.
        realized: as in `fit`, arranged as `datasets` is. A series that it leaves out has none.
        executor: a Dask `Client`, or any `concurrent.futures.Executor`, to spread the batches over.
        device: "cpu", "gpu" or one JAX device. Default: every device of JAX's default kind.

    Returns:
        A dict of fits by name. Its attribute `failures` gives the reason for each series that has
        none.

    Examples:
        >>> import regimezoo as rz
        >>> fits = rz.fit_many(rz.models.BullBear(2), rz.datasets.markets())
        >>> list(fits), fits.failures
        (['SP500', 'NASDAQ', 'WTI'], {})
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
    measures = {} if realized is None else _measures_of(as_pandas(realized), named)
    results = {
        name: attempt(as_sample, returns, units, exog, log, periods_per_year, measures.get(name))
        for name, returns in named.items()
    }
    samples = {name: sample for name, sample in results.items() if isinstance(sample, Sample)}
    with counting("Fitting", len(samples), "series", wants_progress(progress)) as finished:
        for name, outcome in Batch(model, engine, seed, device).run(samples, executor):
            results[name] = outcome
            finished()

    fits = Fits({name: fit for name, fit in results.items() if isinstance(fit, Fit)})
    fits.failures = {name: reason(error) for name, error in results.items() if name not in fits}
    if fits.failures:
        name, why = next(iter(fits.failures.items()))
        message = (
            f"{len(fits.failures)} series could not be fitted (see .failures); {name!r}: {why}"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if doubtful := [name for name, fit in fits.items() if not fit.converged]:
        message = f"{len(doubtful)} of the fits have not converged, such as {doubtful[0]!r}"
        warnings.warn(f"{message}; see each one's problems", ConvergenceWarning, stacklevel=2)
    with for_many_fits() if len(fits) > _FEW_FITS else nullcontext():
        odd = [name for name, fit in fits.items() if fit.cautions]
    if odd:
        message = f"{len(odd)} of the fits need caution; for {odd[0]!r}, {fits[odd[0]].cautions[0]}"
        warnings.warn(message, DataWarning, stacklevel=2)
    return fits


def _measures_of(realized: object, series: Mapping[Hashable, Table]) -> dict[Hashable, Table]:
    measures = _named(realized, "realized")
    if not measures.keys() & series.keys():
        raise InputError(f"realized names none of the series, such as {next(iter(series), None)!r}")
    return {name: one for name, one in measures.items() if pd.notna(np.asarray(one)).any()}


def _named(datasets: object, what: str = "datasets") -> dict[Hashable, Table]:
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
    raise InputError(f"{what} must be a dict, list or DataFrame, not {type(datasets).__name__}")


@dataclass(frozen=True)
class Batch:
    """How to fit each series. `finish` makes of a fit, where it was made, what is sent back."""

    model: Model
    engine: Engine
    seed: int
    device: Device
    finish: Callable[[Fit], object] | None = None

    def run(
        self, samples: Mapping[Any, Sample], executor: Workers | None
    ) -> Iterator[tuple[Any, Any]]:
        """Each series' name, with its result or its exception, as they finish."""
        tasks = self._tasks(samples, here=executor is None)
        for position, outcome in run_tasks(self._fit, tasks, executor):
            failed = isinstance(outcome, BaseException)
            yield from (dict.fromkeys(tasks[position], outcome) if failed else outcome).items()

    def _devices(self) -> list[jax.Device]:
        find_device(self.device)  # on a worker too, which may have other devices
        device = jax.default_device.value if self.device is None else self.device
        return [device] if isinstance(device, jax.Device) else jax.local_devices(backend=device)

    def _tasks(self, samples: Mapping[Any, Sample], *, here: bool) -> list[Task]:
        """A CPU's first tasks are small, so that results come early. An accelerator's fill it."""
        first, most, memory = _FIRST_SERIES, _TASK_SERIES, limits.KEPT_DRAWS_BYTES * 4
        if here or self.device not in (None, "cpu"):
            devices = self._devices() if here else []
            if not here or not placement.takes_members_in_turn(devices[0]):
                first = most = _ACCELERATOR_SERIES
                memory *= 4
            first, most = (count * max(len(devices), 1) for count in (first, most))
        groups: dict[tuple[int, int], list[Hashable]] = defaultdict(list)
        for name, sample in samples.items():
            groups[_padding(sample), len(sample.assets)].append(name)
        tasks: list[Task] = []
        for names in groups.values():
            count = attempt(self._parameter_count, samples[names[0]])
            each = 8 * _VALUES_PER_PARAMETER * (count if isinstance(count, int) else 1)
            while names:
                size = min(first << min(len(tasks), 16), most, max(memory // each, 1))
                tasks.append({name: samples[name] for name in names[:size]})
                del names[:size]
        return tasks

    def _parameter_count(self, sample: Sample) -> int:
        return int(self.model.bind(sample).parameter_count(sample))

    @double_precision
    def _fit(self, task: Task) -> dict[Hashable, object]:
        devices, example = self._devices(), next(iter(task.values()))
        with jax.default_device(devices[0]), blas_for(len(example.assets)):
            results = {
                name: attempt(checked_problem, self.model, sample, self.engine, _padding(sample))
                for name, sample in task.items()
            }
            groups: dict[Hashable, dict[Hashable, Problem]] = defaultdict(dict)
            for name, problem in results.items():
                if isinstance(problem, Problem):
                    leaves, layout = jax.tree.flatten((problem.prior, problem.data))
                    groups[problem.model, layout, *map(np.shape, leaves)][name] = problem
            for kind, group in groups.items():
                make_room_to_compile((kind, self.engine.name))
                problems = list(group.values())
                schedules = [self.engine.batch_schedule(one, self.seed) for one in problems]
                for name, outcome in zip(
                    group, run_many(schedules, problems, devices), strict=True
                ):
                    failed = isinstance(outcome, Exception)
                    results[name] = (
                        outcome if failed else attempt(self._finished, group[name], outcome)
                    )
        return results

    def _finished(self, problem: Problem, posterior: Posterior) -> object:
        fit = Fit(*problem[:3], posterior, self.seed, _padding(problem.sample))
        return fit if self.finish is None else self.finish(fit)


def _padding(sample: Sample) -> int:
    """Random numbers depend on it, so it never depends on other series."""
    return padded_length(len(sample.dates))
