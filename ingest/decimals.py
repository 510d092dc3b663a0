"""Numbers as other countries write them: 1,5 and 1.234,5 and 1,234.5.

A value with only one possible reading gets that reading. `1,234` and `1.234` have two, so they follow the other
numbers of their file, else those of the whole log, else `--decimal`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ingest.session import Session
from ingest.source import FILE
from ingest.sql import any_of, literal

_SPACES = " '\u00a0\u202f"
_LEAD = "[+-]?[1-9][0-9]{0,2}"
TWO_READINGS = _LEAD + "[.,][0-9]{3}"
_COMMA = rf"([+-]?[0-9]*|{_LEAD}([.{_SPACES}][0-9]{{3}})+),[0-9]+([eE][+-]?[0-9]+)?|{_LEAD}(\.[0-9]{{3}}){{2,}}"
_GROUPED = rf"{_LEAD}([,{_SPACES}][0-9]{{3}})+(\.[0-9]+)?"
_POINT = rf"[+-]?[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?|{_LEAD}(,[0-9]{{3}})+(\.[0-9]+)?"


@dataclass(frozen=True)
class DecimalMarks:
    usual: str | None  # "comma", "point", or None where the log does not say
    comma_files: tuple[int, ...] = ()
    point_files: tuple[int, ...] = ()

    def plain(self, text: str) -> str:
        """SQL for the same number with a decimal point and no grouping; NULL if it can be read two ways."""

        def fits(pattern: str) -> str:
            return f"regexp_full_match({text}, {literal(pattern)})"

        as_comma = f"translate({text}, {literal(',.' + _SPACES)}, '.')"
        as_point = f"translate({text}, {literal(',' + _SPACES)}, '')"
        comma, point = self._in_files("comma", self.comma_files), self._in_files("point", self.point_files)
        return (
            f"CASE WHEN {comma} AND NOT contains({text}, '.') AND try_cast(replace({text}, ',', '.') AS DOUBLE) "
            f"IS NOT NULL THEN replace({text}, ',', '.') "
            f"WHEN {fits(TWO_READINGS)} THEN CASE WHEN {comma} THEN {as_comma} "
            f"WHEN {point} OR contains({text}, '.') THEN {as_point} END "
            f"WHEN {fits(_COMMA)} THEN {as_comma} WHEN {fits(_GROUPED)} THEN {as_point} ELSE {text} END"
        )

    def _in_files(self, mark: str, files: tuple[int, ...]) -> str:
        if self.usual is None and files:
            return f"{FILE} IN ({', '.join(map(str, files))})"
        return "true" if self.usual == mark else "false"


def is_localised(text: str) -> bool:
    return re.fullmatch(f"{_COMMA}|{_GROUPED}", text) is not None


def has_two_readings(text: str) -> bool:
    return re.fullmatch(TWO_READINGS, text) is not None


def to_float(text: str) -> float | None:
    """Good for a number's size only: a value with two readings gets either."""
    if is_localised(text):
        dropped = "." if re.fullmatch(_COMMA, text) else ","
        text = re.sub(f"[{dropped}{_SPACES}]", "", text).replace(",", ".")
    return float(text) if re.fullmatch(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*", text) else None


def find_marks(session: Session, rows: str, cells: Sequence[str]) -> DecimalMarks:
    """Read the whole log for values that show each file's decimal mark."""

    def evidence(pattern: str) -> str:
        shows = "regexp_full_match({0}, {1}) AND NOT regexp_full_match({0}, {2})"
        return f"bool_or({any_of(shows.format(cell, literal(pattern), literal(TWO_READINGS)) for cell in cells)})"

    query = f"SELECT {FILE}, {evidence(_COMMA)}, {evidence(_POINT)} FROM ({rows}) GROUP BY 1 ORDER BY 1"
    files = session.connection.sql(query).fetchall()
    commas, points = (tuple(file[0] for file in files if file[place]) for place in (1, 2))
    if bool(commas) != bool(points):
        return DecimalMarks("comma" if commas else "point")
    return DecimalMarks(None, tuple(sorted(set(commas) - set(points))), tuple(sorted(set(points) - set(commas))))
