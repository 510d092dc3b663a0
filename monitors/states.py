"""Rows as states: a formula has a value at every real time.

Values change only on whole ticks, so time falls into cells on which every formula is constant: cell 2t is the instant
t, and cell 2t + 1 the open stretch from t to t + 1. A set of times is then a list of runs of cells, exact at open and
closed ends, and the work depends on the number of changes alone. All traces lie side by side on one axis.
"""

from dataclasses import dataclass

import numpy as np

from monitors.batch import Batch, Booleans, Integers, Truth
from monitors.clock import FOREVER, Span
from monitors.conditions import value_without_cells
from monitors.errors import UserError
from monitors.events import first_from
from monitors.syntax import Formula

# In ticks, about 73 years. A batch is cut so that its axis stays below twice this many ticks.
ROOM = 2**61 - 2**50


@dataclass(frozen=True)
class Cells:
    """Runs from `begins[k]` up to but not including `ends[k]`, in order, neither empty nor touching."""

    begins: Integers
    ends: Integers
    whole: "Cells | None" = None  # all cells of all traces; None for that set itself

    def __and__(self, other: "Cells") -> "Cells":
        begins, ends = _merged(self.begins, other.begins)[1:], _merged(self.ends, other.ends)[:-1]
        both = begins < ends
        return Cells(begins[both], ends[both], self.whole or self)

    def __or__(self, other: "Cells") -> "Cells":
        return _joined(_merged(self.begins, other.begins), _merged(self.ends, other.ends), self.whole or self)

    def __invert__(self) -> "Cells":
        whole = self.whole or self
        # Taking a subset out of the whole swaps its begins and ends; empty runs are left where it touched an edge.
        begins, ends = _merged(whole.begins, self.ends), _merged(whole.ends, self.begins)
        kept = begins < ends
        return Cells(begins[kept], ends[kept], whole)

    def __getitem__(self, cells: Integers) -> Booleans:
        inside: Booleans = np.searchsorted(self.begins, cells, "right") > np.searchsorted(self.ends, cells, "right")
        return inside

    def mirrored(self, whole: "Cells | None") -> "Cells":
        """Cell c becomes cell -c, so instants stay even."""
        return Cells(1 - self.ends[::-1], 1 - self.begins[::-1], whole)


def _merged(first: Integers, second: Integers) -> Integers:
    both = np.concatenate([first, second])
    both.sort(kind="stable")  # finds the two sorted runs, and merges them in linear time
    return both


def _joined(begins: Integers, ends: Integers, whole: Cells) -> Cells:
    """Runs with ordered begins and ordered ends, with those that touch or overlap made one."""
    apart = np.flatnonzero(begins[1:] > ends[:-1])
    return Cells(np.concatenate([begins[:1], begins[apart + 1]]), np.concatenate([ends[apart], ends[-1:]]), whole)


def extents(batch: Batch, look_back: int) -> Integers:
    """For each trace, the ticks after its start from which no subformula changes any more."""
    known = np.where(batch.observed == FOREVER, batch.times[batch.lasts], batch.observed) - batch.times[batch.firsts]
    if int(known.max(initial=0)) + look_back >= ROOM:
        raise UserError(
            "With --rows states, a trace and the windows of its past operators may together span at most 73 years, "
            "or 2.3 billion plain time units. Look for a wrong time in the log, or shorten the windows."
        )
    return known + look_back


