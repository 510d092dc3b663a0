"""What a C preprocessor would do to a model: comments, `#include` and `#define`. Every line keeps its number."""

import math
import re
import sys
from dataclasses import dataclass

from blackbox.faults.distributions import Input, read_input
from monitors.errors import UserError, shown

LONGEST_SOURCE = 200_000
MOST_INPUTS = 100

_STRING = r'"(?:\\.|[^"\\\n])*"'
_STRING_OR_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)")
# Strings and numbers are matched so that no name is found inside one.
_TOKEN = re.compile(_STRING + r"|\.?\d(?:[eEpP][+-]|[\w.])*|\w+")
_HEADERS = {"osmosis_client", "assert", "float", "limits", "math", "stdbool", "stdio", "stdlib"}
_PREDEFINED = {
    "bool": "_Bool",
    "true": "1",
    "false": "0",
    "M_PI": repr(math.pi),
    "M_PI_2": repr(math.pi / 2),
    "M_PI_4": repr(math.pi / 4),
    "M_E": repr(math.e),
    "M_LN2": repr(math.log(2)),
    "M_SQRT2": repr(math.sqrt(2)),
    "DBL_EPSILON": repr(sys.float_info.epsilon),
    "DBL_MAX": repr(sys.float_info.max),
    "DBL_MIN": repr(sys.float_info.min),
    "INFINITY": "(1.0f/0.0f)",
    "NAN": "(0.0f/0.0f)",
    "INT_MAX": "2147483647",
    "INT_MIN": "(-2147483647-1)",
}


@dataclass(frozen=True)
class Source:
    code: str
    inputs: dict[str, Input]


def preprocess(text: str, name: str) -> Source:
    if len(text) > LONGEST_SOURCE:
        raise UserError(f"{name} is longer than {LONGEST_SOURCE:,} characters, the limit for a model.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    inputs: dict[str, Input] = {}

    def place(position: int) -> str:
        line = text.count("\n", 0, position) + 1
        return f"{name}, line {line}"

    def blank(found: re.Match[str]) -> str:
        part = found[0]
        if part.startswith('"'):
            return part
        if part.startswith("/*") and (len(part) < 4 or not part.endswith("*/")):
            raise UserError(f"{place(found.start())}: this comment is never closed. End it with */.")
        if declaration := re.match(r"//\s*@dist\b(.*?)(//.*)?$", part):
            declared = read_input(declaration[1], place(found.start()))
            if declared.name in inputs:
                raise UserError(f"{place(found.start())}: the input {declared.name} is declared twice. Remove one.")
            if len(inputs) == MOST_INPUTS:
                raise UserError(f"{place(found.start())}: a model can have at most {MOST_INPUTS} inputs.")
            inputs[declared.name] = declared
        return " " + "\n" * part.count("\n")

    if joined := re.search(r"\\[ \t]*\n", text):
        raise UserError(f"{place(joined.start())}: a backslash can't continue a line here. Join the two lines.")
    return Source(_apply_directives(_STRING_OR_COMMENT.sub(blank, text), name), inputs)


def _apply_directives(code: str, name: str) -> str:
    macros = dict(_PREDEFINED)
    lines = []
    room = 2 * LONGEST_SOURCE

    def expand(text: str, within: frozenset[str]) -> str:
        nonlocal room
        room -= len(text) + 1
        if room < 0:
            raise UserError(f"{name}: its #define lines expand to more than {2 * LONGEST_SOURCE:,} characters.")

        def replace(token: re.Match[str]) -> str:
            word = token[0]
            return f" {expand(macros[word], within | {word})} " if word in macros and word not in within else word

        return _TOKEN.sub(replace, text)

    for number, line in enumerate(code.split("\n"), 1):
        directive = line.strip()
        if not directive.startswith("#"):
            lines.append(expand(line, frozenset()))
            continue
        lines.append("")
        header = re.fullmatch(r'#\s*include\s*[<"](\w+)\.h[>"]', directive)
        if constant := re.fullmatch(r"#\s*define\s+([A-Za-z_]\w*)\s+(.+)", directive):
            macros[constant[1]] = constant[2]
        elif not header or header[1] not in _HEADERS:
            raise UserError(
                f"{name}, line {number}: {shown(directive)} is not supported. A model is one file: it can include "
                "osmosis_client.h and standard headers such as math.h, and #define constants without parameters."
            )
    return "\n".join(lines)
