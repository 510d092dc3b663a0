"""How close a run has come to satisfying a formula.

A score only decides where the effort goes. Verdicts come from the monitor, and a run that satisfies the formula passes
every level, so a poor score costs precision but adds no bias. A derived score is 1 where its formula seems met.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from monitors import syntax
from monitors.batch import Booleans, Integers
from monitors.clock import FOREVER, Clock
from monitors.clock import horizon as horizon_of
from monitors.conditions import Columns, evaluate, evaluate_term
from monitors.printer import show, show_term
from monitors.syntax import TRUE, Comparison, Connective, Formula, Not, Number, Temporal, Term, negate

Floats: TypeAlias = NDArray[np.float64]
# The times that a run's score remembers, by slot. Clones inherit them.
Memory: TypeAlias = dict[int, Integers]

_NEVER = -1
_LARGEST = 1e300
_ALMOST = 1 - 1e-9
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}


@dataclass(frozen=True)
class Given:
    term: Term


@dataclass(frozen=True)
class Met:
    condition: Formula


@dataclass(frozen=True)
class Near:
    """1, less the distance to a threshold as a share of `scale`."""

    comparison: Comparison
    scale: float


@dataclass(frozen=True)
class Mean:
    parts: tuple["Score", ...]


@dataclass(frozen=True)
class Best:
    parts: tuple["Score", ...]


@dataclass(frozen=True)
class Held:
    """The time for which `part` has been met, as a share of `ticks`; if `approach`, after the way to meeting it."""

    part: "Score"
    ticks: int
    approach: bool
    slot: int


@dataclass(frozen=True)
class Recent:
    """`part`, which stays met for `ticks` once it is, from the time `opens` on."""

    part: "Score"
    ticks: int
    opens: int
    slot: int


@dataclass(frozen=True)
class After:
    """`then` counts only while `trigger` is met."""

    trigger: "Score"
    then: "Score"


Score: TypeAlias = Given | Met | Near | Mean | Best | Held | Recent | After


def measure(score: Score, state: Columns, time: Integers, memory: Memory) -> Floats:
    """Each run's score on arriving in `state`. It updates `memory`."""

    def remembered(slot: int) -> Integers:
        return memory[slot] if slot in memory else np.full(len(time), _NEVER)

    def value(part: Score, active: Booleans | bool) -> Any:
        match part:
            case Given(term):
                return evaluate_term(term, state)
            case Met(condition):
                return evaluate(condition, state, len(time)).surely.astype(np.float64)
            case Near(comparison, scale):
                met = evaluate(comparison, state, len(time)).surely
                return np.where(met, 1.0, np.minimum(1 - _distance(comparison, state) / scale, _ALMOST))
            case Mean(parts):
                return sum(value(each, active) for each in parts) / len(parts)
            case Best(parts):
                return functools.reduce(np.fmax, [value(each, active) for each in parts])
            case Held(inner, ticks, approach, slot):
                progress, since = value(inner, active), remembered(slot)
                holding = (progress >= 1) & active
                memory[slot] = since = np.where(holding, np.where(since == _NEVER, time, since), _NEVER)
                held = np.where(holding, np.minimum((time - since) / ticks, 1.0), 0.0)
                return (progress + held) / 2 if approach else held
            case Recent(inner, ticks, opens, slot):
                progress = value(inner, active)
                last = np.where((progress >= 1) & (time >= opens), time, remembered(slot))
                memory[slot] = last = np.where(active, last, _NEVER)
                return np.where((last != _NEVER) & (time - last <= ticks), 1.0, progress)
            case After(trigger, then):
                progress = value(trigger, active)
                armed = (progress >= 1) & active
                return (progress + np.where(armed, np.maximum(value(then, armed), 0.0), 0.0)) / 2

    scores = np.broadcast_to(value(score, True), time.shape)
    # Infinity is kept for runs that satisfy the formula. fmax also puts NaN last.
    return np.fmin(np.fmax(scores, -_LARGEST), _LARGEST) if scores.dtype.kind == "f" else scores.astype(np.float64)


def derive_score(path: Formula, initial: Columns, clock: Clock, horizon: int) -> Score:
    """A score from the formula's shape. Distances are measured against those in the `initial` states."""
    score = _Deriver(initial, clock, horizon).part(path, outermost=True)
    while isinstance(score, Recent):
        score = score.part
    if not isinstance(score, Near):
        return score
    # One threshold needs no common scale, and levels in the model's own unit are easier to read and to give.
    comparison = score.comparison
    lesser, greater = comparison.left, comparison.right
    if comparison.operator == "=":
        sides = evaluate_term(lesser, initial), evaluate_term(greater, initial)
        if (sides[0] < sides[1]).any() == (sides[0] > sides[1]).any():
            return score
        rising = bool((sides[0] < sides[1]).any())
    else:
        rising = comparison.operator.startswith(">")
    up, down = (lesser, greater) if rising else (greater, lesser)
    if isinstance(down, Number):
        return Given(up)
    return Given(syntax.Arithmetic("-", (down,) if isinstance(up, Number) else (up, down)))


