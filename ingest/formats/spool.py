"""Rows that Python reads, because DuckDB can't, on their way to scratch files that it can."""

import csv
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from types import SimpleNamespace
from typing import IO, Any, NoReturn

from ingest.file_options import FileOptions
from ingest.formats.finding import FoundFile
from ingest.formats.last_line import half_written
from ingest.formats.scan import (
    QUOTING,
    Caveat,
    Cell,
    Part,
    Scan,
    check_width,
    column_names,
    file_of_slot,
    look_up_lines,
    read_csv,
    text_columns,
    trimmed,
)
from ingest.formats.streams import CUT_CHARACTER, UNDECODED, as_western
from ingest.session import Session
from monitors.errors import UserError, shown

Names = tuple[str, ...]

_CELLS_HELD = 200_000
_CHARACTERS_HELD = 4_000_000
_BOOKKEEPING = {"slot": "INTEGER", "place": "BIGINT", "line": "BIGINT", "damaged": "BOOLEAN"}


class Spool:
    """A layout that many files share, so that ten thousand of them still make one scan."""

    def __init__(self, session: Session) -> None:
        self.cells: dict[str, Cell] = {}
        self._stem = session.scratch / f"rows-{secrets.token_hex(6)}"
        self._places: dict[str, int] = {}
        self._held: list[tuple[Names, list[Any]]] = []
        self._widths: list[int] = []  # of each scratch file; another is begun when columns have been added
        self._longest = 0
        self._room = 100
        self.slots = 0

    def add(self, names: Names, row: list[Any]) -> None:
        """`row` is the bookkeeping values, an empty cell for the columns that it lacks, and its own cells."""
        self._held.append((names, row))
        if len(self._held) >= self._room:
            self.flush()

    def learn(self, names: Names) -> None:
        for name in names:
            if name.lower() not in self._places:
                self.cells[name] = Cell(trimmed(f"c{len(self._places)}"))
                self._places[name.lower()] = len(self._places)

    def flush(self) -> None:
        width = len(self._places)
        if self._widths[-1:] != [width]:
            self._widths.append(width)
        arrange = {names: self._arrangement(names) for names in {names for names, _ in self._held}}
        lines: list[str] = []
        csv.writer(SimpleNamespace(write=lines.append)).writerows(arrange[names](row) for names, row in self._held)
        longest = max(map(len, lines), default=1)
        self._longest = max(self._longest, longest)
        self._room = max(1, min(_CELLS_HELD // (width + 5), _CHARACTERS_HELD // longest))
        self._held.clear()
        with self._stem.with_suffix(f".{width}").open("ab") as scratch:
            scratch.write("".join(lines).encode(errors="backslashreplace"))

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        room = max(2_000_000, 6 * self._longest)
        settings = f"{QUOTING}, new_line = '\\r\\n'"
        scans = []
        for width in self._widths:
            columns = _BOOKKEEPING | text_columns(width)
            later = "".join(f", NULL::VARCHAR AS c{place}" for place in range(width, len(self._places)))
            table = f"(SELECT *{later} FROM {read_csv([f'{self._stem}.{width}'], columns, settings, room)})"
            scans.append(Scan(table, file_of_slot(parts), "place", "line", "damaged"))
        return scans

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        return look_up_lines(session, self.scans(parts, True), file, rows)

    def _arrangement(self, names: Names) -> Callable[[list[Any]], Sequence[Any]]:
        empty = len(_BOOKKEEPING)
        sources = [empty] * len(self._places)
        for source, name in enumerate(names, empty + 1):
            sources[self._places[name.lower()]] = source
        return itemgetter(*range(empty), *sources)


class Sink:
    """Takes one file's rows, and applies the same rules to the bad rows of every format."""

    def __init__(self, spool: Spool, file: FoundFile, options: FileOptions, first_line: int = 1) -> None:
        self.name, self.options = file.name, options
        self.first_line = first_line  # the rows above it are not wanted
        self.unit = "line"
        self._spool, self._file, self._slot = spool, file, spool.slots
        self._known: dict[Names, Names] = {}
        self._columns: dict[str, str] = {}
        self._caveats: dict[str, Caveat] = {}
        self._rows = 0
        self._damaged = False

    def declare(self, written: Names) -> Names:
        if len(self._known) > 10_000:
            self._known.clear()
        check_width(self.name, len(written))
        names = self._known[written] = column_names(written)
        for name in names:
            self._columns.setdefault(name.lower(), name)
        check_width(self.name, len(self._columns))
        self._spool.learn(names)
        return names

    def row(self, line: int, names: Names, cells: Sequence[str], damaged: int = 0) -> None:
        if line < self.first_line:
            return
        self._rows += 1
        self._spool.add(
            self._known.get(names) or self.declare(names), [self._slot, self._rows, line, damaged, "", *cells]
        )

    def bad_row(self, line: int, problem: str, names: Names = (), saved: Sequence[str] = ()) -> None:
        """`problem` is a sentence that continues "FILE, line N:"."""
        if line < self.first_line:
            return
        if self.options.on_error != "skip":
            self.refuse(line, f"{problem} Correct the row, or go on without it with --on-error skip.")
        self._damaged = True
        self.row(line, names, saved, damaged=1)

    def refuse(self, line: int, problem: str) -> NoReturn:
        raise UserError(f"{self.name}, {self.unit} {line}: {problem}") from None

    def half_written(self, line: int) -> None:
        self.warn(half_written(self.name, line))

    def warn(self, *caveats: Caveat) -> None:
        for caveat in caveats:
            self._caveats.setdefault(caveat.kind, caveat)

    def lines(self, stream: IO[str], longest: int) -> Iterator[tuple[int, str]]:
        """Each line with its number and its line end. What is still undecoded in it makes a bad row."""
        for number, line in enumerate(iter(lambda: stream.readline(longest + 3), ""), 1):
            if len(line) > longest + 2:
                raise too_long(self.name, number, longest)
            yield number, line if line.isascii() else self.decoded(number, line.lstrip("\ufeff"))

    def decoded(self, line: int, text: str) -> str:
        found = None if self.options.encoding else UNDECODED.search(text)
        western = found and not CUT_CHARACTER.match(text, found.start()) and as_western(text)
        if not found or not western:
            return text
        sample = " ".join(western[max(0, found.start() - 20) : found.start() + 20].split())
        sentence = (
            f"{self.name} is not UTF-8, and was read as Windows-1252: line {line} has {shown(sample)}. "
            "If that looks wrong, name the code page with --encoding."
        )
        self.warn(Caveat("code page", sentence))
        return western

    def undecoded_problem(self) -> str:
        if self.options.encoding:
            return f"the text is not valid {self.options.encoding}, which --encoding names."
        return "the text is not valid Unicode. If the file uses a code page, name it, such as --encoding cp1251."

    def finish(self, format: str) -> Part:
        self._spool.slots += 1
        columns, caveats = tuple(self._columns.values()), tuple(self._caveats.values())
        return Part(
            self._file, format, self._spool, columns, self._rows, "", self._slot, self.unit, self._damaged, caveats
        )


def too_long(name: str, line: int, longest: int) -> UserError:
    return UserError(
        f"{name}, line {line}: it is longer than {longest:,} characters, which is the limit. "
        "Check that the file is a log with a line for each row."
    )
