"""One bucket's rows as whole traces, each in order of time, with ties in input order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.arrays import compute, stable_order, to_arrow, to_numpy
from ingest.layout import Layout
from ingest.runs import as_rows, is_runs
from ingest.tasks import NO_TIME, Shape
from monitors.batch import Booleans, Integers
from monitors.clock import Clock

PIECE_MARK = "#"


@dataclass(frozen=True)
class Ordered:
    keys: pa.Array  # (traces,) ids as the query gave them
    starts: Integers  # (traces + 1,)
    times: Integers  # (rows,) a time that could not be read is its trace's last, or 0
    rows: pa.RecordBatch  # the other columns
    untimed: Booleans  # (traces,) has no readable time at all
    doubtful: Booleans  # (traces,) a row without a time may belong to it
    pieces: Integers | None = None  # (traces,) after a split, the number within the stream; 0 before the first split


def order(pieces: Sequence[pa.RecordBatch]) -> Ordered:
    # As a table, so that the many small pieces of a large log are walked in C++.
    table = pa.Table.from_batches(pieces)
    encoded = table["id"].dictionary_encode()
    traces = np.concatenate([to_numpy(chunk.indices) for chunk in encoded.chunks])
    keys = encoded.chunk(encoded.num_chunks - 1).dictionary
    rows = pa.concat_batches(table.drop_columns("id").to_batches())
    if is_runs(rows):
        by_trace = stable_order(traces)
        rows, lengths = as_rows(rows.take(to_arrow(by_trace)))
        traces = np.repeat(traces[by_trace], lengths)
        starts = np.searchsorted(traces, np.arange(len(keys) + 1, dtype=traces.dtype))
    else:
        starts = np.concatenate([[0], np.cumsum(np.bincount(traces))])
    files = to_numpy(rows["file"]) if "file" in rows.schema.names else None
    permutation = _permutation(traces, to_numpy(rows["time"]), files, starts)
    if permutation is not None:
        rows = rows.take(to_arrow(permutation))
    times = to_numpy(rows["time"])
    untimed, doubtful = times[starts[:-1]] == NO_TIME, times[starts[1:] - 1] == NO_TIME
    if doubtful.any():
        latest = np.maximum.reduceat(np.where(times == NO_TIME, -NO_TIME, times), starts[:-1])
        times = np.where(times == NO_TIME, np.repeat(np.where(untimed, 0, latest), np.diff(starts)), times)
    return Ordered(keys, starts, times, rows, untimed, doubtful)


def split(ordered: Ordered, shape: Shape, opening: Booleans, clock: Clock) -> Ordered:
    """Cut each stream into traces. `opening` marks the rows that meet `--split-on`."""
    times, firsts = ordered.times, ordered.starts[:-1]
    if shape.split_gap:
        opening = np.diff(times, prepend=times[:1]) > shape.split_gap
    elif shape.split_every:
        periods = (times + _zone_offsets(times, clock) % shape.split_every) // shape.split_every
        opening = np.diff(periods, prepend=periods[:1]) != 0
    cuts = opening.copy()
    cuts[firsts] = True
    starts = np.flatnonzero(cuts)
    stream = np.searchsorted(firsts, starts, "right") - 1
    pieces = np.arange(len(starts)) - np.searchsorted(starts, firsts)[stream]
    pieces += opening[firsts][stream] if shape.split_on else 1
    keys = ordered.keys.take(to_arrow(stream))
    starts = np.append(starts, len(times))
    return Ordered(keys, starts, times, ordered.rows, ordered.untimed[stream], ordered.doubtful[stream], pieces)


def file_names(layout: Layout) -> tuple[str, ...] | None:
    """What a key stands for, where it is a file's number."""
    if layout.trace:
        return None
    return ("",) if layout.splits else tuple(file.path for file in layout.table.source.files)


def id_texts(keys: pa.Array, names: Sequence[str] | None, pieces: Integers | None = None) -> pa.Array:
    texts = keys.cast(pa.string()) if names is None else pa.array(names, pa.string()).take(keys)
    if pieces is None:
        return texts
    return compute().binary_join_element_wise(texts, to_arrow(pieces).cast(pa.string()), PIECE_MARK)


def _permutation(
    traces: NDArray[Any], times: Integers, files: NDArray[Any] | None, starts: Integers
) -> Integers | None:
    """Logs are mostly written in order of time, so sorting by trace alone is tried first."""
    if files is not None and (files[1:] < files[:-1]).any():
        by_file = stable_order(files)
        rest = _permutation(traces[by_file], times[by_file], None, starts)
        return by_file if rest is None else by_file[rest]
    by_trace = stable_order(traces) if (traces[1:] < traces[:-1]).any() else None
    if not (times[1:] < times[:-1]).any():
        return by_trace
    grouped = times if by_trace is None else times[by_trace]
    backwards = grouped[1:] < grouped[:-1]
    backwards[starts[1:-1] - 1] = False
    if not backwards.any():
        return by_trace
    by_time = np.argsort(times, kind="stable")
    return by_time[stable_order(traces[by_time])]


def _zone_offsets(times: Integers, clock: Clock) -> Integers:
    """So that days begin at local midnight."""
    if not clock.dated or clock.zone == "UTC":
        return np.zeros(1, dtype=np.int64)
    local = compute().local_timestamp(to_arrow(times).cast(pa.timestamp("ns", clock.zone)))
    offsets: Integers = to_numpy(local.cast(pa.int64())) - times
    return offsets
