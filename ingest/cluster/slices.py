"""One slice of a large Parquet file: a run of its row groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from ingest import s3
from ingest.cluster.shares import Share
from ingest.formats.finding import FoundFile
from ingest.formats.parquet import ParquetLayout
from ingest.formats.scan import Part, Scan
from ingest.formats.streams import HEAD_BYTES

_EVERY_ROW = range(2**62)
_TRAILER_BYTES = 8  # the footer's length, and PAR1


@dataclass(frozen=True, eq=False)
class SliceLayout(ParquetLayout):
    rows: range

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        # DuckDB passes over the row groups that this rules out.
        within = f"file_row_number >= {self.rows.start} AND file_row_number < {self.rows.stop}"
        return [replace(scan, keep=f"({scan.keep}) AND {within}") for scan in super().scans(parts, positions)]


def reach_slice(scratch: Path, share: Share) -> tuple[FoundFile, range]:
    """The file where it can be read, and the slice's rows. From S3, other slices' row groups are not fetched."""
    [file] = share.files
    if not s3.is_address(file.path):
        return file, _choose(file, share)[0]
    copy = s3.blank_copy(scratch, file)
    head, tail = (0, min(HEAD_BYTES, file.size)), (max(file.size - _TRAILER_BYTES, 0), file.size)
    s3.fill([(file, copy, head), (file, copy, tail)])
    with Path(copy.path).open("rb") as stream:
        stream.seek(tail[0])
        footer = max(tail[0] - int.from_bytes(stream.read(4), "little"), 0), tail[0]
    s3.fill([(file, copy, footer)])
    rows, unwanted = _choose(copy, share)
    # Fetching all the rest keeps what lies between row groups, such as Bloom filters.
    gaps, reached = [], 0
    for start, stop in sorted([*unwanted, head, footer, tail]):
        gaps.append((reached, start))
        reached = max(reached, stop)
    s3.fill([(file, copy, gap) for gap in gaps])
    return copy, rows


def sliced(part: Part, rows: range) -> Part:
    if isinstance(part.layout, ParquetLayout):
        return replace(part, layout=SliceLayout(**vars(part.layout), rows=rows))
    return part


def _choose(file: FoundFile, share: Share) -> tuple[range, list[s3.Span]]:
    """The slice's rows, and the bytes that only other slices need."""
    try:
        with Path(file.path).open("rb") as stream:
            footer = pyarrow.parquet.read_metadata(stream)
    except (pa.ArrowException, OSError):
        # The first slice takes it all, and opening the file says what is wrong with it.
        return _EVERY_ROW if share.slice == 0 else range(0), []
    groups = [footer.row_group(place) for place in range(footer.num_row_groups)]
    first, stop = (len(groups) * place // share.slices for place in (share.slice, share.slice + 1))
    rows = range(*(sum(group.num_rows for group in groups[:end]) for end in (first, stop)))
    others = groups[:first] + groups[stop:]
    return rows, [_span(group.column(place)) for group in others for place in range(group.num_columns)]


def _span(chunk: Any) -> s3.Span:
    start = min(filter(None, [chunk.dictionary_page_offset, chunk.data_page_offset]), default=0)
    return start, start + chunk.total_compressed_size if start else 0
