"""Rows dealt into buckets by trace id, so that each bucket can be ordered and monitored alone.

Small buckets sort near the processor's cache and on all cores. The same step lets a log outgrow memory: what does
not fit waits on disk. Input order is kept within each bucket, which is what breaks ties.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.arrays import to_arrow, to_numpy
from monitors.batch import Integers

ROWS_PER_BUCKET = 400_000
_MANY_BUCKETS = 256
# While a bucket is monitored: its rows twice, the sort, and the monitor's tables.
_BYTES_PER_ROW = 200


def bucket_count(rows: int, memory: int, threads: int) -> int:
    """Small buckets up to a point; past it, as few as memory allows, since every chunk has a piece in each."""
    affordable = memory // 4 // threads // _BYTES_PER_ROW
    return min(max(min(rows // ROWS_PER_BUCKET, _MANY_BUCKETS), rows // max(affordable, 1)) + 1, 2**16 - 1)


@dataclass(frozen=True)
class Dealt:
    """One chunk of the input, sorted by bucket."""

    rows: pa.RecordBatch
    starts: Integers  # (buckets + 1,)

    def piece(self, bucket: int) -> pa.RecordBatch:
        first, stop = self.starts[bucket : bucket + 2].tolist()
        return self.rows.slice(first, stop - first)


def deal(chunk: pa.RecordBatch, buckets: int) -> Dealt:
    """Rows without an id go no further."""
    numbers = to_numpy(chunk["bucket"])
    if chunk["id"].null_count:
        numbers = np.where(to_numpy(chunk["id"].is_null()), np.uint16(buckets), numbers)
    starts = np.concatenate([[0], np.cumsum(np.bincount(numbers, minlength=buckets)[:buckets])])
    rows = chunk.select([name for name in chunk.schema.names if name not in ("bucket", "texts_seen")])
    if buckets > 1 or chunk["id"].null_count:
        order = np.argsort(numbers.astype(np.uint8) if buckets < 256 else numbers, kind="stable")
        rows = rows.take(to_arrow(order[: starts[-1]]))
    return Dealt(rows, starts)


class Buckets:
    """Holds dealt chunks, in memory up to a budget and in one file beyond it. Safe to read from several threads."""

    def __init__(self, count: int, budget: int, spill_file: Path) -> None:
        self.count = count
        self._room, self._spill_file = budget, spill_file
        self._schema: pa.Schema | None = None
        self._chunks: list[Dealt | Integers] = []  # for a spilled chunk, where each piece begins in the file

    def add(self, chunk: Dealt) -> None:
        self._schema = chunk.rows.schema
        self._room -= chunk.rows.nbytes
        if self._room >= 0:
            self._chunks.append(chunk)
            return
        with self._spill_file.open("ab") as file:
            offsets = [file.tell()]
            for bucket in range(self.count):
                piece = chunk.piece(bucket)
                offsets.append(offsets[-1] + (file.write(piece.serialize()) if len(piece) else 0))
        self._chunks.append(np.array(offsets))

    def pieces(self, bucket: int) -> list[pa.RecordBatch]:
        """The bucket's rows, in input order."""
        pieces = [chunk.piece(bucket) for chunk in self._chunks if isinstance(chunk, Dealt)]
        if self._room < 0:
            with self._spill_file.open("rb", buffering=0) as file:
                for offsets in self._chunks[len(pieces) :]:
                    assert not isinstance(offsets, Dealt)
                    if size := offsets[bucket + 1] - offsets[bucket]:
                        file.seek(offsets[bucket])
                        pieces.append(pa.ipc.read_record_batch(pa.py_buffer(file.read(size)), self._schema))
        return [piece for piece in pieces if len(piece)]
