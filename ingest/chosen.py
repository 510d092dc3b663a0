"""A few chosen traces read again in full, with the file, row and cells of each row, for evidence."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.arrays import to_arrow, to_numpy
from ingest.batches import Bucket
from ingest.buckets import deal
from ingest.cells import Cell
from ingest.general import ROWS_PER_CHUNK, job_for
from ingest.ordering import PIECE_MARK, file_names
from ingest.projection import conditions_of, project
from ingest.reader import Reading
from ingest.rows import ID, RowQuery
from ingest.session import Session, stream
from ingest.sql import literal
from ingest.tasks import NO_TIME, Task
from monitors.batch import Batch, Integers
from monitors.errors import did_you_mean, listed, shown

_MOST_CANDIDATES = 50


@dataclass(frozen=True)
class Trace:
    """Rows count from the trace's start. Those before `--start-when` have negative numbers."""

    batch: Batch  # this trace alone, with a value for every part of every condition
    lost: bool
    _bucket: Bucket
    _task: Task
    _place: int  # among the bucket's traces
    _first: int  # among the bucket's rows

    def place(self, row: int) -> tuple[int, int]:
        """Its file among the source's, and its number for `Source.line_numbers`."""
        return self._value("file", row), self._value("row", row)

    def time(self, row: int) -> int | None:
        """None where it can't be read."""
        time: int = self._value("time", row)
        return None if time == NO_TIME else time

    def written(self, row: int, column: str) -> str | None:
        text: str | None = self._value(self._bucket.projection.cells[column], row)
        return text

    def origin(self, row: int, cell: Cell) -> int | None:
        """The row whose value counts: this one, or under `--missing hold` an earlier one. None for an empty cell."""
        ordered, last = self._bucket.ordered, self._first + row
        earliest = int(ordered.starts[self._place]) if self._task.scope.missing == "hold" else last
        filled = to_numpy(ordered.rows[self._bucket.projection.cells[cell]][earliest : last + 1].is_valid())
        return row - int(filled[::-1].argmax()) if filled.any() else None

    def numbers(self, column: str) -> NDArray[np.float64]:
        """(rows,) from the start on, NaN where empty."""
        ordered = self._bucket.ordered
        earliest = int(ordered.starts[self._place])
        cells = ordered.rows[self._bucket.projection.cells[Cell(column, "number")]]
        cells = cells[earliest : self._first + len(self.batch.times)]
        if self._task.scope.missing == "hold":
            cells = pc.fill_null_forward(cells)
        values = np.full(len(cells), np.nan)
        values[to_numpy(cells.is_valid())] = to_numpy(cells.drop_null())
        return values[self._first - earliest :]

    def lost_rows(self) -> Integers:
        """Its own, and where a stream is split, the stream's rows without a time: they may belong to any piece."""
        ordered = self._bucket.ordered
        own = slice(*ordered.starts[self._place : self._place + 2])
        in_stream = np.repeat(to_numpy(pc.equal(ordered.keys, ordered.keys[self._place])), np.diff(ordered.starts))
        lost = in_stream & (to_numpy(ordered.rows["time"]) == NO_TIME)
        lost[own] |= self._bucket.projection.holds(ordered.rows, ("lost", self._task))[own]
        return np.flatnonzero(lost) - self._first

    def is_ambiguous(self, row: int) -> bool:
        return bool(self._bucket.projection.holds(self._bucket.ordered.rows, "ambiguous")[self._first + row])

    def _value(self, column: str, row: int) -> Any:
        return self._bucket.ordered.rows[column][self._first + row].as_py()


