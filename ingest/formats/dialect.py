"""Finds the separator and the header of a table from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ingest.file_options import FileOptions
from ingest.formats.cells import split_leniently
from ingest.formats.scan import MOST_COLUMNS, PADDING, Caveat, check_width, column_names
from monitors.errors import UserError, counted, shown

SAMPLE_LINES = 200

_SEPARATORS = ("\t", ",", ";", "|")
_VALUE = re.compile(r"[-+\[]?[.,]?\d[\d.,:/ TZ+\-]*([eE][-+]?\d+|[AP]M|UTC)?\]?")
_PLAIN_NAME = re.compile(r"[^\W\d][\w.:\-\[\]()]*|#")
_CLOCK = re.compile(r"\d:\d\d")

Row = tuple[int, list[str]]  # the line on which it begins, and its cells


@dataclass(frozen=True)
class Dialect:
    separator: str
    header_line: int
    header: tuple[str, ...]  # as written, without empty cells that trail in every row
    sample: Sequence[list[str]]  # rows of the right width
    title: str  # the first line of what stands above the header

    @property
    def format(self) -> str:
        return {"\t": "tsv", " ": "prism"}.get(self.separator, "csv")


def find_dialect(name: str, lines: Sequence[str], options: FileOptions, *, surely_table: bool) -> Dialect | None:
    """None where the lines are not a table, and need not be."""
    declared = re.fullmatch(r'"?sep=([\t,;|: ])"?[,;\s]*', lines[0], re.IGNORECASE)
    chosen = options.separator_character or (declared and declared[1])
    lines = ["" if declared else lines[0], *lines[1:]]
    surely_table = surely_table or bool(chosen or options.header_line)
    best: tuple[tuple[float, ...], str, list[Row], int] | None = None
    present = "".join(lines)
    for separator in [chosen] if chosen else [mark for mark in (*_SEPARATORS, " ") if mark in present]:
        rows = _rows(lines, separator)
        if not rows:
            continue
        place = header_place(name, rows, options)
        header, body = without_trailing(rows[place][1]), [cells for _, cells in rows[place + 1 :]]
        check_width(name, len(header))
        share = sum(_fits(cells, rows[place][1]) for cells in body) / len(body) if body else 0.5
        if not chosen and not _plausible(separator, header, body, share, surely_table):
            continue
        score = (_is_wordy(header), round(share, 1), -rows[place][0], len(header))
        if separator == " " and best and best[0][0] and best[0][1] >= 0.5:
            continue
        if best is None or score > best[0]:
            best = score, separator, rows, place
    if best is None:
        rows = _rows(lines, ",")
        if not surely_table or not rows:
            return None
        best = (), ",", rows, header_place(name, rows, options)
    _, separator, rows, place = best
    return dialect_of(name, separator, rows, place, options)


def header_place(name: str, rows: Sequence[Row], options: FileOptions) -> int:
    """Which of the rows, none of them empty, is the header."""
    if options.header_line is not None:
        for place, (line, _) in enumerate(rows):
            if line == options.header_line:
                return place
        raise UserError(f"--header-line is {options.header_line}, but no row of {name} begins on that line.")
    usual = Counter(len(cells) for _, cells in reversed(rows) if not _is_comment(cells)).most_common(1)
    width = usual[0][0] if usual else len(rows[0][1])
    candidates, data_rows = [], 0
    for place, (_, cells) in enumerate(rows):
        filled = sum(map(bool, cells))
        fits = len(without_trailing(cells)) <= width <= len(cells) + 1
        if _is_wordy(cells):
            candidates.append((fits and filled > 1, not _is_comment(cells), filled, -place))
        # One such row may be a title with a date, but the header is never below several.
        elif fits and 2 * filled > width and not _is_comment(cells) and (data_rows := data_rows + 1) > 1:
            break
    first_full = next((place for place, (_, cells) in enumerate(rows) if sum(map(bool, cells)) * 2 > width), 0)
    if not candidates or (max(candidates)[2] == 1 and width > 1):
        return first_full
    return -max(candidates)[-1]


def dialect_of(name: str, separator: str, rows: Sequence[Row], place: int, options: FileOptions) -> Dialect:
    (line, cells), body = rows[place], [cells for _, cells in rows[place + 1 :]]
    if options.header_line is None and _is_data(cells, body):
        raise UserError(
            f"{name} has no header: line {line} holds values, {shown(separator.join(cells))}. "
            f"Add a first line that names the columns, or pass --header-line {line} if these are the names."
        )
    # NumPy writes its header as a comment.
    header = cells[1:] if separator == " " and cells[0] == "#" else [cells[0].removeprefix("# "), *cells[1:]]
    used = max((len(without_trailing(row)) for row in body if len(row) == len(header)), default=0)
    header = header[: max(used, len(without_trailing(header)))]
    sample = [row[: len(header)] for row in body if _fits(row, header)]
    above = (" ".join(filter(None, row)) for _, row in rows[:place] if not _is_comment(row))
    return Dialect(separator, line, tuple(header), sample, "" if options.header_line else next(above, ""))


def header_caveats(name: str, dialect: Dialect) -> list[Caveat]:
    caveats = []
    if dialect.title:
        sentence = (
            f"The header of {name} was found on line {dialect.header_line}; the "
            f"{counted(dialect.header_line - 1, 'line')} above it, from {shown(dialect.title, 40)}, went unread."
        )
        caveats.append(Caveat("title", sentence))
    for written, given in zip(dialect.header, column_names(dialect.header), strict=True):
        if written and given.startswith(written + "_"):
            sentence = f"In {name} the name {shown(written)} is already taken, so that column is {shown(given)}."
            return [*caveats, Caveat("renamed", sentence)]
    return caveats


def without_trailing(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _rows(lines: Sequence[str], separator: str) -> list[Row]:
    rows, cells_seen = [], 0
    for line, cells in split_leniently(lines, separator):
        if any(tidy := [cell.strip(PADDING + "\t\x1a") for cell in cells[: MOST_COLUMNS + 1]]):
            rows.append((line, tidy))
            if (cells_seen := cells_seen + len(tidy)) > 20 * MOST_COLUMNS:
                break
    return rows


def _plausible(separator: str, header: list[str], body: list[list[str]], share: float, surely_table: bool) -> bool:
    if len(header) < 2:
        return False
    if separator == " ":
        # Sentences have spaces too.
        names = all(_PLAIN_NAME.fullmatch(cell) for cell in header)
        if not body:
            return names and "step" in header
        return names and (share >= 0.8 or "step" in header) and any(map(_VALUE.fullmatch, body[0]))
    if surely_table:
        return True
    # Notes have commas too, but neither plain names nor numbers between them.
    like_data = all(map(_PLAIN_NAME.fullmatch, header)) or any(_VALUE.fullmatch(cell) for row in body for cell in row)
    return (
        like_data
        and share >= 0.5
        and _is_wordy(header)
        and not any(_CLOCK.search(cell) or len(cell) > 80 for cell in header)
    )


def _fits(cells: list[str], header: list[str]) -> bool:
    return len(without_trailing(cells)) <= len(header) and len(cells) >= len(without_trailing(header))


def _is_wordy(cells: list[str]) -> bool:
    return not any(map(_VALUE.fullmatch, cells))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#")


def _is_data(cells: list[str], body: list[list[str]]) -> bool:
    """Whether it has values wherever the next row has. A header may well have a column called 0 or 2024."""
    if _is_wordy(cells):
        return False
    below = zip(cells, body[0] if body else cells, strict=False)
    return all(not cell or _VALUE.fullmatch(cell) for cell, under in below if _VALUE.fullmatch(under))
