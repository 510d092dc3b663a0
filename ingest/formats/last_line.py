"""A last line without a line end: half-written in a live log, but also how many programs end a finished file."""

import os
from collections.abc import Sequence
from pathlib import Path

from ingest.formats.cells import OpenQuote, split
from ingest.formats.scan import Caveat
from monitors.errors import shown

NO_LINE_END = "no line end"


def is_cut_short(cell: str, above: Sequence[str]) -> bool:
    """Whether a last cell is plainly the start of something longer, by the cells above it in its column."""
    cell, known = cell.strip(), {value.strip() for value in above}
    if cell in known:
        return False
    if not cell:
        return len(above) >= 20
    if not any(map(str.isdigit, cell)):
        if {"true", "false"} & {value.lower() for value in known}:
            return any(word.startswith(cell.lower()) for word in ("tru", "fals"))
        return any(value.startswith(cell) for value in known)
    # Timestamps and long ids have one length; other numbers may be anything.
    lengths = {len(value) for value in known}
    return len(known) >= 3 and len(lengths) == 1 and min(lengths) > max(len(cell), 15)


def lacks_cells(text: str, separator: str, width: int) -> bool:
    try:
        cells = split(text, separator)
    except OpenQuote:
        return True
    # With an odd quote it may be the end of a cell that spans lines, which only a full read can tell.
    return text.count('"') % 2 == 0 and len(cells or ()) < width


def unfinished_line(path: Path, longest: int) -> bytes:
    """What follows the last line end."""
    with path.open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        for length in (256, longest):
            stream.seek(max(0, size - length))
            end = stream.read(length)
            if (last := max(end.rfind(b"\n"), end.rfind(b"\r"))) >= 0:
                return end[last + 1 :]
    return b""


def half_written(name: str, line: int | None) -> Caveat:
    place = "" if line is None else f" (line {line})"
    sentence = f"{name} ends in a half-written line{place}; that 1 row was left out. If it is whole, add a line end."
    return Caveat("half-written", sentence)


def no_line_end(name: str, cell: str, above: Sequence[str]) -> list[Caveat]:
    """Nothing is said of a last cell that is known to be whole."""
    if {value.strip() for value in above if value.strip().startswith(cell.strip())} == {cell.strip()}:
        return []
    sentence = (
        f"The last line of {name} has no line end, and was read as whole. "
        f"If the file is still being written, {shown(cell, 40)} may be cut short."
    )
    return [Caveat(NO_LINE_END, sentence)]
