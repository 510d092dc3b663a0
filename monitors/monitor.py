"""A path formula's verdict on each trace of a batch. The operators are spelled out once, for both kinds of rows."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitors import syntax
from monitors.batch import Batch, Booleans, Integers, Rows, Truth, fitting_runs
from monitors.clock import FOREVER, Clock, horizon
from monitors.errors import UserError
from monitors.events import Events
from monitors.states import ROOM, States, extents
from monitors.syntax import TRUE, Connective, Constant, Formula, Not, Probability, Temporal, Until


@dataclass(frozen=True)
class Outcome:
    verdicts: Truth[Booleans]  # (traces,)
    # For `syntax.outer_until(path)`, before its negation: the least bound that makes it surely, and possibly, true.
    least_bounds: Truth[Integers] | None = None


def monitor(path: Formula, batch: Batch, clock: Clock, rows: Rows) -> Outcome:
    return monitor_all([path], batch, clock, rows)[0]


def monitor_all(paths: Sequence[Formula], batch: Batch, clock: Clock, rows: Rows) -> list[Outcome]:
    """Subformulas that the paths have in common are evaluated once."""
    for path in paths:
        check_semantics(path, rows)
    look_back = max(horizon(path, clock, past=True) for path in paths) if rows == "states" else 0
    runs = fitting_runs(extents(batch, look_back) + 2, ROOM) if rows == "states" else []
    pieces = []
    for piece in [batch.slice(*run) for run in runs] if len(runs) > 1 else [batch]:
        evaluator = Evaluator(States(piece, look_back) if rows == "states" else Events(piece), clock)
        pieces.append([evaluator.outcome(path) for path in paths])
    return pieces[0] if len(pieces) == 1 else [_concatenated(parts) for parts in zip(*pieces, strict=True)]


def check_semantics(path: Formula, rows: Rows, *, outermost: bool = True) -> None:
    """Refuse operators that have no meaning where time is continuous."""
    if rows == "events" or isinstance(path, Probability):
        return
    if isinstance(path, Temporal) and (path.operator == "Y" or (path.operator == "X" and not outermost)):
        limit = "Y has no meaning" if path.operator == "Y" else "X can't stand inside another temporal operator"
        raise UserError(f"With rows as states time is continuous, so {limit}. Use --rows events, or a time window.")
    for child in syntax.children(path):
        check_semantics(child, rows, outermost=outermost and not isinstance(path, Temporal))


def outcome_from_bounds(until: Until, bounds: Truth[Integers], clock: Clock) -> Outcome:
    high = min(clock.span(until.window).high, FOREVER - 1)
    verdicts = Truth(bounds.surely <= high, bounds.possibly <= high)
    return Outcome(~verdicts if until.negated else verdicts, bounds)


class Evaluator:
    """Keeps each subformula's value: an array over rows for events, a set of times for states."""

    def __init__(self, timeline: Events | States, clock: Clock) -> None:
        self.timeline: Any = timeline
        self.clock = clock
        self._values: dict[Formula, Truth[Any]] = {}

    def outcome(self, path: Formula) -> Outcome:
        if until := syntax.outer_until(path):
            strict = self.clock.span(until.window).high_open
            return outcome_from_bounds(until, self.timeline.least_bounds(*self._operands(until), strict), self.clock)
        return Outcome(self.timeline.at_start(self.value(path)))

    def value(self, formula: Formula) -> Truth[Any]:
        if formula not in self._values:
            self._values[formula] = self._compute(formula)
        return self._values[formula]

    def _compute(self, formula: Formula) -> Truth[Any]:
        timeline = self.timeline
        value: Truth[Any]
        match formula:
            case Constant(constant):
                value = timeline.constant(constant)
            case _ if formula in timeline.batch.conditions:
                value = timeline.given(formula)
            case Not(operand):
                value = ~self.value(operand)
            case Connective(operator, operands):
                value = functools.reduce(lambda left, right: left.combine(operator, right), map(self.value, operands))
            case Temporal("X", window, (operand,)):
                value = timeline.next(self.value(operand), self.clock.span(window))
            case Temporal("Y", _, (operand,)):
                value = timeline.previous(self.value(operand))
            case Temporal():
                until = syntax.as_until(formula)
                reach = timeline.since if until.past else timeline.until
                value = reach(*self._operands(until), self.clock.span(until.window))
                value = ~value if until.negated else value
            case _:
                raise KeyError(f"the batch lacks the condition {formula}")
        return value

    def _operands(self, until: Until) -> tuple[Truth[Any] | None, Truth[Any]]:
        return None if until.left == TRUE else self.value(until.left), self.value(until.right)


def _concatenated(parts: Sequence[Outcome]) -> Outcome:
    def joined(truths: list[Truth[Any]]) -> Truth[Any]:
        return Truth(
            np.concatenate([each.surely for each in truths]), np.concatenate([each.possibly for each in truths])
        )

    bounds = [part.least_bounds for part in parts if part.least_bounds]
    return Outcome(joined([part.verdicts for part in parts]), joined(bounds) if bounds else None)
