"""One sheet of an .xlsx workbook."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ingest.formats.delimited import TableRows
from ingest.formats.dialect import SAMPLE_LINES, Row, dialect_of, header_place
from ingest.formats.scan import Caveat, NotALog, check_width
from ingest.formats.spool import Sink
from monitors.errors import UserError, listed, shown


def read_xlsx(path: str, sink: Sink) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            if not any(name.startswith("xl/workbook") and name.endswith(".xml") for name in archive.namelist()):
                raise NotALog(
                    sink.name, "an archive, or a spreadsheet other than .xlsx", "Unpack it, or save it as CSV."
                )
        try:
            import openpyxl
        except ImportError:
            raise UserError(
                f"Reading {sink.name} needs an extra: run pip install '.[xlsx]' in the checkout, or save it as CSV."
            ) from None
        with Path(path).open("rb") as stream, warnings.catch_warnings(action="ignore"):
            _read(_choose(openpyxl.load_workbook(stream, read_only=True, data_only=True), sink), sink)
    except UserError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, SyntaxError) as error:
        raise UserError(f"{sink.name} is not a whole .xlsx file ({error}). Save it again, or as CSV.") from None


def _choose(book: Any, sink: Sink) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if (wanted := sink.options.sheet) is not None:
        for title, sheet in sheets.items():
            if title.strip().lower() == wanted.strip().lower():
                return sheet
        raise UserError(f"--sheet is {shown(wanted)}, but the sheets of {sink.name} are {listed(sheets)}.")
    starts = {title: list(islice(_rows(sheet), 20)) for title, sheet in sheets.items()}
    filled = [title for title, rows in starts.items() if rows]
    # A cover sheet or a page of notes has one column.
    tables = [title for title in filled if any(sum(map(bool, cells)) > 1 for _, cells in starts[title])] or filled
    if not tables:
        raise NotALog(sink.name, "an empty workbook")
    if len(tables) > 1:
        raise UserError(f"{sink.name} has tables on the sheets {listed(tables)}. Choose one with --sheet.")
    if len(filled) > 1:
        sink.warn(
            Caveat("sheet", f"Of {sink.name}, only the sheet {shown(tables[0])} was read; --sheet names another.")
        )
    return sheets[tables[0]]


def _read(sheet: Any, sink: Sink) -> None:
    sink.unit = "row"
    rows = _rows(sheet)
    start = list(islice(rows, SAMPLE_LINES + (sink.options.header_line or 0)))
    if not start:
        raise NotALog(sink.name, f"empty on the sheet {shown(sheet.title)}")
    width = max(len(cells) for _, cells in start)
    check_width(sink.name, width)
    start = [(line, cells + [""] * (width - len(cells))) for line, cells in start]
    place = header_place(sink.name, start, sink.options)
    table = TableRows(sink, dialect_of(sink.name, ",", start, place, sink.options))
    for line, cells in chain(start[place + 1 :], rows):
        # Cells can't shift in a sheet, so whatever stands to the right of the table is a note.
        table.take(line, (cells + [""] * table.width)[: table.width])


def _rows(sheet: Any) -> Iterator[Row]:
    # Some writers state a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value).strip() for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float():
            # A spreadsheet shows 15 digits: its 0.30000000000000004 is 0.3 to its user.
            return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.15g}"
        case datetime():
            # A column of days may be joined to one of times.
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case date() | time():
            return value.isoformat()
        case timedelta():
            return _text(value.total_seconds())
    return str(value)
