"""The two things that every format supplies: what is known of one file, and SQL that reads a set of such files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ingest.formats.finding import FoundFile
from ingest.session import Session
from ingest.source import DAMAGED, FILE, ROW
from ingest.sql import literal
from monitors.errors import UserError

TEXT = "VARCHAR"
MOST_COLUMNS = 10_000
QUOTING = """quote = '"', escape = '"'"""
PADDING = " \u00a0"

_GLOB_CHARACTERS = re.compile(r"[*?[]")


class NotALog(UserError):
    """A file holds something else. In a folder, that can be a reason to skip it."""

    def __init__(self, name: str, reason: str, remedy: str = "") -> None:
        super().__init__(f"{name} is {reason}. {remedy}".rstrip())
        self.reason = reason


@dataclass(frozen=True)
class Cell:
    sql: str
    type: str = TEXT


@dataclass(frozen=True)
class Scan:
    """The pieces of one SELECT."""

    table: str
    file: str  # the index into `Source.files`
    row: str
    line: str  # where the row stands, if `Layout.line_numbers` has no more to add
    damaged: str = "false"
    keep: str = "true"


class Layout(Protocol):
    """How DuckDB reads a file. Files whose layouts are equal share a scan."""

    @property
    def cells(self) -> Mapping[str, Cell]:
        """By column name."""

    def scans(self, parts: Mapping[int, "Part"], positions: bool) -> Sequence[Scan]:
        """What reads these files, in order. They are keyed by their index into `Source.files`."""

    def line_numbers(self, session: Session, parts: Mapping[int, "Part"], file: int, rows: Sequence[int]) -> list[int]:
        """As `Source.line_numbers`."""


@dataclass(frozen=True)
class Caveat:
    """What was assumed or left out in one file."""

    kind: str  # of many of one kind, only the first few are shown
    text: str


@dataclass(frozen=True)
class Part:
    """One file, ready to be read."""

    file: FoundFile
    format: str
    layout: Layout
    columns: tuple[str, ...]
    rows: int  # may be an estimate
    path: str = ""  # what DuckDB reads, where each file has its own
    slot: int = 0  # which of the files it is, where many share a table
    unit: str = "line"  # as in `LogFile`
    damaged: bool = False
    caveats: tuple[Caveat, ...] = ()
    store: str | None = None  # as in `LogFile`


def by_layout(parts: Mapping[int, Part]) -> dict[Layout, dict[int, Part]]:
    groups: dict[Layout, dict[int, Part]] = {}
    for index, part in parts.items():
        groups.setdefault(part.layout, {})[index] = part
    return groups


def damaged_store(name: str, error: Exception) -> UserError:
    detail = str(error).partition("\n")[0]
    return UserError(f"Can't read the store {name} ({detail}). If it is damaged, load the logs into a new one.")


def is_corruption(error: Exception) -> bool:
    return bool(re.search(r"Corrupt database|Could not read enough bytes|Serialization Error", str(error)))


def column_names(written: Iterable[str]) -> tuple[str, ...]:
    """Names that are trimmed, not empty, and distinct in any letter case from each other and from our own."""
    bare = [
        storable(name).replace("\0", "").strip().strip("\ufeff").strip() or f"column{place}"
        for place, name in enumerate(written, 1)
    ]
    present = {name.lower() for name in bare}
    taken = {FILE, ROW, DAMAGED}
    copies: dict[str, int] = {}
    names = []
    for original in bare:
        name, folded = original, original.lower()
        while name.lower() in taken or (name != original and name.lower() in present):
            copies[folded] = copies.get(folded, 1) + 1
            name = f"{original}_{copies[folded]}"
        taken.add(name.lower())
        names.append(name)
    return tuple(names)


def storable(text: str) -> str:
    """The name of a file or a JSON key need not be valid Unicode."""
    return text.encode(errors="backslashreplace").decode()


def check_width(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise UserError(f"{name} has more than {MOST_COLUMNS:,} columns, which is the limit. Export only those in use.")


def path_list(paths: Iterable[str]) -> str:
    """Paths as a SQL list in which nothing is taken for a glob, an address or a home folder."""
    here = f"{Path.cwd()}/"
    absolute = (path if path.startswith("/") or path[1:2] == ":" else here + path for path in paths)
    escaped = _GLOB_CHARACTERS.sub(r"[\g<0>]", "\0".join(absolute))
    return "[" + ", ".join(map(literal, escaped.split("\0"))) + "]"


def renumbered(position: str, numbers: Sequence[int]) -> str:
    """SQL for `numbers[position]`, counting from 0."""
    if len(numbers) == 1:
        return str(numbers[0])
    if list(numbers) == list(range(numbers[0], numbers[0] + len(numbers))):
        return f"{position}::INTEGER + {numbers[0]}"
    return f"('{list(numbers)}'::BIGINT[])[{position}::INTEGER + 1]"


def file_of_slot(parts: Mapping[int, Part]) -> str:
    """SQL for the index of a row's file, in a table that many files share and that has a column `slot`."""
    by_slot = {part.slot: index for index, part in parts.items()}
    return renumbered("slot", [by_slot.get(slot, -1) for slot in range(max(by_slot) + 1)])


def text_columns(width: int) -> dict[str, str]:
    return {f"c{place}": TEXT for place in range(width)}


def read_csv(paths: Iterable[str], columns: Mapping[str, str], settings: str, longest_line: int = 2_000_000) -> str:
    """A call that guesses nothing. DuckDB's default buffer, of 16 longest lines, costs more in page faults."""
    return (
        f"read_csv({path_list(paths)}, auto_detect = false, header = false, hive_partitioning = false, "
        f"max_line_size = {longest_line}, buffer_size = {2 * longest_line}, columns = {dict(columns)}, {settings})"
    )


def trimmed(cell: str) -> str:
    return f"CASE WHEN {may_be_padded(cell)} THEN nullif(trim({cell}, '{PADDING}'), '') ELSE {cell} END"


def may_be_padded(cell: str) -> str:
    """This test costs a fraction of trimming every cell. It is also true of a cell that begins with a quote."""
    return f"{cell} < '#' OR suffix({cell}, ' ') OR contains({cell}, '\u00a0')"


def look_up_lines(session: Session, scans: Sequence[Scan], file: int, rows: Sequence[int]) -> list[int]:
    """`Layout.line_numbers` for a table that holds each row's line."""
    wanted = f"SELECT unnest('{[int(row) for row in rows]}'::BIGINT[])"
    selects = [
        f"SELECT {scan.row}, {scan.line} FROM {scan.table} WHERE {scan.file} = {file} AND {scan.row} IN ({wanted})"
        for scan in scans
    ]
    lines = dict(session.connection.execute(union_all(selects)).fetchall())
    return [lines[row] for row in rows]


def union_all(selects: Sequence[str]) -> str:
    """Nested evenly, since a long chain would pass DuckDB's limit on depth."""
    if len(selects) == 1:
        return selects[0]
    half = len(selects) // 2
    return f"({union_all(selects[:half])}) UNION ALL ({union_all(selects[half:])})"
