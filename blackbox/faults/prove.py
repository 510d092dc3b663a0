"""Proves cubes of inputs safe, by running the program on intervals.

A cube is safe only if no input in it can fail an assertion, do what C leaves undefined, or pass the loop limit.
"""

import functools

import numpy as np

from blackbox.faults import intervals
from blackbox.faults.distributions import Floats
from blackbox.faults.intervals import Interval, Mask
from blackbox.faults.machine import Machine, State, Waiting
from blackbox.faults.operations import FUNCTIONS, INT_MAX, INT_MIN, OPERATIONS, narrow_to
from blackbox.faults.program import Compare, Expression, Loop, Operation, Program, Variable

# Intervals can stay undecided about a loop's end for ever. Such a cube is given up; its halves may do better.
_MOST_DOUBTS = 200
# Effort is counted in arithmetic operations on one interval. A maths function takes about this many.
_FUNCTION_EFFORT = 100


def proved_safe(program: Program, low: Floats, high: Floats, loop_limit: int, waiting: Waiting) -> tuple[Mask, int]:
    """Whether each cube is safe, and the effort that this took. `low` and `high` are inputs × cubes."""
    machine = _Proof(program, low.shape[1], loop_limit, waiting)
    machine.run([Interval(start, end, np.zeros(1, bool)) for start, end in zip(low, high, strict=True)])
    return ~machine.suspect, machine.effort


class _Proof(Machine[Interval]):
    def __init__(self, program: Program, lanes: int, loop_limit: int, waiting: Waiting) -> None:
        super().__init__(program, lanes, loop_limit, waiting)
        self.effort = 0
        self.suspect = np.zeros(lanes, bool)

    def constant(self, value: float) -> Interval:
        return Interval(np.array([value]), np.array([value]), np.zeros(1, bool))

    def operate(self, operation: Operation, operands: list[Interval], live: Mask) -> Interval:
        if operation.name in FUNCTIONS:
            # Arb is called once for each distinct end, so the lanes that don't matter are made alike.
            operands = [self.join(operand, live, self.constant(1.0), ~live) for operand in operands]
            self.effort += _FUNCTION_EFFORT * int(live.sum())
        self.effort += len(live)
        exact = OPERATIONS[operation.name].on_intervals(*operands)
        result = intervals.rising(functools.partial(narrow_to, operation.kind), exact)
        if operation.kind == "int":
            checked = intervals.divide(*operands) if operation.name == "%" else result
            self.suspect |= live & (checked.nan | (checked.low < INT_MIN) | (checked.high > INT_MAX))
        return result

    def compare(
        self, test: Compare, left: Interval, right: Interval, state: State[Interval]
    ) -> tuple[State[Interval], State[Interval]]:
        unordered = left.nan | right.nan
        if test.operator == "==":
            meet = (left.low <= right.high) & (right.low <= left.high)
            differ = (left.low < right.high) | (right.low < left.high)
            true = _bound(state.only(meet), test.left, right.low, right.high, ordered=True)
            return _bound(true, test.right, left.low, left.high, ordered=True), state.only(differ | unordered)
        strict = test.operator == "<"
        true = state.only(_may_precede(left, right, strict))
        false = state.only(_may_precede(right, left, not strict) | unordered)
        return (
            _order(true, test.left, left, test.right, right, strict, ordered=True),
            _order(false, test.right, right, test.left, left, not strict, ordered=False),
        )

    def join(self, first: Interval, in_first: Mask, second: Interval, in_second: Mask) -> Interval:
        # A lane that is in neither takes the second's value, so that its ends stay in order.
        in_second = in_second | ~in_first
        return Interval(
            np.minimum(np.where(in_first, first.low, np.inf), np.where(in_second, second.low, np.inf)),
            np.maximum(np.where(in_first, first.high, -np.inf), np.where(in_second, second.high, -np.inf)),
            (in_first & first.nan) | (in_second & second.nan),
        )

    def fail(self, lanes: Mask, line: int) -> None:
        self.suspect |= lanes

    def go_round(self, loop: Loop, live: Mask, left: Mask, doubts: np.ndarray) -> Mask:
        doubts += live & left
        self.suspect |= live & ((self.iterations > self.loop_limit) | (doubts > _MOST_DOUBTS))
        return ~self.suspect


def _may_precede(first: Interval, second: Interval, strict: bool) -> Mask:
    return first.low < second.high if strict else first.low <= second.high


def _order(
    state: State[Interval],
    lesser: Expression,
    lesser_value: Interval,
    greater: Expression,
    greater_value: Interval,
    strict: bool,
    ordered: bool,
) -> State[Interval]:
    """The state, knowing that one side is below the other, or else (unless `ordered`) that one of them is NaN."""
    most = np.nextafter(greater_value.high, -np.inf) if strict else greater_value.high
    least = np.nextafter(lesser_value.low, np.inf) if strict else lesser_value.low
    if not ordered:
        most, least = np.where(greater_value.nan, np.inf, most), np.where(lesser_value.nan, -np.inf, least)
    state = _bound(state, lesser, np.array([-np.inf]), most, ordered)
    return _bound(state, greater, least, np.array([np.inf]), ordered)


def _bound(state: State[Interval], side: Expression, low: Floats, high: Floats, ordered: bool) -> State[Interval]:
    """The state, knowing that `side` lies between these ends, or else (unless `ordered`) is NaN."""
    if not isinstance(side, Variable) or not state.live.any():
        return state
    if side.kind in ("int", "bool"):
        low, high = np.ceil(low), np.floor(high)
    known = state.values[side.key]
    low, high = np.maximum(known.low, low), np.minimum(known.high, high)
    empty = low > high
    bounded = Interval(np.where(empty, known.low, low), np.where(empty, known.high, high), known.nan & (not ordered))
    return State(state.live, {**state.values, side.key: bounded})
