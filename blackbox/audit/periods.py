"""The calendar of an audit: hours, days, weeks or months in a stated time zone."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from monitors.errors import UserError, shown

LENGTHS = ("hour", "day", "week", "month")
MOST_PERIODS = 10_000  # in one backfill


@dataclass(frozen=True, order=True)
class Period:
    start: datetime  # in UTC, as is the end, which belongs to the next period
    end: datetime
    label: str


@dataclass(frozen=True)
class Calendar:
    length: str = "day"
    timezone: str = "UTC"

    def containing(self, moment: datetime) -> Period:
        local = moment.astimezone(ZoneInfo(self.timezone))
        if self.length == "hour":
            first = local.replace(minute=0, second=0, microsecond=0)
            start = first.astimezone(UTC)
            # The hour that repeats when the clocks go back is told from its twin by its offset.
            repeats = first.replace(fold=0).utcoffset() != first.replace(fold=1).utcoffset()
            return Period(start, start + timedelta(hours=1), f"{first:%Y-%m-%dT%H:%M}{f'{first:%z}' * repeats}")
        first = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        if self.length == "month":
            first = first.replace(day=1)
            following, label = (first + timedelta(days=32)).replace(day=1), f"{first:%Y-%m}"
        elif self.length == "week":
            first -= timedelta(days=first.weekday())
            following, label = first + timedelta(days=7), f"{first:%G-W%V}"
        else:
            following, label = first + timedelta(days=1), f"{first:%Y-%m-%d}"
        return Period(first.astimezone(UTC), following.astimezone(UTC), label)

    def read(self, as_of: str, now: datetime) -> list[Period]:
        """The periods that `--as-of` names, in order: one, or FIRST..LAST."""
        first, dots, last = as_of.partition("..")
        periods = [self._read_one(first.strip(), now)]
        final = self._read_one(last.strip(), now) if dots else periods[0]
        if final < periods[0]:
            raise UserError(f"--as-of is {shown(as_of)}, which ends before it begins. Write FIRST..LAST.")
        while periods[-1].start < final.start:
            periods.append(self.containing(periods[-1].end))
            if len(periods) > MOST_PERIODS:
                raise UserError(f"--as-of {shown(as_of)} spans over {MOST_PERIODS:,} periods. Backfill in parts.")
        return periods

    def spell(self, period: Period) -> str:
        """What `read` takes for this period."""
        local = period.start.astimezone(ZoneInfo(self.timezone))
        return period.label if self.length == "hour" else f"{local:%Y-%m-%d}"

    def _read_one(self, text: str, now: datetime) -> Period:
        if text == "last":
            return self.containing(self.containing(now).start - timedelta(seconds=1))
        if text in ("today", "yesterday") and self.length != "hour":
            return self.containing(now.astimezone(ZoneInfo(self.timezone)) - timedelta(days=text == "yesterday"))
        try:
            if self.length == "hour" and not re.search(r"[T ]\d", text):
                raise ValueError
            is_month = self.length == "month" and re.fullmatch(r"\d{4}-\d\d", text)
            moment = datetime.fromisoformat(text + "-01" if is_month else text)
            return self.containing(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(self.timezone)))
        except (ValueError, OverflowError):
            forms = (
                "a time such as 2026-03-14T09:00" if self.length == "hour" else "a date such as 2026-03-14, yesterday"
            )
            raise UserError(
                f"--as-of is {shown(text)}; write {forms}, last (the last whole {self.length}), or FIRST..LAST."
            ) from None
