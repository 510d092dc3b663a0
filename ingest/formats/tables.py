"""Tables in memory: pandas, Arrow, DuckDB relations, and whatever else offers an Arrow stream."""

import secrets
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from ingest.formats.finding import FoundFile
from ingest.formats.scan import Cell, Part, Scan, check_width
from ingest.formats.typed import typed_cells
from ingest.session import Session
from monitors.errors import UserError


@dataclass(frozen=True, eq=False)
class TableLayout:
    cells: Mapping[str, Cell]
    view: str

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        return [Scan(self.view, str(index), "place", "place") for index in parts]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        return list(rows)


def open_table(session: Session, table: object, name: str) -> Part:
    try:
        names, columns = _columns(table)
        if not names:
            raise UserError(f"The {name} has no columns.")
        check_width(f"The {name}", len(names))
        rows = len(columns[0])
        # `pa.array` would import pandas.
        places = pa.Array.from_buffers(pa.int64(), rows, [None, pa.py_buffer(np.arange(1, rows + 1, dtype=np.int64))])
        view = f"table_{secrets.token_hex(6)}"
        renamed = pa.Table.from_arrays([*columns, places], [*(f"c{place}" for place in range(len(names))), "place"])
        session.connection.register(view, renamed)
        cells = typed_cells(names, session.connection.sql(f"SELECT * FROM {view}").types)
    except (duckdb.Error, pa.ArrowException) as error:
        raise UserError(f"Can't read the {name}: {error}") from None
    return Part(
        FoundFile(name, "", 0, 0, named=True), "table", TableLayout(cells, view), tuple(cells), rows, unit="row"
    )


def _columns(table: Any) -> tuple[list[str], list[Any]]:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.DataFrame):
        named = [(str(name), column) for name, column in table.items()]
        for level, name in enumerate(table.index.names):
            values = table.index.get_level_values(level)
            name = "time" if name is None and isinstance(values, pandas.DatetimeIndex) else name
            if name is not None and name not in table.columns:
                named.append((str(name), values))
        return [name for name, _ in named], [_from_pandas(pandas, column) for _, column in named]
    if isinstance(table, duckdb.DuckDBPyRelation):
        # It belongs to another connection, and may give its rows in another order each time it runs.
        table = table.to_arrow_table()
    elif hasattr(table, "__arrow_c_stream__") and not isinstance(table, pa.Table):
        table = pa.RecordBatchReader.from_stream(table).read_all()
    if not isinstance(table, pa.Table):
        raise UserError(
            f"The logs are of type {type(table).__name__}. Give a path, a list of paths, a pandas DataFrame, "
            "an Arrow table or a DuckDB relation."
        )
    return table.column_names, table.columns


def _from_pandas(pandas: Any, column: Any) -> Any:
    # Arrow would give a column of mixed objects the type of its first, and bend the others to it.
    if column.dtype != object or len({type(value) for value in column.dropna()}) <= 1:
        try:
            array = pa.array(column, from_pandas=True)
            zoned_objects = column.dtype == object and pa.types.is_timestamp(array.type)
            if not isinstance(array.type, pa.BaseExtensionType) and not zoned_objects:
                return array
        except (pa.ArrowException, OverflowError):
            pass
    empty = pandas.isna(column)
    return pa.array([None if gap else str(value) for value, gap in zip(column, empty, strict=True)], pa.string())
