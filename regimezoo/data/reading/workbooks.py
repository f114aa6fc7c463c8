"""Excel and OpenDocument workbooks: from bytes to rows of cells, sheet by sheet."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date

from python_calamine import CalamineWorkbook

from regimezoo import limits
from regimezoo.data.reading.delimited import Row
from regimezoo.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')


def sheet_rows(data: bytes) -> list[tuple[str, Iterator[Row]]]:
    """Each sheet's name and rows, with cells written out as text."""
    try:
        if data.startswith(SIGNATURES[0]):
            _require_compact(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in workbook.sheet_names
        }
    except InputError:
        raise
    except Exception as error:  # The parsers of four formats raise many kinds.
        cause = " ".join(str(error).split())
        raise InputError(f"the workbook is damaged or locked ({cause}); save it again") from None
    return [
        (name, ((number, list(map(_as_text, row))) for number, row in enumerate(rows, start=1)))
        for name, rows in sheets.items()
    ]


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # An exponent makes the point unambiguous beside text cells that use a decimal comma.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    return cell.isoformat() if isinstance(cell, date) else str(cell).strip()


def _require_compact(data: bytes) -> None:
    """Refuse a stray cell in a far corner: a sheet is loaded as one full rectangle."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                letters, rows = set(), 0
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    letters.add(cell[1])
                    rows = max(rows, int(cell[2]))
                numbered = (sum((c - 64) * 26**i for i, c in enumerate(x[::-1])) for x in letters)
                limits.require_at_most(
                    rows * max(numbered, default=0),
                    limits.MAX_FILE_BYTES // 32,
                    "cells in a sheet",
                    "delete stray cells far from the table, or save it as CSV",
                )
