"""What the general plan takes from each row: its id, its time, and two bits for each condition."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ingest.arrays import to_numpy
from ingest.cells import Cell
from ingest.conditions import cells_of
from ingest.rows import ID, RowQuery
from ingest.source import FILE, ROW
from ingest.sql import identifier
from ingest.tasks import NO_TIME, Facts, Task
from monitors import syntax
from monitors.batch import Booleans, Truth
from monitors.syntax import Formula

SPLIT = "split"
_TESTS_PER_WORD = 32
_WORD_TYPES = ((4, "UTINYINT"), (8, "USMALLINT"), (16, "UINTEGER"), (32, "UBIGINT"))


@dataclass(frozen=True)
class Projection:
    """Where each thing stands in the Arrow batches: the columns `id`, `time`, `bits0`.., and those of `cells`."""

    tests: Mapping[Hashable, int]  # by (condition, missing), by ("lost", task), or by a name
    cells: Mapping[Cell | str, str]  # cast values, and the text of a column as it was written

    def truth(self, rows: pa.RecordBatch, key: Hashable) -> Truth[Booleans]:
        word, place = divmod(self.tests[key], _TESTS_PER_WORD)
        bits = to_numpy(rows[f"bits{word}"])
        surely, unknown = (bits & bits.dtype.type(bit << 2 * place) != 0 for bit in (1, 2))
        return Truth(surely, surely | unknown if unknown.any() else surely)

    def holds(self, rows: pa.RecordBatch, key: Hashable) -> Booleans:
        return self.truth(rows, key).surely if key in self.tests else np.zeros(len(rows), dtype=np.bool_)

    def facts(self, rows: pa.RecordBatch) -> Facts:
        times, unreadable = to_numpy(rows["time"]), self.holds(rows, "unreadable")
        last = times.max(initial=-NO_TIME)
        return Facts(
            len(rows),
            rows["id"].null_count,
            int(unreadable.sum()),
            int(unreadable[to_numpy(rows["id"].is_null())].sum()) if unreadable.any() else 0,
            int(self.holds(rows, "ambiguous").sum()),
            int(times.min(initial=NO_TIME)),
            int(last if last != NO_TIME else times.max(initial=-NO_TIME, where=times != NO_TIME)),
            int(np.bitwise_or.reduce(to_numpy(rows["texts_seen"]))) if "texts_seen" in rows.schema.names else 0,
        )


def conditions_of(task: Task, *, every_part: bool = False) -> list[Formula]:
    """What the task's batches must be given. Evidence also needs every part of each condition."""
    wholes = [condition for path in task.all_paths for condition in syntax.conditions(path)]
    parts = [part for whole in wholes for part in syntax.walk(whole)] if every_part else []
    return list(dict.fromkeys([*wholes, *parts]))


def project(query: RowQuery, buckets: int, *, detailed: bool = False, only: str = "true") -> tuple[Projection, str]:
    """`detailed` adds what evidence cites: each row's place, and its cells as written."""
    tests: dict[Hashable, str | None] = {
        "unreadable": query.unreadable() if query.layout.skip else None,
        "ambiguous": query.ambiguous,
        SPLIT: query.condition(query.shape.split_on) if query.shape.split_on else None,
    }
    cells: dict[Cell | str, str] = {}
    for task in query.tasks:
        scope = task.scope
        tests["lost", task] = query.lost(task)
        cells.update({Cell(name, "text"): f"nullif({query.cell(Cell(name, 'text'))}, '')" for name in task.by})
        for condition in filter(
            None, [*conditions_of(task, every_part=detailed), scope.complete_when, scope.start_when]
        ):
            if scope.missing == "hold":
                cells.update({cell: _held_value(query, cell) for cell in cells_of(condition)})
            else:
                tests[condition, scope.missing] = query.condition(condition, scope.missing)
            if detailed:
                cells.update({name: f"{identifier(name)}::VARCHAR" for name in syntax.columns(condition)})
    distinct = list(dict.fromkeys(filter(None, tests.values())))
    outputs = {"id": f"nullif({ID}, '')" if query.id_is_text else ID, "time": f"coalesce({query.time}, {NO_TIME})"}
    for first in range(0, len(distinct), _TESTS_PER_WORD):
        outputs[f"bits{first // _TESTS_PER_WORD}"] = _packed(distinct[first : first + _TESTS_PER_WORD])
    names = {key: f"cell{place}" for place, key in enumerate(cells)}
    outputs.update({names[key]: sql for key, sql in cells.items()})
    if detailed or not query.layout.table.source.in_file_order:
        outputs["file"] = f"{FILE}::INTEGER"
    if detailed:
        outputs["row"] = f"{ROW}::BIGINT"
    if seen := query.texts_seen():
        outputs["texts_seen"] = seen
    # The hash only spreads the work. Within a bucket, traces are told apart by the id itself.
    outputs["bucket"] = f"(hash({ID}) % {buckets})::USMALLINT" if buckets > 1 else "0::USMALLINT"
    projection = Projection({key: distinct.index(sql) for key, sql in tests.items() if sql}, names)
    return projection, query.select(outputs, positions=detailed, only=only)


def _packed(tests: list[str]) -> str:
    kind = next(name for room, name in _WORD_TYPES if len(tests) <= room)
    return " | ".join(f"(coalesce(({test})::{kind}, 2) * {1 << 2 * place}::{kind})" for place, test in enumerate(tests))


def _held_value(query: RowQuery, cell: Cell) -> str:
    """NULL where the previous value is to repeat."""
    if cell.kind == "text":
        return f"nullif({query.cell(cell)}, '')"
    return f"nullif({query.cell(cell)}::DOUBLE, 'nan'::DOUBLE)"
