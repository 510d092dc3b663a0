"""What is decided about a log before any formula is monitored: which columns mean what, and how to read them."""

from dataclasses import dataclass, replace

from ingest import columns as naming
from ingest.cells import Spelling
from ingest.decimals import DecimalMarks
from ingest.derive import read_derived
from ingest.options import ColumnOptions, ShapeOptions
from ingest.session import Session
from ingest.source import Source
from ingest.table import Table
from ingest.times import styles
from ingest.times.reading import Times, read_times, sample_times
from monitors.errors import UserError, counted, listed, shown

_DERIVED_TIME = "--derive \"time=regexp_extract(line, '\\[(.*?)\\]', 1)\""
_DERIVED_ID = "--derive \"trace_id=regexp_extract(line, 'id=(\\w+)', 1)\""


class AmbiguousColumn(UserError):
    """A choice that is the user's, with what `inspect` needs to go on without it."""

    def __init__(self, message: str, option: str, candidates: list[str]) -> None:
        super().__init__(message)
        self.option, self.candidates = option, candidates

    def __reduce__(self) -> tuple[type, tuple[str, str, list[str]]]:
        return type(self), (str(self), self.option, self.candidates)


@dataclass(frozen=True)
class Layout:
    table: Table
    options: ColumnOptions
    shape: ShapeOptions
    skip: bool  # go on past rows that can't be read
    trace: tuple[str, ...]  # empty: each file is a trace, or the whole log is one stream to split
    event: tuple[str, ...]  # the candidates
    times: Times
    spelling: Spelling
    time_sample: tuple[str, ...]
    unread_times: tuple[str, ...] = ()
    as_events: frozenset[str] = frozenset()  # columns that are not boolean, and whose names are events

    @property
    def splits(self) -> bool:
        return _splits(self.shape)

    @property
    def may_lack_id(self) -> bool:
        """Files with dates are more often days of one log than traces, so their id may have an unusual name."""
        by_file = not self.trace and not self.splits
        return by_file and (self.times.clock.dated or bool(naming.id_like(self.table.listed_columns)))

    @property
    def files_without_id(self) -> list[int]:
        """Where other files have the id column. Each of these is one trace."""
        stored = {name for name in self.trace if name in self.table.source.columns}
        if len(stored) < len(self.trace) or stored & {derived.name for derived in self.table.derived} or not stored:
            return []
        return [place for place, file in enumerate(self.table.source.files) if stored.isdisjoint(file.columns)]

    def notes(self) -> list[str]:
        if self.trace:
            traces = f"Traces are told apart by {' and '.join(map(shown, self.trace))}"
        else:
            traces = "With no id column, " + ("all rows are one stream" if self.splits else "each file is one trace")
        notes = [f"{traces}. The time is {shown(self.table.time_name)}: {self.times.description}."]
        if self.shape.split_on:
            notes.append("Each row that meets --split-on begins a trace, even if the row before meets it too.")
        if self.shape.where:
            notes.append("--where drops single rows, also those whose cell is empty, and not whole traces.")
        if (
            (marks := self.spelling.marks)
            and not self.options.decimal
            and (marks.usual == "comma" or marks.comma_files)
        ):
            notes.append("Numbers are read with a decimal comma where a file writes them so.")
        return notes

    def warnings(self) -> list[str]:
        warnings = list(self.times.warnings)
        files = self.table.source.files
        if self.may_lack_id:
            such = "".join(f" such as {shown(name)}" for name in naming.id_like(self.table.listed_columns)[:1])
            warnings.append(
                f"Each file counts as one trace. If a column{such} is the id, name it with --trace. "
                "If this is meant, --trace file says so."
            )
        if lacking := [files[place].path for place in self.files_without_id]:
            warnings.append(
                f"{counted(len(lacking), 'file')} without the column {listed(self.trace)} ({listed(lacking, 3)}): "
                "each counts as one trace."
            )
        return warnings


