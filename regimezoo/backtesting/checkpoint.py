"""A backtest's checkpoint: each finished stretch's rows, under a fingerprint of the run."""

import os
from collections.abc import Sequence

from regimezoo._utils.journal import Entries, Format, Header, Journal
from regimezoo.backtesting.fingerprints import Fingerprint, format_1_holds
from regimezoo.backtesting.windows import Plan
from regimezoo.errors import InputError

FORMAT = Format("regimezoo_checkpoint", 2, "a checkpoint")


def open_checkpoint(path: str | os.PathLike[str] | None, plans: Sequence[Plan]) -> Journal:
    """Its entries are rows by the number of their task."""
    if path is None:
        return Journal(None, FORMAT, lambda _, entries: entries)
    expected = Fingerprint.of(plans)

    def still_right(header: Header, entries: Entries) -> Entries:
        values = [float(value) for value in header.get("log_posteriors", ())]
        if expected.matches(Fingerprint(header.get("fingerprint"), values)):  # type: ignore[arg-type]
            return entries
        first_format = header[FORMAT.marker] == 1
        holds = format_1_holds(plans, header.get("fingerprint")) if first_format else None
        if holds is None:
            raise InputError(
                f"the checkpoint {path} is of other data, options or strategies, or of another "
                "model; delete it, or name another file"
            )
        each = len(plans[0].schedule.stretches)
        return {number: rows for number, rows in entries.items() if holds[number // each]}

    header = {"fingerprint": expected.digest, "log_posteriors": expected.log_posteriors}
    return Journal(path, FORMAT, still_right, header)
