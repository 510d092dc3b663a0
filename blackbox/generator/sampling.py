"""The loop: hand out units of runs, and feed their verdicts to the rules until all have stopped."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Protocol

from blackbox.generator.endings import Endings
from blackbox.generator.faults import reproducible
from blackbox.generator.function_runs import FunctionRuns
from blackbox.generator.job import Job
from blackbox.generator.loading import load_simulator, load_step_model
from blackbox.generator.nesting import MOST_TESTS
from blackbox.generator.plans import Plan
from blackbox.generator.progress import OutOfTime, progress
from blackbox.generator.rules.estimates import anytime_interval
from blackbox.generator.rules.rule import Sequential
from blackbox.generator.runs import Done, Unit
from blackbox.generator.saving import TraceWriter
from blackbox.generator.step_model import StepModel
from blackbox.generator.step_runs import StepRuns
from blackbox.generator.watchdog import Lost
from blackbox.generator.workers import run_in_order
from monitors.errors import UserError, counted
from reports.text import percent, percent_range

# Without --max-runs, a rule with no bound of its own gives up here: some never stop if the probability is 0.
DEFAULT_MAX_RUNS = 10_000_000


class Source(Protocol):
    """Makes and judges runs. It is picklable."""

    def __call__(self, unit: Unit) -> Done: ...

    def size_after(self, made: int, planned: int | None) -> int:
        """The next unit's size. It must not depend on timing or on --jobs, since units decide the random numbers."""


@dataclass
class Sample:
    """What the runs so far have shown."""

    tests: list[Sequential | None]  # one for each plan
    most_runs: int
    stopped_by: str = "rule"  # or max-runs, timeout, interrupt
    warnings: dict[str, None] = field(default_factory=dict)
    sightings: dict[tuple[str, str], bool] = field(default_factory=dict)
    # Only whether the units' first runs differ is of interest, so two fingerprints are enough.
    fingerprints: set[bytes] = field(default_factory=set)
    units: int = 0
    followed_seed: bool = False
    endings: Endings = field(default_factory=Endings)

    @property
    def runs(self) -> int:
        return max((test.tally.runs for test in self.tests if test), default=0)

    @property
    def open(self) -> list[Sequential]:
        return [test for test in self.tests if test and test.conclusion is None]

    def add(self, done: Done) -> None:
        for test, outcomes in zip(self.tests, done.outcomes, strict=True):
            if test:
                test.add(outcomes)
        self.units += 1
        self.endings += done.endings
        self.followed_seed = self.followed_seed or done.followed_seed
        self.warnings.update(dict.fromkeys(done.warnings))
        for wanted, seen in done.sightings.items():
            self.sightings[wanted] = seen or self.sightings.get(wanted, False)
        if done.fingerprint and len(self.fingerprints) < 2:
            self.fingerprints.add(done.fingerprint)


def attach(job: Job, plans: list[Plan]) -> Source:
    sampling = job.options.sampling
    if nested := [plan.inner_risk for plan in plans if plan.inner_risk]:
        if job.options.traces.missing != "unknown":
            raise UserError(f"--missing {job.options.traces.missing} can't be used with a P inside a path. Drop it.")
        return StepRuns(load_step_model(sampling, "A P inside a path"), job, min(nested) / MOST_TESTS)
    if sampling.simulator_cmd is not None:
        from blackbox.generator.command_runs import CommandRuns

        return CommandRuns(job)
    simulator = load_simulator(sampling)
    if not isinstance(simulator, StepModel):
        return FunctionRuns(simulator, job)
    if job.options.traces.missing == "hold":
        raise UserError("--missing hold does not apply to a step model, whose states are whole. Drop it.")
    return StepRuns(simulator, job, 0.0)


def sample(source: Source, job: Job, plans: list[Plan], writer: TraceWriter | None) -> Sample:
    sampling = job.options.sampling
    sizes = [plan.rule.planned for plan in plans if plan.rule]
    planned = None if None in sizes else max(filter(None, sizes), default=0)
    most = sampling.max_runs or max(size or DEFAULT_MAX_RUNS for size in sizes or [0])
    so_far = Sample([Sequential(plan.rule) if plan.rule else None for plan in plans], most)
    if not so_far.open:
        return so_far
    try:
        with (
            progress(lambda: _status(so_far, planned, sampling.confidence), sampling.timeout) as waiting,
            closing(run_in_order(source, _units(source, most, planned), job.options, waiting)) as results,
        ):
            for done in results:
                before = so_far.runs
                so_far.add(done)
                if writer:
                    writer.add(done, so_far.runs - before)
                if not so_far.open:
                    return so_far
                if done.failure:
                    raise done.failure
        so_far.stopped_by = "max-runs"
    except Lost as lost:
        unit = next(unit for unit in _units(source, most, planned) if unit.first > so_far.runs)
        place = getattr(source, "place", str)(Unit(lost.run, 1) if lost.run else unit)
        raise reproducible(lost, job.seed, place) from None
    except OutOfTime:
        so_far.stopped_by = "timeout"
    except KeyboardInterrupt:
        so_far.stopped_by = "interrupt"
    return so_far


def _units(source: Source, most: int, planned: int | None) -> Iterator[Unit]:
    made, last = 0, min(most, planned or most)
    while made < last:
        size = min(source.size_after(made, planned), last - made)
        yield Unit(made + 1, size)
        made += size


def _status(so_far: Sample, planned: int | None, confidence: float) -> str:
    if not so_far.runs or not so_far.open:
        return "Simulating"
    tally = so_far.open[0].tally
    of = f" of {planned:,}" if planned else ""
    share = percent((tally.satisfied + tally.unknown / 2) / tally.runs)
    return f"{counted(tally.runs, 'run')}{of}: {share} ({percent_range(anytime_interval(tally, 1 - confidence))})"
