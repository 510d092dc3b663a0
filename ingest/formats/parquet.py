"""Parquet files, read in place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import duckdb

from ingest.formats.finding import FoundFile
from ingest.formats.scan import Cell, Part, Scan, check_width, path_list, renumbered
from ingest.formats.typed import typed_cells
from ingest.session import Session
from monitors.errors import UserError


@dataclass(frozen=True, eq=False)
class ParquetLayout:
    cells: Mapping[str, Cell]
    width: int

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        # Renaming every column keeps a user's own file_index from hiding DuckDB's.
        names = ", ".join(f"c{place}" for place in range(self.width))
        table = f"{_read([part.path for part in parts.values()])} AS log({names})"
        return [Scan(table, renumbered("file_index", list(parts)), "file_row_number + 1", "file_row_number + 1")]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        return list(rows)


def open_parquet(session: Session, files: Sequence[FoundFile]) -> list[Part]:
    """All at once, since a query for each of many files would cost more than reading them."""
    try:
        return _open(session, files)
    except duckdb.Error as error:
        if isinstance(error, duckdb.InterruptException | duckdb.OutOfMemoryException):
            raise
        if len(files) == 1:
            raise damaged_parquet(files[0], error) from None
    half = len(files) // 2
    return open_parquet(session, files[:half]) + open_parquet(session, files[half:])


def damaged_parquet(file: FoundFile, error: Exception) -> UserError:
    detail = str(error).partition("\n")[0]
    return UserError(
        f"{file.name} is not a whole Parquet file: it is damaged, or still being written ({detail}). "
        "Replace it, or leave it out."
    )


def _open(session: Session, files: Sequence[FoundFile]) -> list[Part]:
    paths = path_list(file.path for file in files)
    if len(files) == 1:
        query = f"SELECT num_rows, '' FROM parquet_file_metadata({paths})"
    else:
        fields = "[f.name, f.duckdb_type, f.repetition_type, f.num_children::VARCHAR]"
        query = (
            f"SELECT parquet_file_metadata[1].num_rows, [{fields} FOR f IN parquet_schema]::VARCHAR "
            f"FROM parquet_full_metadata({paths})"
        )
    layouts: dict[str, ParquetLayout] = {}
    parts = []
    for file, (rows, schema) in zip(files, session.connection.execute(query).fetchall(), strict=True):
        if schema not in layouts:
            relation = session.connection.sql(f"SELECT * FROM {_read([file.path])}")
            check_width(file.name, len(relation.columns))
            layouts[schema] = ParquetLayout(typed_cells(relation.columns, relation.types), len(relation.columns))
        parts.append(Part(file, "parquet", layouts[schema], tuple(layouts[schema].cells), rows, file.path, unit="row"))
    return parts


def _read(paths: Sequence[str]) -> str:
    return f"read_parquet({path_list(paths)}, hive_partitioning = false)"
