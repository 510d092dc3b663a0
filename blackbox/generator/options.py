"""Options of generator mode."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from ingest.declare import option
from monitors.errors import UserError

DEFAULT_RISK = 0.01
DEFAULT_DELTA = 0.01
DEFAULT_EPSILON = 0.01
MOST_JOBS = 512

# Each number's range, both ends excluded, and what to say when it is outside.
_RANGES: dict[str, tuple[float, float, str]] = {
    "beta": (0, 0.5, "a risk, above 0 and below 0.5, such as 0.01"),
    "delta": (0, 0.5, "above 0 and below 0.5, such as 0.01"),
    "bayes_factor": (1, 1e100, "above 1 and below 1e100, such as 1000"),
    "epsilon": (0, 1, "above 0 and below 1, such as 0.01"),
    "confidence": (0.5, 1, "above 0.5 and below 1, such as 0.95"),
    "seed": (-1, 2**64, "a whole number from 0 to 2^64 - 1"),
    "jobs": (0, MOST_JOBS + 1, f"between 1 and {MOST_JOBS}"),
    "max_runs": (0, 2**62, "at least 1, and below 2^62"),
    "timeout": (0, math.inf, "a number of seconds above 0"),
    "run_timeout": (0, math.inf, "a number of seconds above 0"),
}


@dataclass(frozen=True)
class SamplingOptions:
    TITLE: ClassVar[str] = "Simulator"

    simulator: str | None = option(None, "A Python function or step model, or an SBML file.", "FILE:NAME")
    simulator_cmd: str | None = option(
        None, "A command that prints runs as CSV. {seed}, {runs} and {horizon} are filled in.", "COMMAND"
    )
    param: tuple[str, ...] = option((), "Pass a parameter to the simulator. Repeatable.", "NAME=VALUE")
    simulator_time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "w"] | None = option(
        None, "What the simulator's time counts, where logs are given too. Default: --time-unit.", "UNIT"
    )
    horizon: str | None = option(None, "Simulate no further than this. Default: the formula's time bound.", "DURATION")
    method: (
        Literal["sprt", "ssp", "bayes", "clopper-pearson", "chernoff", "wilson", "relative", "splitting", "importance"]
        | None
    ) = option(
        None,
        "For a threshold: sprt (default), ssp, bayes. For P=?: clopper-pearson (default), chernoff, wilson, bayes, "
        "relative. For rare events: splitting, importance.",
        "METHOD",
    )
    beta: float | None = option(
        None,
        "The risk of a wrong 'holds'; --alpha is that of a wrong 'fails'. Default: 0.01, or a lower alpha.",
        "RISK",
    )
    delta: float | None = option(
        None, "Either verdict is accepted this close to the threshold. Default: 0.01, less near 0 and 1.", "WIDTH"
    )
    bayes_factor: float = option(1000.0, "The evidence at which --method bayes decides.", "FACTOR")
    prior: str | None = option(
        None, "The prior of --method bayes, such as 'beta(2,5)', or a weighted sum of Betas. Default: uniform.", "PRIOR"
    )
    epsilon: float | None = option(
        None, "An estimate's half-width. Default: 0.01. With --method relative, its relative error: 0.1.", "ERROR"
    )
    confidence: float = option(0.95, "How surely a simulator's interval holds the true probability.", "LEVEL")
    seed: int | None = option(None, "Repeat an earlier result. Default: a fresh seed, which the result gives.", "N")
    jobs: int = option(1, "Simulate in this many processes. The result does not depend on it.", "N")
    max_runs: int | None = option(None, "Give up after this many runs, and say what is known.", "N")
    timeout: float | None = option(None, "Give up after this long, and say what is known.", "SECONDS")
    run_timeout: float = option(60.0, "A simulator that takes this long over one run or step has hung.", "SECONDS")
    save_traces: str | None = option(None, "Write the runs that were used to this new folder, as Parquet.", "DIR")

    def __post_init__(self) -> None:
        if self.simulator is not None and self.simulator_cmd is not None:
            raise UserError("Both --simulator and --simulator-cmd are given. Keep one of them.")
        for name, (low, high, expected) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low < value < high:
                raise UserError(f"--{name.replace('_', '-')} is {value}; it must be {expected}.")

    @property
    def attached(self) -> bool:
        return self.simulator is not None or self.simulator_cmd is not None
