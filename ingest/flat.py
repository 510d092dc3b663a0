"""The flat plan: one until over plain conditions needs no ordering, only the first time that each thing happens."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.arrays import to_arrow, to_numpy
from ingest.cells import Cell
from ingest.ordering import file_names, id_texts
from ingest.rows import ID, TICKS, RowQuery
from ingest.session import Session, stream
from ingest.source import FILE, ROW
from ingest.sql import selection
from ingest.table import RAW_TIME
from ingest.tasks import NO_TIME, Facts, Monitored, Summarise, Summary, Task, path_result
from monitors import syntax
from monitors.batch import Booleans, Integers, Truth
from monitors.clock import FOREVER, TIME_LIMIT, Clock
from monitors.events import allowing_for_the_unseen
from monitors.monitor import Outcome, outcome_from_bounds
from monitors.syntax import TRUE, Formula, Until

TRACES_PER_BATCH = 250_000


class UnreadableTime(Exception):
    """A trace's first or last raw time is out of range."""


def is_flat(task: Task) -> bool:
    scope = task.scope
    untils = [syntax.outer_until(path) for path in task.all_paths]
    return (
        scope.rows == "events"
        and scope.missing != "hold"
        and scope.start_when is None
        and not isinstance(scope.observed_until, int)
        and all(until and syntax.is_condition(until.left) and syntax.is_condition(until.right) for until in untils)
    )


def run_flat(
    session: Session, query: RowQuery, summarise: Summarise[Summary], log_end: int | None
) -> tuple[Facts, list[list[Summary]]]:
    plan = _Aggregates(query)
    wanted = [plan.for_task(task) for task in query.tasks]
    if log_end is None and any(task.scope.observed_until == "log-end" for task in query.tasks):
        plan.outputs["log_end"] = f"max({plan.outputs['last']}) FILTER ({plan.outputs['last']} < {NO_TIME}) OVER ()"
        plan.outputs["log_end"] = f"coalesce({plan.outputs['log_end']}, 0)"
    facts = Facts()
    summaries: list[list[Summary]] = [[] for _ in query.tasks]
    for traces in stream(session, plan.sql(), TRACES_PER_BATCH):
        facts += _facts(traces, query.layout.skip)
        end = to_numpy(traces["log_end"])[0] if "log_end" in traces.schema.names and len(traces) else log_end
        has_id = to_numpy(traces["has_id"])
        identified = traces if has_id.all() else traces.take(to_arrow(np.flatnonzero(has_id)))
        for place, task in enumerate(query.tasks):
            monitored = _monitor(query, task, wanted[place], identified, end)
            summaries[place].append(summarise(place, task, monitored, query.layout.times.clock))
    return facts, summaries


@dataclass(frozen=True)
class _UntilColumns:
    """Each names an output with a time for each trace, or NO_TIME."""

    surely_reached: str
    possibly_reached: str
    broken: str | None  # where the left side is first surely false


@dataclass(frozen=True)
class _TaskColumns:
    untils: dict[Formula, _UntilColumns]
    complete: str | None
    lost: str | None
    groups: list[str]


