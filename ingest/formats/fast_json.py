"""Large JSON Lines files that DuckDB reads itself, once a pass over every line has shown that nothing would be lost."""

import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import duckdb

from ingest.formats.in_place import InPlace
from ingest.formats.scan import MOST_COLUMNS, TEXT, Cell, column_names, path_list, read_csv, trimmed
from ingest.formats.streams import Head
from ingest.session import Session
from ingest.sql import identifier, literal

_MOST_STRUCTURES = 2000
# A fraction long enough to lose digits in a double. One inside a string matches too, but only after a colon or comma.
_LONG_FRACTION = literal(r"[:,\[]\s*(-?(?:\d\.\d{15}|\d{2,6}\.\d{10}|\d{7,10}\.\d{6}|\d{11,}\.\d)\d*(?:[eE][-+]?\d+)?)")

# Each key with the keys inside it, or None for a cell.
Fields = tuple[tuple[str, "Fields | None"], ...]


@dataclass(frozen=True)
class JsonLayout(InPlace):
    fields: Fields

    @functools.cached_property
    def cells(self) -> Mapping[str, Cell]:
        leaves = [leaf for place, (key, inner) in enumerate(self.fields) for leaf in _leaves(key, f"c{place}", inner)]
        return {name: Cell(f"nullif({trimmed(sql)}, '')") for name, sql in leaves}

    def table(self, paths: list[str], positions: bool) -> str:
        columns = ", ".join(f"{literal(key)}: {literal(_type(inner))}" for key, inner in self.fields)
        return (
            f"read_json({path_list(paths)}, format = 'newline_delimited', records = true, columns = {{{columns}}}, "
            f"hive_partitioning = false, compression = '{self.compression}'){' WITH ORDINALITY' * positions} "
            f"AS log({', '.join(f'c{place}' for place in range(len(self.fields)))})"
        )


def survey(session: Session, head: Head) -> tuple[JsonLayout, tuple[str, ...], int] | None:
    """The file's layout, columns and number of rows; None if it needs the careful reader."""
    compression = head.compression or "none"
    settings = f"delim = chr(1), quote = '', escape = '', compression = '{compression}'"
    # Most long fractions were doubles to begin with, and come back from one as they were.
    changed = (
        f"[number FOR number IN regexp_extract_all(line, {_LONG_FRACTION}, 1) IF number::DOUBLE::VARCHAR <> number]"
    )
    lossy = f"CASE WHEN regexp_matches(line, {_LONG_FRACTION}) THEN len({changed}) > 0 ELSE false END"
    query = (
        f"SELECT json_structure(line) AS structure, count(*), bool_or({lossy}) "
        f"FROM {read_csv([head.file.path], {'line': TEXT}, settings)} WHERE line IS NOT NULL "
        f"GROUP BY structure ORDER BY count(*) DESC, structure LIMIT {_MOST_STRUCTURES}"
    )
    try:
        found = session.connection.execute(query).fetchall()
    except (duckdb.InvalidInputException, duckdb.IOException, duckdb.NotImplementedException):
        return None
    tree: dict[str, Any] = {}
    try:
        if not 0 < len(found) < _MOST_STRUCTURES or any(loses for _, _, loses in found):
            return None
        if not all(structure[0] == "{" and _merge(tree, json.loads(structure), 0) for structure, _, _ in found):
            return None
    except RecursionError:
        return None
    names = tuple(name for key, inner in _fields(tree, list) for name, _ in _leaves(key, "", inner))
    if not 0 < len(names) <= MOST_COLUMNS or column_names(names) != names:
        return None
    return JsonLayout(0, compression, _fields(tree, sorted)), names, sum(count for _, count, _ in found)


def _merge(tree: dict[str, Any], structure: dict[str, Any], depth: int) -> bool:
    """False where DuckDB would differ: a key that is odd, differs only in case, or holds both objects and cells."""
    for key, inner in structure.items():
        if key not in tree and (not key.isprintable() or not key or key.lower() in map(str.lower, tree)):
            return False
        known = tree.get(key)
        if inner == "NULL":
            tree.setdefault(key, None)
        elif isinstance(inner, dict) or inner == "JSON":
            # JSON is the structure of an empty object.
            if known == TEXT or depth > 20:
                return False
            tree[key] = known = known or {}
            if isinstance(inner, dict) and not _merge(known, inner, depth + 1):
                return False
        elif isinstance(known, dict):
            return False
        else:
            tree[key] = TEXT
    return True


def _fields(tree: dict[str, Any], arrange: Any) -> Fields:
    inner = {key: _fields(value, arrange) if isinstance(value, dict) else None for key, value in tree.items()}
    return tuple((key, inner[key]) for key in arrange(tree) if inner[key] != ())


def _leaves(name: str, sql: str, inner: Fields | None) -> Iterator[tuple[str, str]]:
    if inner is None:
        yield name, sql
    for place, (key, deeper) in enumerate(inner or (), 1):
        yield from _leaves(f"{name}.{key}", f"struct_extract_at({sql}, {place})", deeper)


def _type(inner: Fields | None) -> str:
    if inner is None:
        return TEXT
    return f"STRUCT({', '.join(f'{identifier(key)} {_type(deeper)}' for key, deeper in inner)})"
