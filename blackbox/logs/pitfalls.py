"""Warnings for questions that are answered correctly, but are probably not the ones that were meant."""

from collections.abc import Iterator, Sequence
from typing import Any

from ingest.doubts import layout_doubts
from ingest.reader import Reading
from ingest.tasks import Task
from monitors import syntax
from monitors.printer import show
from monitors.syntax import Comparison, Connective, Flag, Formula, Temporal


def pitfalls(reading: Reading[Any], task: Task, operators: Sequence[dict[str, Any]]) -> list[str]:
    layout, scope, first = reading.layout, task.scope, operators[0]
    traces = first["traces"] + first["never_started"] + first["outside_period"]
    rows = reading.facts.rows - reading.facts.without_id
    found = layout_doubts(reading, traces)
    if traces > 2 and traces == rows and layout.trace and not all(map(syntax.is_condition, task.paths)):
        cause = "--where may drop the others" if layout.shape.where else "If the id only numbers rows, choose another"
        found.append(f"Every trace has a single row. {cause}{'' if layout.shape.where else ' with --trace'}.")
    if layout.shape.split_every and (scope.complete or scope.observed_until) and _waits(task.paths):
        option = "--complete" if scope.complete else "--observed-until"
        found.append(
            f"With --split-every and {option}, an answer that comes in the next piece counts as never coming. "
            "To follow each trigger to its answer, use --split-on."
        )
    for path, operator in zip(task.paths, operators, strict=True):
        if syntax.is_condition(path) and syntax.columns(path) and rows > traces and not scope.start_when:
            found.append(
                f"{show(path)} has no time operator, so only the first row of each trace counts. "
                "For some row, put F before it; for every row, G."
            )
        if scope.missing == "false" and operator["violated"] and (needed := next(_always_needed(path), None)):
            found.append(
                f"With --missing false, a row with an empty cell violates {show(needed)}. "
                "To pass over such rows, name the fault instead, as in never(status>=500)."
            )
    return found


def _waits(paths: Sequence[Formula]) -> bool:
    """Whether a future operator stands inside another, so that its window can reach past a piece's end."""
    outer = (part for path in paths for part in syntax.walk(path) if isinstance(part, Temporal))
    return any(not syntax.is_condition(operand) for part in outer for operand in part.operands)


def _always_needed(path: Formula, *, always: bool = False) -> Iterator[Formula]:
    """The tests on numbers and booleans that every row must pass."""
    match path:
        case Temporal("G", _, (operand,)):
            yield from _always_needed(operand, always=True)
        case Connective("&", operands):
            for operand in operands:
                yield from _always_needed(operand, always=always)
        case Comparison() | Flag() if always:
            yield path
