"""What the monitor needs to know of each run so far. Clones share their past, so cloning copies one number."""

from collections.abc import Sequence

import numpy as np

from monitors.batch import Batch, Booleans, Integers, Truth
from monitors.errors import UserError
from monitors.syntax import Formula

# A row keeps two bits for each condition.
MOST_CONDITIONS = 31
MOST_ROWS = 1 << 24
NO_ROW = -1


def encode(truths: Sequence[Truth[Booleans]], runs: int) -> Integers:
    code = np.zeros(runs, np.int64)
    for number, truth in enumerate(truths):
        if truth.definite:
            code += truth.surely * (3 << 2 * number)
        else:
            code += truth.surely * (1 << 2 * number) + truth.possibly * (2 << 2 * number)
    return code


class History:
    """A forest of rows, each with a time, the conditions' values, and the row before it. A run is its last row."""

    def __init__(self) -> None:
        self.size = 0
        self._table = np.zeros((4, 1024), np.int64)  # time, code, previous row, rows up to here

    def append(self, previous: Integers, times: Integers, codes: Integers) -> Integers:
        return self._add(times, codes, previous, self.lengths(previous) + 1)

    def times(self, rows: Integers) -> Integers:
        times: Integers = self._table[0, rows]
        return times

    def lengths(self, rows: Integers) -> Integers:
        return np.where(rows == NO_ROW, 0, self._table[3, rows])

    def batch(self, lasts: Integers, observed: Integers, conditions: Sequence[Formula]) -> Batch:
        starts, rows = self._unroll(lasts)
        codes, truths = self._table[1, rows], {}
        for number, condition in enumerate(conditions):
            surely, possibly = (codes & (bit << 2 * number) != 0 for bit in (1, 2))
            truths[condition] = Truth(surely, surely if np.array_equal(surely, possibly) else possibly)
        return Batch(starts, self.times(rows), observed, truths)

    def only(self, lasts: Integers) -> tuple["History", Integers]:
        """A history without the rows that these runs don't need, and their last rows in it."""
        needed = np.zeros(self.size + 1, bool)  # The extra entry is NO_ROW's.
        needed[NO_ROW] = True
        frontier = lasts
        while len(frontier := frontier[~needed[frontier]]):
            needed[frontier] = True
            frontier = self._table[2, frontier]
        renumbered = np.cumsum(needed) - 1
        renumbered[NO_ROW] = NO_ROW
        times, codes, previous, lengths = self._table[:, np.flatnonzero(needed[:-1])]
        kept = History()
        kept._add(times, codes, renumbered[previous], lengths)
        return kept, renumbered[lasts]

    def _add(self, *columns: Integers) -> Integers:
        first, self.size = self.size, self.size + len(columns[0])
        if self.size > MOST_ROWS:
            raise UserError(
                f"The formula's conditions changed more than {MOST_ROWS:,} times in one batch of runs, which is more "
                "than can be kept. Shorten the formula's time bound."
            )
        if self.size > self._table.shape[1]:
            larger = np.zeros((4, min(2 * self.size, MOST_ROWS)), np.int64)
            larger[:, :first] = self._table[:, :first]
            self._table = larger
        self._table[:, first : self.size] = columns
        return np.arange(first, self.size)

    def _unroll(self, lasts: Integers) -> tuple[Integers, Integers]:
        starts = np.concatenate([[0], np.cumsum(self.lengths(lasts))])
        rows = np.empty(starts[-1], np.int64)
        places, current = starts[1:] - 1, lasts
        while len(current):
            rows[places] = current
            current = self._table[2, current]
            going = current != NO_ROW
            places, current = places[going] - 1, current[going]
        return starts, rows
