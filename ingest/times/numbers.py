"""Times that are numbers: their unit, and SQL that turns them into ticks without losing a written digit."""

import re

from ingest.sql import is_whole
from monitors.clock import SECOND, TIME_LIMIT, UNITS

# A count since 1970 is taken for one when it falls in 1990 to 2100. The four units' ranges are far apart.
EPOCH_SECONDS = (631_152_000, 4_102_444_800)
EPOCH_UNITS = ("s", "ms", "us", "ns")
UNIT_NAMES = {
    "ns": "nanoseconds",
    "us": "microseconds",
    "ms": "milliseconds",
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "w": "weeks",
}

_UNIT_WORDS = {
    "ns": "ns|nanos?|nanoseconds?",
    "us": "us|µs|usecs?|micros?|microseconds?",
    "ms": "ms|msecs?|millis?|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins|minutes",
    "h": "h|hours",
    "d": "days",
}
# Below this, a double times a power of ten rounds to the whole number that was written.
_EXACT = 2**51


def unit_in_name(name: str) -> str | None:
    """As in `time_ms`, `Time (s)` and `StartTimeUnixNano`."""
    words = re.findall(r"[a-zµ]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    last = words[-1] if words else ""
    if last == "min" and len(words) > 1:
        return "min"
    return next((unit for unit, spellings in _UNIT_WORDS.items() if re.fullmatch(spellings, last)), None)


def epoch_unit(value: float) -> str | None:
    return next((unit for unit in EPOCH_UNITS if _epoch_range(unit)[0] <= value <= _epoch_range(unit)[1]), None)


def ticks_of_number(value: str, column_type: str, scale: int, *, epoch: str | None = None) -> str:
    """NULL for what is no number or is out of range: the range of dates if `epoch` names a unit, else of ticks."""
    low, high = _epoch_range(epoch) if epoch else (-(TIME_LIMIT // scale) + 1, TIME_LIMIT // scale - 1)
    if not epoch and not is_whole(column_type):
        # The range is checked on a double, which may round down.
        low, high = low + high // 2**40, high - high // 2**40
    decimal = f"(try_cast({value} AS DECIMAL(38, 18)) * {scale})::BIGINT"
    plain = ""
    if is_whole(column_type):
        size, ticks = value, f"{value}::BIGINT * {scale}"
    elif column_type in ("DOUBLE", "FLOAT"):
        size = value if column_type == "DOUBLE" else f"{value}::VARCHAR::DOUBLE"
        ticks = _ticks_of_double(size, scale)
    elif column_type == "VARCHAR":
        size = f"try_cast({value} AS DOUBLE)"
        plain = f" AND NOT contains({value}, '_')"  # DuckDB would read 1_0 as 10
        # A double holds 15 digits, and parses much faster than a wide decimal.
        ticks = (
            f"CASE WHEN strlen({value}) <= 15 OR abs({size}) < {_EXACT / scale} THEN {_ticks_of_double(size, scale)} "
            f"WHEN regexp_full_match({value}, '[0-9]+') THEN try_cast({value} AS BIGINT) * {scale} ELSE {decimal} END"
        )
    else:
        size, ticks = f"{value}::DOUBLE", decimal
    return f"CASE WHEN {size} BETWEEN {low} AND {high}{plain} THEN {ticks} END"


def ticks_of_any_epoch(text: str) -> str:
    """For a column that mixes units, or mixes counts since 1970 with written dates."""
    return f"coalesce({', '.join(ticks_of_number(text, 'VARCHAR', UNITS[unit], epoch=unit) for unit in EPOCH_UNITS)})"


def _ticks_of_double(value: str, scale: int) -> str:
    """Rounded to the digits that a double of this size can hold, so that 1700000000.1 stays what was written."""
    steps = [
        f"WHEN abs({value}) < {_EXACT * step / scale} THEN ({value} * {scale / step}::DOUBLE)::BIGINT * {step}"
        for step in (1, 10, 100, 1000, 10000)
    ]
    steps.insert(1, f"WHEN {value} = trunc({value}) AND abs({value}) < {2**53} THEN {value}::BIGINT * {scale}")
    return f"CASE {' '.join(steps)} END"


def _epoch_range(unit: str) -> tuple[int, int]:
    return EPOCH_SECONDS[0] * SECOND // UNITS[unit], EPOCH_SECONDS[1] * SECOND // UNITS[unit]
