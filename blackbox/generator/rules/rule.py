"""The interface of a stopping rule."""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Counts: TypeAlias = NDArray[np.int64]
Outcomes: TypeAlias = NDArray[np.int8]

VIOLATED, UNKNOWN, SATISFIED = 0, 1, 2


@dataclass(frozen=True)
class Tally:
    runs: int = 0
    satisfied: int = 0
    unknown: int = 0

    @property
    def most(self) -> int:
        """How many satisfy if all the unknown runs do."""
        return self.satisfied + self.unknown

    @property
    def violated(self) -> int:
        return self.runs - self.most


@dataclass(frozen=True)
class Conclusion:
    above: bool | None = None  # a test's finding on the threshold; None if the unknown runs decide it
    interval: tuple[float, float] | None = None  # an estimate's
    estimate: float | None = None  # where it is not the share of runs that satisfy


class Rule(Protocol):
    """One object serves one sequence of runs."""

    @property
    def planned(self) -> int | None:
        """The most runs that it can need, if there is such a number."""

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        """Given the running totals after each further run, the position of the first at which to stop."""

    def conclude(self, tally: Tally) -> Conclusion:
        """What the runs show, once it has stopped."""


class Sequential:
    """Feeds outcomes to a rule. It stops at the same run however they are cut into batches."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.tally = Tally()
        self.conclusion: Conclusion | None = None

    def add(self, outcomes: Outcomes) -> None:
        if self.conclusion is not None or not len(outcomes):
            return
        runs = np.arange(self.tally.runs + 1, self.tally.runs + 1 + len(outcomes), dtype=np.int64)
        satisfied = self.tally.satisfied + np.cumsum(outcomes == SATISFIED, dtype=np.int64)
        most = self.tally.most + np.cumsum(outcomes != VIOLATED, dtype=np.int64)
        stop = self.rule.first_stop(runs, satisfied, most)
        last = -1 if stop is None else stop
        tally = Tally(int(runs[last]), int(satisfied[last]), int(most[last] - satisfied[last]))
        self.tally, self.conclusion = tally, None if stop is None else self.rule.conclude(tally)


def first_true(flags: NDArray[np.bool_]) -> int | None:
    position = int(flags.argmax())
    return position if flags[position] else None


def outcomes_of(surely: NDArray[np.bool_], possibly: NDArray[np.bool_]) -> Outcomes:
    return surely.astype(np.int8) + possibly
