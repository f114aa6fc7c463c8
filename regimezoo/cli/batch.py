"""`regimezoo batch`: the regime and the risk of many series."""

import hashlib
import json
import re
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from regimezoo._utils.journal import Format, Journal
from regimezoo._utils.words import next_span
from regimezoo.cli import outputs
from regimezoo.cli.cluster import Scheduler, workers_at
from regimezoo.cli.fitting import Choice, Running
from regimezoo.cli.inputs import Source
from regimezoo.errors import ConvergenceWarning, DataWarning, FitError, InputError

if TYPE_CHECKING:
    import pandas as pd

    from regimezoo.data.sample import Sample
    from regimezoo.results.fit import Fit

Row = dict[str, Any]

_RISK = ("mean", "volatility", "value_at_risk", "expected_shortfall")
_DETAILS = ("log", "dates", "file", "note")
COLUMNS = ("status", "date", "regime", "probability", *_RISK, "frequency", "units", *_DETAILS)
_SHOWN_NOTES = 20
_CHECKPOINT = Format("regimezoo_batch", 1, "a batch's checkpoint")
_PERIODS = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}


@dataclass
class Returns(Source):
    kind: Annotated[str, Option(help="What the files hold: prices, returns or auto.")] = "auto"


def batch(
    source: Returns,
    choice: Choice,
    output: outputs.Output,
    running: Running,
    tail: outputs.Tail,
    save: Annotated[Path | None, Option(metavar="FOLDER", help="Save each fit there.")] = None,
    checkpoint: Annotated[
        Path | None,
        Option(help="Keep finished series here, and resume. Default: beside --export or --save."),
    ] = None,
    device: Annotated[str | None, Option(help="cpu or gpu. Default: all of JAX's.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit each column of a wide file, or of a folder's files; tabulate regime, risk and status.

    A series that cannot be read or fitted gets a row that says why. After a kill, run the same
    again to resume.

    \b
    Examples:
      regimezoo batch prices.csv --regimes 2 --export regimes.csv
      regimezoo batch downloads/ --model garch --frequency daily --confidence 0.99 --save fits/
      regimezoo batch prices.csv --checkpoint run.jsonl --scheduler tcp://127.0.0.1:8786
    """
    level = tail.probability()
    if not source.files:
        raise InputError("batch needs a file with a series in each column, or a folder of files")
    if output.report is not None:
        raise InputError("batch writes no --report; use --export, or --save and regimezoo fit")
    if source.usual_model:
        raise InputError("batch tabulates risk, so it takes prices or returns; use regimezoo fit")
    if saved := source.saved_fits():
        raise InputError(f"{saved[0]} is a saved fit, and prices or returns are needed here")
    if save is not None and save.exists() and not save.is_dir():
        raise InputError(f"--save needs a folder, and {save} is a file")
    if save is not None:
        save.mkdir(parents=True, exist_ok=True)
    output.check(source.files, checkpoint=checkpoint)

    from regimezoo._utils.options import require_count
    from regimezoo.cli.series import files_in, read_series
    from regimezoo.inference.batch import Batch
    from regimezoo.inference.engine import choose_engine
    from regimezoo.inference.executors import reason
    from regimezoo.inference.fitting import find_device
    from regimezoo.inference.progress import counting, wants_progress
    from regimezoo.models.composed import takes_realized

    require_count("--seed", running.seed, minimum=0)
    running.prepare()
    model = choice.build(1)
    if source.ranges and not takes_realized(model):
        raise InputError("--ranges needs --model garch or --model multifractal")
    engine = choose_engine(model, choice.method, draws=choice.draws)
    if scheduler is None:
        find_device(device)
    own = {path.resolve() for path in (output.export, checkpoint, save) if path is not None}
    series = read_series(source, files_in(source.files, own))
    path = checkpoint or _usual_checkpoint(output.export, save)
    journal = Journal(path, _CHECKPOINT, lambda _, rows: {k: dict(row) for k, row in rows.items()})
    settings = repr(model), engine.name, engine.options(), running.seed, level

    rows = {name: _failed(outcome) for name, outcome in series.items() if isinstance(outcome, str)}
    samples = {name: outcome for name, outcome in series.items() if not isinstance(outcome, str)}
    keys = {name: _key_of(name, sample, settings) for name, sample in samples.items()}
    files = _file_names(list(samples))
    for name, key in keys.items():
        row = journal.entries.get(key)
        if row and (save is None or _still_saved(row, save)):
            rows[name] = row if save else row | {"file": None}
    pending = {name: sample for name, sample in samples.items() if name not in rows}
    if len(pending) < len(samples):
        print(f"note: {len(samples) - len(pending)} series are taken from {path}", file=sys.stderr)

    work = Batch(model, engine, running.seed, device, partial(_summed_up, level, save is not None))
    shown = wants_progress(running.progress)
    with (
        workers_at(scheduler) as executor,
        counting("Fitting", len(pending), "series", shown) as finished,
    ):
        for name, outcome in work.run(pending, executor):
            finished()
            if isinstance(outcome, BaseException):
                rows[name] = _failed(reason(outcome))
                continue
            rows[name], fit = outcome
            if save is not None:
                fit.save(save / files[name])
                rows[name] |= {"file": files[name], "digest": _digest(save / files[name])}
            journal.add(keys[name], rows[name])
    _present({name: rows[name] for name in series}, repr(model), level, output)
    if path is not None and checkpoint is None:
        path.unlink()


def _key_of(name: str, sample: "Sample", settings: object) -> str:
    """It covers the series and the settings, so a row is reused only where it still holds."""
    meaning = sample.units, sample.log, sample.stated_periods
    text = json.dumps([name, settings, meaning, sample.dates.astype(str).tolist()], default=str)
    measures = b"" if sample.realized is None else sample.realized.to_numpy().tobytes()
    return hashlib.sha256(text.encode() + sample.values.tobytes() + measures).hexdigest()


def _usual_checkpoint(export: Path | None, save: Path | None) -> Path | None:
    """It lasts only until the run ends."""
    if export is not None:
        return export.with_name(f".{export.name}.checkpoint")
    return None if save is None else save / ".checkpoint"


def _still_saved(row: Row, folder: Path) -> bool:
    """Another run may since have saved another fit under that name."""
    file = folder / (row.get("file") or "")
    return file.is_file() and _digest(file) == row.get("digest")


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _file_names(names: list[str]) -> dict[str, str]:
    """Safe on any system, and distinct where case is not."""
    stems = {name: re.sub(r"^-|[^\w^&-]+", "_", name)[:50] for name in names}
    uses = Counter(stem.casefold() for stem in stems.values())
    for name, stem in stems.items():
        reserved = re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", stem)
        if stem != name or reserved or uses[stem.casefold()] > 1:
            stems[name] += f"-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return {name: f"{stem}.nc" for name, stem in stems.items()}


def _failed(why: str) -> Row:
    return {"status": "failed", "note": why}


def _summed_up(level: float, keep: bool, fit: "Fit") -> "tuple[Row, Fit | None]":
    from regimezoo.data.calendars import frequency_of
    from regimezoo.data.frames import date_text
    from regimezoo.results.effort import for_many_fits

    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they are in the note
        today, forecast = fit.probabilities("filtered").iloc[-1], fit.forecast()
    with for_many_fits():
        cautions = fit.cautions
    row = {
        "status": "not converged" if fit.problems else "caution" if cautions else "ok",
        "date": date_text(today.name),
        "regime": today.idxmax() if fit.identified else None,
        "probability": float(today.max()) if fit.identified else None,
        "mean": float(forecast.mean.iloc[0]),
        "volatility": float(forecast.volatility.iloc[0]),
        "value_at_risk": float(forecast.portfolio(None).quantile(level)),
        "expected_shortfall": float(forecast.portfolio(None).tail_mean(level)),
        "frequency": frequency_of(fit.sample.dates),
        "units": fit.units,
        "log": bool(fit.log),
        "dates": len(fit.sample.dates),
        "note": "; ".join((*fit.problems, *cautions)),
    }
    return row, fit if keep else None


def _present(rows: dict[str, Row], model: str, level: float, output: outputs.Output) -> None:
    import pandas as pd

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="series"), list(COLUMNS))
    table["dates"], counts = table["dates"].astype("Int64"), Counter(table["status"])
    periods = {_PERIODS.get(frequency, "period") for frequency in table["frequency"].dropna()}
    span = next_span(1, periods.pop() if len(periods) == 1 else "period")
    title = f"{model}, with {span}'s risk at {100 * level:g}%"
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    output.show(
        {"model": model, "level": level, "series": table}, [title, *_text(table), tally], table
    )
    if counts["failed"] == len(table):
        raise FitError(f"no series could be fitted; {table.index[0]!r}: {table['note'].iloc[0]}")
    for status, category in ("failed", DataWarning), ("not converged", ConvergenceWarning):
        if counts[status]:
            message = f"{counts[status]} of {len(table)} series have the status {status!r}"
            warnings.warn(message, category, stacklevel=1)


def _text(table: "pd.DataFrame") -> "list[pd.DataFrame | str]":
    notes = [f"{name}: {note}" for name, note in table["note"].items() if note]
    if len(notes) > _SHOWN_NOTES:
        notes[_SHOWN_NOTES:] = [f"and {len(notes) - _SHOWN_NOTES} more, which --export holds"]
    return [table.drop(columns=list(_DETAILS)), *["\n".join(notes)] * bool(notes)]