class States:
    def __init__(self, batch: Batch, look_back: int) -> None:
        self.batch = batch
        # Each trace ends with an open cell that stands for all later time, and two unused cells follow it.
        sizes = 2 * extents(batch, look_back) + 4
        self.origins = np.cumsum(sizes) - sizes
        self.whole = Cells(self.origins, self.origins + sizes - 2)
        start = batch.times[batch.firsts]
        self.row_cells = 2 * batch.times + np.repeat(self.origins - 2 * start, batch.lengths)
        self._unseen = np.where(batch.observed == FOREVER, self.whole.ends, self.origins + 2 * batch.watched() + 1)

    def constant(self, value: bool) -> Truth[Cells]:
        cells = self.whole if value else ~self.whole
        return Truth(cells, cells)

    def given(self, condition: Formula) -> Truth[Cells]:
        rows, afterwards = self.batch.conditions[condition], value_without_cells(condition)
        surely = self._held(rows.surely)
        possibly = surely if rows.definite else self._held(rows.possibly)
        cut = self._unseen < self.whole.ends
        if afterwards is False or not cut.any():
            return Truth(surely, possibly)
        unseen = Cells(self._unseen[cut], self.whole.ends[cut], self.whole)
        return Truth(surely | unseen if afterwards else surely, possibly | unseen)

    def at_start(self, value: Truth[Cells]) -> Truth[Booleans]:
        return value.at(self.origins)

    def until(self, left: Truth[Cells] | None, right: Truth[Cells], span: Span) -> Truth[Cells]:
        return self._both_ways(left, right, span, past=False)

    def since(self, left: Truth[Cells] | None, right: Truth[Cells], span: Span) -> Truth[Cells]:
        return self._both_ways(left, right, span, past=True)

    def next(self, operand: Truth[Cells], span: Span) -> Truth[Cells]:
        """Right at each trace's start only, which is why X may stand only outermost."""
        batch = self.batch
        later = first_from(np.diff(self.row_cells, prepend=0) > 0, batch.firsts + 1)
        exists = later <= batch.lasts
        cell = self.row_cells.take(later, mode="clip")
        delay = (cell - self.origins) // 2
        inside = exists & (delay >= span.first) & (delay <= span.last)
        value = operand.at(cell)
        chosen = (inside & value.surely, (inside & value.possibly) | (~exists & (batch.watched() < span.high)))
        return Truth(*(Cells(self.origins[traces], self.whole.ends[traces], self.whole) for traces in chosen))

    def previous(self, operand: Truth[Cells]) -> Truth[Cells]:
        raise AssertionError("check_semantics refuses Y")

    def least_bounds(self, left: Truth[Cells] | None, right: Truth[Cells], strict: bool) -> Truth[Integers]:
        """The least b that makes `left U<=b right` (`<b` if strict) surely, and possibly, true at each start."""

        def bound(guard: Cells, goal: Cells) -> Integers:
            found = np.maximum(
                np.append(goal.begins, FOREVER)[np.searchsorted(goal.ends, self.origins, "right")], self.origins
            )
            guard_end = np.append(guard.ends, 0)[np.searchsorted(guard.ends, self.origins, "right")]
            reached = found < np.minimum(np.where(guard[self.origins], guard_end, self.origins) | 1, self.whole.ends)
            return np.where(reached, (found - self.origins + 1 + strict) // 2, FOREVER)

        guard = left or self.constant(True)
        return Truth(bound(guard.surely, right.surely), bound(guard.possibly, right.possibly))

    def _held(self, rows: Booleans) -> Cells:
        """Each true row's cells, up to the next row or the end of the recording. Of tied rows, the last counts."""
        batch = self.batch
        rises, falls = rows.copy(), rows.copy()
        rises[1:] &= ~rows[:-1]
        falls[:-1] &= ~rows[1:]
        rises[batch.firsts], falls[batch.lasts] = rows[batch.firsts], rows[batch.lasts]
        last_true = np.flatnonzero(falls)
        begins, ends = self.row_cells[np.flatnonzero(rises)], self.row_cells.take(last_true + 1, mode="clip")
        closing = rows[batch.lasts]
        ends[np.searchsorted(last_true, batch.lasts[closing])] = self._unseen[closing]
        lasting = begins < ends
        if not lasting.all():
            begins, ends = begins[lasting], ends[lasting]
        return _joined(begins, ends, self.whole)

    def _both_ways(self, left: Truth[Cells] | None, right: Truth[Cells], span: Span, *, past: bool) -> Truth[Cells]:
        def reach(guard: Cells | None, goal: Cells) -> Cells:
            if not past:
                return _until(guard, goal, span, self.whole, endless=True)
            whole = self.whole.mirrored(None)
            reached = _until(guard and guard.mirrored(whole), goal.mirrored(whole), span, whole, endless=False)
            return reached.mirrored(self.whole)

        surely = reach(left.surely if left else None, right.surely)
        definite = right.definite and (left is None or left.definite)
        return Truth(surely, surely if definite else reach(left.possibly if left else None, right.possibly))


def _until(guard: Cells | None, goal: Cells, span: Span, whole: Cells, *, endless: bool) -> Cells:
    """Move each run of the goal back by the window, within the run of the guard that leads to it."""
    if span.high == span.low and (span.low_open or span.high_open):
        return ~whole
    # The guard need not hold at the instant when the goal does, so a run that ends open gains that instant.
    targets = goal if guard is None else Cells(guard.begins, guard.ends | 1, whole) & goal
    runs = guard or whole
    run = np.searchsorted(runs.begins, targets.begins, "right") - 1
    earliest, latest = runs.begins[run], runs.ends[run]
    # Each step back stops at the run's begin, which also keeps it from overflowing.
    begins = targets.begins + (span.high_open & (targets.begins % 2 == 0) if span.high_open else 0)
    begins = begins - np.minimum(begins - earliest, min(2 * span.high, FOREVER))
    ends = targets.ends
    if span.first:
        ends = ends - (ends % 2 if span.low_open else 0)
        ends = ends - np.minimum(ends - earliest, min(2 * span.low, FOREVER))
        if endless:
            ends = np.where(whole[targets.ends], ends, targets.ends)
    ends = np.minimum(ends, latest)
    kept = begins < ends
    reached = _joined(begins[kept], ends[kept], whole)
    return reached if span.first or guard is None else reached | goal
