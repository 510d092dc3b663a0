"""Units of work, finished runs, and their verdicts."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from blackbox.generator.endings import NEAR, RUNS_LOOKED_AT, Endings
from blackbox.generator.faults import SimulatorError
from blackbox.generator.job import Job
from blackbox.generator.readings import Reader, lacks_column, numbers
from blackbox.generator.rules.rule import Outcomes, outcomes_of
from blackbox.generator.ticks import LATE, ticks_of
from monitors import syntax
from monitors.batch import Batch, Booleans, Integers
from monitors.clock import FOREVER
from monitors.errors import UserError
from monitors.monitor import monitor_all


@dataclass(frozen=True)
class Unit:
    """Runs that one worker makes in one go. They are numbered from 1."""

    first: int
    size: int

    def __str__(self) -> str:
        return f"run {self.first:,}" if self.size == 1 else f"runs {self.first:,} to {self.first + self.size - 1:,}"


@dataclass(frozen=True)
class Runs:
    """Whole runs, one after another. The first three fields are those of `monitors.batch.Batch`."""

    starts: Integers
    times: Integers
    observed: Integers
    values: dict[str, Any]  # a list, NumPy array or Arrow array for each column
    last: Integers | None = None  # the time of each run's last row that was read, even if it was not kept

    def __len__(self) -> int:
        return len(self.observed)

    def only(self, rows: Booleans) -> "Runs":
        """These rows alone, among which each run must have one."""
        starts = np.concatenate([[0], np.cumsum(rows)])[self.starts]
        kept = np.flatnonzero(rows)
        values = {name: cells_at(cells, kept) for name, cells in self.values.items()}
        return Runs(starts, self.times[kept], self.observed, values, self.last)


@dataclass(frozen=True)
class Done:
    """What became of a unit."""

    outcomes: Outcomes  # (paths, runs)
    failure: UserError | None = None  # of the run after those; it counts only if a rule needs that run
    recorded: list[Runs] = field(default_factory=list)
    sightings: dict[tuple[str, str], bool] = field(default_factory=dict)  # as `Reader.sightings`
    warnings: tuple[str, ...] = ()
    fingerprint: bytes | None = None  # of its first run
    followed_seed: bool = True  # False while the simulator has drawn nothing from the generators that we seed
    endings: Endings = field(default_factory=Endings)


def cells_at(cells: Any, rows: Integers) -> Any:
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells.take(rows)


def judge(job: Job, reader: Reader, runs: Runs) -> Outcomes:
    columns = reader.columns(runs.values)
    parts = dict.fromkeys(part for path in job.paths for part in syntax.conditions(path))
    truths = {part: reader.truth(part, columns, len(runs.times)) for part in parts}
    return verdicts(job, Batch(runs.starts, runs.times, runs.observed, truths))


def endings_of(job: Job, reader: Reader, runs: Runs, outcomes: Outcomes, first: int) -> Endings:
    """`first` is the number of the first of these runs."""
    if runs.last is None or first > RUNS_LOOKED_AT or job.options.traces.complete:
        return Endings()
    lengths, assumed = runs.last - runs.times[runs.starts[:-1]], 0
    if lengths.max() < NEAR * job.horizon and (runs.last < runs.observed).any():
        as_seen = judge(job, reader, replace(runs, observed=np.minimum(runs.last, runs.observed)))
        assumed = int((as_seen != outcomes).any(axis=0).sum())
    return Endings(tuple(lengths.tolist()), assumed)


def verdicts(job: Job, batch: Batch) -> Outcomes:
    found = monitor_all(job.paths, batch, job.clock, job.rows)
    return np.stack([outcomes_of(each.verdicts.surely, each.verdicts.possibly) for each in found])


def runs_of_table(job: Job, values: dict[str, Any], starts: Integers, time_column: str) -> Runs:
    """Runs that ended by themselves, cut at the horizon. `starts` says where each begins among the rows."""
    if time_column not in values:
        raise lacks_column(time_column, values, " Name the time column with --time.")
    times = ticks_of(numbers(time_column, values[time_column]), job.clock)
    back = np.diff(times, prepend=times[0]) < 0
    back[starts[:-1]] = False
    if back.any():
        raise turned_back(job, *times[back.argmax() - 1 :][:2].tolist())
    ends = np.array([end_of_run(job, first) for first in times[starts[:-1]].tolist()])
    ended = times[starts[1:] - 1] <= ends
    runs = Runs(
        starts, times, np.where(ended & job.options.traces.complete, FOREVER, ends), values, times[starts[1:] - 1]
    )
    if not ended.all():
        runs = runs.only(times <= np.repeat(ends, np.diff(starts)))
    return _held(runs) if job.options.traces.missing == "hold" else runs


def end_of_run(job: Job, first: int) -> int:
    """The last tick looked at of a run whose first row is at `first`."""
    if first + job.horizon >= LATE:
        raise SimulatorError("A run starts at a time too large to count in. Let each run start at time 0.")
    return first + job.horizon


def turned_back(job: Job, before: int, after: int) -> SimulatorError:
    earlier, later = ("infinity" if tick == LATE else job.clock.time_text(tick) for tick in (before, after))
    return SimulatorError(
        f"The simulator turned time back: a row at time {later} follows one at time {earlier}. "
        "A run's rows must come in order of time."
    )


def start_warnings(runs: Runs) -> tuple[str, ...]:
    if not runs.times[runs.starts[:-1]].any():
        return ()
    return (
        "Some runs have no row at time 0. A run's clock starts at its first row, so the formula's windows are shifted, "
        "and may reach past what was simulated. Let each run begin with a row at time 0.",
    )


def fingerprint(runs: Runs, drawn: object = None) -> bytes:
    """Of the first run, to notice a simulator that makes the same one every time.

    `drawn` is where it left the generators that it used: truly random runs may look alike in the columns kept.
    """
    rows = np.arange(runs.starts[1])[-1000:]
    cells = [cells_at(column, rows) for column in runs.values.values()]
    plain = [each if isinstance(each, list) else each.tolist() for each in cells]
    return hashlib.sha256(repr((runs.times[rows].tolist(), int(runs.observed[0]), plain, drawn)).encode()).digest()


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell) or (isinstance(cell, float) and cell != cell)


def _held(runs: Runs) -> Runs:
    """--missing hold: an empty cell repeats the one before it in its run."""
    values = {}
    for name, cells in runs.values.items():
        filled = np.array([not is_empty(cell) for cell in (cells if isinstance(cells, list) else cells.tolist())])
        filled[runs.starts[:-1]] = True
        values[name] = cells_at(cells, np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0)))
    return replace(runs, values=values)
