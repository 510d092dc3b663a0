"""Runs of a Python function, one at a time: it may keep state between rows, so runs are never interleaved."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blackbox.generator.endings import Endings
from blackbox.generator.faults import SimulatorError, raised, reproducible
from blackbox.generator.job import Job
from blackbox.generator.loading import RunFunction
from blackbox.generator.readings import Reader, lacks_column
from blackbox.generator.rules.rule import UNKNOWN
from blackbox.generator.runs import (
    Done,
    Runs,
    Unit,
    end_of_run,
    endings_of,
    fingerprint,
    is_empty,
    judge,
    runs_of_table,
    start_warnings,
    turned_back,
)
from blackbox.generator.seeds import positions, seed_global_generators, stream
from blackbox.generator.step_model import never_advances
from blackbox.generator.ticks import tick_of
from blackbox.generator.watchdog import pulse
from blackbox.generator.watchers import PlainUntil, plain_untils
from monitors.clock import FOREVER
from monitors.errors import UserError, shown

LARGEST_UNIT = 128
MOST_ROWS_AT_ONCE = 100_000
MOST_ROWS = 5_000_000  # kept of one run
_ROWS_PER_BATCH = 200_000
_FIRST_LOOK = 32  # rows before the general monitor first sees a run
_MOST_REMEMBERED = 100_000
_END = object()


@dataclass
class _Run:
    """The rows so far. `cells` has a tuple for each, with the columns `names`."""

    names: tuple[str, ...] = ()
    times: list[int] = field(default_factory=list)
    cells: list[tuple[Any, ...]] = field(default_factory=list)
    whole_rows: list[Mapping[str, Any]] = field(default_factory=list)  # for --save-traces
    observed: int = 0
    last: int = 0  # the time of the last row read


class FunctionRuns:
    def __init__(self, simulator: RunFunction, job: Job) -> None:
        self._simulator, self._job = simulator, job
        self._reader = Reader(job.paths, job.options)
        self._untils = plain_untils(job)
        self._followed_seed = False
        self._drawn: list[object] = []  # where the unit's first run left the generators that it used
        self._remembered: dict[tuple[Any, ...], list[tuple[bool, bool]]] = {}

    def __call__(self, unit: Unit) -> Done:
        outcomes, recorded = [np.empty((len(self._job.paths), 0), dtype=np.int8)], []
        warnings: set[str] = set(getattr(self._simulator.function, "sbml_warnings", ()))
        failure = first = None
        # An SBML model is known to be simulated up to the horizon.
        endings, may_stop_short = Endings(), not hasattr(self._simulator.function, "sbml_warnings")
        try:
            for number, runs in self._batches(unit):
                try:
                    outcomes.append(judge(self._job, self._reader, runs))
                except SimulatorError as error:
                    raise reproducible(error, self._job.seed, str(Unit(number, len(runs)))) from None
                warnings.update(start_warnings(runs))
                if may_stop_short:
                    endings += endings_of(self._job, self._reader, runs, outcomes[-1], number)
                first = first or fingerprint(runs, self._drawn)
                if self._job.recording:
                    recorded.append(runs)
        except UserError as error:
            failure = error
        return Done(
            np.concatenate(outcomes, axis=1),
            failure,
            recorded,
            sightings=dict(self._reader.sightings),
            warnings=tuple(sorted(warnings)),
            fingerprint=first,
            followed_seed=self._followed_seed,
            endings=endings,
        )

    def size_after(self, made: int, planned: int | None) -> int:
        """Units stay small beside the runs made, so that a slow simulator makes few that no rule needs."""
        return min(max(1, made // 8), LARGEST_UNIT)

    def _batches(self, unit: Unit) -> Iterator[tuple[int, Runs]]:
        """The runs in batches for the monitor, each with its first run's number."""
        seed_global_generators(self._job.seed, unit.first)
        waiting: list[_Run] = []
        rows = 0
        for number in range(unit.first, unit.first + unit.size):
            pulse(number)
            run: _Run | Runs | SimulatorError
            rng = stream(self._job.seed, number)
            before = positions(rng) if number == unit.first or not self._followed_seed else None
            try:
                run = self._run(rng)
            except SimulatorError as error:
                run = error
            if before is not None:
                drawn = [now for now, then in zip(positions(rng), before, strict=True) if now != then]
                self._followed_seed = self._followed_seed or bool(drawn)
                self._drawn = drawn if number == unit.first else self._drawn
            if waiting and not (isinstance(run, _Run) and run.names == waiting[0].names and rows < _ROWS_PER_BATCH):
                yield number - len(waiting), _joined(waiting)
                waiting, rows = [], 0
            if isinstance(run, SimulatorError):
                raise reproducible(run, self._job.seed, str(Unit(number, 1)))
            if isinstance(run, Runs):
                yield number, run
            else:
                waiting.append(run)
                rows += len(run.times)
        if waiting:
            yield unit.first + unit.size - len(waiting), _joined(waiting)

    def _run(self, rng: np.random.Generator) -> _Run | Runs:
        job, simulator = self._job, self._simulator
        given = _guarded(lambda: simulator.function(rng, job.horizon_time, **simulator.parameters))
        if (table := _as_table(given)) is not None:
            return runs_of_table(job, table, np.array([0, len(next(iter(table.values())))]), job.time_column)
        if not isinstance(given, Iterable) or isinstance(given, str | bytes):
            raise SimulatorError(
                f"The simulator returned {shown(repr(given))}. It must yield a run's rows, such as "
                '{"time": 0, "q": 3}, or return them as a list or a table.'
            )
        rows = _guarded(lambda: iter(given))
        try:
            # Rows that are all there already cost nothing more, so they are all checked.
            return self._read(rows, stop_early=not isinstance(given, list | tuple))
        finally:
            if hasattr(rows, "close"):
                _guarded(rows.close)

    def _read(self, rows: Iterator[Any], *, stop_early: bool) -> _Run:
        job, run = self._job, _Run()
        time_column, clock, recording = job.time_column, job.clock, job.recording
        holding, every_row_counts = job.options.traces.missing == "hold", job.rows == "events"
        keep_repeats = recording or not job.only_changes_matter
        row = _guarded(lambda: next(rows, _END))
        if row is _END:
            raise SimulatorError("The simulator made a run without rows. Begin each with its state at time 0.")
        self._check_row(row, ())
        run.names = tuple(self._reader.sources(row))
        pick = operator.itemgetter(time_column, *run.names, time_column)
        first = last = tick_of(row[time_column], clock)
        run.observed = end = end_of_run(job, first)
        held: dict[str, Any] = {}
        cells: tuple[Any, ...] = ()
        seen = at_once = 0
        next_look = _FIRST_LOOK
        unsettled = list(enumerate(self._untils or ()))
        while row is not _END:
            if holding:
                self._check_row(row, ())
                held.update((name, cell) for name, cell in row.items() if name not in held or not is_empty(cell))
                row = held
            try:
                picked = pick(row)
            except (KeyError, TypeError, IndexError):
                self._check_row(row, run.names)
                raise
            run.last = tick = tick_of(picked[0], clock)
            if tick < last:
                raise turned_back(job, last, tick)
            if tick > end:
                if stop_early:
                    return run
                last, row = tick, next(rows, _END)
                continue
            at_once = at_once + 1 if tick == last else 0
            if at_once > MOST_ROWS_AT_ONCE:
                raise never_advances(tick / clock.per_bare, MOST_ROWS_AT_ONCE, "rows")
            # Only once time moves on is it known that no further row ties with the one before.
            if stop_early and seen and (tick > last or every_row_counts):
                if self._untils:
                    unsettled = self._still_open(unsettled, run.names, cells, last - first, tick - first)
                    settled = not unsettled and tick > last
                elif settled := seen >= next_look and tick > last:
                    next_look = 2 * seen
                    settled = self._is_decided(run, tick - 1)
                if settled:
                    run.observed = tick - 1
                    return run
            previous, cells, last, seen = cells, picked[1:-1], tick, seen + 1
            if keep_repeats or seen == 1 or _differ(cells, previous):
                run.times.append(tick)
                run.cells.append(cells)
                if recording:
                    run.whole_rows.append(dict(row))
                if len(run.times) > MOST_ROWS:
                    raise SimulatorError(
                        f"A run has more than {MOST_ROWS:,} rows by time {clock.time_text(tick)}. "
                        "Let the simulator yield fewer, or write it as a step model."
                    )
            try:
                row = next(rows, _END)
            except (Exception, SystemExit) as error:
                raise raised(error) from None
        if job.options.traces.complete and last <= end:
            run.observed = FOREVER
        return run

    def _still_open(
        self, untils: list[tuple[int, PlainUntil]], names: tuple[str, ...], cells: tuple[Any, ...], begin: int, end: int
    ) -> list[tuple[int, PlainUntil]]:
        """The untils that this row does not settle. This only says when to stop: the monitor gives the verdict."""
        try:
            sides = self._remembered[names, cells]
        except (KeyError, TypeError):
            sides = self._sides(names, cells)
        for number, until in untils:
            (left_broken, right_holds), span = sides[number], until.span
            lasts_until = end - 1 if self._job.rows == "states" else begin
            if left_broken or end > span.high or (right_holds and begin <= span.last and lasts_until >= span.low):
                untils = [other for other in untils if other[0] != number]
        return untils

    def _sides(self, names: tuple[str, ...], cells: tuple[Any, ...]) -> list[tuple[bool, bool]]:
        """For each until: is its left side surely false, and its right side surely true?"""
        columns = self._reader.columns({name: [cell] for name, cell in zip(names, cells, strict=True)})
        truth = functools.partial(self._reader.truth, columns=columns, rows=1)
        sides = [
            (not truth(until.left).possibly[0], bool(truth(until.right).surely[0])) for until in self._untils or ()
        ]
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered.clear()
        if all(cell.__hash__ for cell in cells):
            self._remembered[names, cells] = sides
        return sides

    def _is_decided(self, run: _Run, observed: int) -> bool:
        so_far = _joined([_Run(run.names, run.times, run.cells, [], observed)])
        return bool((judge(self._job, self._reader, so_far) != UNKNOWN).all())

    def _check_row(self, row: Any, names: tuple[str, ...]) -> None:
        if not isinstance(row, Mapping):
            raise SimulatorError(
                f'The simulator gave the row {shown(repr(row))}; it must be a dict such as {{"time": 0, "q": 3}}.'
            )
        if self._job.time_column not in row:
            raise lacks_column(self._job.time_column, row, " Each row needs a time; --time gives it another name.")
        for name in names:
            if name not in row:
                raise lacks_column(name, row, " Earlier rows had it: to repeat their value, add --missing hold.")


