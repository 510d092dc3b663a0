"""Tells each file's format from its first bytes, and opens it."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ingest.file_options import FileOptions
from ingest.formats.finding import FoundFile
from ingest.formats.parquet import open_parquet
from ingest.formats.scan import Cell, Part, Scan, column_names, path_list, renumbered
from ingest.session import Session
from ingest.source import SkippedFile
from monitors.errors import UserError


@dataclass(frozen=True)
class Opened:
    parts: Sequence[Part]
    skipped: Sequence[SkippedFile]
    warnings: Sequence[str]


@dataclass(frozen=True)
class CsvLayout:
    separator: str
    names: tuple[str, ...]

    @property
    def cells(self) -> Mapping[str, Cell]:
        return {name: Cell(f"c{place}") for place, name in enumerate(self.names)}

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        columns = {f"c{place}": "VARCHAR" for place in range(len(self.names))}
        table = (
            f"read_csv({path_list(part.path for part in parts.values())}, auto_detect = false, header = true, "
            f"hive_partitioning = false, delim = '{self.separator}', quote = '\"', escape = '\"', columns = {columns})"
        )
        return [Scan(table + " WITH ORDINALITY" * positions, renumbered("file_index", list(parts)), "ordinality")]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        [scan] = self.scans(parts, True)
        query = f"SELECT min(ordinality) FROM {scan.table} WHERE {scan.file} = {file}"
        [(first,)] = session.connection.execute(query).fetchall()
        return [row - first + 2 for row in rows]


@dataclass(frozen=True)
class Opener:
    session: Session
    options: FileOptions

    def open(self, files: Sequence[FoundFile]) -> Opened:
        parts: list[Part] = []
        parquet, skipped = [], []
        for file in files:
            with Path(file.path).open("rb") as stream:
                head = stream.readline(100_000)
            if not head:
                skipped.append(SkippedFile(file.name, "empty"))
            elif head.startswith(b"PAR1"):
                parquet.append(file)
            else:
                header = head.decode("utf-8-sig")
                separator = max(",;\t|", key=header.count)
                names = column_names(next(csv.reader([header], delimiter=separator)))
                parts.append(Part(file, "csv", CsvLayout(separator, names), names, file.size // len(head), file.path))
        parts += open_parquet(self.session, parquet) if parquet else []
        order = {file.name: place for place, file in enumerate(files)}
        return Opened(sorted(parts, key=lambda part: order[part.file.name]), skipped, [])

    def reopen(self, parts: Sequence[Part], error: Exception) -> Sequence[Part]:
        raise UserError(f"Can't read the logs: {error}")
