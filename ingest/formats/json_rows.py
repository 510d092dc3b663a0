"""JSON Lines, arrays, and objects one after another. Numbers keep their digits, and nested fields become a.b."""

import json
import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from ingest.formats.scan import Caveat, NotALog
from ingest.formats.spool import Sink, too_long
from ingest.formats.streams import BLOCK_BYTES, UNDECODED, Head, open_text
from monitors.errors import shown

LONGEST_VALUE = 100_000_000

Take = Callable[[int, dict[str, Any], Sink], None]


class Number(str):
    """A number as it was written."""

    __slots__ = ()


_DECODER = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=Number, strict=False)
_SPACE = re.compile(r"[ \t\r\n\ufeff\x1a\x1e]*")
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*+)"\s*:\s*("(?:[^"\\]|\\.)*+"|[-\w.+]++(?=\s*[,}])|\{)|\}')


def is_json_lines(text: str) -> bool:
    """Whether objects stand each on its own line. A first line may be broken, or too long to see the end of."""
    lines = [line.strip(" \t\r\x1e") for line in text.split("\n", 50)[:50] if line.strip()]
    whole = sum(line.startswith("{") and line.endswith("}") for line in lines)
    if lines[0].startswith("[") or lines[0] == "{":
        return False
    return len(lines) == 1 or whole > 0


def read_json_lines(head: Head, sink: Sink, take: Take) -> None:
    with open_text(head) as stream:
        for number, line in sink.lines(stream, LONGEST_VALUE):
            if number < sink.first_line:
                continue
            position = 0 if line[:1] == "{" else _after_space(line, 0)
            while position < len(line):
                try:
                    if not line.isascii() and UNDECODED.search(line):
                        raise UnicodeError
                    value, end = _DECODER.raw_decode(line, position)
                    _deliver(number, value, sink, take)
                except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
                    if line.endswith(("\n", "\r")) or isinstance(error, RecursionError):
                        saved = _salvage(line[position:])
                        problem = f"{_problem(error, sink)} It reads {shown(line.strip())}."
                        sink.bad_row(number, problem, tuple(saved), list(saved.values()))
                    else:
                        sink.half_written(number)
                    break
                position = len(line) if line[end:] == "\n" else _after_space(line, end)


def read_json_document(head: Head, sink: Sink, take: Take) -> None:
    """After a fault there is no telling where the next row begins, so none can be skipped."""
    with open_text(head) as stream:
        cursor = _Cursor(stream, sink)
        count = 0
        for count, value in enumerate(cursor.values(), 1):
            if count == 1 and not isinstance(value, dict):
                raise NotALog(sink.name, "a JSON list of something other than objects", "Each row must be an object.")
            if count == 1 and cursor.first_line == 1 and cursor.line == 1:
                sink.unit = "record"
            try:
                _deliver(cursor.first_line if sink.unit == "line" else count, value, sink, take)
            except RecursionError as error:
                sink.refuse(count, _problem(error, sink))


def take_row(line: int, record: dict[str, Any], sink: Sink) -> None:
    names: list[str] = []
    cells: list[str] = []
    flatten(record, "", names, cells)
    if names:
        sink.row(line, tuple(names), cells)


def take_wrapped(key: str) -> Take:
    """For an API's answer such as {"total": 2, "events": [{...}, {...}]}."""

    def take(line: int, record: dict[str, Any], sink: Sink) -> None:
        sink.unit = "record"
        sink.warn(Caveat("wrapped", f"The rows of {sink.name} were taken from its list {shown(key)}."))
        for number, row in enumerate(record[key], 1):
            _deliver(number, row, sink, take_row)

    return take


def only_object(head: Head, sink: Sink) -> dict[str, Any] | None:
    """What the file holds, if that is one object and nothing else."""
    with open_text(head) as stream:
        cursor = _Cursor(stream, sink)
        return cursor.only_object()


def flatten(record: dict[str, Any], prefix: str, names: list[str], cells: list[str]) -> None:
    for key, value in record.items():
        if isinstance(value, str):
            cells.append(value)
        elif isinstance(value, dict):
            flatten(value, f"{prefix}{key}.", names, cells)
            continue
        else:
            cells.append("" if value is None else as_json(value))
        names.append(prefix + key)


