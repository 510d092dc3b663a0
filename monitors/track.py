"""One trace as evidence sees it: positions, and each subformula's value along them.

A position is a row where rows are events, and a cell of `monitors.states` where they are states. A moment is the
same for both: twice the ticks since the trace's start, plus one for "just after".
"""

from collections.abc import Collection
from typing import Any, Literal, TypeAlias

import numpy as np

from monitors.batch import Batch, Integers, Rows
from monitors.clock import FOREVER, Clock, Span, horizon
from monitors.events import Events
from monitors.monitor import Evaluator
from monitors.states import States
from monitors.syntax import Formula

Value: TypeAlias = bool | None
Direction: TypeAlias = Literal[1, -1]

_VALUES: tuple[Value, ...] = (False, None, True)


class Track:
    def __init__(self, path: Formula, batch: Batch, clock: Clock, rows: Rows) -> None:
        self.clock, self.states = clock, rows == "states"
        self.start = int(batch.times[0])
        self.offsets = batch.times - self.start
        self.watched = int(batch.watched()[0])
        self.complete = self.watched == FOREVER
        # The last position that the recording covers.
        self.last = 2 * self.watched if self.states else len(self.offsets) - 1
        timeline = States(batch, horizon(path, clock, past=True)) if self.states else Events(batch)
        self._evaluator = Evaluator(timeline, clock)
        self._changes: dict[Formula, tuple[Integers, Integers]] = {}

    def moment(self, position: int) -> int:
        return position if self.states else 2 * int(self.offsets[position])

    def row(self, position: int) -> int | None:
        """The row whose cells count there; None after the recording."""
        if not self.states:
            return position
        return _count_up_to(self.offsets, position // 2) - 1 if position <= self.last or self.complete else None

    def next_row(self, position: int) -> int | None:
        """The position that X reads."""
        row = _count_up_to(self.offsets, position // 2) if self.states else position + 1
        if row == len(self.offsets):
            return None
        return 2 * int(self.offsets[row]) if self.states else row

    def rows_between(self, low: int, high: int) -> Integers:
        """The rows whose cells count somewhere from one position to another."""
        if not self.states:
            return np.arange(low, high + 1)
        rows = np.arange(_count_up_to(self.offsets, low // 2) - 1, _count_up_to(self.offsets, high // 2))
        last_of_ties: Integers = rows[np.diff(self.offsets[rows], append=FOREVER) > 0]
        return last_of_ties

    def window(self, position: int, span: Span, direction: Direction) -> tuple[int, int]:
        """The window's nearest and farthest position. If it has none, the first lies beyond the second."""
        if self.states:
            # Seen from inside an open stretch, both ends fall inside open stretches too.
            low, high = (2 * span.low, 2 * span.high)
            if position % 2 == 0 or low == high:
                low, high = low + span.low_open, high - span.high_open
            return position + direction * low, max(position + direction * high, 0 if direction < 0 else -1)
        time = int(self.offsets[position])
        if direction > 0:
            near = max(_count_up_to(self.offsets, time + span.first - 1), position)
            return near, _count_up_to(self.offsets, time + span.last) - 1
        near = min(_count_up_to(self.offsets, time - span.first) - 1, position)
        return near, _count_up_to(self.offsets, time - span.last - 1)

    def value(self, formula: Formula, position: int) -> Value:
        edges, codes = self._changes_of(formula)
        return _VALUES[int(codes[_count_up_to(edges, position) - 1])]

    def find(
        self, formula: Formula, wanted: Collection[Value], near: int, far: int, direction: Direction
    ) -> int | None:
        """The first position from `near` to `far` at which the formula has one of these values."""
        low, high = (near, far) if direction > 0 else (far, near)
        edges, _ = self._changes_of(formula)
        runs = self._runs(formula, wanted, low, high)
        if not len(runs):
            return None
        if direction > 0:
            return max(int(edges[runs[0]]), low)
        return high if runs[-1] + 1 == len(edges) else min(int(edges[runs[-1] + 1]) - 1, high)

    def count(self, formula: Formula, low: int, high: int) -> int:
        """How often it is true: on how many rows, or in how many stretches."""
        runs = self._runs(formula, [True], low, high)
        if self.states:
            return len(runs)
        edges = np.append(self._changes_of(formula)[0], len(self.offsets)).clip(low, high + 1)
        return int((edges[runs + 1] - edges[runs]).sum())

    def _runs(self, formula: Formula, wanted: Collection[Value], low: int, high: int) -> Integers:
        edges, codes = self._changes_of(formula)
        first, stop = _count_up_to(edges, low) - 1, _count_up_to(edges, high) if low <= high else 0
        return first + np.flatnonzero(np.array([value in wanted for value in _VALUES])[codes[first:stop]])

    def _changes_of(self, formula: Formula) -> tuple[Integers, Integers]:
        """Where each run of one value begins, and that value's place in `_VALUES`. The last run has no end."""
        if formula not in self._changes:
            truth = self._evaluator.value(formula)
            positions: Any = np.arange(len(self.offsets))
            if self.states:
                sets = (truth.surely, truth.possibly)
                positions = np.unique(
                    np.concatenate([[0], *(ends for each in sets for ends in (each.begins, each.ends))])
                )
                positions = positions[positions < self._evaluator.timeline.whole.ends[0]]
            codes = truth.surely[positions].astype(np.int8) + truth.possibly[positions]
            changed = np.flatnonzero(np.diff(codes, prepend=-1))
            self._changes[formula] = positions[changed], codes[changed]
        return self._changes[formula]


def _count_up_to(ordered: Integers, limit: int) -> int:
    return int(np.searchsorted(ordered, max(min(limit, FOREVER), -1), "right"))
