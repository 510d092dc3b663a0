"""A column's cells as the numbers, booleans or texts that a formula uses them as. Casts are strict."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ingest.decimals import DecimalMarks
from ingest.sql import as_text, is_number, is_whole, literal

Kind: TypeAlias = Literal["number", "boolean", "text"]


@dataclass(frozen=True)
class Cell:
    column: str
    kind: Kind


@dataclass(frozen=True)
class Spelling:
    """How this log writes its values."""

    empty: tuple[str, ...] = ()
    marks: DecimalMarks | None = None  # None: plain numbers only, which is fastest

    def value(self, raw: str, column_type: str, kind: Kind) -> str:
        """SQL that is NULL for a cell that is empty or can't be read. An empty number may also be NaN."""
        if self.empty and column_type != "BOOLEAN":
            return (
                f"CASE WHEN NOT {self.is_listed_empty(raw, column_type)} THEN {self._cast(raw, column_type, kind)} END"
            )
        return self._cast(raw, column_type, kind)

    def unreadable(self, raw: str, column_type: str, kind: Kind, value: str) -> str | None:
        """SQL for a cell that has something in it, but no `value`. None where that can't happen."""
        if kind == "text" or column_type == "BOOLEAN" or (kind == "number" and is_number(column_type)):
            return None
        blank = f"lower(trim({raw}::VARCHAR)) IN ('', 'nan') OR {self.is_listed_empty(raw, column_type)}"
        return f"CASE WHEN {value} IS NULL AND {raw} IS NOT NULL THEN NOT ({blank}) ELSE false END"

    def is_listed_empty(self, raw: str, column_type: str) -> str:
        return f"({as_text(raw, column_type)} IN ({', '.join(map(literal, self.empty))}))" if self.empty else "false"

    def number_text(self, text: str) -> str:
        return self.marks.plain(text) if self.marks else text

    def _cast(self, raw: str, column_type: str, kind: Kind) -> str:
        text = as_text(raw, column_type)
        if kind == "text":
            return text
        if column_type == "BOOLEAN":
            return raw if kind == "boolean" else f"{raw}::INTEGER"
        if is_number(column_type):
            # A 32-bit 0.1 widens to 0.10000000149, unless it goes through the digits that it prints as.
            widened = f"{raw}::VARCHAR::DOUBLE" if column_type == "FLOAT" else f"{raw}::DOUBLE"
            number = raw if is_whole(column_type) else widened
        else:
            # DuckDB would read 1_0 as 10.
            number = f"CASE WHEN NOT contains({text}, '_') THEN try_cast({self.number_text(text)} AS DOUBLE) END"
        if kind == "number":
            return number
        from_number = f"CASE {number} WHEN 1 THEN true WHEN 0 THEN false END"
        if is_number(column_type):
            return from_number
        return f"coalesce(try_cast({text} AS BOOLEAN), try_cast(trim({text}) AS BOOLEAN), {from_number})"
