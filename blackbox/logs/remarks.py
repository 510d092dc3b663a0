"""What a reader of a result should know about the logs behind it: the inputs, notes and warnings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ingest.options import TraceOptions
from ingest.reader import Reading
from ingest.source import LogFile, SkippedFile
from ingest.tasks import NO_TIME, Task
from ingest.times.numbers import UNIT_NAMES
from monitors import syntax
from monitors.errors import counted, listed, shown
from monitors.syntax import Formula, Temporal, TextIn


def inputs(reading: Reading[Any]) -> dict[str, Any]:
    layout, facts = reading.layout, reading.facts
    source, clock = layout.table.source, layout.times.clock

    def time(ticks: int) -> str | float | None:
        if abs(ticks) == NO_TIME:
            return None
        return replace(clock, zone="UTC").time_text(ticks) if clock.dated else ticks / clock.per_bare

    return {
        **file_keys(source.files, source.skipped),
        "rows": facts.rows,
        "rows_without_id": facts.without_id,
        "rows_skipped": facts.unreadable,
        "trace_column": ",".join(layout.trace) or None,
        "time_column": layout.table.time_name,
        "first_time": time(facts.first_time),
        "last_time": time(facts.last_time),
    }


def file_keys(files: Sequence[LogFile], skipped: Sequence[SkippedFile]) -> dict[str, Any]:
    return {
        "files": [
            {"path": file.path, "format": file.format, "bytes": file.size}
            | ({"store": file.store} if file.store else {})
            for file in files
        ],
        "skipped_files": [{"path": file.path, "reason": file.reason} for file in skipped],
    }


def notes(reading: Reading[Any], task: Task, options: TraceOptions) -> list[str]:
    layout = reading.layout
    found = layout.notes()
    windows = [part.window for part in syntax.walk(task.formula) if isinstance(part, Temporal)]
    bare = any(end and end.amount and not end.unit for window in windows for end in (window.low, window.high))
    if bare and (unit := layout.times.clock.unit):
        found.append(f"A duration without a unit counts {UNIT_NAMES[unit]}.")
    if options.rows is None and not all(map(_same_either_way, task.paths)):
        found.append("Rows are read as events: moments. If a value lasts until the next row, add --rows states.")
    if layout.table.unpivot and not task.scope.start_when and not reading.other_starts:
        found.append(f"The clock starts at {shown(layout.table.time_columns[0])}; --start-when chooses another event.")
    if skipped := layout.table.source.skipped:
        names = ", ".join(f"{file.path} ({file.reason})" for file in skipped[:3])
        found.append(f"Skipped {counted(len(skipped), 'file')}: {names}{', ...' if len(skipped) > 3 else '.'}")
    return found


def warnings(reading: Reading[Any], task: Task) -> list[str]:
    layout, facts = reading.layout, reading.facts
    found = [*layout.table.source.warnings, *layout.warnings()]
    formulas = [*task.formulas(), *reading.query.shape.formulas()]
    atoms = [part for formula in formulas for part in syntax.walk(formula) if isinstance(part, TextIn)]
    used = {(atom.column, value) for atom in atoms for value in atom.values}
    found += [warning for text, warning in reading.absent_texts.items() if text in used]
    if facts.without_id:
        found.append(f"Left out {counted(facts.without_id, 'row')} without an id in {listed(layout.trace)}.")
    if facts.unreadable:
        first = f" The first: {reading.first_skipped}" if reading.first_skipped else ""
        found.append(f"Skipped {counted(facts.unreadable, 'unreadable row')}; a trace that lost one is unknown.{first}")
    if facts.unreadable_without_id:
        rows = counted(facts.unreadable_without_id, "skipped row")
        found.append(f"The trace of {rows} can't be told, so up to that many verdicts may be wrong.")
    if facts.ambiguous_times:
        found.append(
            f"{counted(facts.ambiguous_times, 'row')} fell in the hour that {layout.times.clock.zone} repeats when "
            "daylight-saving time ends. Such a time can mean two moments, so those traces are unknown."
        )
    return found


def _same_either_way(path: Formula) -> bool:
    until = syntax.outer_until(path)
    return syntax.is_condition(path) or bool(
        until and syntax.is_condition(until.left) and syntax.is_condition(until.right)
    )
