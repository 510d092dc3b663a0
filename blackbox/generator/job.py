"""What every run is watched for, and for how long."""

from dataclasses import dataclass, fields
from functools import cached_property

from blackbox.generator.seeds import choose_seed
from blackbox.options import Options, flag
from blackbox.questions import Question
from monitors import syntax
from monitors.batch import Rows
from monitors.clock import FOREVER, Clock, horizon
from monitors.errors import UserError, shown
from monitors.monitor import check_semantics
from monitors.parser import parse_duration
from monitors.printer import show
from monitors.syntax import Formula, Probability, Temporal

# In ticks: 2.3 billion plain units, or 73 years.
LONGEST_RUN = 2**61 - 2**51

_TRACE_OPTIONS_THAT_APPLY = ("rows", "missing", "complete")


@dataclass(frozen=True)
class Job:
    paths: tuple[Formula, ...]
    clock: Clock
    rows: Rows
    limit: int  # --horizon in ticks, or FOREVER
    seed: int
    options: Options

    @cached_property
    def needed(self) -> int:
        """The ticks after which every verdict is settled, or FOREVER."""
        return max(horizon(path, self.clock) for path in self.paths)

    @cached_property
    def horizon(self) -> int:
        """The last tick of a run that is looked at."""
        return min(self.needed, self.limit)

    @cached_property
    def horizon_time(self) -> float:
        return self.horizon / self.clock.per_bare

    @cached_property
    def only_changes_matter(self) -> bool:
        """Whether a row that repeats the one before it leaves every verdict as it is."""
        parts = (part for path in self.paths for part in syntax.walk(path))
        return self.rows == "states" and not any(isinstance(part, Temporal) and part.operator == "X" for part in parts)

    @property
    def time_column(self) -> str:
        return self.options.columns.time or "time"

    @property
    def recording(self) -> bool:
        return self.options.sampling.save_traces is not None


def read_job(question: Question) -> Job:
    options = question.options
    clock = Clock.in_unit(options.columns.time_unit)
    limit = FOREVER
    if (text := options.sampling.horizon) is not None:
        try:
            limit = clock.ticks(parse_duration(text, question.definitions))
        except UserError as error:
            raise UserError(f"--horizon is {shown(text)}; it must be a duration, such as 100.\n{error}") from None
        if limit <= 0:
            raise UserError(f"--horizon is {shown(text)}; it must be above 0.")
    rows = options.traces.rows or "states"
    for operator in syntax.walk(question.formula):
        if isinstance(operator, Probability):
            check_semantics(operator.path, rows)
            _check_length(operator.path, min(horizon(operator.path, clock), limit))
    paths = tuple(operator.path for operator in syntax.operators(question.formula))
    return Job(paths, clock, rows, limit, choose_seed(options.sampling.seed), options)


def log_only_flags(options: Options) -> list[str]:
    """The flags given that select or reshape a log's rows, and mean nothing for a simulator."""
    names = [declared.name for group in (options.traces, options.shape) for declared in fields(group)]
    given = options.given()
    return [flag(name) for name in [*names, "by"] if name in given and name not in _TRACE_OPTIONS_THAT_APPLY]


def _check_length(path: Formula, ticks: int) -> None:
    if ticks == FOREVER:
        raise UserError(
            f"{show(path)} has no time bound, so a run could go on for ever. Give it one, as in F<=100, or add "
            "--horizon 100: runs that are undecided by then count as unknown."
        )
    if ticks > LONGEST_RUN:
        raise UserError(
            f"{show(path)} looks too far ahead: a run lasts at most 2.3 billion time units, or 73 years with "
            "--time-unit. Let the simulator count in a larger unit."
        )
