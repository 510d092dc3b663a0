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
class Part:
    """One file, ready to be read."""

    file: FoundFile
    format: str
    layout: Layout
    columns: tuple[str, ...]
    rows: int  # may be an estimate
    path: str = ""  # what DuckDB reads, where each file has its own
    slot: int = 0  # which of the files it is, where many share a table
    damaged: bool = False
    warnings: tuple[str, ...] = ()


def column_names(written: Iterable[str]) -> tuple[str, ...]:
    """Names that are trimmed, not empty, and distinct in any letter case from each other and from our own."""
    trimmed = [
        name.replace("\0", "").strip().strip("\ufeff").strip() or f"column{place}"
        for place, name in enumerate(written, 1)
    ]
    present = {name.lower() for name in trimmed}
    taken = {FILE, ROW, DAMAGED}
    names = []
    for original in trimmed:
        name, copy = original, 1
        while name.lower() in taken or (copy > 1 and name.lower() in present):
            copy += 1
            name = f"{original}_{copy}"
        taken.add(name.lower())
        names.append(name)
    return tuple(names)


def check_width(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise UserError(f"{name} has more than {MOST_COLUMNS:,} columns, which is the limit. Export only those in use.")


def path_list(paths: Iterable[str]) -> str:
    """Paths as a SQL list in which nothing is taken for a glob, an address or a home folder."""
    here = f"{Path.cwd()}/"
    absolute = (path if path.startswith("/") or path[1:2] == ":" else here + path for path in paths)
    return "[" + ", ".join(literal(_GLOB_CHARACTERS.sub(r"[\g<0>]", path)) for path in absolute) + "]"


def renumbered(position: str, numbers: Sequence[int]) -> str:
    """SQL for `numbers[position]`, counting from 0."""
    if len(numbers) == 1:
        return str(numbers[0])
    if list(numbers) == list(range(numbers[0], numbers[0] + len(numbers))):
        return f"{position}::INTEGER + {numbers[0]}"
    return f"'{list(numbers)}'::INTEGER[][{position}::INTEGER + 1]"


def union_all(selects: Sequence[str]) -> str:
    """Nested evenly, since a long chain would pass DuckDB's limit on depth."""
    if len(selects) == 1:
        return selects[0]
    half = len(selects) // 2
    return f"({union_all(selects[:half])}) UNION ALL ({union_all(selects[half:])})"
