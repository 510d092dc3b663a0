"""Options on how files are decoded."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ingest.declare import option


@dataclass(frozen=True)
class FileOptions:
    TITLE: ClassVar[str] = "Files"

    on_error: Literal["stop", "skip"] = option(
        "stop", "What to do with a row that can't be read. With skip, its trace counts as unknown."
    )
