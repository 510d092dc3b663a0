"""A chunk of rows with each id written once: a row for each trace, whose other columns are lists.

Where few traces are open at a time, this takes a third of the memory, and leaves little to sort afterwards.
"""

import numpy as np
import pyarrow as pa

from ingest.arrays import stable_order, to_arrow, to_numpy
from monitors.batch import Integers

_SAMPLE_ROWS = 30_000
_LEAST_REPEATS = 4


def ids_repeat(chunk: pa.RecordBatch) -> bool:
    sample = chunk["id"][-_SAMPLE_ROWS:]
    return bool(len(sample.unique()) * _LEAST_REPEATS <= len(sample))


def as_runs(chunk: pa.RecordBatch) -> pa.RecordBatch:
    """Within each list, rows stay in input order."""
    encoded = chunk["id"].dictionary_encode(null_encoding="encode")
    traces = to_numpy(encoded.indices)
    order = stable_order(traces)
    starts = np.concatenate([[0], np.cumsum(np.bincount(traces))]).astype(np.int32)
    rows = chunk.drop_columns(["id", "bucket"]).take(to_arrow(order))
    lists = {name: pa.ListArray.from_arrays(to_arrow(starts), rows[name]) for name in rows.schema.names}
    buckets = to_arrow(to_numpy(chunk["bucket"])[order[starts[:-1]]])
    names = ["id", "bucket", *lists]
    return pa.RecordBatch.from_arrays([encoded.dictionary, buckets, *lists.values()], names=names)


def is_runs(rows: pa.RecordBatch) -> bool:
    return bool(pa.types.is_list(rows["time"].type))


def as_rows(runs: pa.RecordBatch) -> tuple[pa.RecordBatch, Integers]:
    """The lists one after another, and each one's length."""
    rows = pa.RecordBatch.from_arrays([column.values for column in runs.columns], names=runs.schema.names)
    offsets = to_numpy(runs["time"].offsets)
    return rows[offsets[0] : offsets[-1]], np.diff(offsets)