def _differ(cells: tuple[Any, ...], previous: tuple[Any, ...]) -> bool:
    try:
        return cells != previous
    except (ValueError, TypeError):
        # Arrays and the like, of which the reader will complain.
        return True


def _guarded(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (Exception, SystemExit) as error:
        raise raised(error) from None


def _joined(runs: list[_Run]) -> Runs:
    values: dict[str, Any] = {}
    if whole := [row for run in runs for row in run.whole_rows]:
        values = {name: [row.get(name) for row in whole] for name in dict.fromkeys(key for row in whole for key in row)}
    for place, name in enumerate(runs[0].names):
        values[name] = [cells[place] for run in runs for cells in run.cells]
    return Runs(
        np.cumsum([0] + [len(run.times) for run in runs]),
        np.array([time for run in runs for time in run.times], dtype=np.int64),
        np.array([run.observed for run in runs], dtype=np.int64),
        values,
        np.array([run.last for run in runs], dtype=np.int64),
    )


def _as_table(given: Any) -> dict[str, Any] | None:
    """The columns of a dict of sequences, a structured array, or a pandas, Polars or Arrow table."""
    if isinstance(given, np.ndarray) and given.dtype.names:
        given = {name: given[name] for name in given.dtype.names}
    elif hasattr(given, "column_names"):
        given = {name: given[name].to_numpy(zero_copy_only=False) for name in given.column_names}
    elif hasattr(given, "columns"):
        given = {name: given[name].to_numpy() for name in given.columns}
    if not isinstance(given, Mapping):
        return None
    try:
        table = {name: np.array(cells) for name, cells in given.items()}
        (rows,) = {len(cells) for cells in table.values()}
    except (TypeError, ValueError):
        raise SimulatorError(
            "The simulator returned a dict whose values are not equally long lists. Yield one dict for each row, "
            "or return a dict of whole columns."
        ) from None
    if not rows:
        raise SimulatorError("The simulator made a run without rows. Begin each with its state at time 0.")
    return table
