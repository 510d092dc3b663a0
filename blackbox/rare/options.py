"""Options of the rare-event methods."""

from dataclasses import dataclass
from typing import ClassVar

from ingest.declare import option


@dataclass(frozen=True)
class RareOptions:
    TITLE: ClassVar[str] = "Rare events"

    relative_error: float = option(0.1, "Go on until the interval's half-width is this share of the estimate.", "SHARE")
