"""Evidence that adds up over periods, and stays valid however often it is looked at.

Against "the probability is at least t", bet on lower ones: average the likelihood ratio L(q) / L(t) over a prior on
q < t. While the claim is true this wealth is a non-negative supermartingale that starts at 1, so by Ville's
inequality it ever reaches 1 / risk with a chance of at most that risk. The same holds where the probability drifts
and the claim is about its average so far.

The wealth falls with each satisfied trace. Counting every unknown trace as satisfied therefore gives no more wealth
than the outcomes that they will turn out to have, whenever they are settled and whatever delayed them.

The opposite claim is the mirror image. Each gets half of the risk, so the thresholds that neither bet has refuted
form a confidence sequence.
"""

import math
from collections.abc import Callable

from scipy.special import betainc, betaln


def log_evidence_below(successes: int, failures: int, threshold: float) -> float:
    """The logarithm of the e-value for a probability below the threshold."""
    if threshold <= 0:
        return -math.inf
    if threshold >= 1:
        return math.inf if failures else 0.0
    # One prior finds a gross breach soon, the other a slight one; their mean loses at most a factor of 2 to either.
    weight = 0.5 / min(threshold, 1 - threshold)
    wide = _log_mixture(successes, failures, threshold, 0.5, 0.5)
    near = _log_mixture(successes, failures, threshold, weight * threshold, weight * (1 - threshold))
    best = max(wide, near)
    return best if math.isinf(best) else best + math.log((math.exp(wide - best) + math.exp(near - best)) / 2)


def log_p_values(satisfied: int, violated: int, unknown: int, threshold: float) -> tuple[float, float]:
    """Logarithms of the two-sided anytime p-values for "below" and for "above" the threshold."""
    below = log_evidence_below(satisfied + unknown, violated, threshold)
    above = log_evidence_below(violated + unknown, satisfied, 1 - threshold)
    return min(math.log(2) - below, 0.0), min(math.log(2) - above, 0.0)


def confidence_sequence(satisfied: int, violated: int, unknown: int, alpha: float) -> tuple[float, float]:
    """An interval such that, with probability 1 - alpha, every one ever computed holds the true probability."""
    return 1 - _upper_end(violated + unknown, satisfied, alpha), _upper_end(satisfied + unknown, violated, alpha)


def _upper_end(successes: int, failures: int, alpha: float) -> float:
    if failures == 0:
        return 1.0
    enough = math.log(2 / alpha)
    share = successes / (successes + failures)
    return _first(lambda threshold: log_evidence_below(successes, failures, threshold) >= enough, share, 1.0)


def _first(refuted: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (low, middle) if refuted(middle) else (middle, high)
    return high


def _log_mixture(successes: int, failures: int, threshold: float, a: float, b: float) -> float:
    """The mean likelihood ratio under a Beta(a, b) prior cut off at the threshold."""
    posterior_mass = float(betainc(a + successes, b + failures, threshold))
    if posterior_mass == 0:  # underflows only where the data lie far on the other side
        return -math.inf
    log_posterior = float(betaln(a + successes, b + failures)) + math.log(posterior_mass)
    log_prior = float(betaln(a, b)) + math.log(betainc(a, b, threshold))
    return log_posterior - log_prior - successes * math.log(threshold) - failures * math.log1p(-threshold)
