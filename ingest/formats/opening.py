"""Tells each file's format from its first bytes, and opens it in the fastest way that is safe."""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb

from ingest import s3
from ingest.file_options import FileOptions
from ingest.formats.fast_csv import CsvLayout
from ingest.formats.finding import STANDARD_INPUT, VERDICTS, FoundFile, has_log_suffix, is_verdicts
from ingest.formats.in_place import InPlace
from ingest.formats.parquet import ParquetLayout, damaged_parquet, open_parquet
from ingest.formats.scan import NotALog, Part, damaged_store, is_corruption
from ingest.formats.streams import BLOCK_BYTES, Head, open_bytes, peek
from ingest.formats.text_files import Doubtful, TextFiles
from ingest.session import Session, is_disk_full
from ingest.source import SkippedFile
from monitors.errors import UserError, listed

_OTHER_DATA = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"SQLite format": "a SQLite database",
    b"ARROW1": "an Arrow file",
    b"Obj\x01": "an Avro file",
    b"ORC": "an ORC file",
    b"\x1f\x8b": "compressed twice",
}
_ODD_CHARACTER = re.compile(r"[\\*?[\udc80-\udcff]")
_DATA_SUFFIX = re.compile(r"\.(zip|tar|tgz|7z|gz|zst|bz2|xz|lz4|arrow|feather|avro|orc|sqlite|db|evtx)$", re.IGNORECASE)


@dataclass
class Opened:
    parts: list[Part] = field(default_factory=list)  # in the order of the files
    stores: list[FoundFile] = field(default_factory=list)
    skipped: list[SkippedFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def open_parts(
    session: Session,
    files: Sequence[FoundFile],
    options: FileOptions,
    first_lines: Mapping[str, int] | None = None,
    known: Iterable[str] = (),
) -> Opened:
    """For a store: readers may pass over the lines before `first_lines`, and `known` are the columns of its logs."""
    opened, text = Opened(), TextFiles(session, options, first_lines or {})
    parquet: list[FoundFile] = []
    doubtful: list[Doubtful] = []
    unread: list[str] = []
    for file in files:
        head = peek(spooled(session, file), options.encoding)
        try:
            if head.data.startswith(b"PAR1"):
                parquet.append(_unpacked(session, head))
            elif head.data[8:12] == b"DUCK":
                opened.stores.append(_unpacked(session, head))
            elif head.data.startswith(b"PK\x03\x04"):
                opened.parts.append(text.open_workbook(head.file, _unpacked(session, head).path))
            elif not head.data or (head.whole and head.data[:1] not in b"abcdefghijklmnopqrstuvwxyz" and _blank(head)):
                opened.skipped.append(SkippedFile(file.name, "empty"))
            else:
                _refuse_binary(head)
                result = text.open(head)
                (opened.parts if isinstance(result, Part) else doubtful).append(result)  # type: ignore[arg-type]
        except NotALog as error:
            if file.must_be_log and error.reason != VERDICTS:
                raise
            opened.skipped.append(SkippedFile(file.name, error.reason))
            unread += [file.name] if _DATA_SUFFIX.search(file.name) else []
    for part in open_parquet(session, parquet):
        if is_verdicts(part.file, part.columns):
            opened.skipped.append(SkippedFile(part.file.name, VERDICTS))
        else:
            opened.parts.append(part)
    usual = {name.lower() for columns in {(*known,), *(part.columns for part in opened.parts)} for name in columns}
    for candidate in doubtful:
        file = candidate.head.file
        if candidate.belongs(usual):
            opened.parts.append(candidate.open())
        else:
            opened.skipped.append(SkippedFile(file.name, candidate.reason))
            unread += [file.name] if has_log_suffix(file.name) else []
    text.flush()
    if unread:
        opened.warnings.append(
            f"Not read, though there may be rows in it: {listed(unread, 5)}. Name a file by itself to read it, "
            "or to see why it can't be."
        )
    order = {file.name: place for place, file in enumerate(files)}
    opened.parts.sort(key=lambda part: order[part.file.name])
    return opened


def twin_warnings(read: Iterable[str]) -> list[str]:
    names = set(read)
    twins = sorted(name for name in names if name.endswith((".gz", ".zst")) and name.rpartition(".")[0] in names)
    return [
        f"Both {twin} and {twin.rpartition('.')[0]} were read. If one is a copy, its rows count twice."
        for twin in twins[:1]
    ]


def reopen(
    session: Session,
    options: FileOptions,
    parts: Sequence[Part],
    error: Exception,
    first_lines: Mapping[str, int] | None = None,
) -> list[Part]:
    """Find the files on which DuckDB fails, and open each in a way that it can read. See `Source.recover`."""
    if isinstance(error, duckdb.InterruptException | duckdb.OutOfMemoryException) or is_disk_full(error):
        raise error
    text = TextFiles(session, options, first_lines or {})
    reopened = list(parts)
    for index, part in enumerate(parts):
        if isinstance(part.layout, InPlace):
            reopened[index] = _readable(session, text, part)
        elif isinstance(part.layout, ParquetLayout) and (fault := _fault(session, part)):
            raise damaged_parquet(part.file, fault)
        elif part.store and is_corruption(error):
            raise damaged_store(part.store, error)
    text.flush()
    if all(new is old for new, old in zip(reopened, parts, strict=True)):
        raise error
    return reopened


def _readable(session: Session, text: TextFiles, part: Part) -> Part:
    """The part itself if DuckDB reads it without fault, or else the cheapest other way that works."""
    # A file that is being written may end in half a line at any moment, so it is read from a copy.
    growing = part.path == part.file.path and _size(part.file) != part.file.size
    layout = part.layout
    if not isinstance(layout, CsvLayout):
        return text.open_again(part) if growing or _fault(session, part) else part
    closer = text.open_copy(part) if growing else part
    if not _fault(session, closer):
        return closer
    assert isinstance(closer.layout, CsvLayout)
    closer = replace(closer, layout=replace(closer.layout, thorough=True))
    return text.open_again(part) if layout.thorough or _fault(session, closer) else closer


def spooled(session: Session, file: FoundFile) -> FoundFile:
    """The file at a path that DuckDB can read, and more than once: a pipe is copied, and an odd name is linked to."""
    if s3.is_address(file.path):
        return s3.fetched(session.scratch, [file])[0]
    if not file.stream:
        if os.sep != "/" or not _ODD_CHARACTER.search(file.path):
            return file
        link = session.scratch / f"link-{secrets.token_hex(6)}"
        link.symlink_to(Path(file.path).absolute())
        return replace(file, path=str(link))
    standard = file.name == STANDARD_INPUT
    if standard and (sys.stdin is None or sys.stdin.isatty()):
        raise UserError("The log - means standard input, but nothing is piped in. Pipe a log in, or name a file.")
    if not standard and not Path(file.path).is_fifo():
        raise UserError(f"{file.name} is neither a file, a folder nor a pipe.")
    path = session.scratch / f"input-{secrets.token_hex(6)}"
    with path.open("wb") as copy:
        if standard:
            shutil.copyfileobj(sys.stdin.buffer, copy, BLOCK_BYTES)
        else:
            with Path(file.path).open("rb") as pipe:
                shutil.copyfileobj(pipe, copy, BLOCK_BYTES)
    return replace(file, path=str(path), size=path.stat().st_size, stream=False)


def _unpacked(session: Session, head: Head) -> FoundFile:
    """Formats that are not read from front to back must be decompressed first."""
    if not head.compression:
        return head.file
    path = session.scratch / f"unpacked-{secrets.token_hex(6)}"
    with open_bytes(head.file) as stream, path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, BLOCK_BYTES)
    return replace(head.file, path=str(path))


