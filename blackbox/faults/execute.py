"""Runs a program on many inputs at once, with C's arithmetic."""

import numpy as np
from numpy.typing import NDArray

from blackbox.faults.distributions import Floats
from blackbox.faults.intervals import Mask
from blackbox.faults.machine import Machine, State, Waiting
from blackbox.faults.operations import INT_MAX, INT_MIN, OPERATIONS, narrow_to
from blackbox.faults.program import Compare, Loop, Operation, Program
from monitors.errors import UserError

_COMPARISONS = {"<": np.less, "<=": np.less_equal, "==": np.equal}


def failing_lines(program: Program, points: Floats, loop_limit: int, waiting: Waiting) -> NDArray[np.int64]:
    """For each column of `points` (inputs × runs), the line of the first assertion that fails, or 0."""
    machine = Execution(program, points, loop_limit, waiting)
    machine.run(list(points))
    return machine.failed_at


class Execution(Machine[Floats]):
    def __init__(self, program: Program, points: Floats, loop_limit: int, waiting: Waiting) -> None:
        super().__init__(program, points.shape[1], loop_limit, waiting)
        self.points = points
        self.failed_at = np.zeros(points.shape[1], np.int64)

    def constant(self, value: float) -> Floats:
        return np.array([value])

    def operate(self, operation: Operation, operands: list[Floats], live: Mask) -> Floats:
        result = narrow_to(operation.kind, OPERATIONS[operation.name].on_numbers(*operands))
        if operation.kind == "int":
            # C defines a remainder only where it defines the quotient.
            checked = operands[0] / operands[1] if operation.name == "%" else result
            undefined = live & ~((checked >= INT_MIN) & (checked <= INT_MAX))
            if undefined.any():
                what = "a result does not fit an int"
                if operation.name in ("/", "%") and (undefined & (operands[1] == 0)).any():
                    what, undefined = "an int is divided by zero", undefined & (operands[1] == 0)
                remedy = (
                    "C leaves that undefined. Guard against it with if, or with an ASSERT to count it as a failure."
                )
                self.refuse(undefined, operation.line, what, remedy)
        return result

    def compare(
        self, test: Compare, left: Floats, right: Floats, state: State[Floats]
    ) -> tuple[State[Floats], State[Floats]]:
        true = _COMPARISONS[test.operator](left, right)
        return state.only(true), state.only(~true)

    def join(self, first: Floats, in_first: Mask, second: Floats, in_second: Mask) -> Floats:
        return np.where(in_first, first, second)

    def fail(self, lanes: Mask, line: int) -> None:
        self.failed_at[lanes] = line

    def go_round(self, loop: Loop, live: Mask, left: Mask, doubts: np.ndarray) -> Mask:
        endless = live & (self.iterations > self.loop_limit)
        if endless.any():
            what = f"the run is still looping after {self.loop_limit:,} iterations"
            self.refuse(endless, loop.line, what, "Bound the loop, or raise --loop-limit.")
        return live

    def refuse(self, lanes: Mask, line: int, what: str, remedy: str) -> None:
        values = self.points[:, lanes.argmax()].tolist()
        inputs = ", ".join(
            f"{declared.name}={value!r}" for declared, value in zip(self.program.inputs, values, strict=True)
        )
        raise UserError(f"{self.program.name}, line {line}: {what}, for the input {inputs}. {remedy}")
