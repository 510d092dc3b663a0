"""Younes's black-box test, and the Clopper-Pearson interval, both with unknown traces.

A sample that we did not choose can't be made to meet error bounds fixed in advance. So each answer gets the
probability of a count at least this favourable if the truth lay on the threshold, and the smaller one wins. Unknown
traces could have gone either way, which makes each p-value an interval. All p-values here are natural logarithms.
"""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from scipy import special

# Tail probabilities that agree this closely are a tie: they differ by rounding alone.
_TIE = 1e-12


@dataclass(frozen=True)
class Decision:
    answer: bool
    log_p: tuple[float, float]  # the p-value if the unknown traces turn out for the answer, and against it

    def verdict(self, alpha: float) -> str:
        if self.log_p[1] > math.log(alpha) + _TIE:
            return "inconclusive"
        return "holds" if self.answer else "fails"


def decide(comparison: str, threshold: Decimal, satisfied: int, violated: int, unknown: int) -> Decision:
    at_least = comparison.startswith(">")
    inclusive = comparison.endswith("=")
    if threshold == (0 if comparison in (">=", "<") else 1):
        return Decision(inclusive, (-math.inf, -math.inf))
    traces = satisfied + violated + unknown
    high = (log_tail(satisfied + unknown, traces, threshold), log_tail(satisfied, traces, threshold))
    low = (log_tail(violated + unknown, traces, 1 - threshold), log_tail(violated, traces, 1 - threshold))
    accept, reject = (high, low) if at_least else (low, high)
    # Where both sides are close to 1 they would round to a tie, so compare what each leaves over instead.
    for_high, for_low = high[1], low[1]
    if min(high[1], low[1]) >= -1:
        for_high = -log_tail(traces - satisfied + 1, traces, 1 - threshold)
        for_low = -log_tail(traces - violated + 1, traces, threshold)
    answer = inclusive if math.isclose(for_high, for_low, rel_tol=_TIE) else (for_high < for_low) == at_least
    return Decision(answer, accept if answer else reject)


def log_tail(count: int, traces: int, probability: Decimal) -> float:
    """The logarithm of the chance of at least `count` successes, accurate where the chance underflows."""
    if count <= 0 or (probability == 1 and count <= traces):
        return 0.0
    if count > traces or probability == 0:
        return -math.inf
    success, failure = float(probability), float(1 - probability)
    # The smaller of the two chances is the one that a float holds exactly enough.
    if success <= failure:
        tail, rest = (f(count, traces - count + 1, success) for f in (special.betainc, special.betaincc))
    else:
        tail, rest = (f(traces - count + 1, count, failure) for f in (special.betaincc, special.betainc))
    if tail > 1e-250:
        return math.log(tail) if tail < 0.5 else math.log1p(-rest)
    # So far out, each term is a fixed share smaller than the one before: sum them relative to the first.
    ratio = (traces - count) / (count + 1) * success / failure
    needed = math.ceil(-40 / math.log(ratio)) if ratio > 0 else 0
    further = np.arange(count, min(traces, count + needed), dtype=np.float64)
    terms = np.cumprod((traces - further) / (further + 1) * (success / failure))
    ways = -math.log(traces + 1) - float(special.betaln(count + 1, traces - count + 1))
    chance = count * float(probability.ln()) + (traces - count) * float((1 - probability).ln())
    return ways + chance + math.log1p(float(terms.sum()))


def clopper_pearson(satisfied: int, unknown: int, traces: int, alpha: float) -> tuple[float, float]:
    """Covers the true probability with confidence 1 - alpha, however the unknown traces turn out."""
    most = satisfied + unknown
    low = special.betaincinv(satisfied, traces - satisfied + 1, alpha / 2) if satisfied else 0.0
    high = special.betainccinv(most + 1, traces - most, alpha / 2) if most < traces else 1.0
    return float(low), float(high)