class Chosen:
    """One read serves all of a reading's tasks."""

    def __init__(self, session: Session, reading: Reading[Any], ids: Iterable[str]) -> None:
        self._session, self._query = session, reading.query
        query, self._names = reading.query, file_names(reading.layout)
        streams = {self._stream_of(trace_id) for trace_id in ids}
        if self._names is not None:
            streams = {str(place) for place, name in enumerate(self._names) if name in streams}
        self._bucket: Bucket | None = None
        if streams:
            # Holding values is what makes the projection carry cast cells, which tell exactly which ones are empty.
            holding = [replace(task, scope=replace(task.scope, missing="hold")) for task in query.tasks]
            query = RowQuery(query.layout, query.shape, [*query.tasks, *holding])
            only = f"{ID}::VARCHAR IN ({', '.join(map(literal, sorted(streams)))})"
            projection, sql = project(query, 1, detailed=True, only=only)
            if pieces := [rows for chunk in stream(session, sql, ROWS_PER_CHUNK) if len(rows := deal(chunk, 1).rows)]:
                self._bucket = Bucket(job_for(query, projection, lambda *_: None, reading.log_end), pieces)

    def traces(self, task: Task, ids: Collection[str]) -> dict[str, Trace]:
        """Those that exist and are part of the task's sample."""
        bucket = self._bucket
        if bucket is None or not ids:
            return {}
        sample = bucket.sample(task, conditions_of(task, every_part=True))
        firsts = np.arange(len(bucket.ordered.times))[sample.rows][sample.batch.firsts]
        names = bucket.ids.take(to_arrow(sample.traces))
        return {
            names[place].as_py(): Trace(
                sample.batch.slice(place, place + 1),
                bool(sample.lost[place]),
                bucket,
                task,
                int(sample.traces[place]),
                int(firsts[place]),
            )
            for place in np.flatnonzero(to_numpy(pc.is_in(names, _texts(ids)))).tolist()
        }

    def why_absent(self, task: Task, trace_id: str) -> str:
        """For an id that `traces` does not find."""
        bucket, name = self._bucket, shown(trace_id)
        if bucket is None or not pc.any(pc.is_in(bucket.ids, _texts([trace_id]))).as_py():
            kept = " among the rows that --where keeps" if self._query.shape.where else ""
            return f"There is no trace {name}{kept}.{self._offer(trace_id)}"
        always = replace(task.scope, since=None, until=None, observed_until=None)
        if trace := self.traces(replace(task, scope=always), [trace_id]).get(trace_id):
            start = int(trace.batch.times[0])
            flag = "--observed-until"
            if task.scope.since is not None and start < task.scope.since:
                flag = "--since"
            elif task.scope.until is not None and start >= task.scope.until:
                flag = "--until"
            when = self._query.layout.times.clock.time_text(start)
            return f"The trace {name} starts at {when}, outside the period that {flag} sets, so it has no verdict."
        if self._query.shape.split_on and trace_id.endswith(f"{PIECE_MARK}0"):
            return f"{name} stands for the rows before the first that meets --split-on, which belong to no trace."
        return f"The trace {name} never started: none of its rows meets --start-when, so it has no verdict."

    def _offer(self, trace_id: str) -> str:
        splits = self._query.shape.splits
        wanted = self._stream_of(trace_id)
        candidates = self._names or self._similar(wanted)
        if splits and wanted in candidates and self._bucket is not None:
            pieces = self._bucket.ordered.pieces
            assert pieces is not None
            own = to_numpy(pc.starts_with(self._bucket.ids, wanted + PIECE_MARK))
            if most := int(pieces[own].max(initial=0)):
                ends = dict.fromkeys(shown(f"{wanted}{PIECE_MARK}{number}") for number in (1, most))
                return f" The split gives {' to '.join(ends)}."
            return f" No row of {shown(wanted)} meets --split-on."
        ids = [name + f"{PIECE_MARK}1" * splits for name in candidates]
        return did_you_mean(trace_id, ids) or (f" Ids look like {listed(ids[:3])}." if ids else "")

    def _similar(self, wanted: str) -> list[str]:
        query, text = self._query, f"lower({literal(wanted[:200])})"
        ids = query.select({"id": f"{ID}::VARCHAR"}, only=query.has_id())
        likeness = f"contains(lower(id), {text}) DESC, jaro_winkler_similarity(lower(id), {text}) DESC"
        sql = f"SELECT id FROM ({ids}) GROUP BY id ORDER BY {likeness}, length(id), id LIMIT {_MOST_CANDIDATES}"
        return [row[0] for row in self._session.connection.sql(sql).fetchall()]

    def _stream_of(self, trace_id: str) -> str:
        if not self._query.shape.splits:
            return trace_id
        stream_id, mark, number = trace_id.rpartition(PIECE_MARK)
        return stream_id if mark and number.isdigit() else trace_id


def _texts(texts: Collection[str]) -> pa.Array:
    """`pa.array` would import pandas."""
    encoded: Sequence[bytes] = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(encoded), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )
