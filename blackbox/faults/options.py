"""The settings of `bbverify faults` that no other command has."""

from dataclasses import dataclass
from decimal import Decimal

from monitors.errors import UserError, shown

DEFAULT_LOOP_LIMIT = 10_000
DEFAULT_MAX_RUNS = 20_000_000
# 2^-depth must be a double.
DEEPEST = 1000


@dataclass(frozen=True)
class FaultOptions:
    depth: int | None = None
    threshold: float | None = None
    runs: int | None = None
    loop_limit: int = DEFAULT_LOOP_LIMIT
    map: str | None = None

    def __post_init__(self) -> None:
        if self.depth is not None and not 0 <= self.depth <= DEEPEST:
            raise UserError(f"--depth is {self.depth}; it must be between 0 and {DEEPEST}.")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise UserError(f"--threshold is {self.threshold}; it is a probability between 0 and 1, such as 1e-6.")
        for name, value in (("--runs", self.runs), ("--loop-limit", self.loop_limit)):
            if value is not None and not 0 < value < 2**62:
                raise UserError(f"{name} is {value}; it must be at least 1, and below 2^62.")


def read_threshold(text: str) -> float:
    """A number or a percentage, as in a formula."""
    number = text.strip().removesuffix("%")
    try:
        threshold = Decimal(number) / (1 if number == text.strip() else 100)
        if 0 <= threshold <= 1:
            return float(threshold)
    except ArithmeticError:
        pass
    raise UserError(f"--threshold is {shown(text)}; it is a probability between 0 and 1, such as 1e-6 or 0.1%.")
