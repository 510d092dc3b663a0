"""A store as the files that were loaded into it."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import duckdb

from ingest.formats.finding import FoundFile, natural_key
from ingest.formats.scan import (
    Caveat,
    Cell,
    NotALog,
    Part,
    Scan,
    damaged_store,
    file_of_slot,
    is_corruption,
    look_up_lines,
)
from ingest.formats.typed import as_type, common_type
from ingest.session import Session
from ingest.source import SkippedFile
from ingest.store.database import Store, StoredLog, attach
from monitors.errors import UserError


@dataclass(frozen=True, eq=False)
class StoreLayout:
    cells: Mapping[str, Cell]
    store: Store

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        damaged = "damaged" if any(part.damaged for part in parts.values()) else "false"
        table = f"(SELECT log AS slot, * FROM {self.store.alias}.cells)"
        return [Scan(table, file_of_slot(parts), "place", "line", damaged)]

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        scan = Scan(f"{self.store.alias}.cells", "log", "place", "line")
        return look_up_lines(session, [scan], parts[file].slot, rows)


def open_stores(
    session: Session, stores: Sequence[FoundFile], others: Sequence[Part]
) -> tuple[list[Part], list[SkippedFile]]:
    """The logs in these stores, in their place among the other logs."""
    parts, skipped = [], []
    beside = {os.path.realpath(part.file.path) for part in others}
    for file in stores:
        if others and not file.named:
            skipped.append(SkippedFile(file.name, "a store, which may hold the logs beside it; name it to read it"))
            continue
        try:
            store = attach(session, file.name, file.path, write=False)
            logs, columns = store.logs(), store.columns()
        except NotALog as error:
            if file.named:
                raise
            skipped.append(SkippedFile(file.name, error.reason))
            continue
        except duckdb.Error as error:
            if is_corruption(error):
                raise damaged_store(file.name, error) from None
            raise
        if not logs:
            skipped.append(SkippedFile(file.name, "a store into which nothing has been loaded"))
        parts += _parts(store, logs, columns, beside)
        beside |= {log.path for log in logs if log.path}
    return _distinctly_named(sorted([*parts, *others], key=lambda part: natural_key(part.file.name))), skipped


def refuse_damaged(parts: Sequence[Part]) -> None:
    """A malformed row stops a check of the store, as it would stop one of its file."""
    for part in parts:
        if part.damaged and isinstance(part.layout, StoreLayout):
            store = part.layout.store
            query = f"SELECT min(line) FROM {store.alias}.cells WHERE log = {part.slot} AND damaged"
            [(line,)] = store.session.connection.execute(query).fetchall()
            raise UserError(
                f"{part.file.name}, {part.unit} {line}: the row was malformed when it was loaded into {store.name}. "
                "Correct it and load the file again, or go on without it with --on-error skip."
            )


def merged_cells(columns: Mapping[int, tuple[str, str]], numbers: Iterable[int]) -> dict[str, Cell]:
    """One cell for each name among these columns of the store."""
    by_name: dict[str, list[Cell]] = {}
    for number in dict.fromkeys(numbers):
        name, kind = columns[number]
        by_name.setdefault(name.lower(), []).append(Cell(f"c{number}", kind))
    merged = {}
    for name, cells in by_name.items():
        kind = common_type({cell.type for cell in cells})
        either = ", ".join(as_type(cell, kind) for cell in cells)
        merged[name] = cells[0] if len(cells) == 1 else Cell(f"coalesce({either})", kind)
    return merged


def _parts(
    store: Store, logs: Sequence[StoredLog], columns: Mapping[int, tuple[str, str]], beside: set[str]
) -> list[Part]:
    layout = StoreLayout(merged_cells(columns, (number for log in logs for number in log.columns)), store)
    parts = []
    for log in logs:
        caveats = [Caveat(*warning) for warning in log.warnings]
        if log.path in beside:
            sentence = f"{log.name} is in the store {store.name} and was also named apart, so its rows count twice."
            caveats.append(Caveat("twice", sentence))
        file = FoundFile(log.name, "", log.bytes, 0, named=True)
        names = tuple(columns[number][0] for number in log.columns)
        parts.append(
            Part(
                file,
                log.format,
                layout,
                names,
                log.rows,
                slot=log.id,
                unit=log.unit,
                damaged=log.damaged > 0,
                caveats=tuple(caveats),
                store=store.name,
            )
        )
    return parts


def _distinctly_named(parts: Sequence[Part]) -> list[Part]:
    """Logs that had one name in turn are still different logs, and may each be a trace. The latest keeps the name."""
    total = Counter(part.file.name for part in parts)
    seen: Counter[str] = Counter()
    named = []
    for part in parts:
        name = part.file.name
        seen[name] += 1
        earlier = replace(part.file, name=f"{name} (earlier {seen[name]})")
        named.append(part if seen[name] == total[name] else replace(part, file=earlier))
    return named
