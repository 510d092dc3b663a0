"""Splits the inputs into cubes of equal probability, and keeps those that can't be proved safe.

Each level halves every cube along one input, in turn, at that input's median within the cube. After n levels each cube
has probability 2^-n, so k kept cubes hold p* = k / 2^n. Two things save a solver call. Both only ever keep a cube:

- A half that holds a known failing input can't be safe. Such inputs are found by one run in each cube that has none.
- When the first half of a suspect cube is safe, the suspicion falls on the second. Intervals can suspect a cube
  wrongly, so this is not used twice in a row, and the last level's cubes are checked after all.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from blackbox.faults.distributions import Floats, Input
from blackbox.faults.execute import failing_lines
from blackbox.faults.intervals import Mask
from blackbox.faults.machine import Waiting
from blackbox.faults.program import Program
from blackbox.faults.prove import proved_safe

# A cube's position along an input must be exact in a double.
MOST_SPLITS_OF_AN_INPUT = 50
_BATCH = 1 << 14


@dataclass(frozen=True)
class Cubes:
    """Arrays are inputs × cubes. Together with the discarded ones, the cubes tile the inputs without a gap."""

    inputs: tuple[Input, ...]
    depth: int
    position: Floats  # Along each input, the number of equally likely slices before this one.
    low: Floats
    high: Floats
    witness: Floats  # A failing input inside the cube, or NaN.
    assumed: Mask  # Kept unchecked, because its other half was safe.

    def __len__(self) -> int:
        return len(self.assumed)

    @property
    def probability(self) -> float:
        return math.ldexp(len(self), -self.depth)

    @property
    def witnessed(self) -> Mask:
        known: Mask = ~np.isnan(self.witness[0])
        return known

    def slices(self, axis: int) -> int:
        return 1 << len(range(axis, self.depth, len(self.inputs)))

    def take(self, chosen: Mask) -> "Cubes":
        position, low, high, witness = (part[:, chosen] for part in (self.position, self.low, self.high, self.witness))
        return Cubes(self.inputs, self.depth, position, low, high, witness, self.assumed[chosen])

    def draw(self, chosen: NDArray[np.intp], rng: np.random.Generator) -> Floats:
        """One random input from each of these cubes."""
        points = np.empty((len(self.inputs), len(chosen)))
        for axis in range(len(self.inputs)):
            # Never 0 or 1, which stand for the ends of an unbounded input.
            share = (rng.integers(1 << 52, size=len(chosen)) + 0.5) / (1 << 52)
            points[axis] = self._inside(axis, chosen, share)
        return points

    def halves(self) -> "Cubes":
        """All lower halves, then all upper halves."""
        axis, count = self.depth % len(self.inputs), len(self)
        middle = self._inside(axis, np.arange(count), np.full(count, 0.5))
        position, low, high, witness = (
            np.tile(array, 2) for array in (self.position, self.low, self.high, self.witness)
        )
        position[axis] = 2 * position[axis] + np.repeat([0, 1], count)
        high[axis, :count] = low[axis, count:] = middle
        witness[:, (witness[axis] < low[axis]) | (witness[axis] > high[axis])] = np.nan
        return Cubes(self.inputs, self.depth + 1, position, low, high, witness, np.zeros(2 * count, bool))

    def _inside(self, axis: int, chosen: NDArray[np.intp], share: Floats) -> Floats:
        before, slices = self.position[axis, chosen], self.slices(axis)
        value = self.inputs[axis].quantile((before + share) / slices, (slices - before - share) / slices)
        return np.clip(value, self.low[axis, chosen], self.high[axis, chosen])


def whole_space(inputs: tuple[Input, ...]) -> Cubes:
    low, high = np.array([[item.low] for item in inputs]), np.array([[item.high] for item in inputs])
    return Cubes(inputs, 0, np.zeros_like(low), low, high, np.full_like(low, np.nan), np.zeros(1, bool))


@dataclass
class Search:
    """Refines cubes one level at a time, and counts the work."""

    program: Program
    loop_limit: int
    rng: np.random.Generator
    waiting: Waiting = lambda: None
    use_siblings: bool = True
    use_counterexamples: bool = True
    solver_calls: int = 0
    saved_by_sibling: int = 0
    saved_by_counterexample: int = 0
    runs: int = 0
    effort: int = 0

    def deepen(self, parents: Cubes) -> Cubes:
        cubes, count = parents.halves(), len(parents)
        first = np.arange(2 * count) < count
        unknown = ~cubes.witnessed
        safe = self._safe(cubes, unknown & first)
        assumed = unknown & np.concatenate([np.zeros(count, bool), safe[:count] & ~parents.assumed]) & self.use_siblings
        safe |= self._safe(cubes, unknown & ~first & ~assumed)
        self.saved_by_counterexample += int(cubes.witnessed.sum())
        self.saved_by_sibling += int(assumed.sum())
        kept = replace(cubes, assumed=assumed).take(~safe)
        return self._probe(kept) if self.use_counterexamples else kept

    def finish(self, cubes: Cubes) -> Cubes:
        unchecked = cubes.assumed & ~cubes.witnessed
        self.saved_by_sibling -= int(unchecked.sum())
        return cubes.take(~self._safe(cubes, unchecked))

    def _safe(self, cubes: Cubes, asked: Mask) -> Mask:
        safe = np.zeros(len(cubes), bool)
        for batch in _batches(asked):
            self.waiting()
            low, high = cubes.low[:, batch], cubes.high[:, batch]
            safe[batch], effort = proved_safe(self.program, low, high, self.loop_limit, self.waiting)
            self.effort += effort
            self.solver_calls += len(batch)
        return safe

    def _probe(self, cubes: Cubes) -> Cubes:
        witness = cubes.witness.copy()
        for batch in _batches(~cubes.witnessed):
            points = cubes.draw(batch, self.rng)
            failed = failing_lines(self.program, points, self.loop_limit, self.waiting) > 0
            witness[:, batch[failed]] = points[:, failed]
            self.runs += len(batch)
        return replace(cubes, witness=witness)


def _batches(chosen: Mask) -> Iterator[NDArray[np.intp]]:
    indices = np.flatnonzero(chosen)
    return (indices[start : start + _BATCH] for start in range(0, len(indices), _BATCH))