class _Aggregates:
    """The query, in three steps: values for each row, aggregates for each trace, and those as ticks."""

    def __init__(self, query: RowQuery) -> None:
        self.query = query
        layout = query.layout
        untils = [syntax.outer_until(path) for task in query.tasks for path in task.all_paths]
        self.ordered = any(task.by for task in query.tasks) or any(each and each.left != TRUE for each in untils)
        self.raw = layout.times.sorts_as_ticks and not (self.ordered or layout.skip)
        time = query.stopping(RAW_TIME, query.unreadable(no_time=f"{RAW_TIME} IS NULL")) if self.raw else query.time
        self.rows = {"id": ID, "time": time}
        if self.ordered:
            # Time, then file, then row, in one number: ties go by input order.
            self.rows["place"] = f"(({TICKS}::HUGEINT + {NO_TIME}) << 64) + (({FILE}::BIGINT << 40) + {ROW})"
            self.rows["place"] = (
                f"CASE WHEN {query.no_time} THEN {(2 * NO_TIME << 64) - 1} ELSE {self.rows['place']} END"
            )
        self.aggregates: dict[str, str] = {}
        self.outputs = {
            "has_id": query.has_id("id"),
            "first": self._ticks(self._aggregate("min(time)")),
            "last": self._ticks(self._aggregate("max(time)")),
            "rows": self._aggregate("count(*)"),
        }
        if any(task.wants_ids for task in query.tasks):
            self.outputs["id"] = "id"
        if seen := query.texts_seen():
            self.outputs["texts_seen"] = self._aggregate(f"bit_or({self._row(seen)})")
        for name, test in (("unreadable", layout.skip and query.unreadable()), ("ambiguous", query.ambiguous)):
            if test:
                self.outputs[name] = self._aggregate(f"count(*) FILTER ({self._row(test)})")

    def for_task(self, task: Task) -> _TaskColumns:
        query, scope = self.query, task.scope
        complete = scope.complete_when and query.condition(scope.complete_when, scope.missing)
        values = [self._row(f"nullif({query.cell(Cell(name, 'text'))}, '')") for name in task.by]
        return _TaskColumns(
            {path: self._until(until, scope.missing) for path in task.all_paths if (until := syntax.outer_until(path))},
            self._any(complete) if isinstance(complete, str) else None,
            self._any(lost) if (lost := query.lost(task)) else None,
            [self._output(self._aggregate(f"arg_min({value}, place)")) for value in values],
        )

    def sql(self) -> str:
        aggregates = ", ".join(f"{aggregate} AS {name}" for aggregate, name in self.aggregates.items())
        rows = self.query.select(self.rows, positions=self.ordered)
        return f"SELECT {selection(self.outputs)} FROM (SELECT id, {aggregates} FROM ({rows}) GROUP BY id)"

    def _until(self, until: Until, missing: str) -> _UntilColumns:
        goal = self._row(self.query.condition(until.right, missing))
        if until.left == TRUE:
            surely = self._least("time", goal)
            possibly = surely
            if not _never_unknown(until.right):
                possibly = f"least({surely}, {self._least('time', f'{goal} IS NULL')})"
            return _UntilColumns(self._output(self._ticks(surely)), self._output(self._ticks(possibly)), None)
        guard = self._row(self.query.condition(until.left, missing))

        def first(test: str) -> str:
            return self._least("place", test)

        def time_at(place: str, unless_after: str) -> str:
            time = f"(({place} >> 64) - {NO_TIME})::BIGINT"
            return self._output(
                f"CASE WHEN {place} <= coalesce({unless_after}, {place}) THEN {time} ELSE {NO_TIME} END"
            )

        broken = first(f"NOT {guard}")
        surely = time_at(first(goal), first(f"{guard} IS NOT TRUE"))
        return _UntilColumns(surely, time_at(first(f"{goal} IS NOT FALSE"), broken), time_at(broken, broken))

    def _ticks(self, time: str) -> str:
        layout = self.query.layout
        if not self.raw:
            return f"coalesce({time}, {NO_TIME})"
        return f"coalesce({layout.times.ticks(time, layout.spelling)}, {NO_TIME})"

    def _least(self, value: str, test: str) -> str:
        # Cheaper than FILTER, for which DuckDB slices every column.
        return self._aggregate(f"min(CASE WHEN {test} THEN {value} END)")

    def _any(self, test: str) -> str:
        return self._output(f"coalesce({self._aggregate(f'bool_or({self._row(test)})')}, false)")

    def _row(self, sql: str) -> str:
        return _named(self.rows, sql, "value")

    def _output(self, sql: str) -> str:
        return _named(self.outputs, sql, "output")

    def _aggregate(self, sql: str) -> str:
        return self.aggregates.setdefault(sql, f"aggregate{len(self.aggregates)}")


def _named(columns: dict[str, str], sql: str, prefix: str) -> str:
    name = next((name for name, known in columns.items() if known == sql), f"{prefix}{len(columns)}")
    columns[name] = sql
    return name


def _never_unknown(condition: Formula) -> bool:
    return not any(isinstance(part, syntax.Flag | syntax.Comparison) for part in syntax.walk(condition))


