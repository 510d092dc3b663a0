"""A point in time given in an option, as ticks of the log's clock."""

import re
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from monitors.clock import SECOND, TIME_LIMIT, Clock
from monitors.errors import UserError, shown
from monitors.parser import parse_duration
from monitors.syntax import Duration


def read_moment(flag: str, text: str, clock: Clock) -> int:
    """A date or time in ISO 8601, an age such as 24h, `now`, or a number in the time column's own unit."""
    text = text.strip()
    ticks = _dated(text, clock) if clock.dated else None
    if ticks is None and re.fullmatch(r"[+-]?\d{1,30}(\.\d{0,30})?([eE][+-]?\d\d?)?", text):
        ticks = round(clock.exact_ticks(Duration(Decimal(text))))
        # Against dates, a small number is more likely a forgotten unit than a moment in 1970.
        ticks = None if clock.dated and ticks < 10**8 * SECOND else ticks
    if ticks is None and clock.unit and not clock.dated and (found := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text)):
        ticks = (int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)) * SECOND
    if ticks is None:
        expected = "a time such as 2026-03-01 or 2026-03-01T12:00+01:00, or an age such as 24h"
        expected = expected if clock.dated else "a number, as the times in the log are"
        raise UserError(f"{flag} is {shown(text)}; it must be {expected}.")
    return max(-TIME_LIMIT, min(ticks, TIME_LIMIT))


def _dated(text: str, clock: Clock) -> int | None:
    if text == "now":
        return time.time_ns()
    if re.fullmatch(r"\d+(\.\d+)?(ns|us|ms|min|[smhdw])", text):
        return time.time_ns() - clock.ticks(parse_duration(text))
    # Python keeps only microseconds, so the fraction is read apart.
    fraction = re.search(r"(?<=:\d\d:\d\d)[.,](\d+)", text)
    whole = text.replace(fraction[0], "") if fraction else text
    try:
        moment = datetime.fromisoformat(re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", whole))
    except ValueError:
        return None
    if text.isdigit() and len(text) != 8:
        return None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC if clock.zone == "UTC" else ZoneInfo(clock.zone))
    microseconds = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    return microseconds * 1000 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)
