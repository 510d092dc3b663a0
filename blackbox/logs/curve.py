"""The probability as a function of a formula's outer time bound, and the tightest bound at which a property holds.

The monitors give each trace's least bounds, so every other bound is answered without another read. They are counted
on a grid of round numbers (three digits), and the counts are exact at its points. Choosing a bound after seeing the
data voids the p-value, hence "exploratory".
"""

import functools
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from blackbox.decide.binomial import clopper_pearson, decide
from monitors import syntax
from monitors.batch import Integers
from monitors.clock import FOREVER, Clock, decimal_text
from monitors.monitor import Outcome
from monitors.syntax import Formula, Probability, Until

MOST_POINTS = 60


@dataclass(frozen=True)
class BoundCounts:
    """How many traces first become surely, or possibly, true at some points of the grid."""

    surely: bool
    points: Integers
    traces: Integers


def count_bounds(path: Formula, outcome: Outcome, clock: Clock) -> list[BoundCounts]:
    until = _bounded_until(path)
    if until is None or outcome.least_bounds is None:
        return []
    grid = _grid(clock.ticks_in(_unit(until, clock)))

    def count(surely: bool, bounds: Integers) -> BoundCounts:
        distinct, traces = np.unique(bounds, return_counts=True)
        points = np.searchsorted(grid, distinct)
        firsts = np.flatnonzero(np.diff(points, prepend=-1))
        return BoundCounts(surely, points[firsts], np.add.reduceat(traces, firsts))

    return [count(True, outcome.least_bounds.surely), count(False, outcome.least_bounds.possibly)]


def curve(
    operator: Probability, parts: Sequence[BoundCounts], document: dict[str, Any], clock: Clock, alpha: float
) -> dict[str, Any] | None:
    until, traces = _bounded_until(operator.path), document["traces"]
    if until is None or not traces:
        return None
    unit = _unit(until, clock)
    size = clock.ticks_in(unit)
    grid = _grid(size)
    steps = np.zeros((2, len(grid) + 1), dtype=np.int64)  # the last column is for "at no bound"
    for part in parts:
        steps[int(part.surely), part.points] += part.traces
    possibly, surely = np.cumsum(steps[:, :-1], axis=1)
    satisfied, unknown = traces - possibly if until.negated else surely, possibly - surely

    def text(ticks: int) -> str:
        return f"{decimal_text(Decimal(ticks) / size)} {unit or ''}".rstrip()

    def point(ticks: int, satisfied: int, unknown: int) -> dict[str, Any]:
        interval = list(clopper_pearson(satisfied, unknown, traces, alpha))
        return {
            "bound": ticks / size,
            "range": [satisfied / traces, (satisfied + unknown) / traces],
            "interval": interval,
        }

    own = clock.span(until.window).high
    points = {int(grid[at]): (int(satisfied[at]), int(unknown[at])) for at in _shown_points(steps[:, :-1])}
    points[own] = (document["satisfied"], document["unknown"])
    tightest, summary = None, None
    if operator.comparison and operator.threshold is not None:
        comparison, threshold = operator.comparison, operator.threshold
        longer_helps = until.negated != comparison.startswith(">")
        order = range(len(grid)) if longer_helps else range(len(grid) - 1, -1, -1)

        def holds(at: int) -> bool:
            counts = int(satisfied[at]), traces - int(satisfied[at] + unknown[at]), int(unknown[at])
            return decide(comparison, threshold, *counts).verdict(alpha) == "holds"

        found = bisect_left(order, True, key=holds)
        if found < len(grid) and (found > 0 or longer_helps):
            tightest = int(grid[order[found]])
            points[tightest] = (int(satisfied[order[found]]), int(unknown[order[found]]))
        if document["verdict"] == "holds" and tightest is not None:
            tightest = min(tightest, own) if longer_helps else max(tightest, own)
        summary = _summary(
            document["verdict"], text(own), None if tightest is None else text(tightest), found == 0, longer_helps
        )
    return {
        "unit": unit,
        "bound": own / size,
        "points": [point(ticks, *points[ticks]) for ticks in sorted(points)],
        "tightest": None if tightest is None else tightest / size,
        "summary": summary,
    }


def _summary(verdict: str, own: str, tightest: str | None, always: bool, longer_helps: bool) -> str:
    now = f"{verdict.capitalize()} at {own}"
    if always:
        return f"{now}, and would hold at any bound."
    if tightest is None:
        return f"{now}; these traces show no bound at which it holds."
    if verdict != "holds":
        return f"{now}; would hold at {tightest}."
    direction = "down" if longer_helps else "up"
    return (
        f"{now}, with no room to spare." if tightest == own else f"{now}; would still hold {direction} to {tightest}."
    )


def _shown_points(steps: Integers) -> list[int]:
    """Where the curve changes; if that is too often, evenly by the traces passed, with more in the tail."""
    changes = np.flatnonzero(steps.any(axis=0))
    if len(changes) > MOST_POINTS:
        passed = np.cumsum(steps[:, changes].sum(axis=0))
        shares = np.concatenate([np.linspace(0, 1, MOST_POINTS - 12), 1 - np.geomspace(0.02, 0.0001, 12)])
        changes = np.unique(changes[np.searchsorted(passed, shares * passed[-1])])
    return [0, *changes.tolist()]


def _bounded_until(path: Formula) -> Until | None:
    until = syntax.outer_until(path)
    return until if until and until.window.high else None


def _unit(until: Until, clock: Clock) -> str | None:
    """The one in which the formula gives its bound."""
    return (until.window.high.unit if until.window.high and clock.unit else None) or clock.unit


@functools.cache
def _grid(unit_ticks: int) -> Integers:
    digits = np.arange(100, 1000)
    decades: list[Integers] = []
    for exponent in range(-18, 19):
        step = unit_ticks * 10**exponent if exponent >= 0 else unit_ticks // 10**-exponent
        if step and (exponent >= 0 or unit_ticks % 10**-exponent == 0) and step < FOREVER // 100:
            decades.append(step * (digits if decades else np.arange(1000))[: (FOREVER - 1) // step - 100])
    return np.concatenate(decades)
