"""When each trace's verdict became definite: the shortest recording that would have given it.

A definite verdict survives any continuation, so that time can be found by bisection, for all traces at once.
"""

import numpy as np

from monitors import syntax
from monitors.batch import Batch, Booleans, Integers, Rows, Truth
from monitors.clock import FOREVER, TIME_LIMIT, Clock, horizon
from monitors.monitor import monitor
from monitors.syntax import Formula, Temporal


def deciding_times(path: Formula, batch: Batch, clock: Clock, rows: Rows, verdicts: Truth[Booleans]) -> Integers:
    """FOREVER for an unknown trace; the last row's time for one that only its being complete decides."""
    start, last = batch.times[batch.firsts], batch.times[batch.lasts]
    decided = np.full(len(start), FOREVER)

    def settled(traces: Integers, times: Integers) -> Booleans:
        probed = monitor(path, batch.cut(traces, batch.rows_up_to(traces, times), times), clock, rows).verdicts
        return np.asarray(probed.surely == probed.possibly)

    traces = np.flatnonzero(verdicts.surely == verdicts.possibly)
    if not len(traces):
        return decided
    # Past this time, every window that ends at all has ended.
    reach = min(_finite_reach(path, clock), 2**60)
    bounded = horizon(path, clock) != FOREVER
    latest = np.minimum(np.minimum((start if bounded else last) + reach, batch.observed), TIME_LIMIT)
    decided[traces] = last[traces]
    traces = traces[settled(traces, latest[traces])]
    before, by = start[traces] - 1, latest[traces]
    tried_last_tick = np.zeros(len(traces), dtype=np.bool_)
    while True:
        decided[traces] = by
        unsure = by - before > 1
        traces, before, by, tried_last_tick = traces[unsure], before[unsure], by[unsure], tried_last_tick[unsure]
        if not len(traces):
            return decided
        # Most verdicts fall on a row or on the latest time, so try those before halving ticks.
        first_row, stop_row = batch.rows_up_to(traces, before), batch.rows_up_to(traces, by - 1)
        between_rows = first_row == stop_row
        halfway = np.where(tried_last_tick, before + (by - before) // 2, by - 1)
        probe = np.where(between_rows, halfway, batch.times.take((first_row + stop_row) // 2, mode="clip"))
        tried_last_tick |= between_rows
        definite = settled(traces, probe)
        before, by = np.where(definite, before, probe), np.where(definite, probe, by)


def _finite_reach(path: Formula, clock: Clock) -> int:
    own = 0
    if isinstance(path, Temporal) and path.operator not in syntax.PAST_OPERATORS:
        span = clock.span(path.window)
        own = span.low if span.high == FOREVER else span.high
    return own + max((_finite_reach(child, clock) for child in syntax.children(path)), default=0)
