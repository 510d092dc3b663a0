"""PRISM property files: constants, labels, and properties that may be named and refer to each other."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from monitors.errors import UserError, shown
from monitors.parser import Definitions

_PIECE = re.compile(r"""//[^\n]*|"[^"\n]*"|'[^'\n]*'|`[^`\n]*`|.""", re.DOTALL)
_CONSTANT = re.compile(r"(?:const|formula)\s+(?:(?:int|double|bool)\s+)?([^\W\d]\w*)\s*(?:=(.*))?", re.DOTALL)
_LABEL = re.compile(r"""label\s+(?:"([^"]+)"|([^\W\d]\w*))\s*=(.*)""", re.DOTALL)
_NAMED = re.compile(r'"([^"]+)"\s*:(.*)', re.DOTALL)
_DANGLING = ("&", "|", "=", ">", "<", ":", "+", "-", "*", "/", "!", " and", " or")
_CONTINUING = re.compile(r"\s*(?:[&|\[+*=<-]|/[^/]|and\s|or\s)")


@dataclass(frozen=True)
class Statement:
    text: str
    line: int
    name: str | None = None


@dataclass(frozen=True)
class PropertyFile:
    definitions: Definitions
    properties: tuple[Statement, ...]


def read_property_file(text: str, file_name: str) -> PropertyFile:
    constants: dict[str, str] = {}
    labels: dict[str, str] = {}
    properties = []

    def define(table: dict[str, str], name: str, source: str, line: int) -> None:
        if name in table:
            raise UserError(f"{file_name}, line {line}: {shown(name)} is defined twice. Rename or remove one.")
        table[name] = source.strip()

    for statement in _statements(text):
        if found := _CONSTANT.fullmatch(statement.text):
            # One without a value is left for --const to give.
            if found[2] is not None:
                define(constants, found[1], found[2], statement.line)
        elif found := _LABEL.fullmatch(statement.text):
            define(labels, found[1] or found[2], found[3], statement.line)
        elif re.match(r"(const|label|formula)\s", statement.text):
            raise UserError(
                f"{file_name}, line {statement.line}: can't read {shown(statement.text)}. "
                'Definitions look like: const double T = 5; label "full" = q>=5;'
            )
        elif found := _NAMED.fullmatch(statement.text):
            define(labels, found[1], found[2], statement.line)
            properties.append(Statement(found[2].strip(), statement.line, found[1]))
        else:
            properties.append(statement)
    return PropertyFile(Definitions(constants, labels), tuple(properties))


def _statements(text: str) -> Iterator[Statement]:
    """A statement ends at a semicolon or, as PRISM allows, at a line end where it is whole."""
    pieces: list[str] = []
    depth, line, first_line = 0, 1, 1
    for found in _PIECE.finditer(text + ";"):
        piece = found[0]
        ends = piece == ";" or found.end() > len(text)
        if piece == "\n" and pieces and depth <= 0:
            ends = not "".join(pieces[-80:]).rstrip().endswith(_DANGLING) and not _CONTINUING.match(text, found.end())
        if ends:
            if pieces:
                yield Statement("".join(pieces).strip(), first_line)
            pieces, depth = [], 0
        elif not piece.startswith("//") and (pieces or not piece.isspace()):
            first_line = first_line if pieces else line
            pieces.append(piece)
            depth += (piece in ("(", "[")) - (piece in (")", "]"))
        line += piece == "\n"
