"""With `--events-from`, a trace's clock starts at its earliest time, which may not be the one that the user meant."""

from dataclasses import replace

from ingest.layout import Layout
from ingest.session import Session


def count_other_starts(session: Session, layout: Layout) -> int:
    """The rows in which the first of the time columns is empty, or later than another."""
    table, spelling = layout.table, layout.spelling
    if not table.unpivot or len(table.time_columns) < 2:
        return 0
    rows = replace(table, time_columns=(), unpivot=False).select(table.time_columns)
    first, *others = (
        f"CASE WHEN NOT {spelling.is_listed_empty(cell, table.time_type)} THEN {layout.times.ticks(cell, spelling)} END"
        for cell in table.time_cells
    )
    ticks = f"SELECT {first} AS first, least({', '.join(others)}) AS other FROM ({rows})"
    sql = f"SELECT count(CASE WHEN first IS NULL OR other < first THEN other END) FROM ({ticks})"
    return int(session.connection.sql(sql).fetchall()[0][0])
