"""One record of delimited text into cells, and what can be saved of a record that is malformed."""

import functools
import re
from collections.abc import Iterator, Sequence

from ingest.formats.scan import PADDING

_RUNS = re.compile(r"(\d+)|([^\W\d]+)")


class OpenQuote(ValueError):
    """The text ends inside a quoted cell."""


def split(text: str, separator: str) -> list[str] | None:
    """The cells of a record without its last line end, or None if text follows a closing quote."""
    if '"' not in text:
        return split_plainly(text, separator)
    text = text.strip(" ") if separator == " " else text
    doubled, escaped, opened = _patterns(separator)
    cells, position = [], 0
    while True:
        if found := doubled.match(text, position):
            cells.append(found[2] if found[1] is None else found[1].replace('""', '"'))
        elif found := escaped.match(text, position):
            cells.append(found[1].replace('\\"', '"').replace("\\\\", "\\"))
        elif opened.fullmatch(text, position):
            raise OpenQuote
        else:
            return None
        if not found["end"]:
            return cells
        position = found.end()


def split_plainly(text: str, separator: str) -> list[str]:
    return text.split() if separator == " " else text.split(separator)


def split_leniently(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The records of a sample, each with its line. Where quotes make no sense they are taken as text."""
    start = 0
    while start < len(lines):
        cells, end = None, start + 1
        for end in range(start + 1, len(lines) + 1):
            if end == start + 1 or '"' in lines[end - 1]:
                try:
                    cells = split("".join(lines[start:end]).rstrip("\r\n"), separator)
                    break
                except OpenQuote:
                    continue
        if cells is None:
            cells, end = split_plainly(lines[start].rstrip("\r\n"), separator), start + 1
        yield start + 1, cells
        start = end


class Salvage:
    """Lines a malformed row's cells up with the columns, by what the cells of sound rows look like.

    A cell in the wrong column could invent a trace, and leave the one that lost the row looking whole.
    """

    def __init__(self, width: int, sound: Sequence[Sequence[str]]) -> None:
        self._width = width
        self._values = [{row[place].strip(PADDING) for row in sound} for place in range(width)]
        self._shapes = [set(map(_shape, values)) for values in self._values]

    def rows(self, written: Sequence[str]) -> list[list[str]]:
        cells, width = [cell.strip(PADDING + '"\0') for cell in written], self._width
        if len(cells) >= 2 * width - 1 > 1:
            # A lost line end joins two rows.
            halves = [cells[:width], cells[-width:]]
            if all(sum(map(bool, self._fits(half))) >= width - 1 for half in halves):
                return halves
        # Cells before the fault are counted from the left, and those after it from the right.
        gap = [""] * max(0, width - len(cells))
        left, right = (cells + gap)[:width], (gap + cells)[-width:]
        from_left, from_right = self._fits(left), self._fits(right)
        cut = max(
            range(width - len(gap) + 1), key=lambda cut: (sum(from_left[:cut]) + sum(from_right[cut + len(gap) :]), cut)
        )
        saved = left[:cut] + gap + right[cut + len(gap) :]
        fits, filled = self._fits(saved), sum(map(bool, saved))
        # A stray line of prose has no cells at all.
        lone_word = filled == 1 and max(fits) < 3 and not any(map(str.isdigit, "".join(saved)))
        if self._values[0] and (2 * sum(map(bool, fits)) < filled or lone_word):
            return [[""] * width]
        return [saved]

    def _fits(self, cells: Sequence[str]) -> list[int]:
        return [
            0 if not cell else 3 if cell in values else 2 if _shape(cell) in shapes else 0
            for cell, values, shapes in zip(cells, self._values, self._shapes, strict=True)
        ]


def _shape(cell: str) -> frozenset[str]:
    """Which kinds of character it has: digits, letters, and each other one by itself."""
    return frozenset(_RUNS.sub(lambda run: "0" if run[1] else "a", cell[:100]))


@functools.cache
def _patterns(separator: str) -> tuple[re.Pattern[str], ...]:
    mark = re.escape(separator)
    padding, end = ("", r"(?P<end> +|\Z)") if separator == " " else (" *+", rf"(?P<end>{mark}|\Z)")
    return (
        re.compile(rf'(?:{padding}"((?:[^"]++|"")*+)"{padding}|(?!{padding}")([^{mark}]*+)){end}'),
        re.compile(rf'{padding}"((?:[^"\\]++|\\.)*+)"{padding}{end}'),
        re.compile(rf'{padding}"(?:[^"]++|"")*+'),
    )
