"""How one log's times are read: chosen from a sample, and widened when a later value needs it."""

import calendar
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

import duckdb

from ingest.cells import Spelling
from ingest.decimals import to_float
from ingest.options import ColumnOptions
from ingest.session import Session
from ingest.sql import as_text, is_number, is_timestamp, let, literal
from ingest.table import RAW_TIME, Table
from ingest.times import numbers, styles
from ingest.times.styles import Shortcut, Style
from monitors.clock import SECOND, TIME_LIMIT, Clock
from monitors.errors import UserError, did_you_mean, shown

SAMPLE_ROWS = 500


@dataclass(frozen=True)
class Times:
    clock: Clock
    type: str
    description: str
    numeric: bool = False
    epoch: str | None = None  # the unit, where numbers were taken for dates by their size
    styles: tuple[Style, ...] = ()
    shortcuts: tuple[Shortcut, ...] = field(default=(), compare=False)  # for speed alone
    any_epoch: bool = False
    format: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def sorts_as_ticks(self) -> bool:
        """Whether raw values can be aggregated first, and converted once for each trace."""
        return is_number(self.type) if self.numeric else is_timestamp(self.type) and not self._on_wall_clock

    def ticks(self, raw: str, spelling: Spelling) -> str:
        """SQL that is NULL for a time that can't be read."""
        text = as_text(raw, self.type)
        if self.numeric and is_number(self.type):
            return numbers.ticks_of_number(raw, self.type, self.clock.per_bare, epoch=self.epoch)
        if self.numeric:
            ticks = numbers.ticks_of_number(
                "plain" if spelling.marks else text, "VARCHAR", self.clock.per_bare, epoch=self.epoch
            )
            return let("plain", spelling.number_text(text), ticks) if spelling.marks else ticks
        zone = self.clock.zone if self._on_wall_clock else "UTC"
        if is_timestamp(self.type):
            nanoseconds = self.type.endswith("_NS")
            size = f"epoch_ns({raw})" if nanoseconds else f"epoch_us({raw})"
            limit = (TIME_LIMIT - 10**15) // (1 if nanoseconds else 1000)
            ticks = f"CASE WHEN {size} BETWEEN {-limit} AND {limit} THEN {size}{'' if nanoseconds else ' * 1000'} END"
            return styles.from_local(ticks, zone)
        ways = [shortcut.ticks(text, zone) for shortcut in self.shortcuts]
        ways += [styles.ticks_of_text(style, text, zone) for style in self.styles]
        if self.format:
            ways = [styles.from_local(f"try(epoch_ns(try_strptime({text}, {literal(self.format)})))", zone)]
        if self.any_epoch:
            ways.append(numbers.ticks_of_any_epoch(text))
        return f"coalesce({', '.join(ways)}, NULL::BIGINT)" if ways else "NULL::BIGINT"

    def ambiguous(self, raw: str, ticks: str) -> str | None:
        """SQL for a local time that came twice, when the clocks went back. None where that can't happen."""
        if not self._on_wall_clock:
            return None
        test = styles.in_repeated_hour(ticks, self.clock.zone)
        if not is_timestamp(self.type):
            text = as_text(raw, self.type)
            test += f" AND NOT regexp_matches({text}, {literal(styles.HAS_ZONE)})"
            test += f" AND try_cast({text} AS DOUBLE) IS NULL" if self.any_epoch else ""
        return f"coalesce({test}, false)"

    @property
    def _on_wall_clock(self) -> bool:
        says_zone = "TZ" in self.type or "ZONE" in self.type or re.search("%[zZ]", self.format or "")
        return self.clock.zone != "UTC" and self.clock.dated and not self.numeric and not says_zone


def sample_times(session: Session, table: Table) -> list[str]:
    if is_timestamp(table.time_type):
        return []
    text = as_text(RAW_TIME, table.time_type)
    query = f"SELECT {text} FROM (SELECT {RAW_TIME} FROM ({table.select([])}) LIMIT {SAMPLE_ROWS})"
    return [value for (value,) in session.connection.sql(query).fetchall() if value]


def read_times(
    session: Session, table: Table, options: ColumnOptions, sample: Sequence[str], unread: Sequence[str] = ()
) -> Times:
    """`unread` are later values that the choice made from `sample` could not read."""
    zone = _checked_zone(options.timezone)
    kind = table.time_type
    dates = Clock.in_unit("s", dated=True, zone=zone)
    if is_timestamp(kind):
        local = "" if "TZ" in kind or "ZONE" in kind else f" in {zone}"
        return _refusing_unit(Times(dates, kind, f"timestamps{local}"), options)
    if options.time_format:
        _check_format(session, options.time_format)
        return _refusing_unit(
            Times(dates, kind, f"times as {options.time_format}", format=options.time_format), options
        )
    values = [value for value in [*(sample or unread), *unread] if value not in options.empty]
    sizes = [size for value in values if (size := to_float(value)) is not None]
    first_sizes = [size for value in sample or unread if (size := to_float(value)) is not None]
    epochs = Counter(numbers.epoch_unit(size) for size in first_sizes)
    looks_dated = epochs[None] * 10 <= len(first_sizes) > 0
    chosen = _matching_styles(session, table, options, [value for value in values if to_float(value) is None])
    digits = sum(bool(styles.DIGITS.match(value)) for value in sample if to_float(value) is not None)
    if not options.time_unit and digits * 10 >= 9 * len(first_sizes) > 0:
        chosen.append(styles.DIGITS)
    elif first_sizes and not looks_dated and len(first_sizes) * 2 >= len(sample):
        chosen = []
    if chosen == [styles.TIME_OF_DAY]:
        warning = (
            f"{shown(table.time_name)} has no dates, so a trace that crosses midnight is put in the wrong order. "
            "If a column has the date, join the two, as in --time Date+Time."
        )
        return Times(Clock.in_unit("s"), kind, "times without a date", styles=tuple(chosen), warnings=(warning,))
    units = set(filter(None, map(numbers.epoch_unit, sizes))) if looks_dated or chosen else set()
    chosen = [style for style in chosen if style != styles.TIME_OF_DAY]
    if chosen or (len(units) > 1 and not options.time_unit):
        return _refusing_unit(_written(dates, kind, chosen, values, bool(units)), options)
    if not sizes and not options.time_unit and not is_number(kind):
        return Times(dates, kind, "no times that can be read")
    return _counted(table, options, zone, sizes, units.pop() if len(units) == 1 else None)


def _counted(table: Table, options: ColumnOptions, zone: str, sizes: Sequence[float], epoch: str | None) -> Times:
    named = {numbers.unit_in_name(name) for name in table.time_columns}
    unit = options.time_unit or (named.pop() if len(named) == 1 else None) or epoch
    clock = Clock.in_unit(unit, zone=zone)
    if not sizes and unit is None:
        clock = Clock.in_unit("s", dated=True, zone=zone)  # an empty log suits any formula
    elif clock.unit is None:
        largest = max((abs(size) for size in sizes if abs(size) < TIME_LIMIT * 0.99), default=0)
        scale = next(10**digits for digits in range(9, -1, -1) if largest * 10**digits < TIME_LIMIT * 0.99)
        return Times(Clock(scale), table.time_type, "plain numbers", numeric=True)
    dated = clock.dated or clock.unit == epoch
    reason = "" if options.time_unit else ", going by their size" if dated else ", going by the column's name"
    description = numbers.UNIT_NAMES[clock.unit or "s"] + (" since 1970" if dated else "") + reason
    guard = epoch if dated and not options.time_unit else None
    return Times(replace(clock, dated=dated), table.time_type, description, numeric=True, epoch=guard)


def _written(clock: Clock, kind: str, chosen: list[Style], values: Sequence[str], any_epoch: bool) -> Times:
    names = [*dict.fromkeys(style.name for style in chosen), *(["counts since 1970"] if any_epoch else [])]
    written = [value for value in values if any(style.match(value) for style in chosen)]
    zoned = {bool(re.search(styles.HAS_ZONE, value)) for value in written} | ({True} if any_epoch else set())
    description = f"timestamps ({'; '.join(names)})" + (f" in {clock.zone}" if False in zoned else "")
    warnings = []
    if len(zoned) == 2 and clock.zone == "UTC":
        warnings.append("Some times say their zone and some don't. Those are read as UTC; --timezone changes that.")
    times = Times(clock, kind, description, styles=tuple(chosen), any_epoch=any_epoch, warnings=tuple(warnings))
    return replace(times, shortcuts=styles.commonest_shortcuts(written))