def read_layout(session: Session, source: Source, options: ColumnOptions, shape: ShapeOptions, *, skip: bool) -> Layout:
    if sum(each is not None for each in (shape.split_on, shape.split_gap, shape.split_every)) > 1:
        raise UserError("Choose one of --split-on, --split-gap and --split-every.")
    table = Table(source)
    for assignment in shape.derive:
        table = replace(table, derived=(*table.derived, read_derived(session, assignment, table.columns)))
    trace = _choose_trace(table, options)
    table = _choose_time(table, options, shape)
    if table.unpivot and not trace and not _splits(shape):
        # A row is then most likely a case, and a file of them must not pass for one trace.
        likely = naming.id_like(table.listed_columns)
        example = f", as in --trace {shown(likely[0])}" if likely else ""
        raise AmbiguousColumn(
            f"Which column tells the cases apart? Name it with --trace{example}. If each file is one case, "
            f"write --trace file. The columns are {listed(table.listed_columns, 20)}.",
            "trace",
            likely[:1],
        )
    sample = sample_times(session, table)
    date = naming.find_column("date", table.columns)
    if not options.time and not table.unpivot and date and sample and styles.TIME_OF_DAY.match(sample[0]):
        table = replace(table, time_columns=tuple(dict.fromkeys([date, *table.time_columns])))
        sample = sample_times(session, table)
    if options.event:
        event = [naming.require_column(options.event, table.columns, "--event")]
    else:
        event = [table.event_column] if table.unpivot else naming.event_candidates(table.columns)
    spelling = Spelling(options.empty, DecimalMarks(options.decimal) if options.decimal else None)
    times = read_times(session, table, options, sample)
    return Layout(table, options, shape, skip, trace, tuple(event), times, spelling, tuple(sample))


def _splits(shape: ShapeOptions) -> bool:
    return any(each is not None for each in (shape.split_on, shape.split_gap, shape.split_every))


def _choose_trace(table: Table, options: ColumnOptions) -> tuple[str, ...]:
    if options.trace is not None:
        return naming.require_columns(options.trace, ",", table.columns, "--trace")
    found = naming.trace_candidates(table.columns)
    if "trace_id" in found and _only_spans(table):
        return ("trace_id",)
    if len(found) > 1:
        question = (
            f"Which column is the trace id: {listed(found)}? Say so with --trace, as in --trace {shown(found[0])}."
        )
        raise AmbiguousColumn(question, "trace", found)
    return tuple(found)


def _choose_time(table: Table, options: ColumnOptions, shape: ShapeOptions) -> Table:
    if shape.events_from is not None:
        if options.time is not None:
            raise UserError("--events-from names the time columns itself, so drop --time.")
        names = naming.require_columns(shape.events_from, ",", table.columns, "--events-from")
        return replace(table, time_columns=names, unpivot=True)
    if options.time is not None:
        return replace(table, time_columns=naming.require_columns(options.time, "+", table.columns, "--time"))
    found = ["time"] if _only_spans(table) else naming.time_candidates(table.columns)
    if list(table.listed_columns) == ["line"]:
        raise UserError(
            'This is plain text, which has one column, "line". Take the time and the id out of it with --derive, as in '
            f"{_DERIVED_TIME} {_DERIVED_ID}."
        )
    if len(found) != 1:
        question = f"Which column is the time: {listed(found)}?" if found else "No column has a usual name for a time."
        others = "" if found else f" The columns are {listed(table.listed_columns, 20)}."
        remedy = " Name it with --time, or several, one for each event, with --events-from."
        raise AmbiguousColumn(question + remedy + others, "time", found)
    return replace(table, time_columns=(found[0],))


def _only_spans(table: Table) -> bool:
    """OpenTelemetry fixes the id and the time, whatever the attributes are called."""
    return all("otlp" in file.format.lower() for file in table.source.files)
