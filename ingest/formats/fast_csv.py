"""Large files of delimited text, which DuckDB reads in place."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ingest.formats.in_place import InPlace
from ingest.formats.scan import (
    PADDING,
    QUOTING,
    Cell,
    column_names,
    may_be_padded,
    read_csv,
    text_columns,
    trimmed,
)
from ingest.sql import literal

LOOK_CLOSER = "error('bbverify must read this file more closely')"

_MOST_TESTS = 50
_AROUND_NAME = literal(PADDING + '\t\x1a\ufeff"#')


@dataclass(frozen=True)
class CsvLayout(InPlace):
    """Each level of care costs more, and stops the scan at the first row that needs the next.

    Hasty: no quotes are expected, so none can swallow a row, and only the columns in use are read.
    Thorough: every cell is looked at. Beyond that there is the careful reader.
    """

    separator: str
    header: tuple[str, ...]
    thorough: bool
    witness: int  # a column that is never empty in the first rows, and if possible holds numbers or times

    @functools.cached_property
    def cells(self) -> Mapping[str, Cell]:
        template = trimmed("{0}")
        if not self.thorough:
            tidied = f"""CASE WHEN prefix(ltrim({{0}}), '"') THEN {LOOK_CLOSER} ELSE {template} END"""
            template = f"CASE WHEN {may_be_padded('{0}')} THEN {tidied} ELSE {{0}} END"
        cells = [template.format(column) for column in text_columns(len(self.header))]
        # Some programs write a byte-order mark each time that they append.
        cells[0] = f"CASE WHEN c0 >= '\ufeff' AND c0 < '\uff00' THEN {LOOK_CLOSER} ELSE {cells[0]} END"
        return dict(zip(column_names(self.header), map(Cell, cells), strict=True))

    def table(self, paths: list[str], positions: bool) -> str:
        quoting = QUOTING if self.thorough else "quote = '', escape = ''"
        settings = (
            f"delim = {literal(self.separator)}, {quoting}, skip = {self.header_line}, "
            f"compression = '{self.compression}'"
        )
        return read_csv(paths, text_columns(len(self.header)), settings) + " WITH ORDINALITY" * positions

    def open_at_end(self) -> re.Pattern[str] | None:
        if not self.thorough:
            return None
        mark = re.escape(self.separator)
        return re.compile(rf'(?:(?: ?"(?:[^"]++|"")*+" *+|(?! ?")[^{mark}]*+){mark})*+ ?"(?:[^"]++|"")*+')

    def keep(self) -> str:
        """Leaves out empty rows and repeated headers."""
        names = [name.lower() for name in self.header]
        witness = f"c{self.witness}"
        # No IN, which DuckDB may turn into a join that reorders the rows.
        unusual = f"list_contains([{', '.join(map(literal, sorted({*names, ''})))}], {_bare(witness)})"
        # Nearly every row is cleared by beginning with a digit there.
        digit = "false" if any("+" <= name < ":" for name in names) else f"{witness} >= '+' AND {witness} < ':'"
        if not self.thorough:
            return f"CASE WHEN {digit} THEN true WHEN {unusual} THEN {LOOK_CLOSER} ELSE true END"
        columns = list(text_columns(len(names)))
        row, header = f"[{', '.join(columns)}]", f"[{', '.join(map(literal, names))}]"
        # Planning a long chain of tests takes longer than joining the cells.
        searched = columns if len(columns) <= _MOST_TESTS else [f"concat({', '.join(columns)})"]
        broken = " OR ".join(f"contains({text}, chr(10))" for text in searched)
        separators = f"strlen(cell) - strlen(replace(cell, {literal(self.separator)}, ''))"
        like_rows = f"[cell FOR cell IN {row} IF contains(cell, chr(10)) AND {separators} >= {len(names) - 1}]"
        cells = f"[{_bare('cell')} FOR cell IN {row}]"
        return (
            f"CASE WHEN CASE WHEN {broken} THEN len({like_rows}) > 0 END THEN {LOOK_CLOSER} "
            f"WHEN {digit} THEN true WHEN NOT {unusual} THEN true "
            f"WHEN {cells} = {header} OR list_max({cells}) = '' THEN false "
            f"WHEN list_sort({cells}) = list_sort({header}) THEN {LOOK_CLOSER} ELSE true END"
        )


def can_be_skipped(text: str, separator: str, header_line: int) -> bool:
    """Whether DuckDB will find the first row. If the lines above confuse it, it reads no rows and says nothing."""
    *title, header = text.split("\n", header_line)[:header_line]
    plain, quoted = rf'[^"{re.escape(separator)}]*+', r'"(?:[^"]++|"")*+"'
    cell = f"(?:{quoted}|{plain})"
    returns = text.count("\r")
    return (
        (returns == 0 or returns - text.endswith("\r") == text.count("\r\n") == text.count("\n"))
        and '"' not in "".join(title)
        and bool(re.fullmatch(rf"{cell}(?:{re.escape(separator)}{cell})*\r?", header))
    )


def choose_witness(sample: Sequence[Sequence[str]]) -> int | None:
    """None if every column has an empty cell."""
    columns = list(zip(*sample, strict=False))
    full = [place for place, cells in enumerate(columns) if all(cells)]
    return max(full, key=lambda place: all(cell[0].isdigit() for cell in columns[place]), default=None)


def _bare(cell: str) -> str:
    return f"lower(trim(coalesce({cell}, ''), {_AROUND_NAME}))"
