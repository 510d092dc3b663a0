"""Copies the rows of opened files into the store's cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ingest.formats.in_place import InPlace
from ingest.formats.scan import TEXT, Cell, Layout, Part, by_layout, check_width, renumbered
from ingest.formats.typed import NO_TYPE, as_type
from ingest.store.database import Store, StoredLog

_NEVER = 1 << 62


def insert(store: Store, additions: Sequence[tuple[StoredLog, Part]]) -> list[StoredLog]:
    """Add each file's rows to its log, and give the logs with their new columns and counts.

    A log's last line is replaced, since it may have been unfinished when it was loaded.
    """
    logs = {log.id: log for log, _ in additions}
    groups = by_layout({log.id: part for log, part in additions})
    # Columns come first: DuckDB can't always alter a table that the same transaction has changed.
    numbers = _column_numbers(store, groups)
    every = [logs.get(number, StoredLog(number, last_line=_NEVER)) for number in range(max(logs, default=0) + 1)]
    first_lines, offsets = [log.last_line for log in every], [log.last_place for log in every]
    run, table = store.session.connection.execute, f"{store.alias}.cells"
    if any(log.rows for log in logs.values()):
        run(f"DELETE FROM {table} WHERE log < {len(every)} AND line >= {renumbered('log', first_lines)}")
    for layout, group in groups.items():
        cells = {name.lower(): cell for name, cell in layout.cells.items()}
        targets = "".join(f", c{number}" for number in numbers[layout].values())
        values = "".join(f", {as_type(cells[name], _stored_type(cells[name]))}" for name in numbers[layout])
        # A large text file has its rows numbered as its lines are only when it is scanned by itself.
        for batch in [{number: part} for number, part in group.items()] if isinstance(layout, InPlace) else [group]:
            continued = any(logs[number].rows for number in batch)
            for scan in layout.scans(batch, True):
                offset = renumbered(f"({scan.file})", offsets) if continued else "0"
                first = renumbered(f"({scan.file})", first_lines) if continued else "0"
                run(
                    f"INSERT INTO {table} (log, place, line, damaged{targets}) "
                    f"SELECT {scan.file}, {scan.row} + {offset}, {scan.line}, {scan.damaged}{values} "
                    f"FROM {scan.table} WHERE ({scan.keep}) AND {scan.line} >= {first}"
                )
    widened = []
    for log, part in additions:
        # A log without rows may have had half a header.
        columns = (*(log.columns if log.rows else ()), *(numbers[part.layout][name.lower()] for name in part.columns))
        widened.append(replace(log, columns=tuple(dict.fromkeys(columns))))
    return recounted(store, widened)


def recounted(store: Store, logs: Sequence[StoredLog]) -> list[StoredLog]:
    numbers = [log.id for log in logs]
    query = (
        f"SELECT log, count(*), count(*) FILTER (damaged), max(place), max(line) FROM {store.alias}.cells "
        f"WHERE log >= {min(numbers, default=_NEVER)} AND log IN (SELECT unnest('{numbers}'::INTEGER[])) GROUP BY log"
    )
    totals = {number: values for number, *values in store.session.connection.execute(query).fetchall()}
    result = []
    for log in logs:
        rows, damaged, place, line = totals.get(log.id, (0, 0, 0, 0))
        result.append(replace(log, rows=rows, damaged=damaged, last_place=place, last_line=line))
    return result


def _column_numbers(store: Store, groups: Mapping[Layout, Mapping[int, Part]]) -> dict[Layout, dict[str, int]]:
    """For each layout, the store's column for each name in lower case. Those that it lacks are added."""
    known = {(name.lower(), kind): number for number, (name, kind) in store.columns().items()}
    numbers: dict[Layout, dict[str, int]] = {}
    for layout, group in groups.items():
        types = {name.lower(): _stored_type(cell) for name, cell in layout.cells.items()}
        numbers[layout] = {}
        for name in dict.fromkeys(name for part in group.values() for name in part.columns):
            column = name.lower(), types[name.lower()]
            if column not in known:
                check_width(f"The store {store.name}", len(known) + 1)
                store.add_column(known.setdefault(column, len(known)), name, column[1])
            numbers[layout][name.lower()] = known[column]
    return numbers


def _stored_type(cell: Cell) -> str:
    return TEXT if cell.type == NO_TYPE else cell.type
