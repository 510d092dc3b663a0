"""Signs, after a read, that the rows were cut into other traces than the user has in mind."""

from typing import Any

from ingest.reader import Reading
from monitors.errors import counted, shown


def layout_doubts(reading: Reading[Any], traces: int) -> list[str]:
    layout, rows = reading.layout, reading.facts.rows - reading.facts.without_id
    doubts = []
    if reading.other_starts:
        doubts.append(
            f"In {counted(reading.other_starts, 'row')} {shown(layout.table.time_columns[0])}, the first of "
            "--events-from, is empty or not the earliest time. A clock starts at the earliest, or drops what comes "
            "before --start-when. Look for placeholder dates (--empty names one), and dates without a time of day."
        )
    if traces == 1 and rows > 100 and not layout.trace and not layout.splits:
        doubts.append(
            "All rows make one trace. To cut a stream without ids, use --split-on, --split-gap or --split-every. "
            "If each row is a case of its own, write --split-on true."
        )
    return doubts
