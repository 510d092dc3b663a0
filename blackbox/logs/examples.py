"""Evidence for chosen traces, in the form that the result document has."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ingest.lookup import TraceRows
from ingest.reader import LogReader, Reading
from ingest.source import Source
from ingest.tasks import Task
from monitors import syntax
from monitors.narration import Step, Story, tell
from monitors.printer import show
from monitors.syntax import Formula
from monitors.track import Track

Example = dict[str, Any]

_VERDICTS = {True: "satisfied", False: "violated", None: "unknown"}
_KINDS = ("row", "deadline", "end")


def add_examples(
    reader: LogReader,
    reading: Reading[Any],
    chosen: Sequence[Sequence[Sequence[str]]],
    documents: Sequence[dict[str, Any]],
) -> None:
    """`chosen` has trace ids for each task and operator. Ids that are no part of the task's sample are passed over."""
    found = reader.look_up(reading, [{trace_id for ids in task for trace_id in ids} for task in chosen])
    made = []
    for task, operators, traces, document in zip(reading.tasks, chosen, found, documents, strict=True):
        for path, ids, keys in zip(task.paths, operators, document["operators"], strict=True):
            if ids or document["options"].get("examples"):
                keys["examples"] = [_example(reading, task, path, traces[each]) for each in ids if each in traces]
                made += keys["examples"]
    _place_rows(reading.layout.table.source, made)


def _example(reading: Reading[Any], task: Task, path: Formula, trace: TraceRows) -> Example:
    layout = reading.layout
    clock, columns = layout.times.clock, syntax.columns(path)
    track = Track(path, trace.batch, clock, task.scope.rows)

    def read_cells(row: int, names: list[str]) -> Mapping[str, str | None]:
        return {name: trace.cells[name][row] or None for name in names}

    if trace.lost:
        story = Story(None, "One of its rows could not be read.", [])
    else:
        story = tell(track, path, read_cells, layout.event[0] if len(layout.event) == 1 else None)
    steps = story.steps
    if not any(step.row == 0 for step in steps):
        steps = [Step("row", 0, "the trace starts", row=0), *steps]
    steps.sort(key=lambda step: (step.offset, _KINDS.index(step.kind), step.row or 0))
    unit = clock.unit_for(max(abs(step.offset) for step in steps))
    return {
        "trace_id": trace.trace_id,
        "verdict": _VERDICTS[story.verdict],
        "start": clock.time_text(track.start),
        "summary": story.summary,
        "unit": unit,
        "steps": [
            {
                "kind": step.kind,
                "time": clock.time_text(track.start + step.offset),
                "offset": step.offset / clock.ticks_in(unit),
                "text": step.text,
                "subformula": step.subformula and show(step.subformula),
                "value": step.value,
                "file": None if step.row is None else trace.files[step.row],
                "line": None if step.row is None else trace.rows[step.row],
                "cells": None if step.row is None else {name: trace.cells[name][step.row] for name in columns},
            }
            for step in steps
        ],
    }


def _place_rows(source: Source, examples: Sequence[Example]) -> None:
    """Turn file and row numbers into paths and lines, which takes one pass over each file for all examples."""
    by_file = defaultdict(list)
    for step in (step for example in examples for step in example["steps"] if step["kind"] == "row"):
        by_file[step["file"]].append(step)
    for file, steps in by_file.items():
        rows = sorted({step["line"] for step in steps})
        lines = dict(zip(rows, source.line_numbers(file, rows), strict=True))
        for step in steps:
            step.update(file=source.files[file].path, line=lines[step["line"]])
