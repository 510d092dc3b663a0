"""The SQL that both plans start from: each row's id and time, its cells cast, and whether it can be read.

It is built in three named steps: the table's columns, their values, and whatever a plan asks for.
"""

from collections.abc import Iterable, Mapping, Sequence

from ingest.cells import Cell
from ingest.conditions import ConditionWriter, cells_of
from ingest.layout import Layout
from ingest.source import DAMAGED, FILE
from ingest.sql import any_of, as_text, identifier, is_whole, selection
from ingest.table import FAILED, RAW_TIME
from ingest.tasks import Shape, Task
from monitors import syntax
from monitors.clock import TIME_LIMIT
from monitors.syntax import Formula, TextIn

ID = "bb__id"
TICKS = "bb__ticks"
# DuckDB stops with this message at the first row that can't be read. A slower query then finds out why.
UNREADABLE_ROW = "bbverify: unreadable row"
MOST_TEXTS_TRACKED = 31


class RowQuery:
    def __init__(self, layout: Layout, shape: Shape, tasks: Sequence[Task]) -> None:
        self.layout, self.shape, self.tasks = layout, shape, tasks
        formulas = [*shape.formulas(), *(formula for task in tasks for formula in task.formulas())]
        self.checked = list(dict.fromkeys(cell for formula in formulas for cell in cells_of(formula)))
        self._aliases = {cell: f"bb__cell{place}" for place, cell in enumerate(self.checked)}
        atoms = (part for formula in formulas for part in syntax.walk(formula) if isinstance(part, TextIn))
        self.texts = list(dict.fromkeys((atom.column, value) for atom in atoms for value in atom.values if value))

    def cell(self, cell: Cell) -> str:
        return self._aliases.setdefault(cell, f"bb__cell{len(self._aliases)}")

    def condition(self, formula: Formula, missing: str = "unknown") -> str:
        columns = self.layout.table.columns
        return ConditionWriter(self.cell, lambda name: is_whole(columns[name]), missing == "false").write(formula)

    def texts_seen(self) -> str | None:
        """A bit for each of `texts` that this row has. Texts past the limit are looked for afterwards."""
        tests = (self.condition(TextIn(column, (value,))) for column, value in self.texts[:MOST_TEXTS_TRACKED])
        return " + ".join(f"{test}::INTEGER * {1 << bit}" for bit, test in enumerate(tests)) or None

    def has_id(self, trace_id: str = ID) -> str:
        return f"coalesce({trace_id}::VARCHAR <> '', false)" if self.id_is_text else f"({trace_id} IS NOT NULL)"

    @property
    def id_is_text(self) -> bool:
        layout = self.layout
        whole = len(layout.trace) == 1 and is_whole(layout.table.columns[layout.trace[0]])
        return bool(layout.files_without_id) or not (whole or not layout.trace)

    def unreadable_cell(self, cell: Cell) -> str | None:
        kind = self.layout.table.columns[cell.column]
        return self.layout.spelling.unreadable(identifier(cell.column), kind, cell.kind, self.cell(cell))

    def unreadable(self, task: Task | None = None, *, no_time: str | None = None) -> str:
        """Whether a row is damaged, or has a bad time or a bad cell: in this task's columns, or in any."""
        cells: Iterable[Cell] = self.checked
        if task:
            formulas = [*self.shape.formulas(), *task.formulas()]
            cells = dict.fromkeys(cell for formula in formulas for cell in cells_of(formula))
        values = any_of([no_time or self.no_time, *filter(None, map(self.unreadable_cell, cells))])
        return any_of([*self._broken(), f"CASE WHEN {values} THEN {self.has_id()} ELSE false END"])

    @property
    def no_time(self) -> str:
        return f"NOT coalesce({TICKS} BETWEEN {-TIME_LIMIT} AND {TIME_LIMIT}, false)"

    @property
    def time(self) -> str:
        """NULL where it can't be trusted. Unless rows are skipped, the first unreadable one stops the query."""
        if self.layout.skip:
            return f"CASE WHEN NOT ({self.no_time} OR {DAMAGED}) THEN {TICKS} END"
        return self.stopping(f"CASE WHEN NOT {self.no_time} THEN {TICKS} END", self.unreadable())

    def stopping(self, value: str, unreadable: str) -> str:
        return f"CASE WHEN {unreadable} THEN error('{UNREADABLE_ROW}') ELSE {value} END"

    @property
    def ambiguous(self) -> str | None:
        return self.layout.times.ambiguous(RAW_TIME, TICKS)

    def lost(self, task: Task) -> str | None:
        """Whether this row makes its trace unknown for the task. None where no row can."""
        reasons = list(filter(None, [self.unreadable(task) if self.layout.skip else None, self.ambiguous]))
        return any_of(reasons) if reasons else None

    def select(self, outputs: Mapping[str, str], *, positions: bool = False, only: str = "true") -> str:
        layout, table = self.layout, self.layout.table
        kept = "true"
        if self.shape.where:
            # A row that can't be read might have met the condition.
            doubtful = filter(None, map(self.unreadable_cell, dict.fromkeys(cells_of(self.shape.where))))
            kept = any_of([self.condition(self.shape.where), *doubtful, *self._broken()])
        if table.unpivot and layout.spelling.empty:
            kept += f" AND NOT coalesce({layout.spelling.is_listed_empty(RAW_TIME, table.time_type)}, false)"
        values = {ID: self._id(), TICKS: layout.times.ticks(RAW_TIME, layout.spelling)}
        for cell, alias in self._aliases.items():
            values[alias] = layout.spelling.value(identifier(cell.column), table.columns[cell.column], cell.kind)
        names = [*layout.trace, *(cell.column for cell in self._aliases)]
        return (
            f"WITH log_columns AS NOT MATERIALIZED ({table.select(names, positions=positions)}),\n"
            f"log_values AS NOT MATERIALIZED (SELECT *, {selection(values)} FROM log_columns)\n"
            f"SELECT {selection(outputs)} FROM log_values WHERE {kept} AND {only}"
        )

    def _broken(self) -> list[str]:
        table = self.layout.table
        return [
            *([DAMAGED] if table.source.may_be_damaged else []),
            *([f"{FAILED} IS NOT NULL"] if table.derived else []),
        ]

    def _id(self) -> str:
        layout = self.layout
        if not layout.trace:
            return "0" if layout.splits else FILE
        if not self.id_is_text:
            return identifier(layout.trace[0])
        parts = [as_text(identifier(name), layout.table.columns[name]) for name in layout.trace]
        if len(parts) > 1:
            # Escaped, so that (a|b, c) and (a, b|c) stay two traces. A row that lacks any part has no id.
            parts = [f"replace(replace(nullif({part}, ''), '\\', '\\\\'), '|', '\\|')" for part in parts]
        joined = " || '|' || ".join(parts)
        if lacking := layout.files_without_id:
            return (
                f"CASE WHEN {FILE} IN ({', '.join(map(str, lacking))}) THEN {layout.table.file_name} ELSE {joined} END"
            )
        return joined
