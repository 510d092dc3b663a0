"""Do violations drift, or come in bursts, along start time? The p-values assume that they don't.

Stretches of every length are compared with the rest of the log by Fisher's exact test, and Bonferroni's bound
covers all that were looked at, so independent traces raise the warning at most 1 time in 100. Unknown traces count
against a difference: a log that ends in unfinished traces has not drifted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ingest.tasks import NO_TIME
from monitors.batch import Integers
from monitors.clock import Clock
from reports.text import percent_range

FALSE_ALARMS = 0.01
_BINS = 4096
_MOST_SEGMENTS = 1024
_LEAST_SEGMENT = 8


@dataclass(frozen=True)
class StartCounts:
    """Verdicts in bins of 2**shift ticks."""

    shift: int
    bins: Integers
    counts: Integers  # (bins, 3)
    first: int
    last: int


def count_starts(starts: Integers, verdicts: Integers) -> list[StartCounts]:
    if len(starts) and starts.max() == NO_TIME:
        starts, verdicts = starts[starts != NO_TIME], verdicts[starts != NO_TIME]
    if not len(starts):
        return []
    first, last = int(starts.min()), int(starts.max())
    shift = _shift(first, last)
    counts = np.bincount(((starts >> shift) - (first >> shift)) * 3 + verdicts, minlength=3 * _BINS).reshape(-1, 3)
    used = np.flatnonzero(counts.any(axis=1))
    return [StartCounts(shift, used + (first >> shift), counts[used], first, last)]


def drift_warning(parts: Sequence[StartCounts], clock: Clock) -> str | None:
    if not parts:
        return None
    first, last = min(part.first for part in parts), max(part.last for part in parts)
    shift = _shift(first, last)
    counts = np.zeros((_BINS, 3), dtype=np.int64)
    for part in parts:
        np.add.at(counts, (part.bins >> (shift - part.shift)) - (first >> shift), part.counts)
    before = np.concatenate([np.zeros((1, 3), dtype=np.int64), np.cumsum(counts, axis=0)])
    stretch = _odd_stretch(before)
    if stretch is None:
        return None
    inside = before[stretch[1]] - before[stretch[0]]
    used = stretch[0] + np.flatnonzero(counts[slice(*stretch)].any(axis=1))
    ends = [min(max(((first >> shift) + int(edge)) << shift, first), last) for edge in (used[0], used[-1] + 1)]
    # Bins end at arbitrary ticks, so the times are given no finer than a bin is wide.
    step = 10 ** int(math.log10(2**shift))
    begin, end = (clock.time_text(round(time / step) * step) for time in ends)
    return (
        f"The outcomes drift or come in bursts: of the traces that started between about {begin} and {end}, "
        f"{_violated(inside)} violated, against {_violated(before[-1] - inside)} of the others. The p-value assumes "
        "independent traces from one steady system, so it may claim too much. "
        "Check that period apart, with --since and --until."
    )


def _odd_stretch(before: Integers) -> tuple[int, int] | None:
    """The range of bins that differs most from the rest, if chance can't explain it. `before` is cumulative."""
    traces = before.sum(axis=1)
    segments = min(traces[-1] // _LEAST_SEGMENT, _MOST_SEGMENTS)
    edges = np.unique(np.searchsorted(traces, np.linspace(0, traces[-1], segments + 1)))
    count = len(edges) - 1
    if count < 2:
        return None
    # Each family of stretches gets an equal share of the risk: all beginnings of the log, then each length.
    families = [(np.zeros(count - 1, dtype=np.int64), np.arange(1, count))]
    for length in (2**power for power in range(int(math.log2(count)))):
        begins = np.unique([*range(0, count - length, max(length // 2, 1)), count - length])
        families.append((begins, begins + length))
    best, found = math.log(FALSE_ALARMS), None
    for begins, ends in families:
        inside = before[edges[ends]] - before[edges[begins]]
        outside = before[-1] - inside
        for worse, better in ((inside, outside), (outside, inside)):
            table = np.stack([worse[:, 1], worse.sum(axis=1), better[:, 1] + better[:, 2], better.sum(axis=1)])
            at = int(np.argmax(_separation(*table)))
            log_p = log_fisher(*table[:, at].tolist()) + math.log(2 * len(begins) * len(families))
            if log_p < best:
                best, found = log_p, (int(edges[begins[at]]), int(edges[ends[at]]))
    return found


def _separation(hits: Integers, size: Integers, other_hits: Integers, other_size: Integers) -> Integers:
    """A quick stand-in for the exact test, to pick the one stretch that is worth it."""
    pooled = (hits + other_hits) / (size + other_size)
    sides = ((hits, size), (other_hits, other_size))
    surprise = sum(special.rel_entr(k, n * pooled) + special.rel_entr(n - k, n * (1 - pooled)) for k, n in sides)
    return np.where(hits / size > other_hits / other_size, surprise, -1)


def log_fisher(hits: int, size: int, other_hits: int, other_size: int) -> float:
    """The chance of at least this many of all hits falling in the first sample, if the two are alike."""
    total, spread = hits + other_hits, 10 * math.isqrt(hits + other_hits) + 50
    if hits * other_size <= other_hits * size:
        return 0.0
    # Above the mean the terms fall at least as fast as a normal tail, so those past `spread` add nothing.
    counts = np.arange(hits, min(size, total, hits + spread) + 1)

    def ways(count: int, chosen: Integers | int) -> Integers:
        return np.asarray(-math.log(count + 1) - special.betaln(chosen + 1, count - chosen + 1))

    return float(
        np.logaddexp.reduce(ways(size, counts) + ways(other_size, total - counts)) - ways(size + other_size, total)
    )


def _violated(counts: Integers) -> str:
    return percent_range([counts[1] / counts.sum(), (counts[1] + counts[2]) / counts.sum()])


def _shift(first: int, last: int) -> int:
    return next(shift for shift in range(64) if (last >> shift) - (first >> shift) < _BINS)
