"""Options of the rare-event methods."""

from dataclasses import dataclass
from typing import ClassVar

from ingest.declare import option
from monitors.errors import UserError


@dataclass(frozen=True)
class RareOptions:
    TITLE: ClassVar[str] = "Rare events"

    relative_error: float = option(0.1, "Go on until the interval's half-width is this share of the estimate.", "SHARE")

    def __post_init__(self) -> None:
        if not 1e-6 <= self.relative_error < 1:
            raise UserError(f"--relative-error is {self.relative_error}; it must be from 1e-6 to below 1, such as 0.1.")
