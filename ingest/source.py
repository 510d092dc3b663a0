"""What every kind of log looks like once it is open: one table of rows, whatever files it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from monitors.errors import UserError

# Bookkeeping columns of `Source.select`.
FILE = "__file"  # integer index into `Source.files`
ROW = "__row"  # integer that grows along a file; `Source.line_numbers` turns it into a place
DAMAGED = "__damaged"  # true for a malformed row kept under `--on-error skip`, with whatever cells could be saved


class NoLogs(UserError):
    """A path does not exist, or holds no log file."""


@dataclass(frozen=True)
class LogFile:
    path: str  # as the user would name it
    format: str
    size: int | None  # bytes on disk; None for a table in memory
    columns: tuple[str, ...]  # spelled as in `Source.columns`
    unit: str = "line"  # what `Source.line_numbers` counts in it: line, row or record
    store: str | None = None  # the store that its rows came from; the file itself may have changed since, or be gone


@dataclass(frozen=True)
class SkippedFile:
    path: str
    reason: str


class Source(Protocol):
    @property
    def files(self) -> Sequence[LogFile]:
        """In natural name order, which breaks ties between rows."""

    @property
    def columns(self) -> Mapping[str, str]:
        """Each column's DuckDB type. Cells of text formats are VARCHAR, as is a column whose files disagree."""

    @property
    def skipped(self) -> Sequence[SkippedFile]: ...

    @property
    def warnings(self) -> Sequence[str]:
        """What was assumed or left out, such as a code page or a half-written last line."""

    @property
    def estimated_rows(self) -> int: ...

    @property
    def in_file_order(self) -> bool:
        """Whether `select` yields the files in the order of `files`. Rows within a file always come in order."""

    @property
    def may_be_damaged(self) -> bool:
        """False when DAMAGED is false on every row."""

    def select(self, columns: Sequence[str], *, positions: bool = False) -> str:
        """A SELECT of these columns (NULL where empty or absent), FILE, DAMAGED, and ROW if `positions`."""

    def line_numbers(self, file: int, rows: Sequence[int]) -> list[int]:
        """The 1-based line on which each ROW begins; for formats without lines, the 1-based record number."""

    def recover(self, error: Exception) -> "Source":
        """Called when DuckDB fails on `select`: a source that reads more carefully, or a UserError with the place."""
