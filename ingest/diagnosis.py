"""The slow path after a row could not be read: find a way to read it, or say where it is and what is wrong.

The fast path expects plain values. Decimal commas and further time styles are paid for only by logs that have them.
"""

from dataclasses import dataclass, replace

from ingest import decimals
from ingest.cells import Cell
from ingest.layout import Layout
from ingest.rows import RowQuery
from ingest.session import Session
from ingest.source import DAMAGED, FILE, ROW
from ingest.sql import as_text, identifier, literal
from ingest.table import FAILED, RAW_TIME
from ingest.times import styles
from ingest.times.reading import SAMPLE_ROWS, read_times
from monitors.errors import shown

_EMPTY_WORDS = ("na", "n/a", "#n/a", "<na>", "null", "none", "nil", "\\n", "-", "?", "nat")
_MOST_COLUMNS_SAMPLED = 64


@dataclass(frozen=True)
class BadValue:
    file: int
    row: int
    column: str
    kind: str  # number, boolean, time or derived
    text: str | None


def find_bad_values(session: Session, query: RowQuery) -> list[BadValue]:
    """Those of the first unreadable rows, in input order."""
    table = query.layout.table
    checks = [(query.no_time, literal(table.time_name), "time", as_text(RAW_TIME, table.time_type))]
    if table.unpivot:
        query.cell(Cell(table.event_column, "text"))
        checks[0] = (query.no_time, identifier(table.event_column), *checks[0][2:])
    for cell in query.checked:
        if unreadable := query.unreadable_cell(cell):
            checks.append((unreadable, literal(cell.column), cell.kind, f"{identifier(cell.column)}::VARCHAR"))
    checks.insert(0, (f"{FAILED} IS NOT NULL", FAILED, "derived", "NULL"))
    found = ", ".join(f"CASE WHEN {bad} THEN [{column}, '{kind}', {text}] END" for bad, column, kind, text in checks)
    outputs = {"file": FILE, "row": ROW, "found": f"[{found}]"}
    sql = query.select(outputs, positions=True, only=f"{query.unreadable()} AND NOT {DAMAGED}")
    rows = sorted(session.connection.sql(f"{sql} LIMIT {SAMPLE_ROWS}").fetchall(), key=lambda row: row[:2])
    return [BadValue(file, row, *value) for file, row, values in rows for value in values if value]


def adapt(session: Session, query: RowQuery, bad: list[BadValue]) -> Layout | None:
    """A layout that reads more of these values, if there is one."""
    layout = query.layout
    for name in dict.fromkeys(value.column for value in bad if value.kind == "boolean"):
        if len(layout.event) == 1 and name not in layout.as_events and _is_event(session, layout, name):
            return replace(layout, as_events=layout.as_events | {name})
    numeric = [value.text or "" for value in bad if value.kind != "time" or layout.times.numeric]
    if not layout.spelling.marks and any(map(decimals.is_localised, numeric)):
        return _with_marks(session, query, [])
    unread = tuple(
        dict.fromkeys([*layout.unread_times, *(each.text for each in bad if each.kind == "time" and each.text)])
    )
    if unread != layout.unread_times:
        times = read_times(session, layout.table, layout.options, layout.time_sample, unread)
        if times != layout.times:
            return replace(layout, times=times, unread_times=unread)
    return None


def foresee_marks(session: Session, query: RowQuery) -> Layout | None:
    """1.234 casts without complaint, but means 1234 in a file whose other columns have decimal commas."""
    layout, table = query.layout, query.layout.table
    used = _number_columns(query)
    if layout.spelling.marks or not used:
        return None

    def sampled(names: list[str]) -> list[list[str]]:
        sql = f"SELECT {', '.join(map(identifier, names))} FROM ({table.select(names)}) LIMIT {SAMPLE_ROWS}"
        return [list(filter(None, column)) for column in zip(*session.connection.sql(sql).fetchall(), strict=True)]

    values = [value for column in sampled(used) for value in column]
    if not any(map(decimals.has_two_readings, values)):
        return _with_marks(session, query, []) if any(map(decimals.is_localised, values)) else None
    texts = [name for name, kind in table.source.columns.items() if kind == table.columns[name] == "VARCHAR"]
    texts = texts[:_MOST_COLUMNS_SAMPLED]
    witnesses = [
        name
        for name, column in zip(texts, sampled(texts) if texts else [], strict=False)
        if any("," in value for value in column) and None not in map(decimals.to_float, column)
    ]
    return _with_marks(session, query, witnesses) if witnesses else None


