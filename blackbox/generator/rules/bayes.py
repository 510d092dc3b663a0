"""The Bayesian test and interval of Zuliani, Platzer and Clarke.

Their guarantees hold on average over the prior, not at each true probability.
"""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from blackbox.generator.rules.rule import Conclusion, Counts, Tally, first_true
from blackbox.generator.rules.thresholds import Risks, Test, sides
from monitors.errors import UserError, shown

Floats: TypeAlias = NDArray[np.float64]

_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_COMPONENT = re.compile(rf"(?:{_NUMBER}[*x]?)?beta\({_NUMBER},{_NUMBER}\)(?:\+(?=.)|$)")


@dataclass(frozen=True)
class Betas:
    """Weighted sums of Beta distributions. Each array is (components, sums)."""

    weights: Floats
    a: Floats
    b: Floats

    def after(self, runs: Counts, satisfied: Counts) -> "Betas":
        """A posterior for each count. The components that explain it better gain weight."""
        a, b = self.a + satisfied, self.b + (runs - satisfied)
        if len(a) == 1:
            return Betas(self.weights, a, b)
        logarithms = np.log(self.weights) + special.betaln(a, b) - special.betaln(self.a, self.b)
        return Betas(special.softmax(logarithms, axis=0), a, b)

    def mean(self) -> Floats:
        return self._sum(self.a / (self.a + self.b))

    def below(self, point: float | Floats) -> Floats:
        return self._sum(special.betainc(self.a, self.b, point))

    def above(self, point: float | Floats) -> Floats:
        return self._sum(special.betainc(self.b, self.a, 1 - point))

    def _sum(self, values: NDArray[np.floating]) -> Floats:
        return np.asarray((self.weights * values).sum(axis=0))


def read_prior(text: str | None) -> Betas:
    """Such as `beta(2,5)`, `2,5`, or `0.01*beta(1,1) + 0.99*beta(1000,172.6)`."""
    plain = re.sub(r"(?<![\d.])\s+|\s+(?![\d.])", "", (text or "uniform").lower())
    plain = plain.replace("uniform", "beta(1,1)").replace("jeffreys", "beta(.5,.5)")
    plain = plain if "beta" in plain else f"beta({plain})"
    components, position = [], 0
    while len(plain) < 10_000 and (found := _COMPONENT.match(plain, position)):
        components.append([float(number or 1) for number in found.groups()])
        position = found.end()
    if position < len(plain) or not all(1e-300 < number < 1e12 for component in components for number in component):
        raise UserError(
            f"--prior is {shown(text)}. Write a Beta such as 'beta(2,5)', or a mixture such as "
            "'0.1*beta(1,1) + 0.9*beta(90,10)', with numbers above 0 and below 1e12."
        )
    weights, a, b = np.array(components).T[:, :, None]
    if abs(weights.sum() - 1) > 1e-6:
        raise UserError(f"The weights in --prior add up to {weights.sum():g}; they must add up to 1.")
    return Betas(weights / weights.sum(), a, b)


class BayesFactor(Test):
    """Stop once the runs have multiplied the odds of one side by the inverse of the risk of wrongly choosing it."""

    def __init__(self, threshold: float, prior: Betas, asked: Risks) -> None:
        self.risks = asked
        self._threshold, self._prior = threshold, prior
        self._prior_above, self._prior_below = float(prior.above(threshold)[0]), float(prior.below(threshold)[0])
        if min(self._prior_above, self._prior_below) < 1e-150:
            side = "above" if self._prior_above < self._prior_below else "below"
            raise UserError(
                f"The prior gives no chance to a probability {side} {threshold:g}, so --method bayes has nothing to "
                "weigh. Use a wider --prior, or --method sprt."
            )

    def side(self, runs: Counts, satisfied: Counts) -> NDArray[np.int8]:
        posterior = self._prior.after(runs, satisfied)
        for_above = posterior.above(self._threshold) / self._prior_above
        for_below = posterior.below(self._threshold) / self._prior_below
        return sides(for_above * self.risks.wrong_yes > for_below, for_below * self.risks.wrong_no > for_above)


class BayesInterval:
    """Stop once the posterior gives more than the confidence to an interval of fixed width around its mean."""

    planned = None

    def __init__(self, epsilon: float, risk: float, prior: Betas) -> None:
        self._width, self._risk, self._prior = 2 * epsilon, risk, prior

    def first_stop(self, runs: Counts, satisfied: Counts, most: Counts) -> int | None:
        stops = self._covered(runs, satisfied)
        if most[-1] != satisfied[-1]:
            # A posterior is widest near half of the runs.
            stops &= self._covered(runs, most) & self._covered(runs, np.clip(runs // 2, satisfied, most))
        return first_true(stops)

    def conclude(self, tally: Tally) -> Conclusion:
        posterior = self._prior.after(np.array([tally.runs] * 2), np.array([tally.satisfied, tally.most]))
        low, high = self._ends(posterior)
        return Conclusion(interval=(float(low[0]), float(high[1])), estimate=float(posterior.mean().mean()))

    def _covered(self, runs: Counts, satisfied: Counts) -> NDArray[np.bool_]:
        posterior = self._prior.after(runs, satisfied)
        low, high = self._ends(posterior)
        return posterior.below(low) + posterior.above(high) < self._risk

    def _ends(self, posterior: Betas) -> tuple[Floats, Floats]:
        """An interval that would leave [0, 1] is shifted inside."""
        mean = posterior.mean()
        return (
            np.clip(mean - self._width / 2, 0, 1 - self._width),
            np.clip(mean + self._width / 2, self._width, 1),
        )