def _blank(head: Head) -> bool:
    return not head.text.strip(" \t\r\n\x1a")


def _refuse_binary(head: Head) -> None:
    start = head.data[:512]
    if start[257:262] == b"ustar":
        raise NotALog(head.file.name, "a tar archive", "Unpack it, and name the folder.")
    controls = len(start) - len(start.translate(None, bytes(range(9)) + bytes(range(14, 26))))
    if controls > max(2, len(start) // 50) and not head.encoding.startswith(("utf-16", "utf-32")):
        kind = next((kind for magic, kind in _OTHER_DATA.items() if start.startswith(magic)), "not text")
        raise NotALog(head.file.name, kind, "Logs may be CSV, Parquet, JSON, XES or .xlsx files.")


def _fault(session: Session, part: Part) -> duckdb.Error | None:
    [scan] = part.layout.scans({0: part}, False)
    # Counting would be answered from a Parquet file's statistics, without reading it.
    cells = ", ".join(f"max(hash({cell.sql}))" for cell in part.layout.cells.values())
    try:
        session.connection.execute(f"SELECT {cells} FROM {scan.table} WHERE {scan.keep}").fetchall()
    except (duckdb.InterruptException, duckdb.OutOfMemoryException):
        raise
    except duckdb.Error as error:
        return error
    return None


def _size(file: FoundFile) -> int:
    try:
        return os.path.getsize(file.path)  # noqa: PTH202
    except OSError:
        raise UserError(f"{file.name} was moved or removed while it was being read. Run the command again.") from None