def as_json(value: Any) -> str:
    if isinstance(value, Number):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return "[" + ",".join(map(as_json, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{as_json(key)}:{as_json(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


class _Cursor:
    """Decodes one value at a time from a text that need not fit in memory."""

    def __init__(self, stream: IO[str], sink: Sink) -> None:
        self._stream, self._sink = stream, sink
        self._text, self._position = "", 0
        self.line = self.first_line = 1  # of the position, and of the start of the latest value

    def values(self) -> Iterator[Any]:
        """Values at the top, and the items of arrays at the top."""
        while mark := self._next_mark():
            if mark != "[":
                yield self._value()
                continue
            self._position += 1
            while (mark := self._next_mark()) != "]":
                yield self._value()
                if (mark := self._next_mark()) not in (",", "]"):
                    self._refuse(self.line, "Expecting ',' or ']'" if mark else "the list is not closed")
                self._position += mark == ","
            self._position += 1

    def only_object(self) -> dict[str, Any] | None:
        try:
            value = self._decode() if self._next_mark() == "{" else None
        except (json.JSONDecodeError, RecursionError):
            return None
        return None if self._next_mark() else value

    def _next_mark(self) -> str:
        while True:
            self._advance(_after_space(self._text, self._position))
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def _value(self) -> Any:
        try:
            return self._decode()
        except json.JSONDecodeError as error:
            self._refuse(self.line + self._text.count("\n", self._position, error.pos), error.msg)
        except RecursionError as error:
            self._sink.refuse(self.line, _problem(error, self._sink))

    def _decode(self) -> Any:
        self.first_line = self.line
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                cut_off = error.pos > len(self._text) - 20 or error.msg.startswith("Unterminated string")
                if cut_off and self._read_more():
                    continue
                raise
            if end < len(self._text) or not self._read_more():
                self._advance(end)
                return value

    def _advance(self, position: int) -> None:
        self.line += self._text.count("\n", self._position, position)
        self._position = position

    def _read_more(self) -> bool:
        held = len(self._text) - self._position
        if held > LONGEST_VALUE:
            raise too_long(self._sink.name, self.line, LONGEST_VALUE)
        more = self._stream.read(max(BLOCK_BYTES, min(3 * held, LONGEST_VALUE + 1 - held)))
        if not more.isascii() and (found := UNDECODED.search(more)):
            line = self.line + self._text.count("\n", self._position) + more.count("\n", 0, found.start())
            if UNDECODED.search(more := self._sink.decoded(line, more)):
                self._sink.refuse(line, self._sink.undecoded_problem())
        if more:
            self._text, self._position = self._text[self._position :] + more, 0
        return bool(more)

    def _refuse(self, line: int, problem: str) -> None:
        self._sink.unit = "line"
        self._sink.refuse(line, f"it is not valid JSON ({problem}). Correct it, or wait until it is fully written.")


def _deliver(line: int, value: Any, sink: Sink, take: Take) -> None:
    if isinstance(value, dict):
        take(line, value, sink)
    else:
        sink.bad_row(line, f"a row must be a JSON object, and this is {shown(as_json(value))}.")


def _after_space(text: str, position: int) -> int:
    found = _SPACE.match(text, position)
    return found.end() if found else position


def _problem(error: Exception, sink: Sink) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"it is not valid JSON ({error.msg.removesuffix(' at')} at character {error.pos + 1})."
    return "the JSON is nested too deeply." if isinstance(error, RecursionError) else sink.undecoded_problem()


def _salvage(text: str) -> dict[str, str]:
    """The fields of a broken object whose values are whole."""
    saved: dict[str, str] = {}
    path: list[str] = []
    for found in _PAIR.finditer(text[:10_000]):
        key, value = found.groups()
        if key is None:
            del path[-1:]
        elif value == "{":
            path.append(key)
        elif value != "null" and not UNDECODED.search(key):
            try:
                saved.setdefault(".".join([*path, key]), _DECODER.decode(value) if value[0] == '"' else value)
            except json.JSONDecodeError:
                continue
    return saved
