"""A few chosen traces read again in full, with the file, line and cells of each row, for evidence."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ingest.arrays import to_arrow
from ingest.batches import Bucket
from ingest.buckets import deal
from ingest.general import ROWS_PER_CHUNK, job_for
from ingest.ordering import PIECE_MARK, file_names
from ingest.projection import conditions_of, project
from ingest.rows import ID, RowQuery
from ingest.session import Session, stream
from ingest.sql import literal
from ingest.tasks import Task
from monitors import syntax
from monitors.batch import Batch


@dataclass(frozen=True)
class TraceRows:
    trace_id: str
    batch: Batch  # this trace alone, with a value for every part of every condition
    lost: bool
    files: Sequence[int]  # (rows,) into the source's files
    rows: Sequence[int]  # (rows,) for `Source.line_numbers`
    cells: Mapping[str, Sequence[str | None]]  # (rows,) as written, for each column of the formula


def look_up(
    session: Session, query: RowQuery, wanted: Sequence[Collection[str]], log_end: int
) -> list[dict[str, TraceRows]]:
    """For each task, those of its wanted traces that exist and are part of its sample. One read serves all."""
    ids = {trace_id for each in wanted for trace_id in each}
    streams = {trace_id.rpartition(PIECE_MARK)[0] for trace_id in ids} if query.shape.splits else ids
    if (names := file_names(query.layout)) is not None:
        streams = {str(place) for place, name in enumerate(names) if name in streams}
    if not streams:
        return [{} for _ in wanted]
    projection, sql = project(query, 1, detailed=True, only=f"{ID}::VARCHAR IN ({', '.join(map(literal, streams))})")
    pieces = [rows for chunk in stream(session, sql, ROWS_PER_CHUNK) if len(rows := deal(chunk, 1).rows)]
    if not pieces:
        return [{} for _ in wanted]
    bucket = Bucket(job_for(query, projection, lambda *_: None, log_end), pieces)
    return [_traces(bucket, task, each) for task, each in zip(query.tasks, wanted, strict=True)]


def _traces(bucket: Bucket, task: Task, wanted: Collection[str]) -> dict[str, TraceRows]:
    sample = bucket.sample(task, conditions_of(task, every_part=True))
    positions = np.arange(len(bucket.ordered.times))[sample.rows]
    columns = dict.fromkeys(name for path in task.paths for name in syntax.columns(path))
    found = {}
    for place, trace_id in enumerate(bucket.ids.take(to_arrow(sample.traces)).to_pylist()):
        if trace_id in wanted:
            rows = bucket.ordered.rows.take(to_arrow(positions[slice(*sample.batch.starts[place : place + 2])]))
            cells = {name: rows[bucket.projection.cells[name]].to_pylist() for name in columns}
            batch = sample.batch.slice(place, place + 1)
            lost = bool(sample.lost[place])
            found[trace_id] = TraceRows(trace_id, batch, lost, rows["file"].to_pylist(), rows["row"].to_pylist(), cells)
    return found
