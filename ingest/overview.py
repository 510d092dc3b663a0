"""What a log holds, for someone who has not written a formula for it yet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Decimal
from typing import Any

from ingest.cells import Cell
from ingest.columns import id_like
from ingest.decimals import to_float
from ingest.doubts import layout_doubts
from ingest.file_options import FileOptions
from ingest.layout import AmbiguousColumn, Layout
from ingest.options import ColumnOptions, ResourceOptions, ShapeOptions, TraceOptions
from ingest.reader import LogReader, Reading
from ingest.rows import ID, RowQuery
from ingest.session import open_session
from ingest.source import LogFile, SkippedFile
from ingest.sql import as_text, identifier, is_timestamp
from ingest.table import Table
from ingest.tasks import Facts, Monitored, Request, Task
from ingest.texts import commonest_values
from ingest.times import numbers, styles
from ingest.times.reading import SAMPLE_ROWS
from monitors.clock import Clock, decimal_text
from monitors.errors import UserError, counted, listed, shown
from monitors.parser import parse_property
from monitors.printer import show_name, show_text

MOST_EVENTS = 12
_FAULT = re.compile("(?i)err|fail|fatal|fault|warn|timeout|cancel|abort|reject|denied")
_PARENT = re.compile("(?i)parent_?(span)?_?id")


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    kind: str  # what its first cells look like: time, boolean, number, text or empty
    values: tuple[str, ...]  # the distinct ones in the first rows
    unique: bool  # filled in all of those rows, and never the same

    @property
    def examples(self) -> tuple[str, ...]:
        return self.values[:3]


@dataclass(frozen=True)
class Overview:
    files: Sequence[LogFile]
    skipped: Sequence[SkippedFile]
    columns: Sequence[ColumnSummary]
    problems: Sequence[str]
    # Options that the starter formulas need beyond those given. Where the user must choose, the first candidate.
    needed: dict[str, str]
    # The rest stays empty when the logs can't be read as traces; `problems` then says why.
    layout: Layout | None = None
    facts: Facts = field(default_factory=Facts)
    traces: int = 0
    lengths: Sequence[int] = ()  # rows in a trace: least, median, most
    durations: Sequence[int] = ()  # ticks: least, median, most
    events: dict[str, int] = field(default_factory=dict)
    formulas: Sequence[str] = ()


def describe_logs(
    logs: object, files: FileOptions, columns: ColumnOptions, shape: ShapeOptions, resources: ResourceOptions
) -> Overview:
    with open_session(replace(resources, cluster=None)) as session:
        reader = LogReader(session, logs, replace(files, on_error="skip"), columns, shape)
        summaries = reader.recovering(lambda: _summarise_columns(reader, Table(reader.source)))
        problems: list[str] = []
        needed: dict[str, str] = {}
        try:
            _settle_choices(reader, summaries, needed, problems)
            request = Request(parse_property("P=? [ F true ]"), TraceOptions())
            reading = reader.read([request], _count_traces)
            if timed := _times_of_a_case(reading, summaries):
                needed["events_from"] = timed
                problems.append("Each id has one row with several times, so --events-from makes an event of each.")
                reader.change(shape=replace(reader.shape, events_from=timed))
                reading = reader.read([request], _count_traces)
        except UserError as error:
            return Overview(reader.source.files, reader.source.skipped, summaries, [*problems, str(error)], needed)
        layout = reading.layout
        if reading.facts.unreadable and files.on_error == "stop":
            needed["on_error"] = "skip"
        if layout.table.derived:
            summaries = _summarise_columns(reader, replace(layout.table, time_columns=(), unpivot=False))
        lengths, durations, usual, ending = _trace_statistics(reader, reading)
        events = commonest_values(session, layout.table, layout.event[0], MOST_EVENTS) if layout.event else {}
        problems += _problems(reading)
        formulas = _starter_formulas(layout, summaries, _round_up(usual, layout.times.clock), ending)
        source = reader.source
        traces = sum(reading.summaries[0])
        found = (layout, reading.facts, traces, lengths, durations, events, formulas)
        return Overview(source.files, source.skipped, summaries, problems, needed, *found)


def _count_traces(place: int, task: Task, monitored: Monitored, clock: Clock) -> int:
    return len(monitored.starts)


def _times_of_a_case(reading: Reading[int], summaries: Sequence[ColumnSummary]) -> str | None:
    """For --events-from, where one time column was chosen by its name, but a row is a whole case."""
    layout = reading.layout
    chosen = layout.table.time_columns
    others = [column.name for column in summaries if column.kind == "time" and column.name not in chosen]
    one_row_each = bool(layout.trace) and sum(reading.summaries[0]) == reading.facts.rows
    named = layout.options.time or layout.table.unpivot
    return ",".join([*chosen, *others]) if one_row_each and others and len(chosen) == 1 and not named else None


def _settle_choices(
    reader: LogReader, summaries: Sequence[ColumnSummary], needed: dict[str, str], problems: list[str]
) -> None:
    while True:
        try:
            layout = reader.layout()
            if not layout.may_lack_id or not (recurring := _recurring_ids(summaries, layout)):
                return
            needed["trace"] = recurring[0]
            reader.change(columns=replace(reader.columns, trace=recurring[0]))
            problems.append(f"No column has a usual name for an id. {shown(recurring[0])} is a guess: check it.")
        except AmbiguousColumn as question:
            timed = [column.name for column in summaries if column.kind == "time" or _named_as_time(column)]
            if question.option == "time" and not question.candidates and len(timed) > 1:
                needed["events_from"] = ",".join(timed)
                reader.change(shape=replace(reader.shape, events_from=needed["events_from"]))
            elif candidates := question.candidates or (timed if question.option == "time" else _ids(summaries)):
                chosen: dict[str, Any] = {question.option: candidates[0]}
                needed.update(chosen)
                reader.change(columns=replace(reader.columns, **chosen))
            else:
                raise
            problems.append(f"{str(question).split(' The columns are')[0]} What follows is a guess: check it.")


def _ids(summaries: Sequence[ColumnSummary]) -> list[str]:
    return [each.name for each in summaries if each.unique and each.kind != "time" and not _named_as_time(each)]


def _recurring_ids(summaries: Sequence[ColumnSummary], layout: Layout) -> list[str]:
    """Columns named like an id, then those of many different single words."""
    taken = (*layout.table.time_columns, *layout.event)
    free = [each for each in summaries if each.name not in taken and not each.unique]
    many = [each for each in free if each.kind == "text" and len(each.values) > 2 * MOST_EVENTS]
    words = [each.name for each in many if not any(" " in value for value in each.values)]
    return [*id_like(each.name for each in free if len(each.values) > 1), *words]


def _named_as_time(column: ColumnSummary) -> bool:
    return column.kind == "number" and bool(
        re.search(r"(?i)(submi|start|begin|finish|end|creat|arriv)\w*?(time|_at)", column.name)
    )


def _summarise_columns(reader: LogReader, table: Table) -> list[ColumnSummary]:
    kinds = table.listed_columns
    texts = ", ".join(as_text(identifier(name), kind) for name, kind in kinds.items())
    rows = reader.session.connection.sql(f"SELECT {texts} FROM ({table.select(kinds)}) LIMIT {SAMPLE_ROWS}").fetchall()
    distinct = [list(dict.fromkeys(row[place] for row in rows if row[place])) for place in range(len(kinds))]
    return [
        ColumnSummary(name, _kind(kinds[name], values), tuple(values), len(values) == len(rows))
        for name, values in zip(kinds, distinct, strict=True)
    ]


def _kind(column_type: str, values: list[str]) -> str:
    dated = (*styles.DATED, styles.day_and_month("dmy", short_years=True))
    if is_timestamp(column_type) or (
        values and all(any(style.match(value) for style in dated) for value in values[:20])
    ):
        return "time"
    if {value.lower() for value in values} <= {"true", "false", "yes", "no", "0", "1"}:
        return "boolean" if values else "empty"
    sizes = [to_float(value) for value in values]
    if None in sizes:
        return "text"
    return "time" if all(numbers.epoch_unit(size or 0) for size in sizes) else "number"


def _trace_statistics(reader: LogReader, reading: Reading[int]) -> tuple[list[int], list[int], int, str | None]:
    """Lengths, durations, a duration that most traces stay within, and the event that most end with."""
    layout = reading.layout
    query = RowQuery(layout, reading.query.shape, [])
    event = query.cell(Cell(layout.event[0], "text")) if layout.event else "NULL::VARCHAR"
    rows = query.select({"id": ID, "time": query.time, "event": event}, only=query.has_id())
    traces = "count(*) AS length, max(time) - min(time) AS duration, arg_max(event, time) AS ending"
    spread = "[min({0}), quantile_disc({0}, 0.5), max({0})]"
    sql = (
        f"SELECT {spread.format('length')}, {spread.format('duration')}, quantile_disc(duration, 0.9), "
        f"mode(ending ORDER BY ending) FROM (SELECT {traces} FROM ({rows}) GROUP BY id)"
    )
    lengths, durations, usual, ending = reader.session.connection.sql(sql).fetchall()[0]
    if layout.splits or usual is None:
        shape = reading.query.shape
        return [], [], shape.split_every or shape.split_gap or layout.times.clock.per_bare, ending
    return lengths, durations, usual, ending


def _problems(reading: Reading[int]) -> list[str]:
    layout, facts = reading.layout, reading.facts
    problems = [*layout.table.source.warnings, *layout.warnings()]
    problems += layout_doubts(reading, sum(reading.summaries[0]))
    if facts.without_id:
        problems.append(f"{counted(facts.without_id, 'row')} without an id in {listed(layout.trace)}.")
    if facts.unreadable:
        first = f" The first: {reading.first_skipped}" if reading.first_skipped else ""
        problems.append(f"{counted(facts.unreadable, 'row')} can't be read.{first}")
    if facts.ambiguous_times:
        problems.append(
            f"{counted(facts.ambiguous_times, 'row')} in the hour that repeats when daylight-saving time ends."
        )
    return problems


def _round_up(ticks: int, clock: Clock) -> str:
    """To one digit, as a formula writes it."""
    unit = clock.unit_for(ticks)
    amount = Decimal(ticks) / clock.ticks_in(unit) or Decimal(1)
    return decimal_text(amount.quantize(Decimal(1).scaleb(amount.adjusted()), ROUND_CEILING)) + (unit or "")


def _starter_formulas(layout: Layout, summaries: Sequence[ColumnSummary], bound: str, ending: str | None) -> list[str]:
    taken = (*layout.trace, *layout.table.time_columns, *layout.event)
    varying = [column for column in summaries if column.name not in taken and len(column.values) > 1]
    goals = [f"{show_name(layout.event[0])}={show_text(ending)}"] if ending else []
    if goals and (parent := next((column for column in summaries if _PARENT.fullmatch(column.name)), None)):
        # Any child's end would do otherwise.
        root = next((value for value in parent.values if re.fullmatch("(?i)root|0+", value)), "")
        goals[0] += f" & {show_name(parent.name)}={show_text(root)}"
    faults: list[str] = []
    for column in varying:
        name = show_name(column.name)
        if column.kind == "boolean":
            (faults if _FAULT.search(column.name) else goals).append(name)
        elif column.kind == "text" and len(column.values) <= MOST_EVENTS and max(map(len, column.values)) <= 40:
            faults += [f"{name}={show_text(value)}" for value in column.values if _FAULT.search(value)]
            goals += [f"{name}={show_text(value)}" for value in column.values[1:] if not _FAULT.search(value)][-1:]
    paths = [*(f"within({bound}, {goal})" for goal in goals), *(f"never({fault}, {bound})" for fault in faults)]
    for column in varying:
        if column.kind == "number":
            highest = decimal_text(Decimal(str(max(to_float(value) or 0 for value in column.values))))
            paths.append(f"never({show_name(column.name)}>{highest}, {bound})")
    return [f"P>=0.9 [ {path} ]" for path in paths[:3] or [f"within({bound}, true)"]]
