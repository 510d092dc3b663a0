"""Options of generator mode."""

from dataclasses import dataclass
from typing import ClassVar

from ingest.declare import option


@dataclass(frozen=True)
class SamplingOptions:
    TITLE: ClassVar[str] = "Simulator"

    simulator: str | None = option(None, "A Python function or step model, or an SBML file.", "FILE:NAME")
    simulator_cmd: str | None = option(None, "A command that prints runs as CSV.", "COMMAND")

    @property
    def attached(self) -> bool:
        return self.simulator is not None or self.simulator_cmd is not None
