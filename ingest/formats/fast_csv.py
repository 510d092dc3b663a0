"""Delimited text that DuckDB reads itself: large files in place, and small ones packed into one."""

import functools
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ingest.formats.dialect import Dialect
from ingest.formats.in_place import InPlace
from ingest.formats.scan import (
    PADDING,
    TEXT,
    Cell,
    Part,
    Scan,
    column_names,
    file_of_slot,
    read_csv,
    renumbered,
    trimmed,
)
from ingest.session import Session
from ingest.sql import literal

LOOK_CLOSER = "error('bbverify must read this file more closely')"

_QUOTING = """quote = '"', escape = '"'"""
_AROUND_NAME = literal(PADDING + '\t\x1a\ufeff"#')


@dataclass(frozen=True)
class CsvLayout(InPlace):
    """Large files. Each level of care costs more, and stops the scan at the first row that needs the next.

    Hasty: no quotes are expected, so none can swallow a row, and only the columns in use are read.
    Thorough: every cell is looked at. Beyond that there is the careful reader.
    """

    separator: str
    header: tuple[str, ...]
    thorough: bool

    @functools.cached_property
    def cells(self) -> Mapping[str, Cell]:
        template = trimmed("{0}")
        if not self.thorough:
            template = f"""CASE WHEN {{0}} < '#' AND prefix(ltrim({{0}}), '"') THEN {LOOK_CLOSER} ELSE {template} END"""
        return {name: Cell(template.format(f"c{place}")) for place, name in enumerate(column_names(self.header))}

    def table(self, paths: list[str], positions: bool) -> str:
        quoting = _QUOTING if self.thorough else "quote = '', escape = ''"
        settings = (
            f"delim = {literal(self.separator)}, {quoting}, skip = {self.header_line}, "
            f"compression = '{self.compression}'"
        )
        return read_csv(paths, _text_columns(len(self.header)), settings) + " WITH ORDINALITY" * positions

    def open_at_end(self) -> re.Pattern[str] | None:
        if not self.thorough:
            return None
        mark = re.escape(self.separator)
        return re.compile(rf'(?:(?: ?"(?:[^"]++|"")*+" *+|(?! ?")[^{mark}]*+){mark})*+ ?"(?:[^"]++|"")*+')

    def keep(self) -> str:
        """Leaves out empty rows and repeated headers."""
        names = [name.lower() for name in self.header]
        any_name = ", ".join(map(literal, sorted({*names, ""})))
        # Nearly every row is cleared by a glance at its first cell.
        doubtful = f"c0 IS NULL OR c0 < '$' OR c0 >= '\u00a0' OR lower(c0) IN ({any_name})"
        bare = [f"lower(trim(coalesce(c{place}, ''), {_AROUND_NAME}))" for place in range(len(names))]
        unusual = f"({doubtful}) AND {bare[0]} IN ({any_name})"
        if not self.thorough:
            return f"CASE WHEN {unusual} THEN {LOOK_CLOSER} ELSE true END"
        cells, header = f"[{', '.join(bare)}]", f"[{', '.join(map(literal, names))}]"
        spanning = " OR ".join(self._holds_rows(f"c{place}") for place in range(len(names)))
        return (
            f"CASE WHEN {spanning} THEN {LOOK_CLOSER} WHEN NOT ({unusual}) THEN true "
            f"WHEN {cells} = {header} OR list_max({cells}) = '' THEN false "
            f"WHEN list_sort({cells}) = list_sort({header}) THEN {LOOK_CLOSER} ELSE true END"
        )

    def _holds_rows(self, cell: str) -> str:
        separators = f"strlen({cell}) - strlen(replace({cell}, {literal(self.separator)}, ''))"
        return f"CASE WHEN contains({cell}, chr(10)) THEN {separators} >= {len(self.header) - 1} ELSE false END"


class Pack:
    """Small files with one header, copied into one. DuckDB spends longer opening such a file than reading it."""

    def __init__(self, session: Session, dialect: Dialect) -> None:
        self.names = column_names(dialect.header)
        self.cells = {name: Cell(trimmed(f"c{place}")) for place, name in enumerate(self.names)}
        self._path = session.scratch / f"pack-{secrets.token_hex(6)}"
        self._separator = dialect.separator.encode()
        self._skeleton = self._separator * (len(self.names) - 1) + b"\n"
        self._not_skeleton = bytes(set(range(256)) - set(self._separator + b'\n\r"'))
        mark = re.escape(self._separator)
        self._quoted = re.compile(rb'(?<![^%s\n])"(?:[^"\n]++|"")*+"(?=[%s\n])' % (mark, mark))
        # A row that begins with nothing or with a column's name may be empty, or a header.
        names = b"|".join(re.escape(name.lower().encode()) for name in dialect.header)
        padding = rb'(?:[ "#\x1a\0\t]|\xc2\xa0|\xef\xbb\xbf)*'
        self._doubtful = re.compile(rb"\n%s(?:%s|)%s%s" % (padding, names, padding, mark))
        self._held: list[bytes] = []
        self._counts: list[int] = []

    def add(self, body: bytes) -> tuple[int, int] | None:
        """Take the lines below a header, and give their slot and number; None unless each is a plain row."""
        body = body.replace(b"\r\n", b"\n")
        if not body.isascii() and body.decode(errors="ignore").encode() != body:
            return None
        count = body.count(b"\n")
        unquoted = self._quoted.sub(b"", body) if b'"' in body else body
        if unquoted.translate(None, self._not_skeleton) != self._skeleton * count or body[-1:] not in b"\n":
            return None
        if self._doubtful.search(b"\n" + body.lower()):
            return None
        slot = len(self._counts)
        prefix = b"%d%s" % (slot, self._separator)
        self._held.append((prefix + body.replace(b"\n", b"\n" + prefix))[: -len(prefix)])
        self._counts.append(count)
        if len(self._held) >= 100:
            self.flush()
        return slot, count

    def flush(self) -> None:
        with self._path.open("ab") as scratch:
            scratch.write(b"".join(self._held))
        self._held.clear()

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        columns = {"slot": "INTEGER"} | _text_columns(len(self.names))
        table = read_csv([str(self._path)], columns, f"delim = {literal(self._separator.decode())}, {_QUOTING}")
        line = f"ordinality + 1 - ({renumbered('slot', [0, *accumulate(self._counts[:-1])])})"
        return [Scan(table + " WITH ORDINALITY" * positions, file_of_slot(parts), line, line)]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        return list(rows)


def _text_columns(width: int) -> dict[str, str]:
    return {f"c{place}": TEXT for place in range(width)}
