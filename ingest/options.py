"""Options on how rows become traces, and on the resources that a read may use."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ingest.declare import option


@dataclass(frozen=True)
class ColumnOptions:
    TITLE: ClassVar[str] = "Columns and times"

    trace: str | None = option(None, "The column with the trace id, or several for a compound id.", "COL[,COL]")
    time: str | None = option(None, "The time column. Date+Time joins two columns.", "COL")
    event: str | None = option(None, "The column in which a name alone, such as shipped, is looked up.", "COL")
    time_unit: str | None = option(None, "The unit of a time column of plain numbers: ns us ms s min h d w.", "UNIT")
    time_format: str | None = option(None, "How times are written, such as '%d/%m/%Y %H:%M'.", "FORMAT")
    timezone: str = option("UTC", "The zone of times that carry none, such as Europe/Paris.", "ZONE")
    date_order: Literal["dmy", "mdy"] | None = option(None, "Whether 01/02/2026 has the day or the month first.")
    empty: tuple[str, ...] = option((), "A text that stands for an empty cell, such as NA. Repeatable.", "TEXT")
    decimal: Literal["point", "comma"] | None = option(None, "The decimal mark, where 1,234 could be read both ways.")


@dataclass(frozen=True)
class ShapeOptions:
    TITLE: ClassVar[str] = "From rows to traces"

    derive: tuple[str, ...] = option((), "Add a column computed by a SQL expression. Repeatable.", "NAME=SQL")
    where: str | None = option(None, "Keep only the rows (not traces) that meet this condition.", "COND")
    events_from: str | None = option(None, "Turn each of these time columns into a row with that event.", "COL,COL")
    split_on: str | None = option(None, "Begin a new trace at each row that meets this condition.", "COND")
    split_gap: str | None = option(None, "Begin a new trace after a silence longer than this.", "DURATION")
    split_every: str | None = option(None, "Cut the log into traces of this length.", "DURATION")


@dataclass(frozen=True)
class TraceOptions:
    """The options that may differ between properties that share one read."""

    TITLE: ClassVar[str] = "What a trace means"

    rows: Literal["events", "states"] | None = option(
        None, "A row is a moment (events: default for logs), or lasts until the next (states: default for simulators)."
    )
    complete: bool = option(False, "Every trace has finished: nothing happens after its last row.")
    complete_when: str | None = option(None, "A trace has finished if one of its rows meets this condition.", "COND")
    observed_until: str | None = option(
        None, "Traces were watched up to this time, or log-end. Default: each one's last row.", "TIME"
    )
    start_when: str | None = option(None, "Start each trace at its first row that meets this condition.", "COND")
    missing: Literal["unknown", "false", "hold"] = option(
        "unknown", "What an empty cell makes of a condition. With hold, the previous value repeats."
    )
    since: str | None = option(None, "Only traces that start at or after this time, or age such as 24h.", "TIME")
    until: str | None = option(None, "Only traces that start before this time, or age.", "TIME")


@dataclass(frozen=True)
class ResourceOptions:
    TITLE: ClassVar[str] = "Resources"

    memory_limit: str | None = option(None, "Spill to disk beyond this much memory, such as 1GB.", "SIZE")
    threads: int | None = option(None, "Threads for reading logs. Default: one for each core.", "N")
    temp_dir: str | None = option(None, "Where temporary files go.", "DIR")
    cluster: str | None = option(None, "Run on this Dask scheduler, or on one started here (local).", "ADDRESS")
