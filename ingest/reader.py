"""One read of the logs for any number of properties. The plan is chosen here, and nowhere else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import duckdb

from ingest import diagnosis
from ingest.binding import Binder
from ingest.cluster.session import ClusterSession
from ingest.event_columns import count_other_starts
from ingest.file_options import FileOptions
from ingest.flat import UnreadableTime, is_flat, run_flat
from ingest.general import run_general
from ingest.layout import Layout, read_layout
from ingest.logs import open_logs
from ingest.options import ColumnOptions, ShapeOptions
from ingest.progress import Progress
from ingest.rows import UNREADABLE_ROW, RowQuery
from ingest.session import Session, is_disk_full
from ingest.tasks import Facts, Request, Shape, Summarise, Summary, Task, bind_request, bind_shape
from ingest.texts import absent_texts
from monitors.errors import UserError
from monitors.parser import NO_DEFINITIONS, Definitions

Value = TypeVar("Value")

_MOST_RECOVERIES = 3
_MOST_ADAPTATIONS = 20


@dataclass(frozen=True)
class Reading(Generic[Summary]):
    query: RowQuery
    facts: Facts
    summaries: list[list[Summary]]  # for each task, one for each part of the traces
    log_end: int
    first_skipped: str | None  # what is wrong with the first value that was skipped
    absent_texts: dict[tuple[str, str], str]
    other_starts: int  # rows whose earliest time is not in the first column of --events-from

    @property
    def layout(self) -> Layout:
        return self.query.layout

    @property
    def tasks(self) -> Sequence[Task]:
        return self.query.tasks


class LogReader:
    def __init__(
        self,
        session: Session,
        logs: object,
        files: FileOptions,
        columns: ColumnOptions,
        shape: ShapeOptions,
        definitions: Definitions = NO_DEFINITIONS,
    ) -> None:
        self.session = session
        self._remote = session.remote if isinstance(session, ClusterSession) else None
        self.source = open_logs(session, logs, files) if self._remote is None else self._remote.open_logs(logs, files)
        self.columns, self.shape = columns, shape
        self._skip, self._definitions = files.on_error == "skip", definitions
        self._layout: Layout | None = None

    def layout(self) -> Layout:
        return self.recovering(self._current_layout)

    def change(self, *, columns: ColumnOptions | None = None, shape: ShapeOptions | None = None) -> None:
        self.columns, self.shape, self._layout = columns or self.columns, shape or self.shape, None

    def check(self, request: Request) -> None:
        """Raise what is wrong with a request, as far as that shows without reading the logs."""
        bind_request(Binder(self.layout()), request)

    def read(self, requests: Sequence[Request], summarise: Summarise[Summary]) -> Reading[Summary]:
        return self.recovering(lambda: self._read(requests, summarise))

    def recovering(self, work: Callable[[], Value]) -> Value:
        """When a file turns out not to be as clean as its head, open it more carefully and start again."""
        for _ in range(_MOST_RECOVERIES):
            try:
                return work()
            except duckdb.Error as error:
                if is_disk_full(error) or isinstance(error, duckdb.OutOfMemoryException):
                    raise
                self.source, self._layout = self.source.recover(error), None
        return work()

    def _current_layout(self) -> Layout:
        if self._layout is None:
            self._layout = read_layout(self.session, self.source, self.columns, self.shape, skip=self._skip)
        return self._layout

    def _read(self, requests: Sequence[Request], summarise: Summarise[Summary]) -> Reading[Summary]:
        session = self.session
        for adaptations_left in range(_MOST_ADAPTATIONS, -1, -1):
            binder = Binder(self._current_layout())
            shape = bind_shape(binder, self.shape, self._definitions)
            query = RowQuery(binder.layout, shape, [bind_request(binder, request) for request in requests])
            if foreseen := diagnosis.foresee_marks(session, query):
                self._layout = query.layout = foreseen
            try:
                facts, summaries, log_end = self._scan(query, summarise)
                stopped = False
            except (duckdb.Error, UnreadableTime) as error:
                if isinstance(error, duckdb.Error) and UNREADABLE_ROW not in str(error):
                    raise
                stopped = True
            bad = diagnosis.find_bad_values(session, query) if stopped or facts.unreadable else []
            if bad and adaptations_left and (adapted := diagnosis.adapt(session, query, bad)):
                self._layout = adapted
                continue
            break
        problem = diagnosis.describe(query.layout, bad[0]) if bad else None
        if stopped:
            skip = "With --on-error skip, such rows are left out and their traces count as unknown."
            raise UserError(f"{problem}\n{skip}" if problem else "The logs changed while they were read. Try again.")
        absent = absent_texts(session, query, facts.texts_seen, binder.assumed_events) if facts.rows else {}
        return Reading(query, facts, summaries, log_end, problem, absent, count_other_starts(session, query.layout))

    def _scan(self, query: RowQuery, summarise: Summarise[Summary]) -> tuple[Facts, list[list[Summary]], int]:
        log_end = None
        with Progress(self.session) as progress:
            if query.shape.where and any(task.scope.observed_until == "log-end" for task in query.tasks):
                # The log ends with its last row, whether or not --where keeps that row.
                whole = RowQuery(query.layout, Shape(), [])
                sql = whole.select({"last": f"coalesce(max({whole.time}), 0)"})
                log_end = self.session.connection.sql(sql).fetchall()[0][0]
            if self._remote is not None:
                facts, summaries = self._remote.run(query, summarise, log_end, progress)
            elif not query.shape.splits and all(map(is_flat, query.tasks)):
                facts, summaries = run_flat(self.session, query, summarise, log_end)
            else:
                facts, summaries = run_general(self.session, query, summarise, log_end, progress)
        return facts, summaries, facts.last_time if log_end is None else log_end
