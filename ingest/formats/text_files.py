"""Chooses a reader for each text file."""

import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from ingest.file_options import FileOptions
from ingest.formats import json_rows
from ingest.formats.delimited import LONGEST_LINE, read_delimited, read_plain_lines
from ingest.formats.dialect import SAMPLE_LINES, Dialect, find_dialect, header_caveats
from ingest.formats.fast_csv import CsvLayout, can_be_skipped, choose_witness
from ingest.formats.fast_json import survey
from ingest.formats.finding import VERDICTS, FoundFile, is_verdicts
from ingest.formats.last_line import NO_LINE_END, half_written, is_cut_short, lacks_cells, no_line_end, unfinished_line
from ingest.formats.otlp import BATCH_KEYS, take_spans
from ingest.formats.packs import Packs
from ingest.formats.scan import Caveat, NotALog, Part, storable
from ingest.formats.spool import Sink, Spool
from ingest.formats.streams import BLOCK_BYTES, UNDECODED, Head, open_bytes, open_text, peek
from ingest.session import Session

_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|psv|tab)(?![a-z])[^/]*$", re.IGNORECASE)
_JSON_SUFFIX = re.compile(r"\.(json|jsonl|ndjson)(?![a-z])[^/]*$", re.IGNORECASE)
_ROWS_SUFFIX = re.compile(r"\.(jsonl|ndjson|log)(?![a-z])[^/]*$", re.IGNORECASE)
_BINARY_SUFFIX = re.compile(r"\.(parquet|xlsx)$", re.IGNORECASE)
_JSON_START = re.compile(r'[\s\x1e]*(\{\s*["}]|\[\s*(\{|\]\s*$))')
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?log[\s>/]|html)", re.IGNORECASE)
_OTLP_START = re.compile(rf'[\s\[]*\{{\s*"({"|".join(BATCH_KEYS[:2])}|batches"\s*:\s*\[\s*\{{\s*"resource)"')
_OTHER_SIGNAL = re.compile(r'\s*\{\s*"resource_?(Logs|Metrics)"', re.IGNORECASE)
_OWN_DOCUMENT = re.compile(r'\s*\{\s*"schema"\s*:\s*\d+\s*,(?=.*"(operators|properties)"\s*:\s*\[)', re.DOTALL)
_LARGE_JSON = 1 << 18  # bytes; below it, a query costs more than reading the file in Python
_PACKING_RATIO = 6
_LIVE_SECONDS = 3600


@dataclass(frozen=True)
class Doubtful:
    """A file in a folder that may or may not be a log. The other files there decide."""

    head: Head
    reason: str
    columns: frozenset[str]
    open: Callable[[], Part]

    def belongs(self, known: set[str]) -> bool:
        return not known or len(self.columns & known) >= min(2, len(known)) or self.head.file.named


