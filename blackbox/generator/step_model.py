"""A user's step model, with every answer of its checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError, raised
from blackbox.generator.options import SamplingOptions
from blackbox.generator.watchdog import pulse
from monitors.errors import listed, shown

# One array for each variable. The first axis is the run.
State: TypeAlias = dict[str, NDArray[Any]]

# A run that takes this many steps at one instant will never leave it.
MOST_STEPS_AT_ONCE = 10_000


@dataclass(frozen=True)
class StepModel:
    """Its methods raise `SimulatorError`. It is pickled as the options that it came from."""

    model: Any
    origin: SamplingOptions

    def initial(self, runs: int, rng: np.random.Generator) -> State:
        pulse()
        try:
            state = self.model.initial(runs, rng)
        except (Exception, SystemExit) as error:
            raise raised(error) from None
        # Copies: `step` may write to arrays that the model keeps, or that two variables share.
        return {name: values.copy() for name, values in _checked_state(state, runs, "initial").items()}

    def step(
        self, state: State, rng: np.random.Generator
    ) -> tuple[NDArray[np.float64], State, NDArray[np.float64] | None]:
        """The time spent in `state`, the next state, and the log likelihood ratio if the model gives one.

        The model may write to the arrays of `state`: read or copy them first.
        """
        pulse()
        runs = size(state)
        try:
            answer = self.model.step(dict(state), rng)
        except (Exception, SystemExit) as error:
            raise raised(error) from None
        if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
            raise SimulatorError(f"The model's step returned {shown(answer)}; it must return (delay, next_state).")
        delay = _numbers(answer[0], runs, "delay")
        if not (least := delay.min()) >= 0:
            problem = "turned time back" if least < 0 else "lost track of time"
            raise SimulatorError(
                f"The model's step {problem}: it returned the delay {least}. A delay is 0 or more, or inf for a state "
                "that is never left."
            )
        following = _checked_state(answer[1], runs, "step")
        if following.keys() != state.keys():
            raise SimulatorError(
                f"The model's step was given the variables {listed(state)} and returned {listed(following)}. "
                "Every state must have the same ones."
            )
        if len(answer) == 2:
            return delay, following, None
        log_ratio = _numbers(answer[2], runs, "log likelihood ratio")
        if not log_ratio.max() < np.inf:
            raise SimulatorError(f"The model's step returned the log likelihood ratio {log_ratio.max()}.")
        return delay, following, log_ratio

    def __reduce__(self) -> tuple[Any, ...]:
        from blackbox.generator.loading import load_simulator

        return load_simulator, (self.origin,)


def size(state: State) -> int:
    return len(next(iter(state.values())))


def take(state: State, runs: NDArray[Any]) -> State:
    """A copy of these runs, given as positions or as a mask."""
    return {name: values[runs] for name, values in state.items()}


def never_advances(time: float, count: int, what: str = "steps") -> SimulatorError:
    return SimulatorError(
        f"The simulator never advances time: a run made {count:,} {what} at time {time:g}. "
        "Times are kept to nine decimal places; if yours are finer, use a smaller unit."
    )


def _checked_state(state: object, runs: int, method: str) -> State:
    if not isinstance(state, Mapping) or not state:
        raise SimulatorError(f"The model's {method} gave the state {shown(state)}; it must be a dict of arrays.")
    checked = {}
    for name, values in state.items():
        try:
            checked[name] = array = np.asarray(values)
        except ValueError:
            raise SimulatorError(f"The model's {method} gave {shown(name)} as a ragged list, not an array.") from None
        if array.shape[:1] != (runs,):
            raise SimulatorError(
                f"The model's {method} gave {shown(name)} the shape {array.shape} for {runs:,} runs. Each variable "
                "needs one entry for each run, and the number of runs changes from step to step."
            )
    return checked


def _numbers(values: Any, runs: int, what: str) -> NDArray[np.float64]:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise SimulatorError(f"The model's step returned the {what} {shown(values)}; it must be numbers.") from None
    if array.shape == ():
        return np.full(runs, array)
    if array.shape != (runs,):
        raise SimulatorError(f"The model's step returned a {what} of shape {array.shape} for {runs:,} runs.")
    return array
