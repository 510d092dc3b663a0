"""Rows on their way from the share that read them to the task that monitors their bucket.

Every share has rows for every bucket. Sending them directly would take a task for each pair, so beyond a few dozen
they go in stages: each stage narrows a parcel's range of buckets, and joins it with those of neighbouring shares.
Joining only neighbours, in order, keeps each bucket's rows in input order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ingest.arrays import to_arrow
from ingest.buckets import Dealt, deal
from ingest.general import ROWS_PER_CHUNK
from ingest.tasks import Facts
from monitors.batch import Integers

# The most tasks that one parcel is cut for, and the most parcels that one task takes.
FAN = 16

Handle = TypeVar("Handle")


@dataclass(frozen=True)
class _Packed:
    """A dealt chunk as bytes. A pickled slice of an Arrow batch would drag the whole batch along."""

    data: pa.Buffer
    starts: Integers

    @staticmethod
    def of(chunk: Dealt) -> "_Packed":
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, chunk.rows.schema) as writer:
            writer.write_batch(chunk.rows)
        return _Packed(sink.getvalue(), chunk.starts)

    def unpack(self) -> Dealt:
        return Dealt(pa.ipc.open_stream(self.data).read_next_batch(), self.starts)


@dataclass(frozen=True)
class Parcel:
    """The rows of some neighbouring shares that fall in a range of buckets."""

    buckets: range
    packed: Sequence[_Packed]  # in input order
    facts: Facts | None = None  # of a share that has just been read

    def __sizeof__(self) -> int:
        """Dask goes by this when it places tasks, and when it spills to disk."""
        return sum(each.data.size + each.starts.nbytes for each in self.packed)

    def chunks(self) -> list[Dealt]:
        return [each.unpack() for each in self.packed]


def pack(chunk: Dealt) -> list[_Packed]:
    return [_Packed.of(chunk)] if chunk.starts[-1] else []


def cut(parcel: Parcel, *, buckets: range) -> Parcel:
    first, stop = buckets.start - parcel.buckets.start, buckets.stop - parcel.buckets.start
    packed = []
    for chunk in parcel.chunks():
        starts = chunk.starts[first : stop + 1]
        packed += pack(Dealt(chunk.rows.slice(starts[0], starts[-1] - starts[0]), starts - starts[0]))
    return Parcel(buckets, packed)


def join(*parcels: Parcel) -> Parcel:
    """Chunks that cutting has made small are merged, or a bucket would end up in as many crumbs as it has rows."""
    buckets = parcels[0].buckets
    runs: list[list[Dealt]] = []
    room = 0
    for chunk in (chunk for parcel in parcels for chunk in parcel.chunks()):
        if len(chunk.rows) > room:
            runs.append([])
            room = ROWS_PER_CHUNK
        runs[-1].append(chunk)
        room -= len(chunk.rows)
    return Parcel(buckets, [each for run in runs for each in pack(_merged(run, len(buckets)))])


def exchange(
    submit: Callable[..., Handle], parcels: Sequence[Handle], buckets: range, parts: int
) -> Iterator[list[Handle]]:
    """For each of `parts` ranges of the buckets, the parcels that hold its rows, in input order."""
    stages = next(count for count in range(1, 64) if FAN**count >= max(len(parcels), parts))
    ways, joined = (min(math.ceil(count ** (1 / stages)), FAN) for count in (parts, len(parcels)))
    for first, stop in pairwise(parts * way // ways for way in range(ways + 1)):
        narrower = buckets[len(buckets) * first // parts : len(buckets) * stop // parts]
        cuts = list(parcels) if ways == 1 else [submit(cut, parcel, buckets=narrower) for parcel in parcels]
        if stages == 1:
            yield cuts
        else:
            fewer = [submit(join, *cuts[place : place + joined]) for place in range(0, len(cuts), joined)]
            yield from exchange(submit, fewer, narrower, stop - first)


def _merged(chunks: Sequence[Dealt], buckets: int) -> Dealt:
    if len(chunks) == 1:
        return chunks[0]
    numbers: Any = np.concatenate([np.repeat(np.arange(buckets, dtype=np.uint16), np.diff(c.starts)) for c in chunks])
    return deal(pa.concat_batches([chunk.rows for chunk in chunks]).append_column("bucket", to_arrow(numbers)), buckets)
