"""Tests of whether a probability p lies above or below a threshold.

No test can tell the sides apart at the threshold itself, so two probabilities `low` < `high` around it stand in for
them, and between those either finding is accepted. Each test here only leans further to "above" when a violating run
is replaced by a satisfying one. So it is enough to ask it twice, with all unknown runs counted one way and the other.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from blackbox.generator.rules.rule import Conclusion, Counts, Tally, first_true
from blackbox.generator.rules.search import least


@dataclass(frozen=True)
class Risks:
    """The chances of a wrong finding, each way."""

    wrong_no: float  # of "below" or "fails"
    wrong_yes: float  # of "above" or "holds"

    def swapped(self) -> "Risks":
        return Risks(self.wrong_yes, self.wrong_no)


class Test(ABC):
    """A stopping rule for a threshold."""

    planned: int | None = None
    risks: Risks  # what is proved of it

    @abstractmethod
    def side(self, runs: Counts, satisfied: Counts) -> NDArray[np.int8]:
        """1 for above, -1 for below, 0 to go on."""

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        stops = self.side(runs, satisfied) != 0
        if most[-1] != satisfied[-1]:
            stops &= self.side(runs, most) != 0
        return first_true(stops)

    def conclude(self, tally: Tally) -> Conclusion:
        worst, best = self.side(np.array([tally.runs] * 2), np.array([tally.satisfied, tally.most]))
        return Conclusion(above=bool(worst > 0) if worst == best else None)


def sides(above: NDArray[np.bool_], below: NDArray[np.bool_]) -> NDArray[np.int8]:
    return above.astype(np.int8) - below


class Sprt(Test):
    """Wald's sequential probability ratio test: stop once the runs are far likelier under one of `low` and `high`.

    The ratio is a martingale under the other, so it ever reaches a bound B with a chance of at most 1/B. With Wald's
    bounds that proves slightly more than the risks asked for, such as 0.0101 for 0.01.
    """

    def __init__(self, low: float, high: float, asked: Risks) -> None:
        self.risks = Risks(
            asked.wrong_no / (1 - asked.wrong_yes) if high < 1 else 0.0,
            asked.wrong_yes / (1 - asked.wrong_no) if low > 0 else 0.0,
        )
        self._above = math.log1p(-asked.wrong_no) - math.log(asked.wrong_yes)
        self._below = math.log(asked.wrong_no) - math.log1p(-asked.wrong_yes)
        # A run that is impossible under one of the two outweighs any number of others.
        self._gain = math.log(high / low) if low > 0 else 1e100
        self._loss = math.log1p(-low) - math.log1p(-high) if high < 1 else 1e100

    def side(self, runs: Counts, satisfied: Counts) -> NDArray[np.int8]:
        log_ratio = satisfied * self._gain - (runs - satisfied) * self._loss
        return sides(log_ratio >= self._above, log_ratio <= self._below)


class SinglePlan(Test):
    """Above if more than `cut` of `planned` runs satisfy. It stops as soon as the rest can't change that."""

    def __init__(self, low: float, high: float, asked: Risks) -> None:
        self._size, self.cut = optimal_plan(low, high, asked)
        self.planned = self._size
        self.risks = asked

    def side(self, runs: Counts, satisfied: Counts) -> NDArray[np.int8]:
        return sides(satisfied > self.cut, runs - satisfied >= self._size - self.cut)


def optimal_plan(low: float, high: float, risks: Risks) -> tuple[int, int]:
    """The least n, with its c, such that P(more than c of n | low) and P(at most c of n | high) meet the risks.

    That some n will do does not mean that n + 1 will, so bisection alone would miss the least. It does hold of tests
    that may toss a coin at c, and no plan is smaller than the smallest of those: the search walks on from there.
    """
    if low + high > 1:
        # Counting the rarer outcome keeps the walk short.
        size, cut = optimal_plan(1 - high, 1 - low, risks.swapped())
        return size, size - cut - 1

    def first_too_high(size: int) -> int:
        return least(lambda cut: _at_most(cut, size, high) > risks.wrong_no)

    def coin_will_do(size: int) -> bool:
        cut = first_too_high(size)
        under, through = _at_most(cut - 1, size, high), _at_most(cut, size, high)
        share = (risks.wrong_no - under) / (through - under)
        wrong_yes = (1 - share) * _more_than(cut - 1, size, low) + share * _more_than(cut, size, low)
        return wrong_yes <= risks.wrong_yes * (1 + 1e-9)

    size = least(coin_will_do, 1)
    cut = max(0, first_too_high(size) - 1)
    while True:
        size = least(lambda size, cut=cut: _at_most(cut, size, high) <= risks.wrong_no, size)  # type: ignore[misc]
        if _more_than(cut, size, low) <= risks.wrong_yes:
            return size, cut
        cut += 1


def _at_most(count: int, size: int, probability: float) -> float:
    return float(special.betaincc(count + 1, size - count, probability)) if 0 <= count < size else float(count >= 0)


def _more_than(count: int, size: int, probability: float) -> float:
    return float(special.betainc(count + 1, size - count, probability)) if 0 <= count < size else float(count < 0)