def _facts(traces: pa.RecordBatch, skip: bool) -> Facts:
    def column(name: str) -> NDArray[Any]:
        return to_numpy(traces[name]) if name in traces.schema.names else np.zeros(len(traces), dtype=np.int64)

    has_id, first, last, rows = map(column, ("has_id", "first", "last", "rows"))
    if not skip and (has_id & (np.maximum(first, last) > TIME_LIMIT)).any():
        raise UnreadableTime
    return Facts(
        int(rows.sum()),
        int(rows[~has_id].sum()),
        int(column("unreadable").sum()),
        int(column("unreadable")[~has_id].sum()),
        int(column("ambiguous").sum()),
        int(first.min(initial=NO_TIME)),
        int(last.max(initial=-NO_TIME, where=last != NO_TIME)),
        int(np.bitwise_or.reduce(column("texts_seen"))),
    )


def _monitor(query: RowQuery, task: Task, columns: _TaskColumns, traces: pa.RecordBatch, log_end: Any) -> Monitored:
    layout, scope = query.layout, task.scope
    inside = scope.in_period(to_numpy(traces["first"]), lambda: id_texts(traces["id"], file_names(layout)))
    if not inside.all():
        traces = traces.take(to_arrow(np.flatnonzero(inside)))
    starts, last = to_numpy(traces["first"]), to_numpy(traces["last"])
    lost = to_numpy(traces[columns.lost]) if columns.lost else np.zeros(len(traces), dtype=np.bool_)
    watched = (log_end if scope.observed_until else last) - starts
    if scope.complete or columns.complete:
        watched = np.where(scope.complete or to_numpy(traces[columns.complete]), FOREVER, watched)
    delays = {
        path: _Delays.of(path, names, traces, starts, layout.times.clock) for path, names in columns.untils.items()
    }
    results = []
    for path, silent in zip(task.paths, task.silent_paths, strict=True):
        own = delays[path]
        outcome = own.outcome(watched)
        decided = own.deciding_times(outcome, starts, last) if task.wants_deciding_times else None
        results.append(
            path_result(outcome, lost, own.outcome(None), delays[silent].outcome(watched) if silent else None, decided)
        )
    ids = id_texts(traces["id"], file_names(layout)) if task.wants_ids else None
    groups: Sequence[pa.Array] = [traces[name] for name in columns.groups]
    return Monitored(ids, starts, lost, groups, results, 0, len(inside) - len(traces))


@dataclass(frozen=True)
class _Delays:
    """From each trace's start until the goal is reached and the guard is broken; FOREVER for never."""

    until: Until
    clock: Clock
    reached: Truth[Integers]  # plus one tick if the window's end is open
    broken: Integers | None

    @staticmethod
    def of(path: Formula, names: _UntilColumns, traces: pa.RecordBatch, starts: Integers, clock: Clock) -> "_Delays":
        until = syntax.outer_until(path)
        assert until is not None
        strict = clock.span(until.window).high_open

        def delay(name: str, extra: int) -> Integers:
            times = to_numpy(traces[name])
            return np.where(times == NO_TIME, FOREVER, times - starts + extra)

        reached = Truth(delay(names.surely_reached, strict), delay(names.possibly_reached, strict))
        return _Delays(until, clock, reached, delay(names.broken, 0) if names.broken else None)

    def outcome(self, watched: Integers | None) -> Outcome:
        """`watched` is None to take every trace as complete."""
        bounds = self.reached
        if watched is not None:
            unbroken: Booleans = np.ones(1, np.bool_) if self.broken is None else self.broken == FOREVER
            bounds = Truth(bounds.surely, allowing_for_the_unseen(bounds.possibly, unbroken, watched))
        return outcome_from_bounds(self.until, bounds, self.clock)

    def deciding_times(self, outcome: Outcome, starts: Integers, last: Integers) -> Integers:
        span, verdicts = self.clock.span(self.until.window), outcome.verdicts
        ruled_out = np.minimum(FOREVER if self.broken is None else self.broken, span.high)
        delays = np.where(verdicts.surely != self.until.negated, self.reached.surely - span.high_open, ruled_out)
        times = np.where(delays > 2**60, last, starts + np.minimum(delays, 2**60))
        return np.where(verdicts.surely == verdicts.possibly, times, FOREVER)
