"""Options on how files are decoded."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ingest.declare import option
from monitors.errors import UserError, shown

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass(frozen=True)
class FileOptions:
    TITLE: ClassVar[str] = "Files"

    on_error: Literal["stop", "skip"] = option(
        "stop", "What to do with a row that can't be read. With skip, its trace counts as unknown."
    )
    encoding: str | None = option(None, "The encoding of text files that are not UTF-8, such as cp1251.", "NAME")
    separator: str | None = option(None, "The character between cells, or tab or space. Default: found.", "CHAR")
    header_line: int | None = option(
        None, "The line of a CSV file or sheet with the column names. Default: found.", "N"
    )
    sheet: str | None = option(None, "The sheet to read from .xlsx files.", "NAME")

    def __post_init__(self) -> None:
        mark = self.separator_character
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'):
            raise UserError(f"--separator is {shown(mark)}; it must be one character such as ; or |, or tab or space.")
        if self.header_line is not None and not 1 <= self.header_line <= 10_000:
            raise UserError(f"--header-line is {self.header_line}; it must be between 1 and 10,000.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding).decode(self.encoding, "surrogateescape")
            except (LookupError, ValueError):
                raise UserError(
                    f"--encoding is {shown(self.encoding)}; name a text encoding such as cp1252, shift_jis or utf-16."
                ) from None

    @property
    def separator_character(self) -> str | None:
        return None if self.separator is None else _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
