"""Small files that are plainly clean, copied into one: DuckDB spends longer opening such a file than reading it.

Every check here runs over a whole file at once. A file that fails one goes to the careful reader.
"""

import codecs
import json
import re
import secrets
from collections.abc import Mapping, Sequence
from itertools import accumulate

from ingest.formats.dialect import Dialect, header_caveats
from ingest.formats.json_rows import flatten
from ingest.formats.last_line import is_cut_short, no_line_end
from ingest.formats.scan import (
    MOST_COLUMNS,
    QUOTING,
    Cell,
    Part,
    Scan,
    column_names,
    file_of_slot,
    read_csv,
    renumbered,
    text_columns,
    trimmed,
)
from ingest.formats.streams import Head
from ingest.session import Session
from ingest.sql import literal

_MOST_PACKS = 8
_COMMENTS = re.compile(rb"(?:#[^\r\n]*\r?\n)+")
# Each of these is also a cell of CSV, just as it stands.
_PLAIN_VALUE = rb'(?:("[^"\\\0-\x1f]*+"|-?(?:0|[1-9]\d*+)(?:\.\d++)?(?:[eE][-+]?\d++)?|true|false)|null)'
_KEY_AND_VALUE = re.compile(rb'("[^"\\]*+"\s*:\s*)' + _PLAIN_VALUE)


class Packs:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._tables: dict[tuple[int, bytes], tuple[Pack, Dialect]] = {}  # by the comments above the header, and it
        self._objects: dict[re.Pattern[bytes], Pack] = {}  # by a pattern for every line

    def add(self, head: Head) -> Part | None:
        """Take a file that is laid out like one seen before."""
        if not head.whole or head.encoding != "utf-8":
            return None
        comments, first, body = _split(head.data)
        if (comments, first) in self._tables:
            return _add_rows(head, body, *self._tables[comments, first])
        for pattern, pack in self._objects.items():
            rows = pattern.findall(head.data) if pattern.match(head.data) else ()
            # One object by itself may be no log.
            if len(rows) == head.data.removesuffix(b"\n").count(b"\n") + 1 > 1 and (
                added := pack.add(b"\n".join(map(b",".join, rows)) + b"\n")
            ):
                return Part(head.file, "jsonl", pack, pack.names, added[1], slot=added[0])
        return None

    def add_table(self, head: Head, dialect: Dialect) -> Part | None:
        comments, first, _ = _split(head.data)
        usable = dialect.header_line == comments + 1 and b"\r" not in first[:-1] and _is_utf8(first)
        if not usable or (comments, first) in self._tables or len(self._tables) >= _MOST_PACKS:
            return None
        pack = Pack(self._session, dialect.header, dialect.separator, dialect.header_line)
        self._tables[comments, first] = pack, dialect
        return self.add(head)

    def add_objects(self, head: Head) -> Part | None:
        """JSON Lines in which every line has the keys of the first, in the same order, and only plain values."""
        first = head.data.partition(b"\n")[0].rstrip(b"\r")
        names: list[str] = []
        try:
            if head.whole and first.startswith(b"{") and len(self._objects) < _MOST_PACKS:
                flatten(json.loads(first), "", names, [])
        except (ValueError, RecursionError):
            return None
        pieces = _KEY_AND_VALUE.split(first)
        if not 1 < len(names) == len(pieces) // 3 <= MOST_COLUMNS // 100 or b"[" in b"".join(pieces[::3]):
            return None
        between = [re.escape(gap + key) for gap, key in zip(pieces[::3], [*pieces[1::3], b""], strict=True)]
        pattern = re.compile(rb"(?m)^" + _PLAIN_VALUE.join(between) + rb"\r?$")
        if pattern in self._objects:
            return None
        self._objects[pattern] = Pack(self._session, names, ",", 0)
        return self.add(head)

    def flush(self) -> None:
        for pack in [*(pack for pack, _ in self._tables.values()), *self._objects.values()]:
            pack.flush()


class Pack:
    """The rows of files with the same columns, each behind the number of its file."""

    def __init__(self, session: Session, header: Sequence[str], separator: str, header_line: int) -> None:
        self.names = column_names(header)
        self.cells = {name: Cell(trimmed(f"c{place}")) for place, name in enumerate(self.names)}
        self._header_line = header_line
        self._path = session.scratch / f"pack-{secrets.token_hex(6)}"
        self._separator = separator.encode()
        self._skeleton = self._separator * (len(self.names) - 1) + b"\n"
        self._not_skeleton = bytes(set(range(256)) - set(self._separator + b'\n\r"'))
        mark = re.escape(self._separator)
        self._quoted = re.compile(rb'(?<![^%s\n])"(?:[^"\r\n]++|"")*+"(?=[%s\n])' % (mark, mark))
        # A row that begins with nothing or with a column's name may be empty, or a header.
        names = b"|".join(re.escape(name.lower().encode()) for name in header)
        padding = rb'(?:[ "#\x1a\0\t]|\xc2\xa0)*'
        self._doubtful = re.compile(rb"\n%s(?:%s|)%s%s" % (padding, names, padding, mark))
        self._held: list[bytes] = []
        self._counts: list[int] = []

    def add(self, body: bytes) -> tuple[int, int] | None:
        """Take the lines below a header, and give their slot and number; None unless each is a plain row."""
        body = body.replace(b"\r\n", b"\n")
        if not _is_utf8(body) or codecs.BOM_UTF8 in body:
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
        columns = {"slot": "INTEGER"} | text_columns(len(self.names))
        table = read_csv([str(self._path)], columns, f"delim = {literal(self._separator.decode())}, {QUOTING}")
        line = f"ordinality + {self._header_line} - ({renumbered('slot', [0, *accumulate(self._counts[:-1])])})"
        return [Scan(table + " WITH ORDINALITY" * positions, file_of_slot(parts), line, line)]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        return list(rows)


def _split(data: bytes) -> tuple[int, bytes, bytes]:
    """How many comment lines come first, the line after them, and the rest."""
    comments = found[0] if (found := _COMMENTS.match(data)) else b""
    first, _, body = data[len(comments) :].partition(b"\n")
    return comments.count(b"\n"), first, body


def _add_rows(head: Head, body: bytes, pack: Pack, dialect: Dialect) -> Part | None:
    ended = body[-1:] in b"\n"
    caveats = header_caveats(head.file.name, dialect) if pack.names != dialect.header else []
    if not ended and not body.endswith((b'"', b"\r")):
        *above, last = (line.rpartition(dialect.separator)[2] for line in body.decode(errors="replace").split("\n"))
        if is_cut_short(last, above):
            return None
        caveats += no_line_end(head.file.name, last, above)
    if not (added := pack.add(body if ended else body + b"\n")):
        return None
    return Part(head.file, dialect.format, pack, pack.names, added[1], slot=added[0], caveats=tuple(caveats))


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data
