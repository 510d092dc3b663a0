"""Verdicts on a step model's runs while they are being made, so that each can be dropped once it is settled.

Both watchers give the verdicts of `monitors.monitor`. They are told of each state when its end is known: `begin` and
`end` are ticks, `end` is the horizon plus one for a run that passes it, and FOREVER for one that is absorbed.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.job import Job
from blackbox.generator.rules.rule import SATISFIED, UNKNOWN, Outcomes, outcomes_of
from blackbox.generator.runs import verdicts
from monitors import syntax
from monitors.batch import Batch, Booleans, Integers, Truth
from monitors.clock import FOREVER, Clock, Span
from monitors.conditions import value_without_cells
from monitors.syntax import TRUE, Formula, Not, Temporal


class Watcher(Protocol):
    conditions: list[Formula]  # what it must be told of each state
    outcomes: Outcomes  # (paths, runs), complete once no run is left

    def see(self, runs: Integers, truths: list[Truth[Booleans]], begin: Integers, end: Integers) -> Booleans:
        """Which of these runs need no further step. It must include those past the horizon."""


def choose_watcher(job: Job, runs: int) -> Watcher:
    untils = plain_untils(job)
    return UntilWatcher(untils, job, runs) if untils and job.rows == "states" else PrefixWatcher(job, runs)


def observed_until(begin: Integers, end: Integers, job: Job) -> Integers:
    """How long a run has been watched. With rows as events, that is so only once `end` is after `begin`."""
    known = np.where(end == FOREVER, FOREVER, end - 1)
    return known if job.rows == "states" else np.maximum(known, begin)


@dataclass(frozen=True)
class PlainUntil:
    """One until over conditions, with a window that begins closed and is not empty."""

    left: Formula
    right: Formula
    span: Span
    negated: bool


def plain_untils(job: Job) -> list[PlainUntil] | None:
    """The job's paths in that form, if they all have it."""
    untils = [until for path in job.paths if (until := _plain_until(path, job.clock, negated=False))]
    return untils if len(untils) == len(job.paths) else None


def _plain_until(path: Formula, clock: Clock, *, negated: bool) -> PlainUntil | None:
    if isinstance(path, Not):
        return _plain_until(path.operand, clock, negated=not negated)
    if not (isinstance(path, Temporal) and path.operator in "FGUWR" and all(map(syntax.is_condition, path.operands))):
        return None
    until = syntax.as_until(path)
    span = clock.span(until.window)
    # A condition that no column affects is known even after the horizon, which only the general monitor allows for.
    fixed = value_without_cells(until.right) is not None or value_without_cells(until.left) is False
    if span.low_open or span.last < span.first or fixed:
        return None
    return PlainUntil(until.left, until.right, span, negated != until.negated)


class UntilWatcher:
    """Plain untils with rows as states. It keeps no rows."""

    def __init__(self, untils: list[PlainUntil], job: Job, runs: int) -> None:
        parts = (part for until in untils for part in (until.left, until.right))
        self.conditions = [part for part in dict.fromkeys(parts) if part != TRUE]
        self.outcomes = np.full((len(untils), runs), -1, dtype=np.int8)
        self._untils, self._horizon = untils, job.horizon
        self._places = [
            [None if part == TRUE else self.conditions.index(part) for part in (u.left, u.right)] for u in untils
        ]
        # These are looked at only once a condition has been unknown.
        self._doubts = False
        self._left_surely_held = np.ones((len(untils), runs), dtype=np.bool_)
        self._possibly_reached = np.zeros((len(untils), runs), dtype=np.bool_)

    def see(self, runs: Integers, truths: list[Truth[Booleans]], begin: Integers, end: Integers) -> Booleans:
        self._doubts = self._doubts or not all(truth.definite for truth in truths)
        for number, (left, right) in enumerate(self._places):
            assert right is not None
            settled = self._see(number, runs, None if left is None else truths[left], truths[right], begin, end)
        return settled if len(self._untils) == 1 else np.asarray((self.outcomes[:, runs] >= 0).all(axis=0))

    def _see(
        self,
        number: int,
        runs: Integers,
        left: Truth[Booleans] | None,
        right: Truth[Booleans],
        begin: Integers,
        end: Integers,
    ) -> Booleans:
        until = self._untils[number]
        span = until.span
        lasts = end > begin  # a state that is left at once is never seen
        inside = lasts & (begin <= span.last) if span.high_open or span.high < self._horizon else lasts
        reached = right & Truth(inside, inside)
        if span.low:
            # A state entered before the window opens must last until it does, with the left side true meanwhile.
            open_already, spans = begin >= span.low, end > span.low
            waits = Truth(spans, spans) if left is None else left & Truth(spans, spans)
            reached = reached & (Truth(open_already, open_already) | waits)
        surely = reached.surely
        if self._doubts:
            surely = surely & self._left_surely_held[number, runs]
            self._possibly_reached[number, runs[reached.possibly]] = True
            if left is not None:
                self._left_surely_held[number, runs[lasts & ~left.surely]] = False
        settled: Booleans = surely | (end > min(span.high, self._horizon))
        if left is not None:
            settled |= lasts & ~left.possibly
        at = np.flatnonzero(settled)
        if len(self._untils) > 1:
            at = at[self.outcomes[number, runs[at]] < 0]
        if len(at):
            cut_short = (end[at] <= span.high) & (end[at] != FOREVER) & (left is None or left.possibly[at])
            found = outcomes_of(surely[at], surely[at] | cut_short | self._possibly_reached[number, runs[at]])
            self.outcomes[number, runs[at]] = SATISFIED - found if until.negated else found
        return settled


class PrefixWatcher:
    """Any formula: keeps the rows that matter, and shows them to the general monitor at growing intervals."""

    def __init__(self, job: Job, runs: int) -> None:
        self.conditions = list(dict.fromkeys(part for path in job.paths for part in syntax.conditions(path)))
        self.outcomes = np.full((len(job.paths), runs), UNKNOWN, dtype=np.int8)
        self._job = job
        self._steps, self._next_look = 0, 4
        self._observed = np.zeros(runs, dtype=np.int64)
        # Values are coded as outcomes are. The extra one is -1 until a run has a row.
        self._latest = np.full((len(self.conditions) + 1, runs), -1, dtype=np.int8)
        self._rows: list[tuple[Integers, Integers, NDArray[np.int8]]] = []  # runs, times, values

    def see(self, runs: Integers, truths: list[Truth[Booleans]], begin: Integers, end: Integers) -> Booleans:
        job = self._job
        values = np.zeros((len(truths) + 1, len(runs)), dtype=np.int8)
        for row, truth in zip(values, truths, strict=False):
            row[:] = outcomes_of(truth.surely, truth.possibly)
        matters = end > begin if job.rows == "states" else np.ones(len(runs), dtype=np.bool_)
        if job.only_changes_matter:
            matters &= (values != self._latest.take(runs, axis=1)).any(axis=0)
        if len(at := np.flatnonzero(matters)):
            self._latest[:, runs[at]] = values[:, at]
            self._rows.append((runs[at], begin[at], values[:, at]))
        over: Booleans = end > job.horizon
        self._steps += 1
        if self._steps < self._next_look and not over.all():
            at = np.flatnonzero(over)
            self._observed[runs[at]] = observed_until(begin[at], end[at], job)
            return over
        self._next_look += max(4, self._steps // 4)
        self._observed[runs] = observed_until(begin, end, job)
        if self._rows:
            # More events may yet come at the same instant, so such a run has not been observed through it.
            self._look(runs[~over], runs[end == begin] if job.rows == "events" else runs[:0])
        return np.asarray(over | (self.outcomes[:, runs] != UNKNOWN).all(axis=0))

    def _look(self, going: Integers, too_soon: Integers) -> None:
        """Judge every run that has rows, and keep the rows of those that go on undecided."""
        runs, times, values = (np.concatenate(part, axis=-1) for part in zip(*self._rows, strict=True))
        order = np.argsort(runs, kind="stable")
        runs, times, values = runs[order], times[order], values[:, order]
        firsts = np.flatnonzero(np.diff(runs, prepend=-1))
        truths = {part: _decoded(row) for part, row in zip(self.conditions, values, strict=False)}
        batch = Batch(np.append(firsts, len(runs)), times, self._observed[runs[firsts]], truths)
        self.outcomes[:, runs[firsts]] = verdicts(self._job, batch)
        self.outcomes[:, too_soon] = UNKNOWN
        undecided = np.zeros(len(self._observed), dtype=np.bool_)
        undecided[going] = (self.outcomes[:, going] == UNKNOWN).any(axis=0)
        kept = undecided[runs]
        self._rows = [(runs[kept], times[kept], values[:, kept])] if kept.any() else []


def _decoded(values: NDArray[np.int8]) -> Truth[Booleans]:
    surely, unknown = values == SATISFIED, values == UNKNOWN
    return Truth(surely, surely | unknown if unknown.any() else surely)
