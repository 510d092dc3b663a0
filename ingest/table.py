"""A source with the columns that options add: derived ones, each row's file, and one column of raw times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from ingest.columns import find_column
from ingest.derive import Derived
from ingest.source import DAMAGED, FILE, ROW, Source
from ingest.sql import as_text, identifier, literal, selection

RAW_TIME = "bb__raw_time"
FAILED = "bb__failed"  # the name of the first derived column whose expression failed on this row, or NULL
FILE_COLUMN = "file"
EVENT_COLUMN = "event"


@dataclass(frozen=True)
class Table:
    source: Source
    derived: tuple[Derived, ...] = ()
    time_columns: tuple[str, ...] = ()  # one; or a date and a time of day; or one for each event
    unpivot: bool = False  # each time column gives a row of its own

    @cached_property
    def listed_columns(self) -> Mapping[str, str]:
        columns = {**self.source.columns, **{derived.name: derived.type for derived in self.derived}}
        return {**columns, self.event_column: "VARCHAR"} if self.unpivot else columns

    @cached_property
    def columns(self) -> Mapping[str, str]:
        """Also `file`, the row's file name, unless the logs have a column of that name."""
        taken = find_column(FILE_COLUMN, self.listed_columns)
        return self.listed_columns if taken else {**self.listed_columns, FILE_COLUMN: "VARCHAR"}

    @property
    def event_column(self) -> str:
        return find_column(EVENT_COLUMN, [*self.source.columns, *(each.name for each in self.derived)]) or EVENT_COLUMN

    @property
    def time_name(self) -> str:
        return ("," if self.unpivot else "+").join(self.time_columns)

    @property
    def time_type(self) -> str:
        types = {self.columns[name] for name in self.time_columns}
        return types.pop() if len(types) == 1 and (self.unpivot or len(self.time_columns) == 1) else "VARCHAR"

    @property
    def time_cells(self) -> list[str]:
        """SQL for each time column, as `time_type`."""
        if self.time_type == "VARCHAR":
            return [as_text(identifier(name), self.columns[name]) for name in self.time_columns]
        return [identifier(name) for name in self.time_columns]

    @property
    def file_name(self) -> str:
        return f"[{', '.join(literal(file.path) for file in self.source.files)}][{FILE} + 1]"

    def select(self, names: Iterable[str], *, positions: bool = False) -> str:
        """A SELECT of at least these columns, RAW_TIME, FAILED, and the source's bookkeeping columns."""
        wanted = dict.fromkeys([*names, *self.time_columns])
        if self.unpivot:
            wanted.pop(self.event_column, None)
        steps = []
        for derived in reversed(self.derived):
            if derived.name in wanted:
                del wanted[derived.name]
                wanted.update(dict.fromkeys(derived.needs))
                steps.append(derived)
        stored = [name for name in wanted if name in self.source.columns]
        added = {FAILED: "NULL::VARCHAR", **{name: self.file_name for name in wanted if name not in stored}}
        sql = f"SELECT *, {selection(added)} FROM ({self.source.select(stored, positions=positions)})"
        present = dict.fromkeys([*wanted, FILE, DAMAGED, *([ROW] if positions else [])])
        for derived in reversed(steps):
            # In a list, a NULL result can be told from a failure.
            sql = f"SELECT *, try([{derived.sql}]) AS bb__result FROM ({sql})"
            present[derived.name] = None
            kept = {name: identifier(name) for name in present}
            sql = f"SELECT {selection(kept | _outcome(derived))} FROM ({sql})"
        return self._with_times(sql) if self.time_columns else sql

    def _with_times(self, sql: str) -> str:
        cells = self.time_cells
        if not self.unpivot:
            # Spreadsheets keep a date as its midnight.
            dates = [f"regexp_replace({cell}, '[ T]00:00:00$', '') || ' ' || " for cell in cells[:-1]]
            return f"SELECT *, {''.join(dates)}{cells[-1]} AS {RAW_TIME} FROM ({sql})"
        events = f"unnest([{', '.join(map(literal, self.time_columns))}]) AS {identifier(self.event_column)}"
        filled = {"VARCHAR": f"{RAW_TIME} <> ''", "DOUBLE": f"NOT isnan({RAW_TIME})", "FLOAT": f"NOT isnan({RAW_TIME})"}
        return (
            f"SELECT * FROM (SELECT *, {events}, unnest([{', '.join(cells)}]) AS {RAW_TIME} FROM ({sql})) "
            f"WHERE {filled.get(self.time_type, f'{RAW_TIME} IS NOT NULL')} OR {DAMAGED} OR {FAILED} IS NOT NULL"
        )


def _outcome(derived: Derived) -> dict[str, str]:
    return {
        derived.name: "nullif(bb__result[1], '')" if derived.type == "VARCHAR" else "bb__result[1]",
        FAILED: f"coalesce({FAILED}, CASE WHEN bb__result IS NULL THEN {literal(derived.name)} END)",
    }
