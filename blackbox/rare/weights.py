"""The mean of independent, non-negative values that span many powers of ten, and how far it can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from blackbox.rare.score import Floats

_LARGEST_KEPT = 1000


@dataclass(frozen=True)
class Weights:
    """Everything is in logarithms. A miss is a weight of 0."""

    count: int = 0
    hits: int = 0
    log_sum: float = -math.inf
    log_squares: float = -math.inf
    largest: Floats = field(default_factory=lambda: np.empty(0))  # In falling order.

    def plus(self, logarithms: Floats) -> "Weights":
        hits = logarithms[logarithms > -np.inf]
        return Weights(
            self.count + len(logarithms),
            self.hits + len(hits),
            float(np.logaddexp.reduce(hits, initial=self.log_sum)),
            float(np.logaddexp.reduce(2 * hits, initial=self.log_squares)),
            np.sort(np.concatenate([self.largest, hits]))[::-1][:_LARGEST_KEPT],
        )

    @property
    def log_mean(self) -> float:
        return self.log_sum - math.log(self.count) if self.hits else -math.inf

    @property
    def mean(self) -> float:
        """As a probability, so at most 1."""
        return math.exp(min(self.log_mean, 0.0))

    @property
    def effective(self) -> float:
        """The number of equal weights that would be as informative."""
        return math.exp(2 * self.log_sum - self.log_squares) if self.hits else 0.0

    @property
    def relative_variance(self) -> float:
        return max(self.count / self.effective - 1, 0.0) * self.count / (self.count - 1)

    @property
    def largest_share(self) -> float:
        return math.exp(self.largest[0] - self.log_sum)

    @property
    def tail_shape(self) -> float | None:
        """Hill's estimate of k, where P(weight > x) falls as x^(-1/k). From 1/2 on the variance is infinite."""
        used = min(self.hits // 5, round(3 * math.sqrt(self.hits)), _LARGEST_KEPT - 1)
        return float(np.mean(self.largest[:used]) - self.largest[used]) if used >= 10 else None

    def spread(self, alpha: float) -> float:
        """Half the width of Student's interval for the mean's logarithm, which suits values skewed to the right."""
        # Values that have all been alike so far may yet differ once in `count` times.
        error = max(math.sqrt(self.relative_variance / self.count), 1 / self.count)
        return -float(special.stdtrit(self.effective - 1, alpha / 2)) * error

    def interval(self, alpha: float) -> tuple[float, float]:
        spread = self.spread(alpha)
        # A bound that underflows must not read as a proof of 0.
        return math.exp(min(self.log_mean - spread, 0.0)), max(math.exp(min(self.log_mean + spread, 0.0)), 1e-300)

    def is_precise(self, relative_error: float, alpha: float) -> bool:
        return self.spread(alpha) <= math.asinh(relative_error)

    def sure_lower_bound(self, alpha: float) -> float:
        """By Markov's inequality, which needs nothing but an unbiased mean."""
        return self.mean * alpha / 2
