"""Runs the program on inputs from the kept cubes, until a number of failures that is fixed in advance.

Stopping as soon as an interval looks narrow would make it cover less than it claims. Stopping at the k-th failure has
an exact interval of its own, from the negative binomial distribution, whose relative width depends on little but k.
"""

import bisect
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from blackbox.decide.binomial import clopper_pearson
from blackbox.faults.cubes import Cubes, Search
from blackbox.faults.execute import failing_lines

_KEPT_FAILURES = 200
_SMALLEST_BATCH, _LARGEST_BATCH = 64, 1 << 15


@dataclass(frozen=True)
class Tally:
    wanted: int | None  # The failure at which to stop.
    runs: int = 0
    by_line: Counter[int] = field(default_factory=Counter)
    examples: tuple[tuple[int, list[float]], ...] = ()  # The first failures: line and input.

    @property
    def failures(self) -> int:
        return self.by_line.total()

    @property
    def complete(self) -> bool:
        return self.failures == self.wanted

    @property
    def rate(self) -> float | None:
        """Unbiased: the run that ends the sampling is sure to be a failure, so it is left out."""
        return (self.failures - self.complete) / (self.runs - self.complete) if self.failures else None

    def interval(self, alpha: float) -> tuple[float, float]:
        low = clopper_pearson(self.failures, 0, self.runs, alpha)[0]
        return low, clopper_pearson(self.failures - self.complete, 0, self.runs - self.complete, alpha)[1]


def failures_needed(relative_error: float, alpha: float) -> int:
    """The fewest failures that give this relative half-width however rare they are."""

    def enough(count: int) -> bool:
        width = special.gammainccinv(count, alpha / 2) - special.gammaincinv(count, alpha / 2)
        return bool(width / 2 <= relative_error * (count - 1))

    return bisect.bisect_left(range(2**60), True, lo=2, key=enough)


def sample_more(tally: Tally, search: Search, cubes: Cubes, most_runs: int, rng: np.random.Generator) -> Tally:
    """The tally after one more batch."""
    size = max(tally.runs, _SMALLEST_BATCH)
    if tally.wanted is not None and tally.failures:
        size = min(size, max((tally.wanted - tally.failures) * tally.runs // tally.failures, _SMALLEST_BATCH))
    size = min(size, _LARGEST_BATCH, most_runs - tally.runs)
    points = cubes.draw(rng.integers(len(cubes), size=size), rng)
    lines = failing_lines(search.program, points, search.loop_limit, search.waiting)
    failed = np.flatnonzero(lines)
    if tally.wanted is not None and len(failed) >= tally.wanted - tally.failures:
        failed = failed[: tally.wanted - tally.failures]
        size = int(failed[-1]) + 1
    examples = [(int(lines[run]), points[:, run].tolist()) for run in failed[: _KEPT_FAILURES - len(tally.examples)]]
    by_line = tally.by_line + Counter(lines[failed].tolist())
    return replace(tally, runs=tally.runs + size, by_line=by_line, examples=(*tally.examples, *examples))
