"""Runs of a step model, advanced together and dropped as their verdicts settle."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError, reproducible
from blackbox.generator.independence import check_independence
from blackbox.generator.job import Job
from blackbox.generator.nesting import InnerTest, name_inner_operators
from blackbox.generator.readings import Reader
from blackbox.generator.rules.rule import Outcomes
from blackbox.generator.runs import Done, Runs, Unit
from blackbox.generator.seeds import positions, simulator_stream
from blackbox.generator.step_model import MOST_STEPS_AT_ONCE, State, StepModel, never_advances, size, take
from blackbox.generator.ticks import elapsed_ticks
from blackbox.generator.watchers import choose_watcher, observed_until
from monitors.batch import Booleans, Integers
from monitors.clock import FOREVER
from monitors.syntax import Formula

# Large enough to hide NumPy's cost for each call, and small enough for the arrays to stay in the cache.
LARGEST_UNIT = 32_768


class StepRuns:
    def __init__(self, model: StepModel, job: Job, inner_risk: float) -> None:
        """`inner_risk` is that of one test of an inner `P` in one state."""
        paths, inner = name_inner_operators(job.paths)
        self._model, self._job = model, replace(job, paths=paths)
        self._reader = Reader(paths, job.options)
        self._inner: Mapping[str, InnerTest] = {
            name: InnerTest(operator, job, inner_risk, self._sampler(operator.path, inner_risk))
            for name, operator in inner.items()
        }

    def __call__(self, unit: Unit) -> Done:
        if unit.first == 1:
            check_independence(self._model, self._job)
        rng = simulator_stream(self._job.seed, unit.first)
        # Freeing one large block teaches glibc to keep the steps' arrays, not to hand their pages back each time.
        np.empty(2**24, dtype=np.uint8)
        untouched = positions(rng)
        recorder = _Recorder(unit.size) if self._job.recording else None
        try:
            outcomes = self.follow(self._model.initial(unit.size, rng), rng, recorder)
        except SimulatorError as error:
            raise reproducible(error, self._job.seed, str(unit)) from None
        return Done(
            outcomes,
            recorded=[recorder.runs()] if recorder else [],
            followed_seed=positions(rng) != untouched,
            sightings=dict(self._reader.sightings),
            warnings=tuple(warning for test in self._inner.values() for warning in test.warnings()),
        )

    def size_after(self, made: int, planned: int | None) -> int:
        return min(max(256, made // 2, (planned or 0) // 8), LARGEST_UNIT)

    def follow(self, state: State, rng: np.random.Generator, recorder: "_Recorder | None" = None) -> Outcomes:
        """The verdicts, (paths, runs), of runs that start from these states at time 0."""
        job, reader = self._job, self._reader
        count = size(state)
        watcher = choose_watcher(job, count)
        runs = np.arange(count)
        elapsed, begin = np.zeros(count), np.zeros(count, dtype=np.int64)
        last_checked = begin.copy()
        for steps in itertools.count(1):
            columns = reader.columns(self._values(state, begin))
            truths = [reader.truth(condition, columns, len(runs)) for condition in watcher.conditions]
            if recorder:
                recorder.enter(runs, state, begin)
            # Dividing by a total rate of 0 is the natural way to a delay of infinity.
            with np.errstate(divide="ignore", over="ignore"):
                delay, state, log_ratio = self._model.step(state, rng)
                elapsed += delay * job.clock.per_bare
            if log_ratio is not None and log_ratio.any():
                raise SimulatorError(
                    "The model returns likelihood ratios, so its runs are biased on purpose, and counting them would "
                    "give a wrong probability. Use --method importance."
                )
            end = elapsed_ticks(elapsed)
            if end.max() > job.horizon:
                past = np.flatnonzero(end > job.horizon)
                end[past] = np.where(delay[past] == np.inf, FOREVER, job.horizon + 1)
            settled = watcher.see(runs, truths, begin, end)
            if recorder:
                recorder.leave(runs, settled, observed_until(begin, end, job))
            begin = end
            if settled.any():
                going = np.flatnonzero(~settled)
                if not len(going):
                    break
                runs, elapsed, begin, state = runs[going], elapsed[going], begin[going], take(state, going)
            if steps % MOST_STEPS_AT_ONCE == 0:
                if (stuck := begin == last_checked[runs]).any():
                    raise never_advances(begin[stuck][0] / job.clock.per_bare, MOST_STEPS_AT_ONCE)
                last_checked[runs] = begin
        return watcher.outcomes

    def _values(self, state: State, begin: Integers) -> Mapping[str, Any]:
        values: dict[str, Any] = {name: test.values(state) for name, test in self._inner.items()}
        if (time := self._job.time_column) in self._reader.names:
            values[time] = begin / self._job.clock.per_bare
        return values | state if values else state

    def _sampler(self, path: Formula, risk: float) -> Callable[[State, np.random.Generator], Outcomes]:
        return StepRuns(self._model, replace(self._job, paths=(path,)), risk).follow


class _Recorder:
    """Every state of every run, for --save-traces."""

    def __init__(self, count: int) -> None:
        self._runs: list[Integers] = []
        self._times: list[Integers] = []
        self._values: dict[str, list[NDArray[Any]]] = {}
        self._observed = np.zeros(count, dtype=np.int64)

    def enter(self, runs: Integers, state: State, begin: Integers) -> None:
        self._runs.append(runs)
        self._times.append(begin)
        for name, values in state.items():
            if values.ndim == 1:
                self._values.setdefault(name, []).append(values.copy())

    def leave(self, runs: Integers, settled: Booleans, observed: Integers) -> None:
        self._observed[runs[settled]] = observed[settled]

    def runs(self) -> Runs:
        lengths = np.zeros(len(self._observed), dtype=np.int64)
        for runs in self._runs:
            lengths[runs] += 1
        starts = np.concatenate([[0], np.cumsum(lengths)])

        def by_run(steps: list[NDArray[Any]]) -> NDArray[Any]:
            column = np.empty(starts[-1], dtype=np.result_type(*{values.dtype for values in steps}))
            for step, (runs, values) in enumerate(zip(self._runs, steps, strict=True)):
                column[starts[runs] + step] = values
            steps.clear()
            return column

        values = {name: by_run(steps) for name, steps in self._values.items()}
        return Runs(starts, by_run(self._times), self._observed, values)
