"""Where probabilities fall along a bar of the page."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from reports.text import Document

LOGARITHMIC_BELOW = 1e-3


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: tuple[float, ...]
    logarithmic: bool

    def place(self, value: float) -> float:
        """In percent of the bar's width. What lies outside is at the nearer end."""
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return round(100 * math.log(value / self.low) / math.log(self.high / self.low), 2)
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def label(self, tick: float) -> str:
        if self.logarithmic:
            return f"1e{round(math.log10(tick))}" if tick < 1 else "1"
        return f"{tick * 100:.10g}%"


def scale_for(operators: Iterable[Document], threshold: float | None) -> Scale:
    """One scale that shows these operators' intervals, and the threshold."""
    ends = [end for operator in operators for end in operator["interval"]]
    return scale_over(ends + ([] if threshold is None else [threshold]))


def scale_over(values: list[float], *, logarithmic: bool = False) -> Scale:
    low, high = min(values), max(values)
    positive = [max(value, 1e-300) for value in values if value > 0]
    if positive and (logarithmic or high < LOGARITHMIC_BELOW or (min(positive) < 1e-6 and high < 0.1)):
        first = math.floor(math.log10(min(positive)) - (0.1 if low else 2))
        last = min(math.ceil(math.log10(max(positive)) + 0.1), 0)
        powers = range(last, first - 1, -math.ceil((last - first) / 5))
        return Scale(10.0**first, 10.0**last, tuple(10.0**power for power in reversed(powers)), True)
    margin = max((high - low) * 0.08, 1e-9)
    locator = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10])
    ticks = [round(float(tick), 12) + 0.0 for tick in locator.tick_values(max(low - margin, 0), min(high + margin, 1))]
    ticks = [tick for tick in ticks if 0 <= tick <= 1]
    return Scale(min(ticks[0], low), max(ticks[-1], high), tuple(ticks), False)
