"""What is kept of the monitored traces. Tallies of any split of the traces add up to exactly the same whole."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from blackbox.logs.curve import BoundCounts, count_bounds
from blackbox.logs.drift import StartCounts, count_starts
from ingest.arrays import compute, to_arrow, to_numpy
from ingest.tasks import NO_TIME, Monitored, PathResult, Task
from monitors import syntax
from monitors.batch import Integers
from monitors.clock import FOREVER, Clock
from monitors.syntax import Probability

VERDICT_NAMES = ("satisfied", "violated", "unknown")
SATISFIED, VIOLATED, UNKNOWN = range(3)

GroupKey = tuple[str | None, ...]
Ranked = tuple[int, int, int, str]  # sorts worst first, and ends with the trace's id


@dataclass(frozen=True)
class OperatorTally:
    counts: Integers  # satisfied, violated, unknown
    cut_short: int
    lost: int
    vacuous: int
    bounds: Sequence[BoundCounts]
    starts: Sequence[StartCounts]
    worst: Sequence[Ranked]


@dataclass(frozen=True)
class Tally:
    operators: Sequence[OperatorTally]
    groups: dict[GroupKey, Integers]  # (operators, 3)
    never_started: int
    outside_period: int
    tables: Sequence[pa.Table]  # a row for each trace and operator, if asked for


@dataclass(frozen=True)
class Tallier:
    examples: Sequence[int]  # for each task
    keep_traces: bool

    def __call__(self, place: int, task: Task, monitored: Monitored, clock: Clock) -> Tally:
        codes = [_codes(result) for result in monitored.paths]
        operators = [
            OperatorTally(
                np.bincount(verdicts, minlength=3),
                int(result.cut_short.sum()),
                int(monitored.lost.sum()),
                0 if result.vacuous is None else int(result.vacuous.sum()),
                count_bounds(operator.path, result.outcome, clock),
                count_starts(monitored.starts, verdicts),
                _worst(operator, monitored, result, verdicts, self.examples[place]),
            )
            for operator, result, verdicts in zip(syntax.operators(task.formula), monitored.paths, codes, strict=True)
        ]
        keys, members = _group_keys(monitored.groups)
        groups = {}
        if task.by:
            counts = [np.bincount(members * 3 + verdicts, minlength=3 * len(keys)).reshape(-1, 3) for verdicts in codes]
            groups = dict(zip(keys, np.stack(counts, axis=1), strict=True))
        tables = _tables(task, monitored, codes, keys, members, clock) if self.keep_traces else []
        return Tally(operators, groups, monitored.never_started, monitored.outside_period, tables)


def add_up(parts: Sequence[Tally], operators: int, examples: int) -> Tally:
    def operator(tallies: list[OperatorTally]) -> OperatorTally:
        return OperatorTally(
            sum((each.counts for each in tallies), np.zeros(3, dtype=np.int64)),
            sum(each.cut_short for each in tallies),
            sum(each.lost for each in tallies),
            sum(each.vacuous for each in tallies),
            [counts for each in tallies for counts in each.bounds],
            [counts for each in tallies for counts in each.starts],
            sorted(ranked for each in tallies for ranked in each.worst)[:examples],
        )

    groups: dict[GroupKey, Integers] = {}
    for part in parts:
        for key, counts in part.groups.items():
            groups[key] = groups[key] + counts if key in groups else counts
    return Tally(
        [operator([part.operators[place] for part in parts]) for place in range(operators)],
        groups,
        sum(part.never_started for part in parts),
        sum(part.outside_period for part in parts),
        [table for part in parts for table in part.tables],
    )


def verdict_table(tally: Tally, task: Task, clock: Clock) -> pa.Table:
    """In order of id, then operator, whichever plan ran."""
    time = pa.timestamp("ns", "UTC") if clock.dated else pa.float64()
    columns = {
        "trace_id": pa.string(),
        "operator": pa.int64(),
        "verdict": pa.string(),
        "start": time,
        "decided_at": time,
    }
    schema = pa.schema({**columns, "group": pa.string()} if task.by else columns)
    table = pa.concat_tables([schema.empty_table(), *(each.cast(schema) for each in tally.tables)])
    return table.sort_by([("trace_id", "ascending"), ("operator", "ascending")])


def _codes(result: PathResult) -> Integers:
    verdicts = result.outcome.verdicts
    return np.where(verdicts.surely, SATISFIED, VIOLATED + verdicts.possibly)


def _worst(
    operator: Probability, monitored: Monitored, result: PathResult, verdicts: Integers, most: int
) -> list[Ranked]:
    """Those that count against the promise, then the unknown; each by longest wait or earliest fault, then age."""
    ceiling = operator.comparison in ("<", "<=")
    if not most or monitored.ids is None:
        return []
    candidates = np.flatnonzero(verdicts != (VIOLATED if ceiling else SATISFIED))
    if not len(candidates):
        return []
    badness = np.zeros(len(candidates), dtype=np.int64)
    if (until := syntax.outer_until(operator.path)) and (bounds := result.outcome.least_bounds):
        badness = bounds.surely[candidates] * (1 if until.negated != ceiling else -1)
    columns = [*map(to_arrow, (verdicts[candidates], badness, monitored.starts[candidates]))]
    table = pa.Table.from_arrays([*columns, monitored.ids.take(to_arrow(candidates))], names=list("abcd"))
    chosen = table.take(compute().select_k_unstable(table, most, [(name, "ascending") for name in table.column_names]))
    return list(zip(*chosen.to_pydict().values(), strict=True))


def _group_keys(columns: Sequence[pa.Array]) -> tuple[list[GroupKey], Integers]:
    """The distinct keys, and each trace's place among them."""
    members = np.zeros(len(columns[0]) if columns else 0, dtype=np.int64)
    firsts = members
    for column in columns:
        encoded = column.dictionary_encode(null_encoding="encode")
        combined = members * len(encoded.dictionary) + to_numpy(encoded.indices)
        _, firsts, members = np.unique(combined, return_index=True, return_inverse=True)
    return list(zip(*(column.take(to_arrow(firsts)).to_pylist() for column in columns), strict=True)), members


def _tables(
    task: Task, monitored: Monitored, codes: list[Integers], keys: list[GroupKey], members: Integers, clock: Clock
) -> list[pa.Table]:
    def times(ticks: Integers | None) -> pa.Array:
        assert ticks is not None
        absent = (ticks == NO_TIME) | (ticks == FOREVER)
        return pa.array(ticks if clock.dated else ticks / clock.per_bare, mask=absent)

    group = pa.array([json.dumps(dict(zip(task.by, key, strict=True))) for key in keys], pa.string()).take(members)
    return [
        pa.table(
            {
                "trace_id": monitored.ids,
                "operator": np.full(len(verdicts), place),
                "verdict": pa.array(VERDICT_NAMES).take(verdicts),
                "start": times(monitored.starts),
                "decided_at": times(result.decided_at),
                **({"group": group} if task.by else {}),
            }
        )
        for place, (result, verdicts) in enumerate(zip(monitored.paths, codes, strict=True))
    ]
