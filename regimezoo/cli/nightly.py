"""`regimezoo update` of a saved book."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from regimezoo.cli import outputs
from regimezoo.cli.fitting import Running
from regimezoo.cli.inputs import Source
from regimezoo.cli.night_files import nights_returns
from regimezoo.cli.positions import Held
from regimezoo.cli.risk import answer_of, present

if TYPE_CHECKING:
    from regimezoo.risk_management.result import Risk


def update_book(
    saved: Path,
    save: Path,
    source: Source,
    held: Held,
    output: outputs.Output,
    running: Running,
    accept_revisions: bool,
) -> None:
    held.read()

    import regimezoo as rz
    from regimezoo._utils.words import counted
    from regimezoo.data.frames import date_text
    from regimezoo.risk_management import ledger

    earlier = rz.load(saved)
    source.require_calendar_of(earlier.sample)
    source, returns = nights_returns(source, earlier, held)
    result = earlier.update(
        returns,
        realized=source.read_ranges(returns, earlier.sample),
        accept_revisions=accept_revisions,
        progress=running.progress,
        **held.options(source, returns),
    )
    # A repeated night keeps the very tables of the one before.
    if result.table is not earlier.table or result.limit != earlier.limit or save != saved:
        result.save(save)
    count, last = result.book.new_nights, date_text(result.sample.dates[-1])
    heading = (
        result.title() if count else f"No new date: the last is still {last}.\n{result.title()}"
    )
    traded = [f"Held: {result.held()}"] if held.names else []
    paragraphs: list[Any] = ["\n".join([heading, *traded, *result.news()])]
    if count > 1:
        caught_up = ledger.shown(result.nights[-count:], result.limit is not None)
        paragraphs.append(
            _headed(f"Caught up on {counted(count, result.sample.period)}", caught_up)
        )
    paragraphs += [_headed(*section) for section in result.sections(stress=False).items()]
    present(result, answer_of(result) | _night(result), paragraphs, source, output, save)


def _headed(heading: str, table: Any) -> str:
    from regimezoo._utils.tables import as_text

    return f"{heading}\n{as_text(table)}"


def _night(result: "Risk") -> dict[str, Any]:
    """The last one's row and the record so far; or nulls, where there has been none."""
    from regimezoo.risk_management import ledger

    today, record, nights = result.next_date, result.breaches, result.nights
    row: dict[str, Any] = dict.fromkeys(ledger.night(0.0, today, today, None)) | today.columns()
    if nights is not None:
        row |= nights[-1:].to_dict("records")[0]
    return row | {
        "over_limit": bool(result.over_limit),
        "change_money": None
        if nights is None
        else row["value_at_risk_money"] - row["previous_value_at_risk_money"],
        "confidence": max(result.confidences),
        "new_dates": result.book.new_nights,
        "breaches": record.breached if record else 0,
        "traffic_light": record and record.traffic_light,
        "nights": [] if nights is None else nights.rename_axis("date"),
    }
