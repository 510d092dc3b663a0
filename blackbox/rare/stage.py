"""One stage of splitting: every run goes on until it passes the next level or has its verdict."""

from dataclasses import dataclass

import numpy as np

from blackbox.rare.history import History
from blackbox.rare.runs import SATISFIED, UNKNOWN, VIOLATED, Runs, Standstill, Walker, joined
from blackbox.rare.score import Floats, Score, measure
from monitors.batch import Booleans, Integers

WON = np.inf


@dataclass(frozen=True)
class Level:
    """Passed by a higher score, or by this score no later than `by`."""

    score: float
    by: int | None = None

    def passed(self, scores: Floats, times: Integers) -> Booleans:
        if self.by is None:
            return scores >= self.score
        return np.where(times <= self.by, scores >= self.score, scores > self.score)


# Passed only by satisfying the formula.
GOAL = Level(WON)


@dataclass(frozen=True)
class Population:
    runs: Runs
    scores: Floats  # WON for a run that has satisfied the formula.
    history: History

    def take(self, chosen: Integers) -> "Population":
        """These runs, each as often as it is named, with a history of their own."""
        runs = self.runs.take(chosen)
        history, runs.row[:] = self.history.only(runs.row)
        return Population(runs, self.scores[chosen], history)


@dataclass(frozen=True)
class Stage:
    survivors: Population
    origins: Integers  # For each survivor, its place in the population that entered. In rising order.
    entered: int
    steps: int
    # For each run that entered: its best score, and when it first had it. Only if asked for.
    peaks: tuple[Floats, Integers] | None


def populate(walker: Walker, score: Score, count: int, rng: np.random.Generator) -> Population:
    runs = walker.start(count, rng)
    return Population(runs, measure(score, walker.columns(runs), runs.time, runs.memory), History())


def run_stage(
    walker: Walker, score: Score, entering: Population, level: Level, rng: np.random.Generator, *, peaks: bool = False
) -> Stage:
    history, count = entering.history, len(entering.runs)
    best, best_time = entering.scores.copy(), entering.runs.time.copy()
    verdicts = np.where(entering.scores == WON, SATISFIED, UNKNOWN)
    last_rows, last_times = entering.runs.row.copy(), entering.runs.time.copy()
    through = level.passed(entering.scores, entering.runs.time)
    ids, arrived = np.flatnonzero(~through), np.flatnonzero(through)
    runs = entering.runs.take(ids)
    paused = [(arrived, entering.runs.take(arrived), entering.scores[arrived])]
    changed, rounds_to_check, steps = np.zeros(count, bool), 0, 0
    standstill = Standstill(walker, last_times)

    while len(ids):
        steps += len(ids)
        runs, wrote, _ = walker.step(runs, history, rng)
        standstill.check(ids, runs.time)
        changed[ids[wrote]] = True
        scores = measure(score, walker.columns(runs), runs.time, runs.memory)
        ended = walker.over(runs.time)
        through = level.passed(scores, runs.time) & ~ended

        # Asking late wastes steps and changes no outcome. Long histories cost more, so they are asked about less often.
        rounds_to_check -= 1
        if rounds_to_check <= 0 and len(asked := np.flatnonzero(changed[ids])):
            changed[:] = False
            verdicts[ids[asked]] = found = walker.verdicts(history, runs.row[asked], runs.time[asked])
            ended[asked[found == VIOLATED]] = True
            through[asked] = np.where(found == UNKNOWN, through[asked], found == SATISFIED)
            rounds_to_check = int(history.lengths(runs.row[asked]).max()) // 2
        if peaks:
            higher = np.flatnonzero((scores > best[ids]) & ~ended)
            best[ids[higher]], best_time[ids[higher]] = scores[higher], runs.time[higher]

        leaving = ended | through
        if len(left := np.flatnonzero(leaving)):
            last_rows[ids[left]], last_times[ids[left]] = runs.row[left], runs.time[left]
            if len(arrived := left[through[left]]):
                paused.append((ids[arrived], runs.take(arrived), scores[arrived]))
            staying = np.flatnonzero(~leaving)
            runs, ids = runs.take(staying), ids[staying]

    unsettled = np.flatnonzero(verdicts == UNKNOWN)
    verdicts[unsettled] = walker.verdicts(history, last_rows[unsettled], last_times[unsettled])
    best[verdicts == SATISFIED] = WON
    origins, survivors = _survivors(paused, verdicts, entering)
    return Stage(survivors, origins, count, steps, (best, best_time) if peaks else None)


def _survivors(
    paused: list[tuple[Integers, Runs, Floats]], verdicts: Integers, entering: Population
) -> tuple[Integers, Population]:
    # A run that has won is never stepped again, so the state in which it entered does as well as any.
    won = verdicts == SATISFIED
    for ids, _, _ in paused:
        won[ids] = False
    late = np.flatnonzero(won)
    parts = [*paused, (late, entering.runs.take(late), entering.scores[late])]
    ids, scores = np.concatenate([part[0] for part in parts]), np.concatenate([part[2] for part in parts])
    scores[verdicts[ids] == SATISFIED] = WON
    order = np.argsort(ids)
    order = order[verdicts[ids[order]] != VIOLATED]
    return ids[order], Population(joined([part[1] for part in parts]).take(order), scores[order], entering.history)


def clone(survivors: Integers, size: int, rng: np.random.Generator) -> Integers:
    """Fill groups with this many survivors each up to `size`: the survivor that each new run copies.

    Survivors share the places as evenly as possible, and each can expect the same number. Empty groups stay empty.
    """
    first, counts = (np.cumsum(survivors) - survivors)[survivors > 0, None], survivors[survivors > 0, None]
    return np.ravel(first + (np.arange(size) * counts + rng.integers(counts)) // size)
