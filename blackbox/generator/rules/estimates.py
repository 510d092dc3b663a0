"""Rules that estimate a probability. Every interval spans whatever the unknown runs could have been."""

import math

import numpy as np
from scipy import special

from blackbox.decide.binomial import clopper_pearson
from blackbox.generator.rules.rule import Conclusion, Counts, Tally, first_true
from blackbox.generator.rules.search import least, within_reach


class FixedSize:
    planned: int

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        return first_true(runs >= self.planned)


class ClopperPearson(FixedSize):
    """The exact interval, on as many runs as make it narrow enough even where it is widest: at half of them.

    Stopping sooner because the interval already looks narrow would lose the guarantee.
    """

    def __init__(self, epsilon: float, risk: float) -> None:
        def narrow_enough(size: int) -> bool:
            low, high = clopper_pearson(size // 2, 0, size, risk)
            return high - low <= 2 * epsilon

        self._risk = risk
        self.planned = least(narrow_enough, 1)

    def conclude(self, tally: Tally) -> Conclusion:
        return Conclusion(interval=clopper_pearson(tally.satisfied, tally.unknown, tally.runs, self._risk))


class Chernoff(FixedSize):
    """Hoeffding's inequality: after n runs, their share is off by epsilon with a chance below 2 exp(-2 n epsilon^2)."""

    def __init__(self, epsilon: float, risk: float) -> None:
        self._epsilon = epsilon
        self.planned = within_reach(np.ceil(math.log(2 / risk) / 2 / epsilon / epsilon))

    def conclude(self, tally: Tally) -> Conclusion:
        low, high = tally.satisfied / tally.runs - self._epsilon, tally.most / tally.runs + self._epsilon
        return Conclusion(interval=(max(low, 0.0), min(high, 1.0)))


class Wilson:
    """Ballarini's iterative procedure: take the runs that the estimate so far calls for, until it calls for no more.

    It rests on the normal approximation, and looks at the runs to choose their number, so it is approximate.
    """

    def __init__(self, epsilon: float, risk: float) -> None:
        self._epsilon = epsilon
        self._z = -float(special.ndtri(risk / 2))
        self.planned = self._size(0.5)
        self._next_look = self._size(0.0)

    def _size(self, share: float) -> int:
        spread, epsilon = share * (1 - share), self._epsilon
        root = math.hypot(spread, 2 * epsilon * (share - 0.5))
        return max(1, within_reach(np.ceil(self._z**2 * (spread - 2 * epsilon**2 + root) / 2 / epsilon / epsilon)))

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        while self._next_look <= runs[-1]:
            at = self._next_look - int(runs[0])
            # Of the shares that could be true, the one nearest to a half needs the most runs.
            low, high = satisfied[at] / runs[at] - self._epsilon, most[at] / runs[at] + self._epsilon
            needed = self._size(float(min(max(0.5, low), high)))
            if needed <= self._next_look:
                return at
            self._next_look = needed
        return None

    def conclude(self, tally: Tally) -> Conclusion:
        def lower_end(count: int) -> float:
            square = self._z**2
            reach = self._z * math.sqrt(count * (tally.runs - count) / tally.runs + square / 4)
            return (count + square / 2 - reach) / (tally.runs + square) if count else 0.0

        return Conclusion(interval=(lower_end(tally.satisfied), 1 - lower_end(tally.violated)))


class RelativeError:
    """Inverse binomial sampling: go on until `hits` runs satisfy, and estimate (hits - 1) / (runs - 1).

    The stopping rule of Dagum, Karp, Luby and Ross has the same form, but takes `hits` from a tail bound. Here it comes
    from the exact worst case, p near 0, where runs * p follows a gamma distribution. That needs a third of the runs.
    """

    planned = None

    def __init__(self, epsilon: float, risk: float) -> None:
        def enough(hits: int) -> bool:
            too_high = special.gammainc(hits, (hits - 1) / (1 + epsilon))
            too_low = special.gammaincc(hits, (hits - 1) / (1 - epsilon))
            # The limit is the worst case only for bounds more than a standard deviation out.
            far_out = (hits - 1) / (1 + epsilon) <= hits - 0.5 - math.sqrt(hits - 0.5)
            far_out &= (hits - 1) / (1 - epsilon) >= hits + math.sqrt(hits)
            return bool(far_out and too_high + too_low <= risk)

        self._epsilon = epsilon
        self.hits = least(enough, 3)
        self._soonest: int | None = None  # where it would have stopped had all unknown runs satisfied

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        if self._soonest is None and (at := first_true(most >= self.hits)) is not None:
            self._soonest = int(runs[at])
        return first_true(satisfied >= self.hits)

    def conclude(self, tally: Tally) -> Conclusion:
        low, high = ((self.hits - 1) / (runs - 1) for runs in (tally.runs, self._soonest or tally.runs))
        interval = (low / (1 + self._epsilon), min(high / (1 - self._epsilon), 1.0))
        return Conclusion(interval=interval, estimate=None if tally.unknown else low)


def anytime_interval(tally: Tally, risk: float) -> tuple[float, float]:
    """An interval that keeps its confidence whenever, and for whatever reason, the sampling stopped.

    It leaves out each p under which the runs are 1/risk times less likely than under Jeffreys's prior (Robbins's
    mixture). For the true p that ratio is a martingale, so it ever gets that far with a chance of at most `risk`.
    """

    def lower_end(hits: int) -> float:
        if not hits:
            return 0.0
        misses = tally.runs - hits
        floor = float(special.betaln(hits + 0.5, misses + 0.5)) - math.log(math.pi) + math.log(risk)
        outside, inside = -745.0, math.log(hits / tally.runs)  # as logarithms
        for _ in range(70):
            middle = (outside + inside) / 2
            likely = hits * middle + (misses * math.log(-math.expm1(middle)) if misses else 0.0) >= floor
            outside, inside = (outside, middle) if likely else (middle, inside)
        return math.exp(outside)

    return lower_end(tally.satisfied), 1 - lower_end(tally.violated)
