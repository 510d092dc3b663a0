"""A trial that places the levels, or tries the given ones, and sizes the population.

Levels that adapt to the very runs that they count bias the estimate. So the pilot's runs count for nothing, and the
repetitions that follow all use its levels, with fresh runs.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from blackbox.generator.independence import check_independence
from blackbox.generator.seeds import simulator_stream
from blackbox.rare.history import MOST_ROWS
from blackbox.rare.options import MOST_LEVELS, read_levels
from blackbox.rare.runs import Walker
from blackbox.rare.score import Floats, Given, Score, derive_score, sooner_is_better
from blackbox.rare.stage import GOAL, WON, Level, Population, Stage, clone, populate, run_stage
from monitors.batch import Integers

Stall = Literal["died_out", "too_many_levels", "too_costly", "max_runs"]

COARSE_SHARE = 0.01
# With a coarse score, this much work is only begun for a user who has set a limit of their own.
_MOST_STEPS_UNASKED = 5e8
_RUNS = 600
_MOST_RUNS = 300_000
_MOST_BYTES = 1 << 26
_ENOUGH_SURVIVORS = 12
# The work for a given error is flat for shares from a half to a fifth. Fewer levels have less overhead.
_SHARE, _LEAST_SHARE, _MOST_SHARE = 0.25, 0.1, 0.6


@dataclass(frozen=True)
class Plan:
    score: Score
    violations: bool  # Most runs satisfy the formula, so the rare event is that one does not.
    levels: tuple[Level, ...]  # The last is GOAL.
    shares: tuple[float, ...]  # Roughly how many pass each level that the pilot tried.
    stalled: Stall | None
    hardest_share: float
    plain: tuple[int, int]  # The pilot's first runs are plain ones: how many hit, of how many.
    steps_per_plain_run: float
    room: int  # The most runs to hold at once.
    runs: int
    steps: int
    sightings: dict[tuple[str, str], bool]


class _OutOfRuns(Exception):
    pass


def make_plan(walker: Walker, operator: int, most_runs: int, unit: int) -> Plan:
    check_independence(walker.model, walker.job)
    pilot = _Pilot(walker, most_runs, simulator_stream(walker.job.seed, operator, 0, unit))
    given = walker.job.options.rare.levels
    stalled: Stall | None
    try:
        stalled = pilot.place_levels() if given is None else pilot.try_levels(read_levels(given))
    except _OutOfRuns:
        stalled = "max_runs"
    hardest = min(pilot.shares, default=1.0)
    if stalled is None and pilot.is_too_costly():
        stalled, kept = "too_costly", pilot.shares.index(hardest)
        del pilot.levels[kept:], pilot.shares[kept:]
    return Plan(
        pilot.score,
        pilot.violations,
        (*pilot.levels, GOAL),
        tuple(pilot.shares),
        stalled,
        hardest,
        pilot.plain,
        pilot.steps_per_plain_run,
        pilot.room,
        pilot.runs,
        pilot.steps,
        pilot.walker.reader.sightings,
    )


class _Pilot:
    def __init__(self, walker: Walker, most_runs: int, rng: np.random.Generator) -> None:
        self.walker, self.most_runs, self.rng = walker, most_runs, rng
        self.levels: list[Level] = []
        self.shares: list[float] = []
        self.runs = self.steps = 0
        self.plain = (0, 0)
        self.entrance: Population | None = None  # None: the model's initial states.
        initial, job = walker.start(_RUNS, rng), walker.job
        self.room = min(
            _MOST_RUNS, max(_RUNS, _MOST_BYTES * _RUNS // sum(part.nbytes for part in initial.state.values()))
        )

        def choose_score() -> Score:
            if walker.term:
                return Given(walker.term)
            return derive_score(self.walker.path, walker.columns(initial), job.clock, job.horizon)

        self.score = choose_score()
        size = min(_RUNS, most_runs)
        hits = len(self.run(GOAL, size).origins)
        self.steps_per_plain_run = self.steps / size
        self.violations = 2 * hits > size
        self.plain = (size - hits if self.violations else hits, size)
        if self.violations:
            self.walker = walker.negated()
            self.score = choose_score()

    def run(self, level: Level, size: int, peaks: bool = False) -> Stage:
        if self.runs + size > self.most_runs:
            raise _OutOfRuns
        if self.entrance is None:
            entering = populate(self.walker, self.score, size, self.rng)
        else:
            entering = self.entrance.take(clone(np.array([len(self.entrance.runs)]), size, self.rng))
        stage = run_stage(self.walker, self.score, entering, level, self.rng, peaks=peaks)
        self.runs, self.steps = self.runs + size, self.steps + stage.steps
        if self.entrance is None and level == GOAL:
            self.plain = (self.plain[0] + len(stage.origins), self.plain[1] + size)
        self.room = min(self.room, max(_RUNS, MOST_ROWS * size // (8 * entering.history.size + 1)))
        return stage

    def is_too_costly(self) -> bool:
        options = self.walker.job.options
        if min(self.shares) >= COARSE_SHARE or options.sampling.max_runs or options.sampling.timeout:
            return False
        runs_at_a_level = sum(1 / share for share in self.shares) * max((2 / options.rare.wanted_error) ** 2, 200)
        return runs_at_a_level * len(self.shares) * self.steps / self.runs > _MOST_STEPS_UNASKED

    def sizes(self, first: float = _RUNS) -> list[int]:
        """Ever larger tries, for a level that few runs pass."""
        size, sizes = min(max(int(first), _RUNS), self.room), []
        while size < self.room:
            sizes.append(size)
            size *= 8
        return [*sizes, self.room]

    def climb(self, level: Level, expected_share: float = 1.0) -> bool:
        """Take this level, unless no run passes it."""
        for size in self.sizes(100 / expected_share):
            stage = self.run(level, min(size, self.room))
            if len(stage.origins) >= _ENOUGH_SURVIVORS or size >= self.room:
                break
        if not len(stage.origins):
            return False
        self.shares.append(len(stage.origins) / stage.entered)
        if level != GOAL:
            self.levels.append(level)
            self.entrance = stage.survivors
        return True

    def try_levels(self, given: tuple[float, ...]) -> Literal["died_out"] | None:
        return None if all(self.climb(level) for level in (*map(Level, given), GOAL)) else "died_out"

    def place_levels(self) -> Literal["died_out", "too_many_levels"] | None:
        tie_break = sooner_is_better(self.walker.path, self.walker.job.clock)
        while len(self.levels) < MOST_LEVELS:
            # A tie-break picks among the runs at hand, and soon leaves only clones. So it is not used twice running.
            previous = self.levels[-1] if self.levels else None
            may_break_tie = tie_break and previous is not None and previous.by is None
            for size in self.sizes():
                peaks = self.run(GOAL, min(size, self.room), peaks=True).peaks
                assert peaks is not None
                choice = _next_level(*peaks, may_break_tie)
                if size >= self.room or (choice and choice[1] * size >= _ENOUGH_SURVIVORS):
                    break
            if choice is None:
                return "died_out"
            if choice[0] == GOAL:
                self.shares.append(choice[1])
                return None
            if not self.climb(*choice):
                return "died_out"
        return "too_many_levels"


def _next_level(best: Floats, times: Integers, may_break_tie: bool) -> tuple[Level, float] | None:
    """The level that about `_SHARE` of these runs passed, and the share that did. None if they all tie."""
    if (won := float(np.mean(best == WON))) >= _LEAST_SHARE:
        return GOAL, won
    scores, counts = np.unique(best, return_counts=True)
    shares = np.cumsum(counts[::-1])[::-1] / len(best)
    # A level that every run passes is no level.
    if len(scores) == 1:
        return None
    chosen = 1 + int(np.argmin(np.abs(np.log(shares[1:] / _SHARE))))
    level = Level(float(scores[chosen]))
    if may_break_tie and not _LEAST_SHARE <= shares[chosen] <= _MOST_SHARE:
        at_rank = np.lexsort((times, -best))[math.ceil(_SHARE * len(best))]
        sooner = replace(level, score=float(best[at_rank]), by=int(times[at_rank]))
        if (share := float(np.mean(sooner.passed(best, times)))) <= _MOST_SHARE:
            return sooner, share
    return level, float(shares[chosen])
