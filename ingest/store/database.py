"""The store's tables, and opening it. docs/store.md describes the format, which is public."""

import json
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from ingest.formats.scan import NotALog, damaged_store
from ingest.session import Session, is_disk_full
from ingest.sql import literal
from monitors.errors import UserError

FORMAT = 1

_LOG_FIELDS = {
    "id": "INTEGER",
    "name": "VARCHAR",
    "path": "VARCHAR",
    "format": "VARCHAR",
    "unit": "VARCHAR",
    "bytes": "BIGINT",
    "stamp": "VARCHAR",
    "length": "BIGINT",
    "sha256": "VARCHAR",
    "opening": "VARCHAR",
    "options": "VARCHAR",
    "columns": "INTEGER[]",
    "rows": "BIGINT",
    "damaged": "BIGINT",
    "last_place": "BIGINT",
    "last_line": "BIGINT",
    "warnings": "VARCHAR[][]",
}


@dataclass(frozen=True)
class StoredLog:
    """One log, under the name that it last had."""

    id: int
    name: str = ""
    path: str | None = None  # absolute; None for a pipe, and once another log has taken its place
    format: str = ""
    unit: str = "line"
    bytes: int = 0
    stamp: str = ""  # changes whenever the file does
    length: int = 0  # of the content, decompressed, that `sha256` is of
    sha256: str = ""
    opening: str = ""  # see `identity.openings`
    options: str = "{}"
    columns: tuple[int, ...] = ()
    rows: int = 0
    damaged: int = 0
    last_place: int = 0
    last_line: int = 0
    warnings: tuple[tuple[str, str], ...] = ()  # kind and text


@dataclass(frozen=True)
class Store:
    session: Session
    name: str
    alias: str

    def logs(self) -> list[StoredLog]:
        names = ", ".join(f'"{name}"' for name in _LOG_FIELDS)
        found = self.session.connection.execute(f"SELECT {names} FROM {self.alias}.logs ORDER BY id").fetchall()
        return [StoredLog(*map(_frozen, row)) for row in found]

    def columns(self) -> dict[int, tuple[str, str]]:
        """The name and type of each column cN of `cells`. A name has one column for each type that it came in."""
        table = self.session.connection.sql(f"SELECT * FROM {self.alias}.cells")
        types = dict(zip(table.columns, map(str, table.types), strict=True))
        names = self.session.connection.execute(f"SELECT id, name FROM {self.alias}.columns ORDER BY id").fetchall()
        return {number: (name, types[f"c{number}"]) for number, name in names}

    def add_column(self, number: int, name: str, kind: str) -> None:
        self.session.connection.execute(f"ALTER TABLE {self.alias}.cells ADD COLUMN c{number} {kind}")
        self.session.connection.execute(f"INSERT INTO {self.alias}.columns VALUES ({number}, {literal(name)})")

    def save(self, logs: Mapping[int, StoredLog | None]) -> None:
        """Put these in the place of the logs with their numbers. None removes one."""
        if not logs:
            return
        run, table = self.session.connection.execute, f"{self.alias}.logs"
        listed = literal(json.dumps([vars(log) for log in logs.values() if log]))
        run(f"DELETE FROM {table} WHERE id IN (SELECT unnest('{list(logs)}'::INTEGER[]))")
        shape = literal(json.dumps([_LOG_FIELDS]))
        run(f"INSERT INTO {table} SELECT log.* FROM (SELECT unnest(from_json({listed}, {shape})) AS log)")


def attach(session: Session, name: str, path: str, *, write: bool) -> Store:
    store = Store(session, name, f"store_{secrets.token_hex(6)}")
    try:
        _attach(session, Path(path), store.alias, "" if write else ", READ_ONLY")
        versions = session.connection.execute(f"SELECT format FROM {store.alias}.bbverify").fetchall()
    except duckdb.CatalogException:
        raise NotALog(
            name, "a DuckDB database, but not a store", "A store is a new file made by bbverify ingest."
        ) from None
    except duckdb.Error as error:
        if is_disk_full(error):
            raise
        raise _cannot_open(name, error) from None
    if versions != [(FORMAT,)]:
        found = versions[0][0] if versions else "unknown"
        raise UserError(
            f"The store {name} has format {found}, and this bbverify knows only format {FORMAT}. "
            "It was written by a newer release: upgrade bbverify."
        )
    return store


def create_if_absent(session: Session, path: Path) -> None:
    """It is made under another name, so that a kill can't leave half a store."""
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        if not path.is_file() or not _is_database(path):
            raise UserError(f"{path} exists and is not a store. Name a new file, such as --store logs.duckdb.")
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    fields = ", ".join(f'"{name}" {kind}' for name, kind in _LOG_FIELDS.items())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        draft.unlink()
        _attach(session, draft, "draft", "")
        session.connection.execute(
            f"CREATE TABLE draft.bbverify AS SELECT {FORMAT} AS format; CREATE TABLE draft.logs ({fields}); "
            "CREATE TABLE draft.columns (id INTEGER, name VARCHAR); "
            "CREATE TABLE draft.cells (log INTEGER, place BIGINT, line BIGINT, damaged BOOLEAN); "
            "CHECKPOINT draft; DETACH draft"
        )
        if not path.exists():
            # It would be replayed into the new store, though it belongs to one that was deleted.
            Path(f"{path}.wal").unlink(missing_ok=True)
        try:
            # Unlike a rename, a link fails if another writer got there first.
            os.link(draft, path)
        except OSError:
            if not path.exists() or path.stat().st_size == 0:
                draft.replace(path)
    finally:
        for leftover in (draft, Path(f"{draft}.wal")):
            if leftover.exists():
                leftover.unlink()


def _attach(session: Session, path: Path, alias: str, settings: str) -> None:
    # The path is resolved because the write-ahead log is looked for beside it.
    session.connection.execute(f"ATTACH {literal(str(path.resolve()))} AS {alias} (TYPE duckdb{settings})")


def _is_database(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(12)[8:] == b"DUCK"


def _cannot_open(name: str, error: Exception) -> UserError:
    text = str(error)
    if re.search(r"[Cc]onflicting lock|set lock|being used by another|file handle conflict|already attached", text):
        process = re.search(r"PID (\d+)", text)
        holder = f"another process ({process[1]})" if process else "another process"
        return UserError(
            f"The store {name} is in use: {holder} has it locked. A load needs the store to itself; "
            "try again when that process has finished."
        )
    if re.search(r"version number|newer version|storage version", text):
        return UserError(f"The store {name} was written by a newer release, or a much older DuckDB. Upgrade bbverify.")
    return damaged_store(name, error)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
