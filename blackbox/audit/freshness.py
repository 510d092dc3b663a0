"""Whether the logs can speak for the time that is audited. If they can't, no property may pass on them."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from blackbox.audit.periods import Period
from monitors.errors import UserError

Document = Mapping[str, Any]


def time_range(checked: Document) -> tuple[datetime, datetime] | None:
    """The logs' first and last time, if they are dates."""
    ends = [checked["inputs"][key] for key in ("first_time", "last_time")]
    if not all(isinstance(end, str) for end in ends):
        return None
    return datetime.fromisoformat(ends[0]).astimezone(UTC), datetime.fromisoformat(ends[1]).astimezone(UTC)


def staleness(checked: Document, period: Period | None, max_age: timedelta | None, now: datetime) -> str | None:
    """Why the logs are too old, if they are."""
    times = time_range(checked)
    if times is None:
        if max_age is not None:
            raise undated("max_age")
        return None
    ending = f"The logs end at {times[1]:%Y-%m-%d %H:%M:%S} UTC"
    remedy = "Check that they are still being delivered."
    if period and times[1] < period.start:
        return f"{ending}, before {period.label} began. {remedy}"
    due, when = (period.end, f"the end of {period.label}") if period and period.end < now else (now, "this run")
    if max_age is not None and due - times[1] > max_age:
        return f"{ending}, {_about(due - times[1])} before {when}; max_age allows {_about(max_age)}. {remedy}"
    return None


def coverage_warnings(checked: Document, period: Period | None, max_age: timedelta | None, now: datetime) -> list[str]:
    times = time_range(checked)
    if times and max_age is not None and times[1] > now + max_age:
        return [
            f"The logs have a row from the future, {times[1]:%Y-%m-%d %H:%M} UTC, so max_age can't tell if they stop."
        ]
    if period is None:
        return []
    if period.end > now:
        return [f"{period.label} is not over yet. Run it again afterwards, to count the rest of its traces."]
    if times and max_age is None and period.end - times[1] > (period.end - period.start) / 2:
        return [
            f"The logs end {_about(period.end - times[1])} before the end of {period.label}. Set max_age in [logs] "
            "to say how long a silence is normal."
        ]
    return []


def undated(needs: str) -> UserError:
    return UserError(
        f"{needs} needs dates, but the log's times are plain numbers. Drop it, or name another time column."
    )


def _about(span: timedelta) -> str:
    seconds = span.total_seconds()
    size, unit = next(pair for pair in ((86400, "d"), (3600, "h"), (60, "min"), (0, "s")) if seconds >= 2 * pair[0])
    return f"{round(seconds / (size or 1), 1):g} {unit}"
