"""Words for the parts of a reason: what a row says, a time, a length of time."""

from collections.abc import Mapping
from dataclasses import dataclass

from monitors.clock import FOREVER, SECOND, TIME_LIMIT, Clock
from monitors.english import clause
from monitors.errors import shown
from monitors.printer import show, show_term
from monitors.syntax import Column, Comparison, Flag, Formula, Matches, Number, TextIn, negate
from monitors.track import Value

_WIDTH = 60
_MOST_TEXTS = 3


@dataclass(frozen=True)
class CellValue:
    """A cell that is not empty, and the row that it stands on: an earlier one, if its value is held."""

    text: str
    row: int
    offset: int


class Times:
    """Writes one trace's moments in the order in which they will be read, so that a date need not be repeated."""

    def __init__(self, clock: Clock, start: int) -> None:
        self.clock, self.start = clock, start
        self.last: int | None = None  # the moment that "then" means
        self._date: str | None = None

    def at(self, moment: int) -> str:
        return "at " * (moment % 2 == 0) + self.text(moment)

    def text(self, moment: int) -> str:
        self.last = moment
        if not self.exists(moment // 2):
            return "a time out of range"
        tick = self.tick(moment)
        text = self.clock.time_text(self.start + tick)
        side = "" if moment % 2 == 0 else "just after " if tick == moment // 2 else "just before "
        if not self.clock.dated:
            return f"{side}time {text}"
        date, time = text[:10], text[11:-1] if self.clock.zone == "UTC" else text[11:-6]
        known, self._date = self._date, date
        return side + (time if date == known else f"{date} {time}")

    def tick(self, moment: int) -> int:
        """The stretch between two ticks is named by the rounder one: just before 8, not just after 7.999999999."""
        return moment // 2 + (moment % 2 == 1 and (self.start + moment // 2) % 1000 == 999)

    def exists(self, offset: int) -> bool:
        """A window may outlast the calendar."""
        return offset < FOREVER - 2 and abs(self.start + offset) <= 2 * TIME_LIMIT

    def length(self, ticks: int) -> str:
        """In two units at most."""
        words = self.clock.duration_text(ticks).split()
        if len(words) == 1:
            return f"{words[0]} time unit{'' if words[0] == '1' else 's'}"
        if len(words) <= 4:
            return " ".join(words)
        size = max(self.clock.ticks_in(words[3]), SECOND)
        return "about " + self.clock.duration_text((ticks + size // 2) // size * size)


def event_name(formula: Formula, event_column: str | None) -> str | None:
    """Events go by their names."""
    if isinstance(formula, TextIn) and formula.column == event_column and all(formula.values):
        return " or ".join(map(quoted, formula.values))
    return None


def reading(atom: Formula, value: Value, cells: Mapping[str, CellValue | None], event_column: str | None) -> str:
    """What a row's cells are, and what that makes of a test on them."""
    if not cells:
        return f"{show(atom)} is {'unknown' if value is None else str(value).lower()}"
    texts = {name: cell.text for name, cell in cells.items() if cell}
    if isinstance(atom, Flag | Comparison) and (empty := [name for name in cells if name not in texts]):
        counts = "" if value is None else f" (so {show(atom)} counts as false)"
        return f"{' and '.join(empty)} {'is' if len(empty) == 1 else 'are'} empty{counts}"
    met = clause(atom if value else negate(atom))
    match atom:
        case Flag(name, expected):
            return f"{name} is {'true' if value == expected else 'false'}"
        case TextIn(column, values):
            text = quoted(texts[column]) if texts else "empty"
            if value:
                return text if column == event_column and texts else f"{column} is {text}"
            others = " or ".join(quoted(each) if each else "empty" for each in values[:_MOST_TEXTS])
            return f"{column} is {text} (not {others}{', and so on' * (len(values) > _MOST_TEXTS)})"
        case Matches(column):
            return f"{met} (it is {quoted(texts[column]) if texts else 'empty'})"
        case Comparison(operator, Column(name) as left, Number()) if value is not None:
            relation = met.removeprefix(f"{show_term(left)} is ")
            equal = operator == ("=" if value else "!=")
            return f"{name} is {number(texts[name])}" + ("" if equal else f" ({relation})")
    given = ", ".join(f"{name} is {number(text)}" for name, text in texts.items())
    return f"{f'{show(atom)} has no value, as when dividing by zero' if value is None else met} ({given})"


def quoted(text: str) -> str:
    return shown(text, _WIDTH)


def number(text: str) -> str:
    return quoted(text.strip())[1:-1]
