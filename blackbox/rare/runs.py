"""Runs of a step model that can be paused and cloned, and whose verdicts are the monitor's own."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from blackbox.generator.faults import SimulatorError
from blackbox.generator.job import Job
from blackbox.generator.readings import Reader
from blackbox.generator.step_model import MOST_STEPS_AT_ONCE, State, StepModel, never_advances, take
from blackbox.generator.ticks import elapsed_ticks
from blackbox.rare.history import MOST_CONDITIONS, NO_ROW, History, encode
from blackbox.rare.score import Floats, Memory
from monitors import syntax
from monitors.batch import Booleans, Integers
from monitors.clock import FOREVER
from monitors.conditions import Columns
from monitors.errors import UserError
from monitors.monitor import monitor
from monitors.printer import show
from monitors.syntax import Comparison, Number, Probability, Term, negate

VIOLATED, UNKNOWN, SATISFIED = -1, 0, 1


@dataclass(frozen=True)
class Runs:
    """Each has just arrived in its state. Its rows before that are in a `History`."""

    state: State
    elapsed: Floats  # In ticks, before rounding.
    time: Integers  # FOREVER once the state before was absorbing.
    row: Integers  # Its last row.
    code: Integers  # The conditions' values in that row.
    memory: Memory

    def __len__(self) -> int:
        return len(self.time)

    def take(self, chosen: Integers) -> "Runs":
        time, row, code = (part[chosen] for part in (self.time, self.row, self.code))
        memory = {slot: times[chosen] for slot, times in self.memory.items()}
        return Runs(take(self.state, chosen), self.elapsed[chosen], time, row, code, memory)


def joined(parts: list[Runs]) -> Runs:
    return Runs(
        {name: np.concatenate([part.state[name] for part in parts]) for name in parts[0].state},
        np.concatenate([part.elapsed for part in parts]),
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.code for part in parts]),
        {slot: np.concatenate([part.memory[slot] for part in parts]) for slot in parts[0].memory},
    )


class Step(NamedTuple):
    runs: Runs
    wrote: Integers  # The runs that gained a row.
    log_ratio: Floats | None


class Walker:
    """Moves runs on and judges them, for a job with one path. `term` is the user's score, if there is one."""

    def __init__(self, model: StepModel, job: Job, term: Term | None = None) -> None:
        self.model, self.job, self.term = model, job, term
        (self.path,) = job.paths
        self.conditions = syntax.conditions(self.path)
        if any(isinstance(condition, Probability) for condition in self.conditions):
            raise UserError(
                "A rare-event method can't take a P inside a path: the inner test's errors would be far more common "
                "than the event. Replace the inner P by a condition, or drop --method."
            )
        if len(self.conditions) > MOST_CONDITIONS:
            raise UserError(f"A rare-event method takes at most {MOST_CONDITIONS} different conditions in a path.")
        scored = [] if term is None else [Comparison("=", term, Number(Decimal(0)))]
        self.reader = Reader([self.path, *scored], job.options)

    def negated(self) -> "Walker":
        return Walker(self.model, replace(self.job, paths=(negate(self.path),)), self.term)

    def start(self, count: int, rng: np.random.Generator) -> Runs:
        state = self.model.initial(count, rng)
        return Runs(state, np.zeros(count), np.zeros(count, np.int64), np.full(count, NO_ROW), np.full(count, -1), {})

    def columns(self, runs: Runs) -> Columns:
        if (time := self.job.time_column) in self.reader.names:
            return self.reader.columns({time: runs.time / self.job.clock.per_bare} | runs.state)
        return self.reader.columns(runs.state)

    def step(self, runs: Runs, history: History, rng: np.random.Generator) -> Step:
        """One step of each run. `runs` is used up, except for its times."""
        job, columns = self.job, self.columns(runs)
        code = encode([self.reader.truth(condition, columns, len(runs)) for condition in self.conditions], len(runs))
        with np.errstate(divide="ignore", over="ignore"):
            delay, state, log_ratio = self.model.step(runs.state, rng)
            elapsed = runs.elapsed + delay * job.clock.per_bare
        self._check_ratio(log_ratio)
        time = elapsed_ticks(elapsed)
        time[delay == np.inf] = FOREVER
        wrote = np.flatnonzero(code != runs.code) if job.only_changes_matter else np.arange(len(runs))
        if job.rows == "states":
            # A state that is left at once never held.
            wrote = wrote[time[wrote] > runs.time[wrote]]
        if len(wrote):
            runs.code[wrote] = code[wrote]
            runs.row[wrote] = history.append(runs.row[wrote], runs.time[wrote], code[wrote])
        return Step(Runs(state, elapsed, time, runs.row, runs.code, runs.memory), wrote, log_ratio)

    def verdicts(self, history: History, rows: Integers, arrivals: Integers) -> Integers:
        """`peek`, for runs that must have a verdict if they are over."""
        verdicts = self.peek(history, rows, arrivals)
        if (self.over(arrivals) & (verdicts == UNKNOWN)).any():
            raise self._undecided()
        return verdicts

    def peek(self, history: History, rows: Integers, arrivals: Integers) -> Integers:
        """The verdicts on runs with these last rows, from all that happened before these times."""
        observed = np.where(arrivals == FOREVER, FOREVER, np.minimum(arrivals - 1, self.job.horizon))
        verdicts = np.full(len(rows), UNKNOWN)
        # A run in the middle of an instant may have more rows to come at that instant.
        ready = np.flatnonzero((rows != NO_ROW) & (history.times(rows) <= observed))
        if len(ready):
            batch = history.batch(rows[ready], observed[ready], self.conditions)
            truth = monitor(self.path, batch, self.job.clock, self.job.rows).verdicts
            verdicts[ready] = np.where(truth.surely, SATISFIED, np.where(truth.possibly, UNKNOWN, VIOLATED))
        return verdicts

    def over(self, arrivals: Integers) -> Booleans:
        return arrivals > self.job.horizon

    def _check_ratio(self, log_ratio: Floats | None) -> None:
        if self.job.options.sampling.method != "importance":
            if log_ratio is not None and log_ratio.any():
                raise SimulatorError(
                    "The model returns likelihood ratios, and splitting would ignore them. Use --method importance, "
                    "or the model without its tilt."
                )
        elif log_ratio is None:
            raise SimulatorError(
                "--method importance needs step to return a third value: the log of the step's true probability over "
                "its tilted one. --method splitting needs no change to the model."
            )

    def _undecided(self) -> SimulatorError:
        cause = "A condition read NaN or divided by zero: mend the model, or add --missing false."
        if self.job.needed > self.job.horizon:
            cause = "Give the formula a time bound within the horizon, or raise --horizon."
        return SimulatorError(
            f"A run left {show(self.path)} undecided at time {self.job.clock.time_text(self.job.horizon)}. "
            f"A rare-event method needs every verdict, as one unknown run could outweigh all the hits. {cause}"
        )


class Standstill:
    """Notices a run whose time has stopped."""

    def __init__(self, walker: Walker, times: Integers) -> None:
        self._per_bare, self._times, self._steps = walker.job.clock.per_bare, times.copy(), 0

    def check(self, ids: Integers, times: Integers) -> None:
        self._steps += 1
        if self._steps % MOST_STEPS_AT_ONCE == 0:
            if (stuck := self._times[ids] == times).any():
                raise never_advances(times[stuck][0] / self._per_bare, MOST_STEPS_AT_ONCE)
            self._times[ids] = times
