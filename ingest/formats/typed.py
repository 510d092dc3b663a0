"""Columns that come with a type: structs are flattened, and any type has a text form that loses nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

from ingest.formats.scan import TEXT, Cell, column_names

NO_TYPE = '"NULL"'
_SMALL_INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
_NESTED = {"list", "array", "map", "union", "variant"}


def typed_cells(names: Sequence[str], types: Sequence[Any]) -> dict[str, Cell]:
    """The cells of a table with these DuckDB types, whose columns are called c0, c1 and so on in SQL."""
    leaves = [leaf for place, name in enumerate(names) for leaf in _leaves(name, f"c{place}", types[place])]
    return dict(zip(column_names(name for name, _ in leaves), (cell for _, cell in leaves), strict=True))


def common_type(types: set[str]) -> str:
    known = types - {NO_TYPE}
    if len(known) == 1:
        return known.pop()
    return "BIGINT" if known and known <= _SMALL_INTEGERS else TEXT


def as_type(cell: Cell, wanted: str) -> str:
    if cell.type == wanted:
        return cell.sql
    if wanted == TEXT and cell.type in ("FLOAT", "DOUBLE"):
        # One empty cell makes pandas write 7 as 7.0, and it is still the id 7.
        number = cell.sql
        whole = f"{number} = trunc({number}) AND abs({number}) < 9e15"
        return f"CASE WHEN {whole} THEN {number}::BIGINT::VARCHAR WHEN NOT isnan({number}) THEN {number}::VARCHAR END"
    return f"({cell.sql})::{wanted}"


def _leaves(name: str, sql: str, kind: Any) -> Iterator[tuple[str, Cell]]:
    if kind.id == "struct":
        for place, (field, inner) in enumerate(kind.children, 1):
            yield from _leaves(f"{name}.{field}", f"struct_extract_at({sql}, {place})", inner)
    elif kind.id in _NESTED:
        yield name, Cell(f"to_json({sql})::VARCHAR")
    elif kind.id == "blob":
        # Some writers store text without saying so; ids in bytes are usually shown in hexadecimal.
        yield name, Cell(f"nullif(coalesce(try(decode({sql})), lower(hex({sql}))), '')")
    elif kind.id in ("varchar", "enum", "uuid"):
        yield name, Cell(f"nullif({sql}::VARCHAR, '')")
    else:
        yield name, Cell(sql, str(kind))
