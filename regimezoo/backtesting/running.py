"""Running plans through their dates, for `backtest` and `race` alike, and tabulating the rows."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce

import jax
import pandas as pd

from regimezoo.backtesting.checkpoint import open_checkpoint
from regimezoo.backtesting.trading import Holdings
from regimezoo.backtesting.windows import Outlook, Plan, Row, forecast_stretch
from regimezoo.data.frames import date_text
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError
from regimezoo.inference.engine import Engine, choose_engine
from regimezoo.inference.executors import Workers, reason, run_tasks
from regimezoo.inference.fitting import find_device
from regimezoo.inference.progress import Progress
from regimezoo.models.model import Model

Task = tuple[Plan, range]  # one stretch of dates
Job = tuple[Plan, range, Holdings | None]  # with the holdings before it

_VI_DRAWS = 200  # every date's forecast pays for each of them


def engine_for(model: Model, method: str | Engine | None, **sizes: int | None) -> Engine:
    engine = choose_engine(model, method, **sizes)
    if engine.name == "vi" and sizes.get("draws") is None and not isinstance(method, Engine):
        return choose_engine(model, engine, draws=_VI_DRAWS)
    return engine


def tasks_of(plans: Iterable[Plan]) -> list[Task]:
    return [(plan, dates) for plan in plans for dates in plan.schedule.stretches]


def expect(progress: Progress, tasks: Sequence[Task], other_fits: int | None = 0) -> None:
    """`other_fits` is None where the fits run elsewhere, and so cannot be followed."""
    progress.expect("forecast", sum(len(dates) for _, dates in tasks))
    if other_fits is not None:
        refits = [len(dates[:: plan.schedule.refit_every]) for plan, dates in tasks if plan.model]
        progress.expect("fit", other_fits + sum(refits))


def forecasts(tasks: Iterable[Task], progress: Progress) -> Iterator[tuple[Row, Outlook | None]]:
    """Date by date, as they are asked for."""
    for plan, dates in tasks:
        yield from forecast_stretch(plan, progress, dates)


def checkpointed_rows(
    plans: list[Plan], path: str | os.PathLike[str] | None, executor: Workers | None, shown: bool
) -> list[list[Row]]:
    """Each plan's. A stretch that cannot be run stops the whole, which would be biased."""
    journal, tasks = open_checkpoint(path, plans), tasks_of(plans)
    with Progress(shown) as progress:
        waiting = [task for number, task in enumerate(tasks) if number not in journal.entries]
        expect(progress, waiting, 0 if executor is None else None)
        progress.say("Backtest", "forecast")
        work = partial(_rows_of, progress if executor is None else None)
        try:
            for batch in _batches(plans, tasks, journal.entries):
                for position, rows in run_tasks(work, list(batch.values()), executor):
                    if isinstance(rows, Exception):
                        fault = f"a stretch of dates could not be run: {reason(rows)}"
                        raise FitError(fault) from rows
                    journal.add(list(batch)[position], rows)
                    progress.advance("forecast", 0 if executor is None else len(rows))
        except FitError as error:
            resume = "run it again with a checkpoint, which keeps finished work"
            if path is not None:
                resume = f"they are kept in {path}, so run the same again to resume"
            raise FitError(
                f"{error}. The backtest stopped with {len(journal.entries)} of {len(tasks)} "
                f"stretches finished; {resume}"
            ) from error
    return [
        [row for n, task in enumerate(tasks) if task[0] is plan for row in journal.entries[n]]
        for plan in plans
    ]


def _batches(
    plans: list[Plan], tasks: list[Task], finished: Mapping[int, list[Row]]
) -> Iterator[dict[int, Job]]:
    """The unfinished tasks by number, in groups that can run side by side.

    Where decisions depend on the holdings, each plan's stretches must follow one another.
    `finished` is to have each group's rows before the next is asked for.
    """
    holdings = [plan.opening_holdings() for plan in plans]
    if not any(holdings):
        yield {n: (*task, None) for n, task in enumerate(tasks) if n not in finished}
        return
    each = len(tasks) // len(plans)
    for stretch in range(each):
        numbers = list(enumerate(range(stretch, len(tasks), each)))
        yield {n: (*tasks[n], holdings[place]) for place, n in numbers if n not in finished}
        for place, number in numbers:
            holdings[place] = reduce(plans[place].holdings_after, finished[number], holdings[place])


def failure_table(rows: Sequence[Row], dates: pd.Index) -> pd.DataFrame:
    failures = [
        (date, *pair) for date, row in zip(dates, rows, strict=True) for pair in row["failures"]
    ]
    return pd.DataFrame(failures, columns=["date", "stage", "reason"]).set_index("date")


def warn_of_failures(failures: pd.DataFrame, dates: int, where: str, effect: str = "") -> None:
    if len(failures):
        date, first = next(failures.iterrows())
        stage = (
            f"the {first['stage']} of {first['model']!r}" if "model" in first else first["stage"]
        )
        warnings.warn(
            f"{failures.index.nunique()} of {dates} dates had a failure (see {where}){effect}. "
            f"On {date_text(date)}, {stage}: {first['reason']}",
            DataWarning,
            stacklevel=4,
        )


def warn_unless_converged(table: pd.DataFrame, whose: str = "") -> None:
    if not (converged := table["converged"][table["refit"]]).all():
        warnings.warn(
            f"{(~converged).sum()} of {len(converged)} fits{whose} have not converged (see "
            ".forecasts); use more draws or a simpler model",
            ConvergenceWarning,
            stacklevel=4,
        )


def _rows_of(progress: Progress | None, job: Job) -> list[Row]:
    plan, dates, holdings = job
    with jax.default_device(find_device(plan.device)):
        rows = forecast_stretch(plan, progress or Progress(shown=False), dates, holdings)
        return [row for row, _ in rows]
