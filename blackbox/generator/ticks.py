"""A simulator's times as the monitors' ticks."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError
from monitors.batch import Integers
from monitors.clock import TIME_LIMIT, Clock
from monitors.errors import shown

# Up to here, a product of floats rounds to the same tick as the time written in decimal.
_EXACT = 2.0**50
# Later than any horizon. A time from here on, infinity too, is only ever seen to be past it.
LATE = TIME_LIMIT - 1


def tick_of(time: Any, clock: Clock) -> int:
    if isinstance(time, float):
        scaled = float(time) * clock.per_bare
        if -_EXACT < scaled < _EXACT:
            return round(scaled)
    elif isinstance(time, bool) or not isinstance(time, numbers.Real | Decimal):
        raise SimulatorError(f"A row has the time {shown(repr(time))}; it must be a plain number.")
    if isinstance(time, numbers.Integral):
        exact: int | Decimal = int(time) * clock.per_bare
    else:
        exact = Decimal(str(time) if isinstance(time, np.floating | Decimal) else repr(float(time))) * clock.per_bare
    if exact != exact or exact <= -LATE:
        raise SimulatorError(f"A row has the time {time}; it must be a number, counted from 0.")
    return round(min(exact, LATE))


def ticks_of(times: NDArray[Any], clock: Clock) -> Integers:
    with np.errstate(over="ignore"):
        scaled = times.astype(np.float64) * clock.per_bare
    plain = np.abs(scaled) < _EXACT if times.dtype != np.float32 else np.zeros(len(times), dtype=np.bool_)
    ticks = np.rint(np.where(plain, scaled, 0)).astype(np.int64)
    ticks[~plain] = [tick_of(time, clock) for time in times[~plain]]
    return ticks


def elapsed_ticks(elapsed: NDArray[np.float64]) -> Integers:
    """Round a step model's running sums of `delay * clock.per_bare`.

    Summed in that scale, a million delays of 0.01 make exactly 10,000; and as only the sum is rounded, three of 1/3
    make exactly 1.
    """
    capped = np.minimum(elapsed, float(LATE))
    return np.rint(capped, out=capped).astype(np.int64)
