"""The ways in which dates are written, each a pattern that must match the whole cell.

DuckDB's own cast drops an offset or a trailing "PM" without a word, so no text reaches it unless a pattern vouches
for all of it.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from ingest.sql import let, literal
from monitors.clock import SECOND, TIME_LIMIT

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# In hours. CST, IST and BST are left out: each names several zones.
_ZONE_NAMES = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_CLOCK = (
    rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?(?:[ {chr(0x202F)}]?(?P<half>[ap])\.?m\.?)?"
)
_OFFSET = (
    r"(?:UTC|GMT)? ?(?P<sign>[+-])(?P<offset_hours>[01]?\d):?(?P<offset_minutes>[0-5]\d)?(?: [a-z]{3,5}|\[[\w/+-]+\])?"
)
_ZONE = rf"(?: ?(?:{_OFFSET}|(?P<zone>{'|'.join(_ZONE_NAMES)})))?"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SECOND = rf"(?P<second>\d\d)?{_FRACTION}"
_MONTH = rf"(?P<month_name>{'|'.join(MONTHS)})[a-z]*\.?"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)"
_ISO_SECONDS = r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?"

# Ends a text that says its own zone. A date's "-01" or "-2024" is no offset, as no clock comes before it.
HAS_ZONE = (
    rf"(?i)(:\d\d|\d{{4}})([.,]\d+)?( ?[ap]\.?m\.?)? ?({'|'.join(_ZONE_NAMES)}|\+\d)"
    r"|(:\d\d|\dT\d+)([.,]\d+)?( ?[ap]m)? ?-\d"
)


@dataclass(frozen=True)
class Style:
    name: str
    pattern: str
    year: str = ""  # SQL over the parts, for a style that writes none

    @property
    def anchored(self) -> str:
        return rf"(?i)^\s*\[?{self.pattern}\]?\s*$"

    def match(self, text: str) -> re.Match[str] | None:
        return re.fullmatch(self.pattern, text) if self in QUICK else re.match(self.anchored, text, re.ASCII)


# Nearly all large logs are one of these three, and they need no picking apart.
ISO_LOCAL = Style("ISO 8601", _ISO_SECONDS)
ISO_UTC = Style("ISO 8601", _ISO_SECONDS + r"(?:Z|\+00(?::00)?)")
ISO_OFFSET = Style("ISO 8601", _ISO_SECONDS + r"[+-][01]\d:[0-5]\d")
QUICK = (ISO_LOCAL, ISO_UTC, ISO_OFFSET)

DIGITS = Style(
    "yyyymmddhhmmss",
    r"(?P<year>(?:19[7-9]|20\d)\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)(?:(?P<second>[0-5]\d)(?P<fraction>\d{3})?)?)?",
)
SYSLOG = Style("syslog", f"{_MONTH} +{_DAY} {_CLOCK}")
TIME_OF_DAY = Style(
    "hh:mm:ss", rf"(?:(?P<days>\d{{1,4}}) days?,? )?(?P<hour>\d{{1,5}}):(?P<minute>\d\d):(?P<second>\d\d){_FRACTION}"
)
DATED = (
    *QUICK,
    Style("ISO 8601", rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}(?:[T _]+{_CLOCK}{_ZONE})?"),
    Style(
        "ISO 8601",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[T _](?P<hour>\d\d):?(?P<minute>\d\d):?{_SECOND}{_ZONE}",
    ),
    Style("day, month name, year", f"{_WEEKDAY}{_DAY}[-/ ]{_MONTH}[-/ ,]+{_YEAR}(?:[: ,]+{_CLOCK}{_ZONE})?"),
    Style("month name, day, year", f"{_WEEKDAY}{_MONTH} +{_DAY},? {_YEAR}(?:[, @]+{_CLOCK}{_ZONE})?"),
    Style("month name, day, time, year", f"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK}{_ZONE} {_YEAR}"),
    SYSLOG,
)


def day_and_month(order: str, *, short_years: bool) -> Style:
    first, second = ("day", "month") if order == "dmy" else ("month", "day")
    year = r"(?P<year>\d{4}|\d\d)" if short_years else _YEAR
    pattern = rf"(?P<{first}>\d\d?)[-/.](?P<{second}>\d\d?)[-/.]{year}(?:[T, ]+{_CLOCK}{_ZONE})?"
    return Style(f"{first}/{second}/year", pattern)


@dataclass(frozen=True)
class Shortcut:
    """One exact spelling of a QUICK style. strptime reads it strictly, for half the cost of a pattern and a cast."""

    format: str
    offset_minutes: int | None  # None for a local time

    def ticks(self, text: str, zone: str) -> str:
        # The comparison keeps out "epoch" and "infinity", which strptime takes in any format.
        parsed = f"epoch_ns(try_strptime({text}, '{self.format}')::TIMESTAMP_NS)"
        written = f"CASE WHEN {text} BETWEEN '19' AND '21' THEN {parsed} END"
        if self.offset_minutes is None:
            return from_local(written, zone)
        return f"{written} - {self.offset_minutes * 60 * SECOND}" if self.offset_minutes else written


def commonest_shortcuts(values: Iterable[str]) -> tuple[Shortcut, ...]:
    """Two, since many programs drop a fraction that is zero, and offsets change with the season."""
    found: Counter[Shortcut] = Counter()
    for value in values:
        if any(style.match(value) for style in QUICK) and value.isascii():
            ending = value[19:].lstrip(".0123456789")
            fraction = ".%n" if value[19:20] == "." else ""
            minutes = (int(ending[1:3] or 0) * 60 + int(ending[4:] or 0)) * (-1 if ending[:1] == "-" else 1)
            spelling = f"%Y{value[4]}%m{value[7]}%d{value[10]}%H:%M:%S{fraction}{ending}"
            found[Shortcut(spelling, minutes if ending else None)] += 1
    return tuple(shortcut for shortcut, _ in found.most_common(2))


def ticks_of_text(style: Style, text: str, zone: str) -> str:
    """NULL unless the text is in this style and names a real moment."""
    if style in QUICK:
        fits = f"regexp_full_match({text}, {literal(style.pattern)})"
        local = f"epoch_ns(try_cast({text} AS TIMESTAMP_NS))"
        if style == ISO_OFFSET:
            minutes = f"({text}[-5:-4]::BIGINT * 60 + {text}[-2:]::BIGINT) * if({text}[-6] = '-', -1, 1)"
            local = f"try(epoch_ns(try_cast({text}[:-7] AS TIMESTAMP_NS)) - {minutes} * {60 * SECOND})"
        return f"CASE WHEN {fits} THEN {from_local(local, zone) if style == ISO_LOCAL else local} END"
    names = list(re.compile(style.anchored).groupindex)

    def number(name: str) -> str:
        return f"coalesce(try_cast(part.{name} AS BIGINT), 0)" if name in names else "0"

    hour = number("hour")
    valid = f"{number('minute')} < 60 AND {number('second')} <= 60"
    if "half" in names:
        valid += f" AND {hour} <= if(part.half = '', 24, 12)"
        hour = f"CASE lower(part.half) WHEN 'a' THEN {hour} % 12 WHEN 'p' THEN {hour} % 12 + 12 ELSE {hour} END"
    seconds = f"({number('days')} * 24 + {hour}) * 3600 + {number('minute')} * 60 + {number('second')}"
    ticks = f"({seconds}) * {SECOND} + rpad(part.fraction, 9, '0')::BIGINT"
    if "day" in names:
        month = month_number("part") if "month_name" in names else number("month")
        year = style.year or f"if(strlen(part.year) = 2, if(part.year < '70', 2000, 1900), 0) + {number('year')}"
        ticks = f"try(epoch_ns(make_date({year}, {month}, {number('day')})) + {ticks})"
    zoned = "false"
    offset = "0"
    if "zone" in names:
        zoned = "part.zone <> '' OR part.sign <> ''"
        named = " ".join(f"WHEN '{name}' THEN {hours * 60}" for name, hours in _ZONE_NAMES.items())
        written = f"({number('offset_hours')} * 60 + {number('offset_minutes')}) * if(part.sign = '-', -1, 1)"
        offset = f"CASE upper(part.zone) {named} ELSE {written} END::BIGINT * {60 * SECOND}"
    in_utc = f"CASE WHEN {zoned} THEN try(written - {offset}) ELSE {from_local('written', zone)} END"
    found = f"part.{'day' if 'day' in names else 'hour'} <> ''"
    return let("part", parts_of(style, text), f"CASE WHEN {found} AND {valid} THEN {let('written', ticks, in_utc)} END")


def parts_of(style: Style, text: str) -> str:
    names = ", ".join(map(literal, re.compile(style.anchored).groupindex))
    return f"regexp_extract({text}, {literal(style.anchored)}, [{names}])"


def month_number(parts: str) -> str:
    return f"list_position({list(MONTHS)}, lower({parts}.month_name))"


def from_local(ticks: str, zone: str) -> str:
    """A wall-clock time in UTC. NULL in the hour that clocks skip; the earlier moment in the hour that they repeat."""
    if zone == "UTC":
        return ticks
    name = literal(zone)
    earlier = " ".join(
        f"WHEN timezone({name}, moment - INTERVAL {minutes} MINUTE) = wall THEN epoch_us(moment) - {minutes * 60}000000"
        for minutes in _shifts(zone)
    )
    moment = f"CASE {earlier} WHEN timezone({name}, moment) = wall THEN epoch_us(moment) END"
    shifted = let("moment", f"timezone({name}, wall)", f"({moment} - epoch_us(wall)) * 1000")
    shift = let("wall", "make_timestamp(wall_ticks // 1000)", shifted)
    return let("wall_ticks", ticks, f"CASE WHEN abs(wall_ticks) < {TIME_LIMIT} THEN wall_ticks + {shift} END")


def in_repeated_hour(ticks: str, zone: str) -> str:
    """Whether the clocks showed the same time again a little later."""
    moment, name = f"make_timestamptz({ticks} // 1000)", literal(zone)
    again = (f"timezone({name}, {moment} + INTERVAL {minutes} MINUTE)" for minutes in _shifts(zone))
    return f"timezone({name}, {moment}) IN ({', '.join(again)})"


def _shifts(zone: str) -> tuple[int, ...]:
    return {"Australia/Lord_Howe": (30,), "Antarctica/Troll": (120,)}.get(zone, (60,))
