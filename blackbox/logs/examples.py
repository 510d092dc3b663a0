"""Evidence for chosen traces, in the form that the result document has."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.chosen import Chosen, Trace
from ingest.conditions import cells_of
from ingest.layout import Layout
from ingest.reader import LogReader, Reading
from ingest.source import Source
from ingest.tasks import Task
from monitors import syntax
from monitors.errors import UserError, counted, shown
from monitors.narration import Step, Story, tell
from monitors.phrases import CellValue
from monitors.printer import show
from monitors.syntax import Formula
from monitors.track import Track

Places = Mapping[tuple[int, int], tuple[str, int]]  # from `Trace.place` to a path and a line

_VERDICTS = {True: "satisfied", False: "violated", None: "unknown"}
_KINDS = ("row", "deadline", "end")


@dataclass(frozen=True)
class _Draft:
    """An example whose lines are not known yet."""

    trace_id: str
    trace: Trace
    path: Formula
    story: Story
    lost_row: int | None = None

    def rows(self) -> list[int]:
        return [row for row in (self.lost_row, *(step.row for step in self.story.steps)) if row is not None]


@dataclass(frozen=True)
class _Cells:
    trace: Trace

    def read(self, row: int, atom: Formula) -> Mapping[str, CellValue | None]:
        return {cell.column: self._value(self.trace.origin(row, cell), cell.column) for cell in cells_of(atom)}

    def numbers(self, column: str) -> NDArray[np.float64]:
        return self.trace.numbers(column)

    def _value(self, row: int | None, column: str) -> CellValue | None:
        if row is None:
            return None
        time, start = self.trace.time(row), self.trace.time(0)
        assert time is not None and start is not None, "a trace with an unreadable time is lost"
        return CellValue(self.trace.written(row, column) or "", row, time - start)


def add_examples(
    reader: LogReader,
    reading: Reading[Any],
    chosen: Sequence[Sequence[Sequence[str]]],
    documents: Sequence[dict[str, Any]],
    *,
    required: bool = False,
) -> None:
    """`chosen` has trace ids for each task and operator. With `required`, one that is no sample is an error."""
    wanted = [dict.fromkeys(trace_id for ids in operators for trace_id in ids) for operators in chosen]
    found = Chosen(reader.session, reading, (trace_id for ids in wanted for trace_id in ids))
    drafted = []
    for task, operators, own, document in zip(reading.tasks, chosen, wanted, documents, strict=True):
        traces = found.traces(task, own)
        if required and (absent := [trace_id for trace_id in own if trace_id not in traces]):
            raise UserError("\n".join(found.why_absent(task, trace_id) for trace_id in absent[:5]))
        for path, ids, keys in zip(task.paths, operators, document["operators"], strict=True):
            if ids or document["options"].get("examples"):
                drafts = [_draft(reading.layout, task, path, each, traces[each]) for each in ids if each in traces]
                drafted.append((keys, drafts))
    cited = (draft.trace.place(row) for _, drafts in drafted for draft in drafts for row in draft.rows())
    places = _find_lines(reading.layout.table.source, cited)
    for keys, drafts in drafted:
        keys["examples"] = [_example(reading.layout, draft, places) for draft in drafts]


def _draft(layout: Layout, task: Task, path: Formula, trace_id: str, trace: Trace) -> _Draft:
    if trace.lost:
        return _lost(layout, path, trace_id, trace)
    track = Track(path, trace.batch, layout.times.clock, task.scope.rows)
    event = layout.event[0] if len(layout.event) == 1 else None
    return _Draft(trace_id, trace, path, tell(track, path, _Cells(trace), event))


def _lost(layout: Layout, path: Formula, trace_id: str, trace: Trace) -> _Draft:
    rows = trace.lost_rows()
    row, start = int(rows[0]), trace.time(0)
    time = trace.time(row)
    unread = [
        f"{cell.column} is {shown(text)}, which is not {'a number' if cell.kind == 'number' else 'true or false'}"
        for cell in dict.fromkeys(cells_of(path) if time is not None else ())
        if (text := trace.written(row, cell.column) or "").strip().lower() not in ("", "nan")
        and text not in layout.spelling.empty
        and trace.origin(row, cell) != row
    ]
    if trace.is_ambiguous(row):
        problem = f"its time came twice when the clocks of {layout.times.clock.zone} went back"
    elif time is None:
        problem = "the row is damaged, or its time can't be read"
    else:
        problem = " and ".join(unread) or "one of its cells can't be read"
    others = f", as could the {counted(len(rows) - 1, 'other row')} that it lost" if len(rows) > 1 else ""
    steps = [] if start is None else [Step("row", 0, "the trace starts", row=0)] * (row != 0)
    if time is not None and start is not None:
        steps.append(Step("row", time - start, problem, row=row))
    return _Draft(
        trace_id, trace, path, Story(None, f"{problem}. That row could change the verdict{others}.", steps), row
    )


def _example(layout: Layout, draft: _Draft, places: Places) -> dict[str, Any]:
    clock, trace, story = layout.times.clock, draft.trace, draft.story
    start, summary = trace.time(0), story.summary
    if draft.lost_row is not None:
        summary = "{}:{}: ".format(*places[trace.place(draft.lost_row)]) + summary
    unit = clock.unit_for(max((abs(step.offset) for step in story.steps), default=0))

    def row_keys(row: int | None) -> dict[str, Any]:
        if row is None:
            return {"file": None, "line": None, "cells": None}
        file, line = places[trace.place(row)]
        return {
            "file": file,
            "line": line,
            "cells": {name: trace.written(row, name) for name in syntax.columns(draft.path)},
        }

    return {
        "trace_id": draft.trace_id,
        "verdict": _VERDICTS[story.verdict],
        "start": "unknown" if start is None else clock.time_text(start),
        "summary": summary,
        "unit": unit,
        "steps": [
            {
                "kind": step.kind,
                "time": clock.time_text((start or 0) + step.offset),
                "offset": step.offset / clock.ticks_in(unit),
                "text": step.text,
                "subformula": step.subformula and show(step.subformula),
                "value": step.value,
                **row_keys(step.row),
            }
            for step in sorted(story.steps, key=lambda step: (step.offset, _KINDS.index(step.kind), step.row or 0))
        ],
    }


def _find_lines(source: Source, cited: Iterable[tuple[int, int]]) -> Places:
    """It takes a pass over a file to number its lines, so all examples share one."""
    by_file = defaultdict(list)
    for file, row in sorted(set(cited)):
        by_file[file].append(row)
    return {
        (file, row): (source.files[file].path, line)
        for file, rows in by_file.items()
        for row, line in zip(rows, source.line_numbers(file, rows), strict=True)
    }
