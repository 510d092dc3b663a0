"""Parquet files, read in place."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import duckdb

from ingest.formats.finding import FoundFile
from ingest.formats.scan import Cell, Part, Scan, check_width, path_list, renumbered
from ingest.formats.streams import HEAD_BYTES
from ingest.formats.typed import typed_cells
from ingest.session import Session
from monitors.errors import UserError

# A footer is a Thrift struct that begins with the version, the schema, the number of rows and the list of row groups.
_ROWS_FIELD, _NEXT_FIELD = b"\x16", b"\x19"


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
    """DuckDB is asked once for each schema, since asking about every file would cost as much as reading them all."""
    layouts: dict[bytes, ParquetLayout] = {}  # by the start of the footer, up to the number of rows
    parts = []
    for file in files:
        footer = _footer(file) if len(files) > 1 else b""
        schema = next((schema for schema in layouts if footer.startswith(schema)), None)
        if schema is None:
            layout, rows = _describe(session, file)
            if (end := footer.find(_ROWS_FIELD + _varint(rows) + _NEXT_FIELD)) > 0:
                layouts[footer[: end + 1]] = layout
        else:
            layout, rows = layouts[schema], _number(footer[len(schema) : len(schema) + 10])
        parts.append(Part(file, "parquet", layout, tuple(layout.cells), rows, file.path, unit="row"))
    return parts


def damaged_parquet(file: FoundFile, error: Exception) -> UserError:
    detail = str(error).partition("\n")[0]
    return UserError(
        f"{file.name} is not a whole Parquet file: it is damaged, or still being written ({detail}). "
        "Replace it, or leave it out."
    )


def _describe(session: Session, file: FoundFile) -> tuple[ParquetLayout, int]:
    try:
        relation = session.connection.sql(f"SELECT * FROM {_read([file.path])}")
        names, types = relation.columns, relation.types
        query = f"SELECT num_rows FROM parquet_file_metadata({path_list([file.path])})"
        [(rows,)] = session.connection.execute(query).fetchall()
    except (duckdb.InterruptException, duckdb.OutOfMemoryException):
        raise
    except duckdb.Error as error:
        raise damaged_parquet(file, error) from None
    check_width(file.name, len(names))
    return ParquetLayout(typed_cells(names, types), len(names)), rows


def _footer(file: FoundFile) -> bytes:
    """Its start, or nothing if the file does not end as it should."""
    try:
        with open(file.path, "rb", buffering=0) as stream:  # noqa: PTH123
            stream.seek(-8, os.SEEK_END)
            ending = stream.read(8)
            length = int.from_bytes(ending[:4], "little")
            stream.seek(-8 - length, os.SEEK_END)
            return stream.read(min(length, HEAD_BYTES)) if ending[4:] == b"PAR1" else b""
    except OSError:
        return b""


def _varint(number: int) -> bytes:
    """Thrift's spelling of a number that is not negative: doubled, seven bits to a byte, lowest first."""
    groups = [(2 * number >> shift) & 0x7F for shift in range(0, (2 * number).bit_length() or 1, 7)]
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])


def _number(varint: bytes) -> int:
    doubled = 0
    for place, byte in enumerate(varint):
        doubled |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return doubled // 2


def _read(paths: Sequence[str]) -> str:
    return f"read_parquet({path_list(paths)}, hive_partitioning = false)"
