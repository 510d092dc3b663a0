"""The careful reader of delimited text: slower than DuckDB's, but it accounts for every line."""

from collections import deque
from collections.abc import Iterator, Sequence

from ingest.formats.cells import OpenQuote, Salvage, split, split_plainly
from ingest.formats.dialect import Dialect, header_caveats, without_trailing
from ingest.formats.last_line import is_cut_short, no_line_end
from ingest.formats.scan import PADDING, Caveat
from ingest.formats.spool import Sink
from ingest.formats.streams import UNDECODED, Head, open_text
from monitors.errors import counted, shown

LONGEST_LINE = 2_000_000

_BLANK = PADDING + "\t\x1a\0"
_Line = tuple[int, str]


class TableRows:
    """The rows below a header, in a text file or a sheet. Empty rows and repeated headers go no further."""

    def __init__(self, sink: Sink, dialect: Dialect) -> None:
        self._sink = sink
        self._recent: deque[Sequence[str]] = deque(maxlen=200)
        self._salvage: Salvage | None = None
        self._since_salvage = 0
        self._use(dialect.header, dialect.sample)
        sink.warn(*header_caveats(sink.name, dialect))

    def take(self, line: int, cells: list[str]) -> bool:
        """False if the row has the wrong number of cells."""
        first = cells[0].strip(_BLANK).lower() if cells else ""
        if not first or first in self._folded:
            bare = [cell.strip(_BLANK) for cell in cells]
            if not any(bare) or self._is_header(bare):
                return True
        if len(cells) != self.width:
            if not self.fits(cells):
                return False
            del cells[self.width :]
        self._sink.row(line, self._header, cells)
        self._recent.append(cells)
        self._since_salvage += 1
        return True

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= self.width and not "".join(cells[self.width :]).strip(_BLANK)

    def last_cells(self) -> list[str]:
        return [row[-1] for row in self._recent]

    def refuse(self, line: int, problem: str, cells: Sequence[str]) -> None:
        if self._salvage is None or self._since_salvage > 100:
            self._salvage, self._since_salvage = Salvage(self.width, [*self._sample, *self._recent]), 0
        for saved in self._salvage.rows(cells):
            self._sink.bad_row(line, problem, self._header, saved)

    def _use(self, header: tuple[str, ...], sample: Sequence[Sequence[str]]) -> None:
        self._header, self._sample, self.width = header, sample, len(header)
        self._folded = {name.lower() for name in header} | {f"# {header[0].lower()}"}
        self._salvage = None
        self._recent.clear()
        self._sink.declare(header)

    def _is_header(self, cells: list[str]) -> bool:
        """Files that were joined end to end may each have their own order of columns, and a few more or fewer."""
        names = without_trailing([cells[0].removeprefix("# "), *cells[1:]])
        folded, own = [name.lower() for name in names], [name.lower() for name in self._header]
        if folded == without_trailing(own):
            return True
        shared = len((set(folded) - {""}) & self._folded)
        if shared < max(2, min(len(names), self.width)) or len(set(folded)) < len(folded):
            return False
        self._use(tuple(names), [])
        return True


def read_delimited(head: Head, dialect: Dialect, sink: Sink) -> None:
    table, separator = TableRows(sink, dialect), dialect.separator
    with open_text(head) as stream:
        lines = _Lines(sink.lines(stream, LONGEST_LINE))
        for number, line in lines:
            if number < dialect.header_line:
                continue
            text = line.rstrip("\r\n")
            cells: list[str] | None
            if '"' in text:
                cells, line, problem = _quoted_record(number, line, lines, separator, table, sink)
            else:
                cells, problem = split_plainly(text, separator), ""
            ended = line.endswith(("\n", "\r", "\x1a"))
            if not line.isascii() and UNDECODED.search(line):
                problem = sink.undecoded_problem()
                if number == dialect.header_line:
                    sink.refuse(number, problem)
            if number == dialect.header_line:
                continue
            if cells is not None and not problem:
                doubtful = not ended and not line.endswith('"') and table.fits(cells) and "".join(cells).strip(_BLANK)
                if doubtful and is_cut_short(cells[table.width - 1], table.last_cells()):
                    sink.half_written(number)
                    continue
                if doubtful:
                    sink.warn(*no_line_end(sink.name, cells[table.width - 1], table.last_cells()))
                if table.take(number, cells):
                    continue
                problem = (
                    f"the row has {counted(len(cells), 'cell')} where the header has {table.width}: {shown(text)}."
                )
            pieces = split_plainly(text, separator) if cells is None else cells
            if not ended and (cells is None or len(cells) <= table.width):
                sink.half_written(number)
            else:
                table.refuse(number, problem, pieces)


