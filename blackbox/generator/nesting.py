"""A `P` inside a path: its value in a state is tested on runs restarted from there, and remembered.

A remembered mistake would repeat in every run that meets the state, so mistakes can't be treated as independent noise
that shifts the outer test's bounds. Instead each test's risk is so small that, with high probability, all of them are
right; the outer rule then sees exact verdicts. A test's length grows only with the logarithm of its risk.

Where an inner probability is within delta of its threshold, the value may be unknown, but it is not wrong. A test's
random numbers depend on the seed and the state alone, so every worker finds the same value.
"""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError
from blackbox.generator.job import Job
from blackbox.generator.plans import blind_at_the_edge, indifference, settled_without_runs
from blackbox.generator.rules.rule import Outcomes, Sequential
from blackbox.generator.rules.thresholds import Risks, Sprt
from blackbox.generator.seeds import global_generators_kept, simulator_stream
from blackbox.generator.step_model import State, size, take
from monitors.printer import show
from monitors.syntax import Connective, Flag, Formula, Not, Probability, Temporal

# The risk set aside for inner tests is divided among this many: more than a month of computing could make.
MOST_TESTS = 10**9
_MOST_REMEMBERED = 10**6
_FIRST_BATCH, _LARGEST_BATCH = 1024, 8192


def name_inner_operators(paths: tuple[Formula, ...]) -> tuple[tuple[Formula, ...], dict[str, Probability]]:
    """The paths with a boolean column in place of each outermost `P`, and the `P` that each column stands for."""
    inner: dict[str, Probability] = {}

    def named(formula: Formula) -> Formula:
        match formula:
            case Probability():
                inner[show(formula)] = formula
                return Flag(show(formula))
            case Not(operand):
                return Not(named(operand))
            case Connective(operands=operands) | Temporal(operands=operands):
                return replace(formula, operands=tuple(map(named, operands)))
        return formula

    return tuple(map(named, paths)), inner


class InnerTest:
    def __init__(
        self, operator: Probability, job: Job, risk: float, follow: Callable[[State, np.random.Generator], Outcomes]
    ) -> None:
        self._operator, self._seed, self._follow = operator, job.seed, follow
        self._risks = Risks(risk / 4, risk / 4)  # two tests, and room for Wald's bounds
        self._threshold = float(operator.threshold or 0)
        self._low, self._high = indifference(operator, job.options.sampling)
        self._known: dict[Hashable, float] = {}
        self._undecided = False

    def values(self, state: State) -> NDArray[np.float64]:
        """1, 0, or NaN for unknown, for each run."""
        if (fixed := settled_without_runs(self._operator)) is not None:
            return np.full(size(state), float(fixed))
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        keys = list(zip(*map(_hashable, state.values()), strict=True))
        try:
            new = {key: run for run, key in enumerate(keys) if key not in self._known}
        except TypeError:
            raise SimulatorError("A nested P needs states made of numbers, booleans or text.") from None
        for key, run in new.items():
            self._known[key] = self._test(key, state, run)
        values = np.array([self._known[key] for key in keys])
        self._undecided = self._undecided or bool(np.isnan(values).any())
        return values

    def warnings(self) -> list[str]:
        warnings = []
        if self._known and self._threshold in (0, 1):
            warnings.append(blind_at_the_edge(self._operator, self._low, self._high))
        if self._undecided:
            warnings.append(
                f"In some states, {show(self._operator)} could not be decided, and counts as unknown. Its probability "
                "there is too close to its threshold (lower --delta), or its own runs are unknown."
            )
        return warnings

    def _test(self, key: Hashable, state: State, run: int) -> float:
        """Younes's pair of tests: one can show that p is above the threshold, the other that it is below."""
        pairs = [(self._threshold, self._high), (self._low, self._threshold)]
        tests = [Sequential(Sprt(low, high, self._risks)) for low, high in pairs if low < high]
        digest = hashlib.sha256(repr((show(self._operator), key)).encode()).digest()
        batch = _FIRST_BATCH
        with global_generators_kept():
            rng = simulator_stream(self._seed, 0, int.from_bytes(digest))
            while any(test.conclusion is None for test in tests):
                (outcomes,) = self._follow(take(state, np.full(batch, run)), rng)
                for test in tests:
                    test.add(outcomes)
                batch = min(2 * batch, _LARGEST_BATCH)
        findings = {test.conclusion.above for test in tests if test.conclusion}
        if findings not in ({True}, {False}):
            return np.nan
        return float(findings.pop() == (self._operator.comparison or "").startswith(">"))


def _hashable(values: NDArray[Any]) -> list[Any]:
    if values.ndim > 1:
        return [tuple(row) for row in values.reshape(len(values), -1).tolist()]
    cells: list[Any] = values.tolist()
    # NaN is not equal to itself, so it would never be found again.
    return [cell if cell == cell else None for cell in cells] if values.dtype.kind == "f" else cells
