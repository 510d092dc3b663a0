"""Runs a program on many lanes at once, where a lane is one input or one cube of inputs.

The control flow is the same for both. A number takes one branch of an `if`; an interval may take both, and the two
results are joined where the branches meet.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from blackbox.faults.intervals import Mask
from blackbox.faults.program import (
    And,
    Assert,
    Assign,
    Block,
    Choice,
    Compare,
    Condition,
    Constant,
    Expression,
    If,
    Jump,
    Loop,
    Not,
    Operation,
    Program,
    Variable,
)

Value = TypeVar("Value")
# Called now and then during long work. It may raise to give up.
Waiting = Callable[[], None]


@dataclass(frozen=True)
class State(Generic[Value]):
    live: Mask  # The lanes that are at this point. The others' values mean nothing.
    values: Mapping[str, Value]

    def only(self, lanes: Mask) -> "State[Value]":
        return State(self.live & lanes, self.values)


class Machine(ABC, Generic[Value]):
    def __init__(self, program: Program, lanes: int, loop_limit: int, waiting: Waiting) -> None:
        self.waiting = waiting
        self.program = program
        self.loop_limit = loop_limit
        self.iterations = np.zeros(lanes, np.int64)
        self.nowhere: State[Value] = State(np.zeros(lanes, bool), {})

    @abstractmethod
    def constant(self, value: float) -> Value: ...

    @abstractmethod
    def operate(self, operation: Operation, operands: list[Value], live: Mask) -> Value: ...

    @abstractmethod
    def compare(
        self, test: Compare, left: Value, right: Value, state: State[Value]
    ) -> tuple[State[Value], State[Value]]:
        """The states in which the test is true, and false."""

    @abstractmethod
    def join(self, first: Value, in_first: Mask, second: Value, in_second: Mask) -> Value: ...

    @abstractmethod
    def fail(self, lanes: Mask, line: int) -> None: ...

    @abstractmethod
    def go_round(self, loop: Loop, live: Mask, left: Mask, doubts: np.ndarray) -> Mask:
        """The lanes that start another iteration, after some `left`. `doubts` is a count that lasts for the loop."""

    def run(self, inputs: list[Value]) -> State[Value]:
        values = {declared.name: value for declared, value in zip(self.program.inputs, inputs, strict=True)}
        with np.errstate(all="ignore"):
            return self._block(self.program.body, State(~self.nowhere.live, values), {})

    def _block(self, block: Block, state: State[Value], jumps: dict[str, State[Value]]) -> State[Value]:
        for statement in block:
            if not state.live.any():
                break
            match statement:
                case Assign(key, value):
                    state = State(state.live, {**state.values, key: self._value(value, state)})
                case Assert(condition, line):
                    state, failing = self._split(condition, state)
                    self.fail(failing.live, line)
                case If(condition, then, otherwise):
                    true, false = self._split(condition, state)
                    state = self._merge(self._block(then, true, jumps), self._block(otherwise, false, jumps))
                case Loop():
                    state = self._loop(statement, state)
                case Jump(kind):
                    if kind != "return":
                        jumps[kind] = self._merge(jumps.get(kind, self.nowhere), state)
                    state = self.nowhere
        return state

    def _loop(self, loop: Loop, state: State[Value]) -> State[Value]:
        after = self.nowhere
        doubts = np.zeros_like(self.iterations)
        while state.live.any():
            self.waiting()
            jumps: dict[str, State[Value]] = {}
            state = self._block(loop.body, state, jumps)
            state = self._block(loop.step, self._merge(state, jumps.get("continue", self.nowhere)), jumps)
            leaving = jumps.get("break", self.nowhere)
            after = self._merge(after, leaving)
            self.iterations += state.live
            state = state.only(self.go_round(loop, state.live, leaving.live, doubts))
        return after

    def _merge(self, first: State[Value], second: State[Value]) -> State[Value]:
        if not first.live.any():
            return second
        if not second.live.any():
            return first
        # A variable that only one side has set is never read afterwards: the parser has checked.
        values = {
            key: value if value is other else self.join(value, first.live, other, second.live)
            for key, value in first.values.items()
            if (other := second.values.get(key)) is not None
        }
        return State(first.live | second.live, values)

    def _split(self, condition: Condition, state: State[Value]) -> tuple[State[Value], State[Value]]:
        if not state.live.any():
            return state, state
        match condition:
            case Compare(_, left, right):
                return self.compare(condition, self._value(left, state), self._value(right, state), state)
            case Not(operand):
                true, false = self._split(operand, state)
                return false, true
            case And(first, second):
                so_far, false = self._split(first, state)
                true, false_later = self._split(second, so_far)
                return true, self._merge(false, false_later)

    def _value(self, expression: Expression, state: State[Value]) -> Value:
        if not state.live.any():
            return self.constant(0.0)
        match expression:
            case Constant(value):
                return self.constant(value)
            case Variable(key):
                return state.values[key]
            case Operation(operands=operands):
                return self.operate(expression, [self._value(operand, state) for operand in operands], state.live)
            case Choice(condition, then, otherwise):
                true, false = self._split(condition, state)
                return self.join(self._value(then, true), true.live, self._value(otherwise, false), false.live)
