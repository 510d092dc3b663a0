"""What the large text files that DuckDB reads in place share: it numbers their records, and users need lines."""

import math
import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ingest.formats.scan import Cell, Part, Scan, renumbered
from ingest.formats.streams import BLOCK_BYTES, Head, open_text
from ingest.session import Session

_LIVE_FILES = 8


@dataclass(frozen=True)
class InPlace(ABC):
    header_line: int  # 0 if there is none
    compression: str  # gzip or none

    @property
    @abstractmethod
    def cells(self) -> Mapping[str, Cell]: ...

    @abstractmethod
    def table(self, paths: list[str], positions: bool) -> str:
        """SQL that reads the files, with `ordinality` if `positions`."""

    def keep(self) -> str:
        return "true"

    def open_at_end(self) -> re.Pattern[str] | None:
        """Matches a line whose record goes on in the next, if that can happen."""
        return None

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        row = f"ordinality + {self.header_line}"
        return [
            Scan(
                self.table([parts[index].path for index in run], positions),
                renumbered("file_index", run),
                row,
                row,
                keep=self.keep(),
            )
            for run in (_runs(parts) if positions else [list(parts)])
        ]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        [run] = [run for run in _runs(parts) if file in run]
        before = self.header_line
        if earlier := [parts[index].path for index in run[: run.index(file)]]:
            before += session.connection.execute(f"SELECT count(*) FROM {self.table(earlier, False)}").fetchall()[0][0]
        shifts = self.shifts(parts[file], max(rows, default=0) - before)
        records = list(shifts)
        return [row - before + shifts[records[bisect_right(records, row - before) - 1]] for row in rows]

    def shifts(self, part: Part, last: float = math.inf) -> dict[int, int]:
        """What to add to a record's number to get its line, from each record on at which that changes.

        DuckDB counts records: a blank line is none, and a quoted cell may span lines.
        """
        shift = number = self.header_line
        shifts, record, inside = {0: shift}, 0, False
        spanning = self.open_at_end()
        with open_text(Head(replace(part.file, path=part.path), b"", None, "utf-8")) as stream:
            for _ in range(self.header_line):
                stream.readline()
            while record < last and (block := stream.read(BLOCK_BYTES) + stream.readline()):
                block = block.replace("\r\n", "\n").replace("\r", "\n") if "\r" in block else block
                if (
                    not (inside or (spanning and '"' in block) or "\n\n" in block or block[0] == "\n")
                    and number - record == shift
                ):
                    count = block.count("\n")
                    record, number = record + count, number + count
                    continue
                for line in block.removesuffix("\n").split("\n"):
                    number += 1
                    if line and not inside:
                        record += 1
                        if number - record != shift:
                            shifts[record] = shift = number - record
                    if spanning and '"' in line:
                        inside = bool(spanning.fullmatch('"' * inside + line))
        return shifts


def _runs(parts: Mapping[int, Part]) -> list[list[int]]:
    """Rows are numbered through a whole scan, so one ends after each file that may yet grow and shift the numbers."""
    newest = set(sorted(parts, key=lambda index: parts[index].file.modified)[-_LIVE_FILES:])
    runs: list[list[int]] = [[]]
    for index in parts:
        runs[-1].append(index)
        if index in newest:
            runs.append([])
    return [run for run in runs if run]
