"""Which worker reads what. Shares follow one another as the files do, so their order is the input order."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ingest.formats.finding import FoundFile

# In bytes of plain text: five to ten million rows, which wait in one worker's memory once they are read.
SHARE_WEIGHT = 400_000_000
SMALLEST_SLICE = 1_000_000

_COMPRESSION = 6
_OPENING_WEIGHT = 20_000
_PARQUET = re.compile(r"\.(parquet|pq)$", re.IGNORECASE)
_COMPRESSED = re.compile(r"\.(parquet|pq|gz|zst|bz2|xz|xlsx)$", re.IGNORECASE)


@dataclass(frozen=True)
class Share:
    """Whole files, or one slice of one Parquet file's row groups."""

    files: tuple[FoundFile, ...]
    slice: int = 0
    slices: int = 1


def share_out(files: Sequence[FoundFile], slots: int) -> list[Share]:
    weights = [file.size * (_COMPRESSION if _COMPRESSED.search(file.name) else 1) + _OPENING_WEIGHT for file in files]
    fair = sum(weights) / (slots * math.ceil(sum(weights) / SHARE_WEIGHT / slots))
    shares: list[Share] = []
    runs: dict[int, list[FoundFile]] = {}
    before = 0

    def close_runs() -> None:
        shares.extend(Share(tuple(run)) for run in runs.values())
        runs.clear()

    for file, weight in zip(files, weights, strict=True):
        slices = min(round(weight / fair), file.size // SMALLEST_SLICE) if _PARQUET.search(file.name) else 1
        if slices > 1:
            close_runs()
            shares.extend(Share((file,), place, slices) for place in range(slices))
        else:
            runs.setdefault(int((before + weight / 2) / fair), []).append(file)
        before += weight
    close_runs()
    return shares
