"""The general plan on a cluster: each share is read and dealt, the rows meet by bucket, and only summaries return."""

from collections.abc import Callable, Sequence

from ingest.batches import Job
from ingest.buckets import bucket_count, deal
from ingest.cluster.calls import stop_if_abandoned
from ingest.cluster.holding import Holding, View
from ingest.cluster.shuffle import Parcel, exchange, pack
from ingest.cluster.source import ClusterSource
from ingest.formats.scan import Part
from ingest.general import ROWS_PER_CHUNK, job_for
from ingest.progress import Progress
from ingest.projection import Projection, project
from ingest.rows import RowQuery
from ingest.session import stream
from ingest.tasks import Facts, Summarise, Summary

ROWS_PER_PART = 5_000_000
_MOST_BUCKETS = 2**16 - 1


def run_on_cluster(
    query: RowQuery,
    summarise: Summarise[Summary],
    log_end: int | None,
    progress: Progress,
    views_in: Callable[[str], Sequence[View]],
) -> tuple[Facts, list[list[Summary]]]:
    table = query.layout.table
    source = table.source
    assert isinstance(source, ClusterSource)
    cluster = source.cluster
    rows = source.estimated_rows * (len(table.time_columns) if table.unpivot else 1)
    parts = min(max(len(cluster.slots), rows // ROWS_PER_PART), _MOST_BUCKETS)
    buckets = max(bucket_count(rows, cluster.task_memory, 1), parts)
    projection, sql = project(query, buckets)

    parcels = source.on_shares(_read, cluster.common((projection, sql)), views=views_in(sql), buckets=buckets)
    facts = Facts()
    # A bad row stops the read here, before anything is sent; and log-end is known only after the last share.
    for done, pending in enumerate([cluster.submit(_facts, parcel) for parcel in parcels], 1):
        facts += cluster.result(pending)
        progress.monitored(done / len(parcels) / 2)

    job = cluster.common(job_for(query, projection, summarise, facts.last_time if log_end is None else log_end))
    monitoring = [
        cluster.submit(_monitor, job, *own, near=cluster.slots[place % len(cluster.slots)])
        for place, own in enumerate(exchange(cluster.submit, parcels, range(buckets), parts))
    ]
    # The workers drop a parcel once nothing here refers to it and its cuts are made.
    del parcels
    results: list[list[Summary]] = []
    for done, pending in enumerate(monitoring, 1):
        results += cluster.result(pending)
        progress.monitored(0.5 + done / len(monitoring) / 2)
    return facts, [[result[place] for result in results] for place in range(len(query.tasks))]


def _read(
    holding: Holding, whole: Sequence[Part], projected: tuple[Projection, str], *, views: Sequence[View], buckets: int
) -> Parcel:
    projection, sql = projected
    facts, packed = Facts(), []
    with holding.within(whole, views) as (session, _):
        for chunk in stream(session, sql, ROWS_PER_CHUNK):
            stop_if_abandoned()
            facts += projection.facts(chunk)
            packed += pack(deal(chunk, buckets))
    return Parcel(range(buckets), packed, facts)


def _facts(parcel: Parcel) -> Facts | None:
    return parcel.facts


def _monitor(job: Job[Summary], *parcels: Parcel) -> list[list[Summary]]:
    chunks = [chunk for parcel in parcels for chunk in parcel.chunks()]
    results = []
    for bucket in range(len(parcels[0].buckets)):
        stop_if_abandoned()
        if pieces := [piece for chunk in chunks if len(piece := chunk.piece(bucket))]:
            results.append(job.run(pieces))
    return results