def _matching_styles(session: Session, table: Table, options: ColumnOptions, values: Sequence[str]) -> list[Style]:
    either_order = styles.day_and_month(options.date_order or "dmy", short_years=options.date_order is not None)
    known = (*styles.DATED, either_order, styles.TIME_OF_DAY)
    used = {next((style for style in known if style.match(value)), None) for value in set(values)}
    chosen = [style for style in known if style in used]
    if either_order in used and not options.date_order:
        chosen[chosen.index(either_order)] = _ordered(session, table, either_order)
    if styles.SYSLOG in used:
        chosen[chosen.index(styles.SYSLOG)] = _with_year(session, table)
    return chosen


def _distinct_days(session: Session, table: Table, style: Style, month: str) -> list[tuple[int, int, str]]:
    """Every month and day that the whole log has in this style, each with an example."""
    text = as_text(RAW_TIME, table.time_type)
    parts = f"SELECT {text} AS text, {styles.parts_of(style, text)} AS part FROM ({table.select([])})"
    day = "try_cast(part.day AS INTEGER)"
    query = f"SELECT {month}, {day}, min(text) FROM ({parts}) WHERE part.day <> '' GROUP BY ALL ORDER BY ALL"
    return session.connection.sql(query).fetchall()


def _ordered(session: Session, table: Table, day_first: Style) -> Style:
    days = _distinct_days(session, table, day_first, "try_cast(part.month AS INTEGER)")
    only_dmy = [text for month, day, text in days if month <= 12 < day]
    only_mdy = [text for month, day, text in days if day <= 12 < month]
    either = [text for month, day, text in days if day != month and max(day, month) <= 12]
    if only_dmy and only_mdy:
        raise UserError(
            f"The column {shown(table.time_name)} has the day first in {shown(only_dmy[0])}, but the month first in "
            f"{shown(only_mdy[0])}. Write all dates one way, or choose one with --date-order and --on-error skip."
        )
    if either and not only_dmy and not only_mdy:
        raise UserError(
            f"The column {shown(table.time_name)} has dates such as {shown(either[0])}, where day and month can't be "
            "told apart. Add --date-order dmy (day first) or --date-order mdy, or spell it out with --time-format."
        )
    return styles.day_and_month("mdy", short_years=False) if only_mdy else day_first


def _with_year(session: Session, table: Table) -> Style:
    """Syslog writes no year. The log is taken to begin after its longest silence, and to be as recent as it can."""
    month = styles.month_number("part")
    days = [(month, day) for month, day, _ in _distinct_days(session, table, styles.SYSLOG, month)] or [(1, 1)]
    silences = pairwise([(days[-1][0] - 12, days[-1][1]), *days])
    _, first = max(silences, key=lambda ends: (ends[1][0] - ends[0][0]) * 31 + ends[1][1] - ends[0][1])
    last = days[days.index(first) - 1]
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    year = tomorrow.year - (last > (tomorrow.month, tomorrow.day))
    while (2, 29) in days and not calendar.isleap(year - (last < (2, 29))):
        year -= 1
    sql = f"{year} - ({month} * 100 + try_cast(part.day AS INTEGER) > {last[0] * 100 + last[1]})::INTEGER"
    return Style(f"syslog, which has no year: taken to end in {year}", styles.SYSLOG.pattern, sql)


def _refusing_unit(times: Times, options: ColumnOptions) -> Times:
    if options.time_unit and Clock.in_unit(options.time_unit).per_bare != SECOND:
        raise UserError(
            f"--time-unit is for a time column of plain numbers, but this one holds {times.description}. "
            f"Drop it, and put the unit in the formula, as in F<=5{options.time_unit}."
        )
    return times


def _check_format(session: Session, time_format: str) -> None:
    try:
        session.connection.sql(f"SELECT try_strptime('', {literal(time_format)})").fetchall()
    except duckdb.Error as error:
        reason = str(error).splitlines()[0].split(": ")[-1]
        raise UserError(f"--time-format {shown(time_format)} is not valid: {reason}. One is %d/%m/%Y %H:%M.") from None


def _checked_zone(name: str) -> str:
    if name.upper() in ("UTC", "Z", "GMT", "ETC/UTC"):
        return "UTC"
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = did_you_mean(name, sorted(available_timezones())) or " Use a name such as Europe/Paris."
        raise UserError(f"There is no time zone {shown(name)}.{near}") from None
    return name
