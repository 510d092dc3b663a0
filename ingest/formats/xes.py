"""XES event logs, streamed. An event is a row, and its trace's attributes are columns called case:KEY."""

import codecs
import re
from typing import Any, NoReturn
from xml.parsers import expat

from ingest.formats.scan import Caveat, NotALog
from ingest.formats.spool import Sink
from ingest.formats.streams import BLOCK_BYTES, Head, open_bytes
from monitors.errors import counted, shown

CASE = "case:concept:name"

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_DEEPEST = 200


def read_xes(head: Head, sink: Sink) -> None:
    declared = _DECLARED_ENCODING.match(head.data)
    encoding = declared[1].decode() if declared and head.encoding == "utf-8" else head.encoding
    try:
        # A declaration of UTF-16 that can be read as ASCII is left over from before the file was converted.
        decoder = codecs.getincrementaldecoder("utf-8" if declared and "16" in encoding else encoding)
        b"a".decode(encoding, "ignore")
    except LookupError:
        sink.refuse(1, f"it declares the encoding {shown(encoding)}, which is unknown. Save it as UTF-8.")
    decode = decoder("surrogateescape").decode
    parser = expat.ParserCreate("utf-8")
    reader = _Reader(parser, sink)
    with open_bytes(head.file) as stream:
        try:
            first = True
            while block := stream.read(BLOCK_BYTES):
                text = sink.decoded(parser.CurrentLineNumber, decode(block))
                parser.Parse((text.lstrip("\ufeff \t\r\n") if first else text).encode(errors="surrogateescape"), False)
                first = False
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            problem = expat.errors.messages[error.code]
            sink.refuse(
                error.lineno, f"it is not valid XML ({problem}). Correct it, or wait until it is fully written."
            )
        except UnicodeError:
            sink.refuse(parser.CurrentLineNumber, f"the text that follows is not valid {encoding}.")
    reader.finish()


class _Reader:
    def __init__(self, parser: Any, sink: Sink) -> None:
        self._parser, self._sink = parser, sink
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        # For each open element: where attributes inside it go (None to ignore them), and the prefix of their keys.
        self._open: list[tuple[dict[str, str] | None, str]] = []
        self._trace: dict[str, str] = {}
        self._events: list[tuple[int, dict[str, str]]] = []
        self._in_trace = False
        self._times_named: dict[str, int] = {}
        self._traces = self._empty = self._unnamed = self._renamed = 0

    def finish(self) -> None:
        for count, kind, what in (
            (self._empty, "empty traces", "with no events, left out"),
            (self._unnamed, "unnamed traces", "with no concept:name, named by file and position"),
            (self._renamed, "renamed traces", "with the name of an earlier one, kept apart as NAME #2 and so on"),
        ):
            if count:
                self._sink.warn(Caveat(kind, f"{self._sink.name} has {counted(count, 'trace')} {what}."))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        depth, tag = len(self._open), tag.rpartition(":")[2]
        if depth == 0:
            if tag != "log":
                raise NotALog(self._sink.name, "XML, but not an XES log", "An XES file begins with <log>.")
            self._sink.declare((CASE, "concept:name", "time:timestamp"))
            self._open.append((None, ""))
        elif tag == "trace" and depth == 1:
            self._in_trace = True
            self._open.append((self._trace, "case:"))
        elif tag == "event" and depth == 1 + self._in_trace:
            self._events.append((self._parser.CurrentLineNumber, {}))
            self._open.append((self._events[-1][1], ""))
        elif depth > _DEEPEST:
            self._sink.refuse(self._parser.CurrentLineNumber, f"elements are nested more than {_DEEPEST} deep.")
        else:
            cells, prefix = self._open[-1]
            if cells is not None and "key" in attributes:
                key = prefix + attributes["key"]
                if "value" in attributes:
                    cells.setdefault(key, attributes["value"])
                prefix = key + "."
            self._open.append((cells, prefix))

    def _end(self, tag: str) -> None:
        self._open.pop()
        if len(self._open) != 1:
            return
        # A trace's attributes may follow its events, so the rows wait for its end.
        if self._in_trace:
            self._name_trace()
        for line, event in self._events:
            cells = event | self._trace
            self._sink.row(line, tuple(cells), list(cells.values()))
        self._trace, self._events, self._in_trace = {}, [], False

    def _name_trace(self) -> None:
        """Each trace element is a trace of its own, whatever it is called."""
        self._traces += 1
        name = self._trace.get(CASE, "").strip()
        if not self._events:
            self._empty += 1
        elif not name:
            self._unnamed += 1
            self._trace[CASE] = f"{self._sink.name} #{self._traces}"
        else:
            self._times_named[name] = times = self._times_named.get(name, 0) + 1
            if times > 1:
                self._renamed += 1
                self._trace[CASE] = f"{name} #{times}"

    def _refuse_entity(self, name: str, *details: object) -> NoReturn:
        self._sink.refuse(
            self._parser.CurrentLineNumber,
            f"it defines or uses the XML entity {shown(name)}, and entities are never expanded. Remove the DOCTYPE.",
        )
