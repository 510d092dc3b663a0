"""From one ordered bucket to verdicts: choose each trace's rows by the trace options, then monitor them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic

import numpy as np
import pyarrow as pa

from ingest.arrays import to_arrow, to_numpy
from ingest.cells import Cell
from ingest.conditions import cells_of, named_by_kind
from ingest.ordering import Ordered, id_texts, order, split
from ingest.projection import SPLIT, Projection, conditions_of
from ingest.tasks import NO_TIME, Monitored, Scope, Shape, Summarise, Summary, Task, path_result, watched_until
from monitors.batch import Batch, Booleans, Integers, Truth, gather_ranges
from monitors.clock import FOREVER, Clock
from monitors.conditions import evaluate
from monitors.deciding import deciding_times
from monitors.events import first_from
from monitors.monitor import monitor_all
from monitors.syntax import Formula


@dataclass(frozen=True)
class Job(Generic[Summary]):
    """All that monitoring a bucket needs. It holds no connection or file, so it can be sent to another machine."""

    projection: Projection
    tasks: Sequence[Task]
    shape: Shape
    clock: Clock
    file_names: tuple[str, ...] | None
    summarise: Summarise[Summary]
    log_end: int

    def run(self, pieces: Sequence[pa.RecordBatch]) -> list[Summary]:
        """A summary for each task, from one bucket's pieces in input order."""
        bucket = Bucket(self, pieces)
        sharing: dict[Any, list[Task]] = {}
        for task in self.tasks:
            sharing.setdefault((task.scope, self.projection.tests.get(("lost", task))), []).append(task)
        results = {
            task: result
            for tasks in sharing.values()
            for task, result in zip(tasks, bucket.monitor(tasks), strict=True)
        }
        return [self.summarise(place, task, results[task], self.clock) for place, task in enumerate(self.tasks)]


@dataclass(frozen=True)
class Sample:
    """The traces of a bucket that a scope keeps, and their rows."""

    batch: Batch
    traces: Integers  # in the bucket
    rows: Integers | slice
    lost: Booleans
    never_started: int
    outside_period: int


