"""Time as whole ticks, so that 0.4 - 0.1 is exactly 0.3. A tick is a nanosecond, or a billionth of a plain unit."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from monitors.errors import UserError
from monitors.syntax import PAST_OPERATORS, Duration, Formula, Probability, Temporal, Window, children

SECOND = 10**9
UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86400 * SECOND,
    "w": 604800 * SECOND,
}

# Times stay below this size, so that the difference of any two fits 64 bits.
TIME_LIMIT = 2**62 - 2
# Longer than any difference of two times.
FOREVER = 2**63 - 1


@dataclass(frozen=True)
class Span:
    """A window in ticks."""

    low: int = 0
    high: int = FOREVER
    low_open: bool = False
    high_open: bool = False

    @property
    def first(self) -> int:
        """The shortest whole delay inside."""
        return self.low + self.low_open

    @property
    def last(self) -> int:
        """The longest whole delay inside."""
        return self.high - self.high_open


@dataclass(frozen=True)
class Clock:
    """What the ticks of one log or simulator mean."""

    per_bare: int = SECOND  # ticks in a duration of 1 without a unit
    unit: str | None = None  # what a bare duration counts, if known; ticks are then nanoseconds
    dated: bool = False  # ticks count from 1970-01-01 UTC
    zone: str = "UTC"  # in which dates are shown

    @staticmethod
    def in_unit(unit: str | None, *, dated: bool = False, zone: str = "UTC") -> "Clock":
        unit = {"m": "min", "µs": "us"}.get(unit or "", unit)
        if unit is not None and unit not in UNITS:
            raise UserError(f'--time-unit is "{unit}"; it must be one of {", ".join(UNITS)}.')
        return Clock(UNITS[unit] if unit else SECOND, unit, dated, zone)

    def exact_ticks(self, duration: Duration) -> Fraction:
        if duration.unit is None:
            return Fraction(duration.amount) * self.per_bare
        if self.unit is None and duration.amount:
            raise UserError(
                f"The duration {decimal_text(duration.amount)}{duration.unit} has a unit, but the times are plain "
                "numbers. Say what they count with --time-unit, such as --time-unit s, or drop the unit."
            )
        return Fraction(duration.amount) * UNITS[duration.unit]

    def ticks(self, duration: Duration) -> int:
        return min(round(self.exact_ticks(duration)), FOREVER - 1)

    def span(self, window: Window) -> Span:
        low = self.exact_ticks(window.low) if window.low else Fraction(0)
        high = self.exact_ticks(window.high) if window.high else None
        if high is not None and high < low:
            raise UserError("A window ends before it begins. Put the smaller bound first, and give both a unit.")
        # An end between two ticks is the open end at the tick outside it.
        return Span(
            min(math.floor(low), FOREVER - 2),
            FOREVER if high is None else min(math.ceil(high), FOREVER - 1),
            window.low_open or low.denominator > 1,
            high is not None and (window.high_open or high.denominator > 1),
        )

    def unit_for(self, ticks: int) -> str | None:
        """The largest everyday unit that is no longer than this, or None for plain numbers."""
        if self.unit is None:
            return None
        fitting = [unit for unit, size in UNITS.items() if size <= abs(ticks) and unit != "w"]
        return fitting[-1] if fitting else self.unit

    def ticks_in(self, unit: str | None) -> int:
        return UNITS[unit] if unit else self.per_bare

    def duration_text(self, ticks: int) -> str:
        """Exact, in at most two units where that is possible: 740 ms, 2 d 4 h, 1.5 s."""
        unit = self.unit_for(ticks)
        size = self.ticks_in(unit)
        if size > SECOND and unit and ticks > 0 and ticks % size:
            return f"{ticks // size} {unit} {self.duration_text(ticks % size)}"
        return f"{decimal_text(Decimal(ticks) / size)} {unit or ''}".rstrip()

    def time_text(self, ticks: int) -> str:
        """A point in time as ISO 8601, or as the plain number that the log has."""
        if not self.dated:
            return decimal_text(Decimal(ticks) / self.per_bare)
        seconds, nanoseconds = divmod(ticks, SECOND)
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        text = (moment if self.zone == "UTC" else moment.astimezone(ZoneInfo(self.zone))).isoformat()
        fraction = f".{nanoseconds:09d}".rstrip("0").rstrip(".")
        return text[:19] + fraction + ("Z" if self.zone == "UTC" else text[19:])


def horizon(path: Formula, clock: Clock, *, past: bool = False) -> int:
    """How far after a trace's start its verdict can depend on it, or FOREVER. An inner `P` counts as a condition.

    With `past`: how long after the last change of its conditions the formula's value can still change.
    """
    if isinstance(path, Probability):
        return 0
    reach = max((horizon(child, clock, past=past) for child in children(path)), default=0)
    if isinstance(path, Temporal) and (path.operator in PAST_OPERATORS) == past:
        span = clock.span(path.window)
        reach += span.low if past and span.high == FOREVER else span.high
    return min(reach, FOREVER)


def fold_constant(operator: str, operands: Sequence[Duration]) -> Duration | None:
    """Arithmetic on fixed numbers and durations; None where it has no meaning, as for 5s * 5s or 1 / 0."""
    units = [operand.unit for operand in operands if operand.unit]
    unit = min(units, key=UNITS.__getitem__, default=None)
    amounts = [item.amount * UNITS[item.unit] / UNITS[unit] if item.unit and unit else item.amount for item in operands]
    alike = len(units) in (0, len(operands))
    match operator, amounts:
        case "-", [amount]:
            value = -amount
        case "abs", [amount]:
            value = abs(amount)
        case (("+" | "-"), [left, right]) if alike:
            value = left + right if operator == "+" else left - right
        case (("min" | "max"), _) if alike:
            value = functools.reduce(Decimal.min if operator == "min" else Decimal.max, amounts)
        case "*", [left, right] if len(units) < 2:
            value = left * right
        case "/", [left, right] if right and not operands[1].unit:
            value = left / right
        case _:
            return None
    return Duration(value, unit) if abs(value.adjusted()) <= 300 else None


def decimal_text(value: Decimal) -> str:
    if value and not -9 <= value.adjusted() <= 20:
        return f"{value:e}".replace("e+", "e")
    text = f"{value:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