def describe(score: Score, clock: Clock) -> str:
    match score:
        case Given(term):
            return show_term(term)
        case Met(condition):
            return f"met({show(condition)})"
        case Near(comparison):
            return f"nearness({show(comparison)})"
        case Mean(parts) | Best(parts):
            return f"{'mean' if isinstance(score, Mean) else 'max'}({', '.join(describe(p, clock) for p in parts)})"
        case Held(part, ticks):
            return f"held({describe(part, clock)}, for {clock.duration_text(ticks)})"
        case Recent(part):
            return describe(part, clock)
        case After(trigger, then):
            return f"({describe(trigger, clock)}, then {describe(then, clock)})"


def sooner_is_better(path: Formula, clock: Clock) -> bool:
    """Whether, of two runs with one score, the earlier has the better chance. Not so if a window opens late."""
    return not any(isinstance(part, Temporal) and clock.span(part.window).low for part in syntax.walk(path))


def _distance(comparison: Comparison, state: Columns) -> Floats:
    left, right = (evaluate_term(side, state).astype(np.float64) for side in (comparison.left, comparison.right))
    with np.errstate(invalid="ignore"):
        return np.abs(left - right)


@dataclass
class _Deriver:
    initial: Columns
    clock: Clock
    horizon: int
    slots: int = 0

    def slot(self) -> int:
        self.slots += 1
        return self.slots

    def part(self, formula: Formula, outermost: bool, wanted: bool = True) -> Score:
        match formula:
            case Not(operand):
                return self.part(operand, outermost, not wanted)
            case Comparison(operator) if (operator := operator if wanted else _OPPOSITE[operator]) != "!=":
                return self.near(replace(formula, operator=operator))
            case Connective("=>", (first, second)):
                return self.part(Connective("|", (negate(first), second)), outermost, wanted)
            case Connective("&" | "|" as operator, operands):
                operands = operands if wanted else tuple(map(negate, operands))
                if (operator == "&") == wanted:
                    return self.conjunction(operands, outermost)
                return Best(tuple(self.part(operand, outermost) for operand in operands))
            case Connective(_, operands) if not syntax.is_condition(formula):
                return Best(tuple(self.part(each, outermost, side) for each in operands for side in (True, False)))
            case Temporal("X" | "Y", _, (operand,)):
                return self.part(operand, False, wanted)
            case Temporal():
                return self.temporal(syntax.as_until(formula), outermost, wanted)
        return Met(formula if wanted else negate(formula))

    def near(self, comparison: Comparison) -> Score:
        distances = np.ravel(_distance(comparison, self.initial))
        distances = distances[np.isfinite(distances) & (distances > 0)]
        return Near(comparison, float(np.median(distances)) if len(distances) else 1.0)

    def conjunction(self, operands: tuple[Formula, ...], outermost: bool) -> Score:
        def mean(parts: list[Formula]) -> Score:
            scores = tuple(self.part(each, outermost) for each in parts)
            return scores[0] if len(scores) == 1 else Mean(scores)

        now = [each for each in operands if syntax.is_condition(each)]
        later = [each for each in operands if not syntax.is_condition(each)]
        if not now or not later:
            return mean(list(operands))
        if outermost:
            # The first state settles the conditions, and the monitor drops the runs that miss them.
            return mean(later)
        wait = max(horizon_of(each, self.clock) for each in later)
        return After(Recent(mean(now), wait, 0, self.slot()), mean(later)) if wait else mean(list(operands))

    def temporal(self, until: syntax.Until, outermost: bool, wanted: bool) -> Score:
        span = self.clock.span(until.window)
        if until.negated != wanted:
            lasts, opens = (FOREVER, span.low) if outermost else (span.high, 0)
            return Recent(self.part(until.right, False), lasts, opens, self.slot())
        score = self.part(until.right, False, wanted=False)
        if (ticks := min(span.high, self.horizon) - span.low) > 0:
            score = Held(score, ticks, not outermost or span.low > 0, self.slot())
        return score if until.left == TRUE else Best((score, self.part(until.left, False, wanted=False)))