def read_plain_lines(head: Head, sink: Sink) -> None:
    """Text that is no table has the one column `line`, from which --derive can take others."""
    names = sink.declare(("line",))
    with open_text(head) as stream:
        for number, line in sink.lines(stream, LONGEST_LINE):
            text = line.rstrip("\r\n")
            if not text.strip(_BLANK):
                continue
            if text == line:
                sink.warn(*no_line_end(sink.name, text, ()))
            if UNDECODED.search(text):
                sink.bad_row(number, sink.undecoded_problem(), names, [text])
            else:
                sink.row(number, names, [text])


class _Lines:
    """Lines that can be put back, so that a quote which never closes takes none with it."""

    def __init__(self, lines: Iterator[_Line]) -> None:
        self._lines = lines
        self._returned: deque[_Line] = deque()

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> _Line:
        return self._returned.popleft() if self._returned else next(self._lines)

    def put_back(self, lines: Sequence[_Line]) -> None:
        self._returned.extendleft(reversed(lines))


def _quoted_record(
    number: int, line: str, lines: _Lines, separator: str, table: TableRows, sink: Sink
) -> tuple[list[str] | None, str, str]:
    """The cells of the record that begins with this line, its text, and what is wrong with it."""
    text = line.rstrip("\r\n")
    try:
        cells = split(text, separator)
        problem = f"text follows a closing quote: {shown(text)}."
    except OpenQuote:
        cells, record, taken = _continued(line, lines, separator)
        if cells is not None and table.fits(cells):
            if any(_holds_rows(cell, separator, table.width) for cell in cells):
                sentence = (
                    f"{sink.name}, lines {number} to {taken[-1][0]}: one quoted cell spans what look like several "
                    "rows, and was read as one cell. If they are rows, remove the stray quotes."
                )
                sink.warn(Caveat("rows in a cell", sentence))
            return cells, record, ""
        # A live log may end inside a cell of several lines.
        cut_off = taken and record == line and not taken[-1][1].endswith(("\n", "\r")) and '"' not in taken[-1][1]
        if cut_off and all(later.count(separator) < table.width - 1 for _, later in taken):
            return None, taken[-1][1], "a quote is still open at the end of the file."
        lines.put_back(taken)
        cells, problem = None, f"a quote opens and is not closed: {shown(text)}."
    # Most writers of tab-separated text quote nothing, so a quote there is just a character.
    if cells is None and separator == "\t" and text != line and table.fits(plain := text.split(separator)):
        cells = plain
    return cells, line, problem if cells is None else ""


def _continued(line: str, lines: _Lines, separator: str) -> tuple[list[str] | None, str, list[_Line]]:
    taken: list[_Line] = []
    length = len(line)
    for following in lines:
        taken.append(following)
        length += len(following[1])
        if length > LONGEST_LINE:
            break
        if '"' in following[1].replace('""', ""):
            record = line + "".join(text for _, text in taken)
            try:
                return split(record.rstrip("\r\n"), separator), record, taken
            except OpenQuote:
                continue
    return None, line, taken


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Between two stray quotes in one column, every line break comes with a row's worth of separators."""
    breaks = sum(1 for line in cell.splitlines() if line) - 1
    return breaks > 0 and width > 1 and cell.count(separator) >= breaks * (width - 1)