class TextFiles:
    def __init__(self, session: Session, options: FileOptions, first_lines: Mapping[str, int]) -> None:
        self._session, self._options, self._first_lines = session, options, first_lines
        # Doubtful files are read last, and a spool must hold its files in order.
        self._spool, self._late_spool = Spool(session), Spool(session)
        self._packs = Packs(session)

    def flush(self) -> None:
        self._spool.flush()
        self._late_spool.flush()
        self._packs.flush()

    def open(self, head: Head) -> Part | Doubtful:
        if part := self._packs.add(head):
            return part
        name, text = head.file.name, head.text
        if _XML_START.match(text):
            from ingest.formats.xes import read_xes

            return self._read(head.file, "xes", lambda sink: read_xes(head, sink))
        table = bool(_TABLE_SUFFIX.search(name))
        if _JSON_START.match(text) or (_JSON_SUFFIX.search(name) and not table and "{" in text):
            return self._open_json(head, text)
        dialect = self._dialect(head, surely_table=table)
        if dialect is not None:
            if is_verdicts(head.file, dialect.header):
                raise NotALog(name, VERDICTS)
            return self._open_table(head, dialect)
        if _JSON_SUFFIX.search(name) or _BINARY_SUFFIX.search(name):
            raise NotALog(name, f"not what its name says: it begins {text[:30].strip()!r}", "Export it again.")
        if not head.file.must_be_log and not re.search(r"\d:\d\d", text[:2000]):
            raise NotALog(name, "text that is no table")
        return Doubtful(
            head,
            "plain text, unlike the other logs",
            frozenset({"line"}),
            lambda: self._read(head.file, "text", lambda sink: read_plain_lines(head, sink), late=True),
        )

    def open_workbook(self, file: FoundFile, path: str) -> Part:
        from ingest.formats.xlsx import read_xlsx

        return self._read(file, "xlsx", lambda sink: read_xlsx(path, sink))

    def open_again(self, part: Part) -> Part:
        """With the careful reader, a file that DuckDB can't read in place after all."""
        head = peek(part.file, self._options.encoding)
        if part.format == "jsonl":
            return self._read(
                head.file, "jsonl", lambda sink: json_rows.read_json_lines(head, sink, json_rows.take_row)
            )
        dialect = self._dialect(head, surely_table=True)
        if dialect is None:
            raise NotALog(head.file.name, "no longer what it was when the read began", "Run the command again.")
        return self._read_table(head, dialect)

    def open_copy(self, part: Part) -> Part:
        """The file in scratch as plain UTF-8, without a half-written last line. Every line keeps its number."""
        assert isinstance(part.layout, CsvLayout)
        head = peek(part.file, self._options.encoding)
        path = self._session.scratch / f"copy-{secrets.token_hex(6)}"
        with path.open("wb") as copy:
            if head.encoding == "utf-8":
                with open_bytes(head.file) as stream:
                    shutil.copyfileobj(stream, copy, BLOCK_BYTES)
            else:
                with open_text(head) as text:
                    # What did not decode stays invalid, so that DuckDB stops at it.
                    while block := text.read(BLOCK_BYTES):
                        copy.write(block.encode(errors="surrogatepass"))
        cut, doubts = self._ending(head, path)
        os.truncate(path, path.stat().st_size - cut)
        caveats = [*(caveat for caveat in part.caveats if caveat.kind != NO_LINE_END), *doubts]
        return replace(part, path=str(path), layout=replace(part.layout, compression="none"), caveats=tuple(caveats))

    def _read(self, file: FoundFile, format: str, read: Callable[[Sink], None], *, late: bool = False) -> Part:
        sink = Sink(self._late_spool if late else self._spool, file, self._options, self._first_lines.get(file.name, 1))
        read(sink)
        return sink.finish(format)

    def _read_table(self, head: Head, dialect: Dialect) -> Part:
        return self._read(head.file, dialect.format, lambda sink: read_delimited(head, dialect, sink))

    def _dialect(self, head: Head, *, surely_table: bool) -> Dialect | None:
        lines, length = [], 0
        sink = Sink(self._spool, head.file, self._options)
        with open_text(head) as stream:
            # Empty lines count for nothing, within reason.
            wanted = SAMPLE_LINES + (self._options.header_line or 0)
            for number, line in islice(sink.lines(stream, LONGEST_LINE), 100_000):
                lines.append(line)
                length += len(line)
                wanted -= bool(line.strip())
                if not wanted or (length > LONGEST_LINE // 8 and number > (self._options.header_line or 1) + 1):
                    break
        return find_dialect(head.file.name, lines, self._options, surely_table=surely_table)

    def _open_table(self, head: Head, dialect: Dialect) -> Part:
        ordinary = len(dialect.header) > 1 and not re.search(r"[\r\n]", "".join(dialect.header))
        if head.whole:
            return (self._packs.add_table(head, dialect) if ordinary else None) or self._read_table(head, dialect)
        # The head may end inside a character.
        text = head.text[:-3]
        if not ordinary or dialect.separator == " " or UNDECODED.search(text) or text.count("\n") < dialect.header_line:
            return self._read_table(head, dialect)
        if not can_be_skipped(text, dialect.separator, dialect.header_line):
            return self._read_table(head, dialect)
        body = text.split("\n", dialect.header_line)[-1]
        witness = choose_witness(dialect.sample)
        thorough = '"' in body or witness is None
        layout = CsvLayout(
            dialect.header_line, head.compression or "none", dialect.separator, dialect.header, thorough, witness or 0
        )
        rows = head.file.size * (_PACKING_RATIO if head.compression else 1) * len(text.splitlines()) // len(head.data)
        caveats: list[Caveat] = header_caveats(head.file.name, dialect)
        part = Part(
            head.file, dialect.format, layout, tuple(layout.cells), rows, head.file.path, caveats=tuple(caveats)
        )
        # DuckDB does not notice that a zstd file is cut off.
        if head.encoding != "utf-8" or head.compression not in (None, "gzip"):
            return self.open_copy(part)
        cut, doubts = (0, []) if head.compression else self._ending(head, Path(head.file.path))
        # A file that is being written in blocks would end in another half line at every scan.
        if cut or (doubts and time.time() - head.file.modified < _LIVE_SECONDS):
            return self.open_copy(part)
        return replace(part, caveats=(*caveats, *doubts))

    def _ending(self, head: Head, path: Path) -> tuple[int, list[Caveat]]:
        """How many bytes at the end of this table are a half-written line, and what to say of its last line."""
        tail = unfinished_line(path, LONGEST_LINE)
        if not tail.strip(b" \t\x1a") or not (dialect := self._dialect(head, surely_table=True)):
            return 0, []
        text, above = tail.decode(errors="surrogateescape"), [row[-1] for row in dialect.sample[:-1]]
        cell = text.rpartition(dialect.separator)[2]
        plain = not text.endswith(('"', "\x1a")) and text.count(dialect.separator) >= len(dialect.header) - 1
        # After the last column there may be a separator, and then nothing.
        plain = plain and (bool(cell) or text.count(dialect.separator) < len(dialect.header))
        if lacks_cells(text, dialect.separator, len(dialect.header)) or (plain and is_cut_short(cell, above)):
            return len(tail), [half_written(head.file.name, None)]
        return 0, no_line_end(head.file.name, storable(cell), above) if plain else []

    def _open_json(self, head: Head, text: str) -> Part | Doubtful:
        file = head.file
        if _OWN_DOCUMENT.match(text) and not _ROWS_SUFFIX.search(file.name):
            raise NotALog(file.name, "a result written by bbverify", "To see it, use bbverify report.")
        if _OTHER_SIGNAL.match(text) and not any(f'"{key}"' in text for key in BATCH_KEYS):
            raise NotALog(file.name, "OTLP logs or metrics, not spans", "Export traces, or flat JSON Lines.")
        otlp = bool(_OTLP_START.match(text))
        take = take_spans if otlp else json_rows.take_row
        by_line = json_rows.is_json_lines(text)
        # Many lines, or a name that promises them, mean rows. One object may as well be settings, or a wrapper.
        single = not otlp and not _ROWS_SUFFIX.search(file.name) and not (by_line and "\n{" in text)
        if single and (record := json_rows.only_object(head, Sink(self._spool, file, self._options))) is not None:
            return self._open_object(head, record)
        in_place = by_line and not otlp and head.encoding == "utf-8" and head.compression in (None, "gzip")
        large = (
            file.size * (_PACKING_RATIO if head.compression else 1) > _LARGE_JSON and file.name not in self._first_lines
        )
        if in_place and large and text[0] == "{" and (found := survey(self._session, head)):
            return Part(file, "jsonl", *found, file.path)
        if in_place and (part := self._packs.add_objects(head)):
            return part
        if not by_line:
            return self._read(
                file, "otlp" if otlp else "json", lambda sink: json_rows.read_json_document(head, sink, take)
            )
        return self._read(file, "otlp" if otlp else "jsonl", lambda sink: json_rows.read_json_lines(head, sink, take))

    def _open_object(self, head: Head, record: dict[str, Any]) -> Doubtful:
        lists = [
            key for key, value in record.items() if isinstance(value, list) and value and isinstance(value[0], dict)
        ]
        take = json_rows.take_wrapped(lists[0]) if len(lists) == 1 else json_rows.take_row
        columns = frozenset(map(str.lower, record[lists[0]][0] if len(lists) == 1 else record))
        return Doubtful(
            head,
            "one JSON object, unlike the logs' rows",
            columns,
            lambda: self._read(
                head.file, "json", lambda sink: json_rows.read_json_document(head, sink, take), late=True
            ),
        )
