"""From a path to the one table that was asked for, whatever the file's format."""

import os
import re

from regimezoo.data.reading import archives, workbooks
from regimezoo.data.reading.delimited import text_rows
from regimezoo.data.reading.locating import Block, find_blocks
from regimezoo.data.reading.options import Notes, Options, excerpt
from regimezoo.data.reading.table import Table, table_of_frame
from regimezoo.data.reading.typed_files import typed_frame
from regimezoo.errors import InputError

_FEWEST_DATA_ROWS = 12


def load_table(path: str | os.PathLike[str], options: Options, notes: Notes) -> Table:
    """Read text, a workbook, a typed file or an archive. Content decides, not the suffix."""
    members = archives.contents(path)
    blocks: list[Block] = []
    for name, data in members:
        if len(members) == 1 and (frame := typed_frame(data)) is not None:
            return table_of_frame(frame)
        try:
            blocks += _blocks(name if len(members) > 1 else "", data, options, notes)
        except InputError as error:
            if len(members) == 1:
                raise
            notes.say(f"skipped {excerpt(name)} in the archive: {error}")
    if not blocks:
        raise InputError("the file has no rows of numbers; check that the download finished")
    # A date in a title, or a figure in a footer, looks like a table of one row.
    return _chosen([b for b in blocks if len(b.lines) > 1] or blocks, options, notes).table(notes)


def _blocks(name: str, data: bytes, options: Options, notes: Notes) -> list[Block]:
    if not data.strip(b" \t\r\n\xef\xbb\xbf\xff\xfe"):
        raise InputError("the file is empty")
    if data.startswith(workbooks.SIGNATURES):
        return [
            block
            for sheet, rows in workbooks.sheet_rows(data)
            for block in find_blocks(rows, f"{name} {sheet}", None)
        ]
    rows, separator = text_rows(data, options, notes)
    return find_blocks(rows, name, separator)


def _chosen(blocks: list[Block], options: Options, notes: Notes) -> Block:
    """The table at a position from 0, or with given words in its title; else the first of data."""
    wanted = options.table
    candidates = list(range(len(blocks)))
    if wanted is None:
        candidates = [
            i for i in candidates if not _is_front_matter(blocks[i], blocks)
        ] or candidates
        candidates = [i for i in candidates if blocks[i].dated][:1] or candidates[:1]
    elif exact := [i for i in candidates if blocks[i].source.strip() == wanted]:
        candidates = exact[:1]
    elif str(wanted).isdecimal():
        candidates = [i for i in candidates if i == int(wanted)]
    else:
        words = re.findall(r"\w+", str(wanted).casefold())
        candidates = [
            i for i in candidates if all(word in blocks[i].title.casefold() for word in words)
        ]
    if len(candidates) != 1:
        choices = "; ".join(
            f"{i} {_caption(blocks[i])}" for i in (candidates or range(len(blocks)))[:12]
        )
        problem = "fits several tables" if candidates else "fits no table"
        raise InputError(f"table={wanted!r} {problem}; give a number or words from: {choices}")
    if len(blocks) > 1:
        notes.say(
            f"read table {candidates[0]} {_caption(blocks[candidates[0]])} "
            f"of tables 0 to {len(blocks) - 1}"
            + ("; set table for another" if wanted is None else "")
        )
    return blocks[candidates[0]]


def _is_front_matter(block: Block, blocks: list[Block]) -> bool:
    """Contents, notes or a summary, on a sheet or in an archive member of its own."""
    longest = max((len(b.lines) for b in blocks if b.source != block.source), default=0)
    if len(block.lines) < min(_FEWEST_DATA_ROWS, longest / 3):
        return True
    return len(blocks) > 1 and block.is_listing(beside_others=longest > 0)


def _caption(block: Block) -> str:
    return excerpt(block.title) if block.title else f"(from {block.row_word} {block.lines[0]})"
