"""Options of the rare-event methods."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import ClassVar

from ingest.declare import option
from monitors.errors import UserError, shown

MOST_LEVELS = 200
DEFAULT_RELATIVE_ERROR = 0.1


@dataclass(frozen=True)
class RareOptions:
    TITLE: ClassVar[str] = "Rare events"

    relative_error: float | None = option(
        None, "Go on until the interval's half-width is this share of the estimate. Default: 0.1.", "SHARE"
    )
    score: str | None = option(
        None, "For splitting: arithmetic on the state that rises towards the event. Default: from the formula.", "EXPR"
    )
    levels: str | None = option(
        None, "For splitting: rising scores, such as 5,10,15 or 2:38:2. Default: placed adaptively.", "SCORE[,SCORE]"
    )

    def __post_init__(self) -> None:
        if self.relative_error is not None and not 1e-6 <= self.relative_error < 1:
            raise UserError(f"--relative-error is {self.relative_error}; it must be from 1e-6 to below 1, such as 0.1.")
        if self.levels is not None:
            read_levels(self.levels)

    @property
    def wanted_error(self) -> float:
        return self.relative_error or DEFAULT_RELATIVE_ERROR


def read_levels(text: str) -> tuple[float, ...]:
    """Numbers, and ranges FROM:TO:STEP that include TO, separated by commas."""
    levels: list[float] = []
    for item in text.split(","):
        try:
            numbers = [Decimal(part) for part in item.split(":")]
            first, last, step = numbers if len(numbers) > 1 else (*numbers, *numbers, Decimal(1))
            if not (step > 0 and first <= last and all(abs(number) < 1e300 for number in numbers)):
                raise ValueError
            count = int(((last - first) / step).min(MOST_LEVELS)) + 1
        except (ValueError, ArithmeticError):
            raise UserError(
                f"--levels has {shown(item)}; give numbers such as 5,10,15, or FROM:TO:STEP such as 2:38:2."
            ) from None
        levels += [float(first + index * step) for index in range(count)]
        if len(levels) > MOST_LEVELS:
            raise UserError(
                f"--levels gives more than {MOST_LEVELS} levels. Space them so that a fifth of the runs pass."
            )
    if any(low >= high for low, high in pairwise(levels)):
        raise UserError(
            f"--levels is {shown(text)}; each must be above the one before. For a value that falls, negate the score "
            "and the levels, as in --score=-x --levels=-8,-6,-4."
        )
    return tuple(levels)
