"""What is asked of one read of the logs, and what comes back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from ingest.arrays import compute, to_numpy
from ingest.binding import Binder
from ingest.columns import require_columns
from ingest.options import ShapeOptions, TraceOptions
from ingest.times.moments import read_moment
from monitors import syntax
from monitors.batch import Booleans, Integers, Rows, Truth
from monitors.clock import FOREVER, Clock, horizon
from monitors.errors import UserError, shown
from monitors.monitor import Outcome, check_semantics
from monitors.parser import NO_DEFINITIONS, Definitions, parse_condition, parse_duration
from monitors.syntax import Formula, Probability
from monitors.vacuity import without_triggers

# Stands in for a time that could not be read. It sorts after every real one.
NO_TIME = 2**62


@dataclass(frozen=True)
class Request:
    """One property, as the user wrote it."""

    formula: Formula
    options: TraceOptions
    by: str | None = None
    definitions: Definitions = NO_DEFINITIONS
    exclude: frozenset[str] = frozenset()
    wants_ids: bool = False
    wants_deciding_times: bool = False


@dataclass(frozen=True)
class Scope:
    """Trace options in this log's terms. Tasks with equal scopes share their batches."""

    rows: Rows
    missing: str
    complete: bool
    complete_when: Formula | None
    start_when: Formula | None
    observed_until: int | Literal["log-end"] | None
    since: int | None
    until: int | None
    exclude: frozenset[str]

    def in_period(self, starts: Integers, ids: Callable[[], pa.Array]) -> Booleans:
        """A trace with no readable time may belong to any period."""
        inside = np.ones(len(starts), dtype=np.bool_)
        if self.since is not None:
            inside &= starts >= self.since
        if self.until is not None:
            inside &= (starts < self.until) | (starts == NO_TIME)
        if self.exclude:
            inside &= ~to_numpy(compute().is_in(ids(), pa.array(sorted(self.exclude))))
        return inside


@dataclass(frozen=True)
class Task:
    """A request with its names and times looked up."""

    formula: Formula
    paths: tuple[Formula, ...]  # one for each operator
    silent_paths: tuple[Formula | None, ...]  # the same with no trigger firing
    scope: Scope
    by: tuple[str, ...]
    wants_ids: bool
    wants_deciding_times: bool

    @property
    def all_paths(self) -> list[Formula]:
        return list(dict.fromkeys(filter(None, [*self.paths, *self.silent_paths])))

    def formulas(self) -> Iterator[Formula]:
        return filter(None, [*self.all_paths, self.scope.complete_when, self.scope.start_when])


@dataclass(frozen=True)
class Shape:
    """The options that choose and cut rows for all tasks, in this log's terms."""

    where: Formula | None = None
    split_on: Formula | None = None
    split_gap: int | None = None
    split_every: int | None = None

    @property
    def splits(self) -> bool:
        return bool(self.split_on or self.split_gap or self.split_every)

    def formulas(self) -> Iterator[Formula]:
        return filter(None, [self.where, self.split_on])


@dataclass(frozen=True)
class PathResult:
    """Each array has a value for each trace."""

    outcome: Outcome
    cut_short: Booleans  # unknown, but it would not be if the trace were complete
    vacuous: Booleans | None
    decided_at: Integers | None  # FOREVER where unknown


@dataclass(frozen=True)
class Monitored:
    """One task's results on some of the traces."""

    ids: pa.Array | None
    starts: Integers  # NO_TIME for a trace with no readable time
    lost: Booleans  # lost a row, and so is unknown
    groups: Sequence[pa.Array]  # a text for each of `by`
    paths: Sequence[PathResult]
    never_started: int
    outside_period: int


@dataclass(frozen=True)
class Facts:
    """About the rows that were read."""

    rows: int = 0
    without_id: int = 0
    unreadable: int = 0
    unreadable_without_id: int = 0
    ambiguous_times: int = 0
    first_time: int = NO_TIME
    last_time: int = -NO_TIME
    texts_seen: int = 0  # a bit for each text that was looked for

    def __add__(self, other: "Facts") -> "Facts":
        return Facts(
            self.rows + other.rows,
            self.without_id + other.without_id,
            self.unreadable + other.unreadable,
            self.unreadable_without_id + other.unreadable_without_id,
            self.ambiguous_times + other.ambiguous_times,
            min(self.first_time, other.first_time),
            max(self.last_time, other.last_time),
            self.texts_seen | other.texts_seen,
        )


