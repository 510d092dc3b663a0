"""Whether one period differs from earlier ones: Fisher's exact test, however the unknown traces turn out.

The tail for a fall grows with each satisfied trace now, and shrinks with each one before. So the unknown traces are
counted as satisfied now and as violated before; for a rise, the other way round.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Counts = NDArray[np.int64]  # (samples, 3): satisfied, violated, unknown
Floats = NDArray[np.float64]


def log_shift_p_values(now: Counts, before: Counts, *, only_below: float = 1.0) -> tuple[Floats, NDArray[np.bool_]]:
    """For each row, the logarithm of the two-sided p-value, and whether the share that satisfies fell.

    A p-value that is sure to exceed `only_below` is given as 1, which spares summing its tail.
    """
    fall = _log_fall(now, before, only_below)
    rise = _log_fall(now[:, [1, 0, 2]], before[:, [1, 0, 2]], only_below)
    return np.minimum(np.minimum(fall, rise) + math.log(2), 0.0), fall < rise


def _log_fall(now: Counts, before: Counts, only_below: float) -> Floats:
    size, earlier = now.sum(axis=1), before.sum(axis=1)
    seen = now[:, 0] + now[:, 2]
    successes = seen + before[:, 0]
    log_tails = np.zeros(len(now))
    lower = seen * earlier.astype(float) < before[:, 0] * size.astype(float)
    # The last term of a tail is a lower bound on it.
    unlikely = _log_mass(seen, size, earlier, successes) <= math.log(only_below)
    for row in np.flatnonzero(lower & unlikely):
        # The variance is at most size / 4, so terms further out than this are lost to rounding.
        reach = 50 + 6 * math.isqrt(size[row])
        least = max(0, successes[row] - earlier[row], seen[row] - reach)
        terms = _log_mass(np.arange(least, seen[row] + 1), size[row], earlier[row], successes[row])
        log_tails[row] = np.logaddexp.reduce(terms)
    return log_tails


def _log_mass(seen: Counts, size: Counts, earlier: Counts, successes: Counts) -> Floats:
    return _log_choose(size, seen) + _log_choose(earlier, successes - seen) - _log_choose(size + earlier, successes)


def _log_choose(total: Counts, chosen: Counts) -> Floats:
    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1), dtype=np.float64)
