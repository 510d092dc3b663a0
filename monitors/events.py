"""Rows as events: a formula has a value at each row.

`p U q` holds at a row when the first q inside its window comes no later than the first row without p. Both "first
row from here on" tables take one backward pass, so the work does not depend on the window's width. Since is until
on the mirrored batch.
"""

from functools import cached_property

import numpy as np

from monitors.batch import Batch, Booleans, Integers, Truth, fitting_runs
from monitors.clock import FOREVER, Span
from monitors.syntax import Formula


class Events:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._everywhere = np.ones(len(batch.times), dtype=np.bool_)

    def constant(self, value: bool) -> Truth[Booleans]:
        rows = self._everywhere if value else ~self._everywhere
        return Truth(rows, rows)

    def given(self, condition: Formula) -> Truth[Booleans]:
        return self.batch.conditions[condition]

    def at_start(self, value: Truth[Booleans]) -> Truth[Booleans]:
        return value.at(self.batch.firsts)

    def until(self, left: Truth[Booleans] | None, right: Truth[Booleans], span: Span) -> Truth[Booleans]:
        """`left` is None for true."""
        reached, unbroken = self._reach(left, right, span)
        still_open = self._open(span)
        if still_open is None:
            return reached
        return Truth(reached.surely, reached.possibly | (still_open if unbroken is None else still_open & unbroken))

    def since(self, left: Truth[Booleans] | None, right: Truth[Booleans], span: Span) -> Truth[Booleans]:
        backwards = slice(None, None, -1)
        reached, _ = self._mirror._reach(left and left.at(backwards), right.at(backwards), span)
        surely = np.ascontiguousarray(reached.surely[backwards])
        return Truth(surely, surely if reached.definite else np.ascontiguousarray(reached.possibly[backwards]))

    def next(self, operand: Truth[Booleans], span: Span) -> Truth[Booleans]:
        gaps = np.diff(self.batch.times, append=0)
        lasts = self.batch.lasts
        inside = (gaps >= span.first) & (gaps <= span.last)
        inside[lasts] = False
        surely, possibly = (np.roll(rows, -1) & inside for rows in (operand.surely, operand.possibly))
        if (still_open := self._open(span)) is not None:
            possibly[lasts] = still_open[lasts]
        return Truth(surely, possibly)

    def previous(self, operand: Truth[Booleans]) -> Truth[Booleans]:
        surely, possibly = np.roll(operand.surely, 1), np.roll(operand.possibly, 1)
        surely[self.batch.firsts] = possibly[self.batch.firsts] = False
        return Truth(surely, possibly)

    def least_bounds(self, left: Truth[Booleans] | None, right: Truth[Booleans], strict: bool) -> Truth[Integers]:
        """The least b that makes `left U<=b right` (`<b` if strict) surely, and possibly, true at each start."""
        batch = self.batch
        start = batch.times[batch.firsts]

        def bound(guard: Booleans | None, goal: Booleans) -> tuple[Integers, Booleans]:
            broken = batch.starts[1:] if guard is None else first_from(~guard, batch.firsts)
            found = first_from(goal, batch.firsts)
            delay = batch.times.take(found, mode="clip") - start + strict
            return np.where(found <= np.minimum(broken, batch.lasts), delay, FOREVER), broken > batch.lasts

        surely, unbroken = bound(left.surely if left else None, right.surely)
        possibly = surely
        if not (right.definite and (left is None or left.definite)):
            possibly, unbroken = bound(left.possibly if left else None, right.possibly)
        return Truth(surely, allowing_for_the_unseen(possibly, unbroken, batch.watched()))

    def _reach(
        self, left: Truth[Booleans] | None, right: Truth[Booleans], span: Span
    ) -> tuple[Truth[Booleans], Booleans | None]:
        """Until on the recorded rows alone, and where `left` possibly lasts to the last row."""
        times = self.batch.times
        opening = self._window_openings(span.first) if span.first else None

        def reach(guard: Booleans | None, goal: Booleans) -> tuple[Booleans, Booleans | None]:
            found = self._next_row(goal)
            if opening is not None:
                found = np.append(found, len(found))[opening]
            reached = found <= self._last_row
            if span.high != FOREVER:
                delays = times.take(found, mode="clip")
                delays -= times
                reached &= delays <= span.last
            if guard is None:
                return reached, None
            broken = self._next_row(~guard)
            return reached & (found <= broken), broken > self._last_row

        surely, unbroken = reach(left.surely if left else None, right.surely)
        if right.definite and (left is None or left.definite):
            return Truth(surely, surely), unbroken
        possibly, unbroken = reach(left.possibly if left else None, right.possibly)
        return Truth(surely, possibly), unbroken

    def _next_row(self, wanted: Booleans) -> Integers:
        """For each row, the first wanted one from there on, in any trace; the number of rows if there is none."""
        found = np.flatnonzero(np.append(wanted, True))
        return np.repeat(found, np.diff(found, prepend=-1))[:-1]

    def _window_openings(self, delay: int) -> Integers:
        """For each row, the first at least `delay` later in its trace, or a row past that trace."""
        batch = self.batch
        openings = np.empty(len(batch.times), dtype=np.int64)
        sizes = batch.times[batch.lasts] - batch.times[batch.firsts] + 1
        # Traces are laid end to end on one axis, as many at a time as 64 bits hold.
        for first, stop in fitting_runs(sizes, 2**62):
            rows = slice(batch.starts[first], batch.starts[stop])
            times, lengths = batch.times[rows], np.diff(batch.starts[first : stop + 1])
            ends = np.cumsum(sizes[first:stop], dtype=np.uint64)
            remaining = (np.repeat(batch.times[batch.lasts[first:stop]] + 1, lengths) - times).astype(np.uint64)
            axis = np.repeat(ends, lengths) - remaining
            openings[rows] = rows.start + np.searchsorted(axis, axis + np.minimum(remaining, np.uint64(delay)))
        return openings

    def _open(self, span: Span) -> Booleans | None:
        """The rows whose window outlasts the recording; None if every trace is complete."""
        return None if self._time_left is None else self._time_left < span.high

    @cached_property
    def _time_left(self) -> Integers | None:
        batch = self.batch
        complete = batch.observed == FOREVER
        if complete.all():
            return None
        left = np.repeat(batch.observed, batch.lengths) - batch.times
        return np.where(np.repeat(complete, batch.lengths), FOREVER, left) if complete.any() else left

    @cached_property
    def _last_row(self) -> Integers:
        return np.repeat(self.batch.lasts, self.batch.lengths)

    @cached_property
    def _mirror(self) -> "Events":
        batch = self.batch
        return Events(Batch(len(batch.times) - batch.starts[::-1], -batch.times[::-1], batch.observed[::-1], {}))


def first_from(wanted: Booleans, rows: Integers) -> Integers:
    """The first wanted row at or after each of `rows`; the number of rows if there is none."""
    padded = np.append(wanted, True)
    # Only the first row of each stretch is listed, which is much less to write out.
    stretches = np.append(np.flatnonzero(padded[1:] > padded[:-1]) + 1, len(wanted))
    return np.where(padded[rows], rows, stretches[np.searchsorted(stretches, rows)])


def allowing_for_the_unseen(bounds: Integers, unbroken: Booleans, watched: Integers) -> Integers:
    """A goal may still come just after the recording stops, if nothing has ruled it out."""
    return np.where(unbroken & (watched < bounds), watched + 1, bounds)
