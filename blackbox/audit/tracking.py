"""One property's passage through the history: its series, the merge of its traces, and what comes back from that."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow
import pyarrow.compute

from blackbox.audit.freshness import time_range
from blackbox.audit.history import Connection, read_groups, read_tally
from blackbox.audit.ledger import Merged, merge, remnant_ids
from blackbox.audit.periods import Calendar, Period
from blackbox.audit.trend import describe_series
from blackbox.decide.counts import decided_keys, group_documents
from blackbox.options import DECLARED
from blackbox.questions import Question
from blackbox.result import Result, verdict_table
from monitors.errors import counted
from monitors.printer import show
from monitors.syntax import operators

Document = dict[str, Any]

_COUNTS = ("satisfied", "violated", "unknown")
_TIME = pyarrow.timestamp("us", "UTC")


@dataclass(frozen=True)
class Tracked:
    series: str
    merged: Merged
    remnants: frozenset[str]  # of the audited period


def series_of(question: Question, checked: Document, calendar: Calendar) -> tuple[str, str]:
    """The id of the series, and as JSON all that it stands for. What can't alter a verdict is left out."""
    settings = {
        "name": question.name,
        "formula": show(question.formula),
        "options": {
            key: value
            for key, value in question.options.given().items()
            if DECLARED[key][0] != "resources" and key not in ("since", "until", "examples", "props")
        },
        "definitions": [dict(question.definitions.constants), dict(question.definitions.labels)],
        "columns": [checked.get("inputs", {}).get(key) for key in ("trace_column", "time_column")],
        "calendar": [calendar.length, calendar.timezone],
    }
    text = json.dumps(settings, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16], text


def record(
    connection: Connection,
    question: Question,
    checked: Document,
    results: tuple[Result, Result],
    calendar: Calendar,
    asked: Sequence[Period] | None,
) -> Tracked:
    """Merge a property's traces into its series. `results` are for the question, and for every trace in the logs."""
    times = time_range(checked)
    assert times is not None
    series, settings = series_of(question, checked, calendar)
    connection.execute(
        "INSERT INTO series SELECT $1, $2, $3 WHERE $1 NOT IN (SELECT series FROM series)",
        [series, question.name, settings],
    )
    traces = verdict_table(results[1])
    if "group" not in traces.column_names:
        traces = traces.append_column("group", pyarrow.nulls(len(traces), pyarrow.string()))
    # A trace with no readable time is unknown, and counts in the first period that meets it.
    starts = _starts(traces).fill_null(pyarrow.scalar(max(asked[-1].start, times[0]) if asked else times[1], _TIME))
    traces = traces.drop_columns(["start", "decided_at"]).append_column("start", starts)
    window = None
    if asked is None and results[0] is not results[1]:
        first, last = pyarrow.compute.min_max(_starts(verdict_table(results[0]))).as_py().values()
        window = (first, last) if first else (times[1], times[0])
    shape = question.options.shape
    split = bool(shape.split_on or shape.split_gap or shape.split_every)
    merged = merge(connection, series, traces, times[0], calendar, asked, window=window, split=split)
    remnants = remnant_ids(connection, asked[-1]) if asked and merged.remnants else ()
    return Tracked(series, merged, frozenset(remnants))


def _starts(traces: pyarrow.Table) -> pyarrow.ChunkedArray:
    return traces["start"].cast(_TIME, safe=False)


def add_history(
    connection: Connection,
    question: Question,
    checked: Document,
    tracked: Tracked,
    calendar: Calendar,
    period: Period | None,
) -> None:
    tally = read_tally(connection, tracked.series, len(operators(question.formula)))
    checked["warnings"] += _warnings(tracked.merged)
    if not tally.periods:
        return
    if period in tally.periods:
        stored = tally.totals[tally.periods.index(period)].tolist()
        if stored != [[operator[key] for key in _COUNTS] for operator in checked["operators"]]:
            _restate(connection, question, checked, tracked, period, stored)
    checked["history"] = {
        "length": calendar.length,
        "timezone": calendar.timezone,
        "current": (period or tally.periods[-1]).label,
        "settled": tracked.merged.settled,
        **describe_series(connection, tracked.series, tally, question.formula, checked["alpha"], period),
    }


def _restate(
    connection: Connection,
    question: Question,
    checked: Document,
    tracked: Tracked,
    period: Period,
    stored: list[list[int]],
) -> None:
    """Decide from the stored counts, where the history knows a period better than what is left of its logs."""
    from_logs, alpha = checked["operators"], checked["alpha"]
    keys = decided_keys(question.formula, stored, alpha)
    for operator, own in zip(keys["operators"], from_logs, strict=True):
        examples = [each for each in own.get("examples", []) if each["trace_id"] not in tracked.remnants]
        operator.update(formula=own["formula"], english=own["english"], examples=examples)
    checked.update(keys, formula=checked["formula"], english=checked["english"], advice=[])
    if "groups" in checked:
        names, counts = read_groups(connection, tracked.series, [period], len(stored))
        found = [json.loads(name) for name in names]
        groups = {tuple(key.values()): each for key, each in zip(found, counts[0].tolist(), strict=True)}
        checked["groups"] = group_documents(question.formula, list(found[0]), groups, alpha)
    checked["warnings"].append(
        f"The logs no longer show {period.label} as it was recorded, so its counts come from the history."
    )


def _warnings(merged: Merged) -> list[str]:
    found = []
    if merged.remnants:
        found.append(
            f"The first rows of {counted(merged.remnants, 'trace')} are no longer in the logs. The history takes none "
            "of them for new, and keeps their earlier verdicts. If ids are used again for new traces, add a column "
            "that tells them apart to trace in [logs]."
        )
    if merged.moved:
        found.append(f"Earlier rows of {counted(merged.moved, 'trace')} have turned up, so each left a later period.")
    if merged.dropped:
        found.append(f"This rerun dropped {counted(merged.dropped, 'trace')} that the logs no longer have.")
    return found
