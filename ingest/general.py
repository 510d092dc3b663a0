"""The general plan on one machine: read once, deal the rows into buckets, then order and monitor each bucket."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from ingest.batches import Job
from ingest.buckets import Buckets, Dealt, bucket_count, deal
from ingest.ordering import file_names
from ingest.progress import Progress
from ingest.projection import Projection, project
from ingest.rows import RowQuery
from ingest.runs import as_runs, ids_repeat
from ingest.session import Session, stream
from ingest.tasks import Facts, Summarise, Summary

ROWS_PER_CHUNK = 500_000


def run_general(
    session: Session, query: RowQuery, summarise: Summarise[Summary], log_end: int | None, progress: Progress
) -> tuple[Facts, list[list[Summary]]]:
    layout = query.layout
    rows = layout.table.source.estimated_rows * (len(layout.table.time_columns) if layout.table.unpivot else 1)
    spill_file = session.scratch / "buckets.arrow"
    spill_file.unlink(missing_ok=True)
    buckets = Buckets(bucket_count(rows, session.memory, session.threads), session.memory // 4, spill_file)
    projection, sql = project(query, buckets.count)
    with _threads(session.threads) as pool:
        facts = _fill(session, sql, projection, buckets, pool)
        job = job_for(query, projection, summarise, facts.last_time if log_end is None else log_end)

        def run(bucket: int) -> list[Summary] | None:
            pieces = buckets.pieces(bucket)
            return job.run(pieces) if pieces else None

        results = []
        for done, result in enumerate(pool.map(run, range(buckets.count)), 1):
            progress.monitored(done / buckets.count)
            if result is not None:
                results.append(result)
    return facts, [[result[place] for result in results] for place in range(len(query.tasks))]


def job_for(query: RowQuery, projection: Projection, summarise: Summarise[Summary], log_end: int) -> Job[Summary]:
    layout = query.layout
    return Job(projection, query.tasks, query.shape, layout.times.clock, file_names(layout), summarise, log_end)


def _fill(session: Session, sql: str, projection: Projection, buckets: Buckets, pool: ThreadPoolExecutor) -> Facts:
    def prepare(chunk: pa.RecordBatch) -> tuple[Facts, Dealt]:
        return projection.facts(chunk), deal(as_runs(chunk) if in_runs else chunk, buckets.count)

    facts = Facts()
    in_runs: bool | None = None
    waiting: deque[Future[tuple[Facts, Dealt]]] = deque()

    def collect(leave: int) -> None:
        nonlocal facts
        while len(waiting) > leave:
            chunk_facts, dealt = waiting.popleft().result()
            facts += chunk_facts
            buckets.add(dealt)

    for chunk in stream(session, sql, ROWS_PER_CHUNK):
        if in_runs is None:
            in_runs = buckets.count > 1 and ids_repeat(chunk)
        waiting.append(pool.submit(prepare, chunk))
        collect(leave=session.threads)
    collect(leave=0)
    return facts


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that drops its queue on an error or Ctrl-C."""
    # Once glibc has seen a block this large freed, it keeps smaller ones for reuse, and no longer faults them in anew.
    np.empty(30_000_000, dtype=np.uint8)
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