class Bucket:
    def __init__(self, job: Job[Any], pieces: Sequence[pa.RecordBatch]) -> None:
        self.job, self.projection = job, job.projection
        self.ordered: Ordered = order(pieces)
        if job.shape.splits:
            self.ordered = split(self.ordered, job.shape, self.projection.holds(self.ordered.rows, SPLIT), job.clock)
        self._held: dict[Cell, Any] = {}

    @cached_property
    def ids(self) -> pa.Array:
        return id_texts(self.ordered.keys, self.job.file_names, self.ordered.pieces)

    def monitor(self, tasks: Sequence[Task]) -> list[Monitored]:
        """The tasks have one scope, and lose the same rows."""
        clock, rows = self.job.clock, tasks[0].scope.rows
        sample = self.sample(tasks[0], [condition for task in tasks for condition in conditions_of(task)])
        batch = sample.batch
        paths = list(dict.fromkeys(path for task in tasks for path in task.all_paths))
        outcomes = dict(zip(paths, monitor_all(paths, batch, clock, rows), strict=True))
        if_complete = {}
        if not all(truth.definite for truth in batch.conditions.values()):
            finished = replace(batch, observed=np.full(len(batch.observed), FOREVER))
            if_complete = dict(zip(paths, monitor_all(paths, finished, clock, rows), strict=True))
        starts = np.where(self.ordered.untimed[sample.traces], NO_TIME, batch.times[batch.firsts])

        def results(task: Task) -> Monitored:
            by_path = []
            for path, silent in zip(task.paths, task.silent_paths, strict=True):
                outcome = outcomes[path]
                decided = (
                    deciding_times(path, batch, clock, rows, outcome.verdicts) if task.wants_deciding_times else None
                )
                by_path.append(
                    path_result(
                        outcome, sample.lost, if_complete.get(path), outcomes[silent] if silent else None, decided
                    )
                )
            ids = self.ids.take(to_arrow(sample.traces)) if task.wants_ids else None
            groups = [self._first_value(name).take(to_arrow(sample.traces)) for name in task.by]
            return Monitored(ids, starts, sample.lost, groups, by_path, sample.never_started, sample.outside_period)

        return [results(task) for task in tasks]

    def sample(self, task: Task, conditions: Sequence[Formula]) -> Sample:
        ordered, scope = self.ordered, watched_until(task, self.job.log_end).scope
        times, everyone = ordered.times, np.arange(len(ordered.keys))
        firsts, stops = ordered.starts[:-1], ordered.starts[1:]
        lost = ordered.doubtful
        if ("lost", task) in self.projection.tests:
            lost = lost | (first_from(self.projection.holds(ordered.rows, ("lost", task)), firsts) < stops)
        until = scope.observed_until
        assert until != "log-end"
        if until is not None and times.max() > until:
            stops = Batch(ordered.starts, times, everyone, {}).rows_up_to(everyone, np.array([until]))
        started = np.ones(len(firsts), dtype=np.bool_) if ordered.pieces is None else ordered.pieces > 0
        if scope.start_when:
            found = first_from(self._truth(scope.start_when, scope).surely, firsts)
            # The row that a trace lost may have been the one that started it.
            started &= (found < stops) | lost
            firsts = np.where(found < stops, found, firsts)
        inside = (firsts < stops) & scope.in_period(np.where(ordered.untimed, NO_TIME, times[firsts]), lambda: self.ids)
        traces = np.flatnonzero(inside & started)
        firsts, stops = firsts[traces], stops[traces]
        observed = times[stops - 1] if until is None else np.full(len(traces), until)
        if scope.complete:
            observed = np.full(len(traces), FOREVER)
        elif scope.complete_when:
            observed[first_from(self._truth(scope.complete_when, scope).surely, firsts) < stops] = FOREVER
        starts, rows = (
            (ordered.starts, slice(None)) if (stops - firsts).sum() == len(times) else gather_ranges(firsts, stops)
        )
        truths = {condition: self._truth(condition, scope).at(rows) for condition in dict.fromkeys(conditions)}
        batch = Batch(starts, times[rows], observed, truths)
        return Sample(batch, traces, rows, lost[traces], int((inside & ~started).sum()), int((~inside).sum()))

    def _truth(self, condition: Formula, scope: Scope) -> Truth[Booleans]:
        if scope.missing != "hold":
            return self.projection.truth(self.ordered.rows, (condition, scope.missing))
        return self._held_truth(condition)

    def _held_truth(self, condition: Formula) -> Truth[Booleans]:
        # A column may be read as text and as a number in one condition, so each reading gets a name of its own.
        cells = {f"{cell.kind} {cell.column}": self._held_values(cell) for cell in cells_of(condition)}
        return evaluate(named_by_kind(condition), cells, len(self.ordered.times))

    def _held_values(self, cell: Cell) -> Any:
        if cell not in self._held:
            ordered = self.ordered
            values = ordered.rows[self.projection.cells[cell]]
            sources = np.where(to_numpy(values.is_valid()), np.arange(len(values)), 0)
            sources[ordered.starts[:-1]] = ordered.starts[:-1]
            held = values.take(to_arrow(np.maximum.accumulate(sources)))
            self._held[cell] = held if cell.kind == "text" else held.to_numpy(zero_copy_only=False)
        return self._held[cell]

    def _first_value(self, column: str) -> pa.Array:
        """Each trace's first non-empty value, in rows before `--start-when` too; else its empty last one."""
        starts = self.ordered.starts
        values = self.ordered.rows[self.projection.cells[Cell(column, "text")]]
        return values.take(to_arrow(np.minimum(first_from(to_numpy(values.is_valid()), starts[:-1]), starts[1:] - 1)))
