"""What a monitor is given: whole traces, one after another, each in order of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from monitors.clock import FOREVER
from monitors.syntax import Formula

Booleans: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = Literal["events", "states"]

# Anything with & | and ~: an array with a value for each row or trace, or a set of times.
Where = TypeVar("Where", bound=Any)


@dataclass(frozen=True)
class Truth(Generic[Where]):
    """Three values as two sets: true is in both, unknown in `possibly` alone, false in neither.

    Where nothing is unknown the two are one object, and the work is done once.
    """

    surely: Where
    possibly: Where

    @property
    def definite(self) -> bool:
        return self.surely is self.possibly

    def __invert__(self) -> "Truth[Where]":
        surely = ~self.possibly
        return Truth(surely, surely if self.definite else ~self.surely)

    def __and__(self, other: "Truth[Where]") -> "Truth[Where]":
        surely = self.surely & other.surely
        return Truth(surely, surely if self.definite and other.definite else self.possibly & other.possibly)

    def __or__(self, other: "Truth[Where]") -> "Truth[Where]":
        surely = self.surely | other.surely
        return Truth(surely, surely if self.definite and other.definite else self.possibly | other.possibly)

    def at(self, index: Any) -> "Truth[Booleans]":
        surely = self.surely[index]
        return Truth(surely, surely if self.definite else self.possibly[index])

    def combine(self, operator: str, other: "Truth[Where]") -> "Truth[Where]":
        match operator:
            case "&":
                return self & other
            case "|":
                return self | other
            case "=>":
                return ~self | other
        return (~self | other) & (self | ~other)


@dataclass(frozen=True)
class Batch:
    starts: Integers  # (traces + 1,) each trace's first row, then the number of rows. No trace is empty
    times: Integers  # (rows,) ticks, smaller in size than TIME_LIMIT
    observed: Integers  # (traces,) the tick up to which it was watched, at or after its last row; FOREVER if complete
    conditions: Mapping[Formula, Truth[Booleans]]  # (rows,) for each of `syntax.conditions(path)`

    @property
    def firsts(self) -> Integers:
        return self.starts[:-1]

    @property
    def lasts(self) -> Integers:
        return self.starts[1:] - 1

    @property
    def lengths(self) -> Integers:
        return np.diff(self.starts)

    def watched(self) -> Integers:
        """For how long each trace was watched, or FOREVER."""
        return np.where(self.observed == FOREVER, FOREVER, self.observed - self.times[self.firsts])

    def cut(self, traces: Integers, stops: Integers, observed: Integers) -> "Batch":
        """These traces, each without its rows from `stops` on."""
        starts, rows = gather_ranges(self.starts[traces], stops)
        conditions = {condition: truth.at(rows) for condition, truth in self.conditions.items()}
        return Batch(starts, self.times[rows], observed, conditions)

    def slice(self, first: int, stop: int) -> "Batch":
        return self.cut(np.arange(first, stop), self.starts[first + 1 : stop + 1], self.observed[first:stop])

    def rows_up_to(self, traces: Integers, times: Integers) -> Integers:
        """For each of these traces, the row after its last one at or before that time."""
        low, high = self.starts[traces], self.starts[traces + 1]
        while (unsure := low < high).any():
            middle = (low + high) // 2
            early = unsure & (self.times.take(middle, mode="clip") <= times)
            low, high = np.where(early, middle + 1, low), np.where(early, high, middle)
        return low


def gather_ranges(firsts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Ranges of rows put one after another: where each then starts, and the rows to take."""
    lengths = stops - firsts
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return starts, np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)


def fitting_runs(sizes: Integers, room: int) -> list[tuple[int, int]]:
    """Cut traces into runs whose sizes, less each run's last, add up to about `room` at most."""
    before = np.cumsum(sizes, dtype=np.float64) - sizes
    return list(pairwise([0, *(np.flatnonzero(np.diff(before // room)) + 1).tolist(), len(sizes)]))