Summary = TypeVar("Summary")
# Called with a task's place in the list, on any thread or machine, for each part of the traces.
Summarise: TypeAlias = Callable[[int, Task, Monitored, Clock], Summary]


def path_result(
    outcome: Outcome, lost: Booleans, if_complete: Outcome | None, silent: Outcome | None, decided_at: Integers | None
) -> PathResult:
    """`if_complete` may be None where no cell is empty. A trace that lost a row becomes unknown here."""
    verdicts, bounds = outcome.verdicts, outcome.least_bounds
    cut_short = (verdicts.surely != verdicts.possibly) & ~lost
    if if_complete:
        cut_short &= if_complete.verdicts.surely == if_complete.verdicts.possibly
    if lost.any():
        verdicts = Truth(verdicts.surely & ~lost, verdicts.possibly | lost)
        bounds = bounds and Truth(np.where(lost, FOREVER, bounds.surely), np.where(lost, 0, bounds.possibly))
        decided_at = None if decided_at is None else np.where(lost, FOREVER, decided_at)
    vacuous = silent.verdicts.surely & verdicts.surely if silent else None
    return PathResult(Outcome(verdicts, bounds), cut_short, vacuous, decided_at)


def bind_request(binder: Binder, request: Request) -> Task:

    options, clock = request.options, binder.layout.times.clock
    if options.complete and (options.complete_when or options.observed_until):
        other = "--complete-when" if options.complete_when else "--observed-until"
        raise UserError(f"--complete says that every trace has finished, which contradicts {other}. Drop one.")

    def moment(flag: str, text: str | None) -> int | None:
        return None if text is None else read_moment(flag, text, clock)

    scope = Scope(
        options.rows or "events",
        options.missing,
        options.complete,
        _condition(binder, "--complete-when", options.complete_when, request.definitions),
        _condition(binder, "--start-when", options.start_when, request.definitions),
        "log-end" if options.observed_until == "log-end" else moment("--observed-until", options.observed_until),
        moment("--since", options.since),
        moment("--until", options.until),
        request.exclude,
    )
    if scope.since is not None and scope.until is not None and scope.since >= scope.until:
        raise UserError(f"--since {shown(options.since)} is not before --until {shown(options.until)}. Swap them.")
    formula = binder.bind(request.formula)
    paths = tuple(operator.path for operator in syntax.operators(formula))
    for path in paths:
        if any(isinstance(part, Probability) for part in syntax.walk(path)):
            raise UserError(
                "A P inside another P needs runs restarted from inner states, which logs can't give. "
                "A step model can: attach one with --simulator."
            )
        check_semantics(path, scope.rows)
        # Reads every window, so that a wrong unit is refused before the logs are.
        horizon(path, clock), horizon(path, clock, past=True)
    by = () if request.by is None else require_columns(request.by, ",", binder.layout.table.columns, "--by")
    wants_ids = request.wants_ids or bool(request.exclude)
    return Task(formula, paths, tuple(map(without_triggers, paths)), scope, by, wants_ids, request.wants_deciding_times)


def bind_shape(binder: Binder, options: ShapeOptions, definitions: Definitions) -> Shape:
    def length(flag: str, text: str | None) -> int | None:
        if text is None:
            return None
        try:
            ticks = binder.layout.times.clock.ticks(parse_duration(text, definitions))
        except UserError as error:
            raise UserError(f"In {flag}: {error}") from None
        if ticks <= 0:
            raise UserError(f"{flag} is {shown(text)}; it must be longer than 0, such as 30min.")
        return ticks

    return Shape(
        _condition(binder, "--where", options.where, definitions),
        _condition(binder, "--split-on", options.split_on, definitions),
        length("--split-gap", options.split_gap),
        length("--split-every", options.split_every),
    )


def watched_until(task: Task, last_time: int) -> Task:
    """The task with `log-end` replaced by its time."""
    if task.scope.observed_until != "log-end":
        return task
    return replace(task, scope=replace(task.scope, observed_until=last_time))


def _condition(binder: Binder, flag: str, text: str | None, definitions: Definitions) -> Formula | None:
    if text is None:
        return None
    try:
        condition = parse_condition(text, definitions)
    except UserError as error:
        raise UserError(f"In {flag}: {error}") from None
    return binder.bind(condition, flag)