def describe(layout: Layout, bad: BadValue) -> str:
    source = layout.table.source
    file = source.files[bad.file]
    place = f"{file.path}, {file.unit} {source.line_numbers(bad.file, [bad.row])[0]}, column {shown(bad.column)}"
    text = bad.text or ""
    if bad.kind == "derived":
        return f"{place}: the --derive expression fails on this row. With try_cast(x AS DOUBLE), a bad cell is empty."
    if not text and bad.column in source.columns and bad.column not in file.columns:
        return f"{file.path} has no column {shown(bad.column)}, so its rows have no time. Leave that file out."
    if not text:
        return f"{place}: the time is empty. Fill it in."
    if decimals.has_two_readings(text) and (bad.kind == "number" or (bad.kind == "time" and layout.times.numeric)):
        return f"{place}: {shown(text)} can be read two ways. Add --decimal comma, or --decimal point for thousands."
    if bad.kind == "time":
        return f"{place}: {shown(text)} {_time_problem(layout, text)}"
    if text.strip().lower() in _EMPTY_WORDS:
        remedy = f"If it stands for an empty cell, add --empty {shown(text)}."
    elif any(style.match(text) for style in styles.DATED):
        remedy = f"To make an event of each time in a row, use --events-from {layout.table.time_name},{bad.column}."
    else:
        remedy = f"Correct it or, if the column holds text, compare it with text: {bad.column}={shown(text, 30)}."
    return f"{place}: {shown(text)} is not {'a number' if bad.kind == 'number' else 'true or false'}. {remedy}"


def _time_problem(layout: Layout, text: str) -> str:
    times = layout.times
    if times.format:
        return f"does not fit --time-format {shown(times.format)}. Correct one of the two."
    if layout.table.unpivot and text.strip().lower() in _EMPTY_WORDS:
        return f"is not a time. If it stands for an empty cell, add --empty {shown(text)}."
    if times.numeric and decimals.to_float(text) is None:
        return "is not a number, as the other times are. Correct it."
    if times.epoch:
        return f"is not in 1990 to 2100, as the other times are. If it is right, add --time-unit {times.epoch}."
    if times.numeric:
        return "is out of range: times reach 146 years either side of 0. Correct it, or check --time-unit."
    if (not times.styles and times.type == "VARCHAR") or (
        times.styles and not any(each.match(text) for each in times.styles)
    ):
        return "is not a time in any known style. Correct it, or describe the style with --time-format."
    skipped = f", or the clocks of {times.clock.zone} skipped it" if times.clock.zone != "UTC" else ""
    return f"is no moment between the years 1824 and 2115{skipped}. Correct it."


def _is_event(session: Session, layout: Layout, name: str) -> bool:
    event = layout.event[0]
    matching = f"lower({as_text(identifier(event), layout.table.columns[event])}) = lower({literal(name)})"
    return bool(session.connection.sql(f"FROM ({layout.table.select([event])}) WHERE {matching} LIMIT 1").fetchall())


def _number_columns(query: RowQuery) -> list[str]:
    table = query.layout.table
    names = [cell.column for cell in query.checked if cell.kind != "text"]
    names += table.time_columns if query.layout.times.numeric else ()
    return [name for name in dict.fromkeys(names) if table.columns[name] == "VARCHAR"]


def _with_marks(session: Session, query: RowQuery, witnesses: list[str]) -> Layout:
    layout = query.layout
    names = list(dict.fromkeys([*_number_columns(query), *witnesses]))
    marks = decimals.find_marks(session, layout.table.select(names), [identifier(name) for name in names])
    return replace(layout, spelling=replace(layout.spelling, marks=marks))
