"""What a method is asked to do for one operator, and what it hands back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from blackbox.generator.faults import SimulatorError, reproducible
from blackbox.generator.progress import OutOfTime
from blackbox.rare.runs import Walker

DEFAULT_MAX_RUNS = 50_000_000


@dataclass
class Finding:
    """It is about the rare outcome, and is filled in as the work goes, so that an interrupt loses nothing."""

    violations: bool = False  # The rare outcome is that the formula is violated.
    estimate: float | None = None
    interval: tuple[float, float] = (0.0, 1.0)
    # Set if the interval's upper end is in doubt: a higher one that is not. A threshold is decided with this.
    safe_high: float | None = None
    runs: int = 0
    hits: int = 0
    steps: int = 0
    stopped_by: str = "rule"  # Or max-runs, timeout, interrupt, or stalled: more work would not help.
    figures: dict[str, Any] = field(default_factory=dict)
    sightings: dict[tuple[str, str], bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Task:
    walker: Walker
    number: int  # The operator's, which keeps its random numbers apart from the others'.
    alpha: float
    expects_violations: bool  # The threshold is near 1.
    waiting: Callable[[], None]

    @property
    def most_runs(self) -> int:
        return self.walker.job.options.sampling.max_runs or DEFAULT_MAX_RUNS

    @property
    def relative_error(self) -> float:
        return self.walker.job.options.rare.wanted_error


@contextmanager
def stoppable(task: Task, finding: Finding) -> Iterator[None]:
    try:
        yield
    except SimulatorError as error:
        where = f"a batch after run {finding.runs:,}" if finding.runs else "the first batch of runs"
        raise reproducible(error, task.walker.job.seed, where) from None
    except OutOfTime:
        finding.stopped_by = "timeout"
    except KeyboardInterrupt:
        finding.stopped_by = "interrupt"
