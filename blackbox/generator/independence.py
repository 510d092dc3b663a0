"""A trial of a step model, to catch one random number that is shared by all runs of a batch.

Such runs rise and fall together, so thousands of them are worth about one, and every guarantee is void. The trial steps
several batches of copies of one state. If runs are independent, the batches are samples of one distribution; a shared
number moves a whole batch. It has random numbers of its own, so it changes no result and does not depend on --seed.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError
from blackbox.generator.job import Job
from blackbox.generator.seeds import global_generators_kept, simulator_stream
from blackbox.generator.step_model import State, StepModel, take
from monitors.errors import UserError, shown

# Two honest batches' distribution functions are this far apart about once in 10^11: 2 exp(-runs * gap^2).
_RUNS, _GAP = 128, 0.45
_BATCHES = 4
_WALKERS = 32
_STEPS_TRIED = (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89)
_MOST_RIGGED, _MOST_COLUMNS = 4, 16
_DRAWS_FOR_AN_EXTREME = 20_000

Results = Mapping[str, NDArray[Any]]


def check_independence(model: StepModel, job: Job) -> None:
    # The trial goes on past verdicts. If an error matters, the real runs meet it, and name their seed.
    with global_generators_kept(), np.errstate(all="ignore"), suppress(SimulatorError):
        rng = simulator_stream(0, 0)
        _compare(lambda spy: _named(model.initial(_RUNS, spy)), rng, "initial")
        state, elapsed = model.initial(_WALKERS, rng), np.zeros(_WALKERS)
        tried: set[str] = set()
        for number in range(_STEPS_TRIED[-1] + 1):
            if number in _STEPS_TRIED:
                _compare(partial(_step_copies, model, state, _untried(state, len(elapsed), tried)), rng, "step")
            delay, state, _ = model.step(state, rng)
            going = (elapsed := elapsed + delay) <= job.horizon_time
            if not going.any():
                return
            state, elapsed = take(state, going), elapsed[going]


def _untried(state: State, runs: int, tried: set[str]) -> int:
    """A run in a mode not tried yet, if there is one: often only some modes use the shared number."""
    modes = [values for values in state.values() if values.ndim == 1 and values.dtype.kind in "biuU"]
    for run in range(runs):
        if (mode := repr([values[run] for values in modes])) not in tried:
            tried.add(mode)
            return run
    return 0


def _named(state: State) -> Results:
    return {f"the variable {shown(name)}": values for name, values in state.items()}


def _step_copies(model: StepModel, state: State, run: int, rng: np.random.Generator) -> Results:
    # As for a real batch: `initial` may draw a number and keep it on self.
    model.initial(_RUNS, rng)
    delay, following, _ = model.step(take(state, np.full(_RUNS, run)), rng)
    # What follows a state that is never left is never read.
    return {"the delay": delay, **(_named(following) if (delay < np.inf).any() else {})}


def _compare(batch: Callable[[np.random.Generator], Results], rng: np.random.Generator, method: str) -> None:
    def copied(source: np.random.Generator) -> Results:
        return {name: values.copy() for name, values in batch(source).items()}

    spy = _Spy(rng.bit_generator)
    batches = [copied(spy), *(copied(rng) for _ in range(_BATCHES - 1))]
    # A shared number may matter only once in a thousand draws. A loop over the runs draws many, and shares none.
    if spy.singles < _RUNS:
        for single in range(min(spy.singles, _MOST_RIGGED)):
            batches += [copied(_Spy(rng.bit_generator, single, end)) for end in (0, -1)]
    for name in batches[0]:
        if _differ([each[name] for each in batches if name in each]):
            raise UserError(
                f"The model's runs are not independent: in {method}, {name} depends on a random number that the whole "
                "batch shares, or on something kept on self. No verdict could be trusted. Draw one number for each "
                "run, as in rng.random(n) or rng.exponential(mean, n), where n is the length of the state's arrays."
            )


def _differ(batches: list[NDArray[Any]]) -> bool:
    """Kolmogorov and Smirnov's comparison, at each batch's median."""
    if len({each.shape for each in batches}) > 1 or any(each.dtype.kind not in "biufU" for each in batches):
        return False
    values = np.stack(batches).reshape(len(batches), _RUNS, -1)[..., :_MOST_COLUMNS]
    medians = np.sort(values, axis=1)[:, None, None, _RUNS // 2]
    # (median, batch, column) the runs on one side of that median.
    counts = ((values < medians).sum(axis=2), (values > medians).sum(axis=2))
    return any((np.ptp(side, axis=1) >= _GAP * _RUNS).any() for side in counts)


class _Spy(np.random.Generator):
    """Counts the draws of a single number, and can move one of them to an end of its range: 0 or -1.

    In an honest model, that changes one run at most.
    """

    def __init__(self, bits: np.random.BitGenerator, rigged: int | None = None, end: int = 0) -> None:
        super().__init__(bits)
        self._plain, self._rigged, self._end = np.random.Generator(bits), rigged, end
        self.singles = 0

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_") or not callable(getattr(np.random.Generator, name, None)):
            return super().__getattribute__(name)
        return partial(self._draw, name)

    def _draw(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        draw = getattr(self._plain, name)
        value = draw(*arguments, **keywords)
        if not np.isscalar(value):
            return value
        self.singles += 1
        if self.singles - 1 != self._rigged:
            return value
        if name == "random":
            return (2.0**-53, 1 - 2.0**-53)[self._end]
        with suppress(TypeError, ValueError):
            return np.sort(draw(*arguments, **keywords | {"size": _DRAWS_FOR_AN_EXTREME}))[self._end].item()
        return value
