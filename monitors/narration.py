"""Findings as an auditor would put them: one sentence, and the steps of a timeline."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, assert_never

from monitors import syntax
from monitors.clock import FOREVER, SECOND, TIME_LIMIT
from monitors.english import clause
from monitors.errors import shown
from monitors.evidence import (
    Absence,
    Deadline,
    Fact,
    Finding,
    Fixed,
    Instances,
    NearMiss,
    Neighbour,
    Wait,
    deciding_parts,
    findings,
    settled_by,
)
from monitors.printer import show
from monitors.syntax import PAST_OPERATORS, Column, Comparison, Connective, Flag, Formula, Not, Number, TextIn, negate
from monitors.track import Track, Value
from monitors.vacuity import without_triggers

# A row's cells in these columns as conditions read them: None where empty, and filled in under `--missing hold`.
ReadCells = Callable[[int, list[str]], Mapping[str, str | None]]

_WIDTH = 60


@dataclass(frozen=True)
class Step:
    kind: Literal["row", "deadline", "end"]
    offset: int
    text: str
    subformula: Formula | None = None
    value: Value = None
    row: int | None = None


@dataclass(frozen=True)
class Story:
    verdict: Value
    summary: str
    steps: list[Step]


def tell(track: Track, path: Formula, read_cells: ReadCells, event_column: str | None) -> Story:
    narrator = _Narrator(track, read_cells, event_column)
    found = list(dict.fromkeys(findings(track, path)))
    summary = ""
    for finding in found:
        if words := narrator.say(finding):
            summary += ("" if not summary else " " if summary.endswith(":") else "; ") + words
    sentences = [summary + "."] if summary else []
    verdict = track.value(path, 0)
    if waits := [finding.offset for finding in found if isinstance(finding, Wait)]:
        sentences.append(narrator.waiting(waits, settled_by(track, path)))
    if verdict and (silent := without_triggers(path)) and track.value(silent, 0):
        sentences.append("It passed only because the trigger (the left side of =>) never fired.")
    return Story(verdict, " ".join(sentences), list(dict.fromkeys(narrator.steps)))


class _Narrator:
    def __init__(self, track: Track, read_cells: ReadCells, event_column: str | None) -> None:
        self.track, self.read_cells, self.event_column = track, read_cells, event_column
        self.steps: list[Step] = []
        self._date: str | None = None  # the last one written, which need not be written again
        self._moment: int | None = None  # the last one named

    def say(self, finding: Finding) -> str:
        match finding:
            case Fact():
                return self._fact(finding)
            case Absence():
                return self._absence(finding)
            case Instances(trigger, outcome, _, _, count):
                times = "once" if count == 1 else f"{count:,} times"
                each = ":" if count == 1 else f", and each time {clause(outcome, nested=True)}; the first time:"
                return f"{self._name(trigger) or clause(trigger)} {'came ' * bool(self._name(trigger))}{times}{each}"
            case NearMiss():
                return self._near_miss(finding)
            case Neighbour():
                return self._neighbour(finding)
            case Deadline(formula, anchor, offset):
                if self._can_be_shown(offset):
                    past = formula.operator in PAST_OPERATORS
                    length = self._length(self.track.clock.span(formula.window).high)
                    text = f"the look back over {length} ends here" if past else f"the window of {length} closes"
                    self.steps.append(Step("deadline", offset, text, formula, self.track.value(formula, anchor)))
                return ""
            case Wait():
                self._mark_end()
                return ""
            case Fixed(formula, position):
                return f"{show(formula)} {'holds' if self.track.value(formula, position) else 'fails'} whatever the rows say"
        assert_never(finding)

    def waiting(self, offsets: list[int], latest: int) -> str:
        """The first of `offsets` is the window that was explained; `latest` is enough for all the others."""
        watched = self.track.watched
        first = next(filter(self._can_be_shown, offsets), None)
        stops = "The recording stops " + ("there" if self._moment == 2 * watched else f"at {self._time(2 * watched)}")
        finished = "only a finished trace can settle {}: see --complete and --complete-when."
        if first is None:
            return f"{stops}, and later rows could still decide it. Without them, {finished.format('this')}"
        text = f"{stops}: it had to be observed {self._length(first - watched)} longer, until {self._time(2 * first)}"
        if not all(map(self._can_be_shown, offsets)):
            return f"{text}. Later rows could matter too, and {finished.format('that')}"
        if latest == FOREVER:
            return f"{text}, and perhaps beyond."
        rest = f", and at most {self._length(latest - watched)} longer for the whole formula"
        return f"{text}{rest * (latest > first)}."

    def _fact(self, fact: Fact) -> str:
        track = self.track
        row, moment = self._cite(fact.condition, fact.position), track.moment(fact.position)
        words = self._describe(fact.condition, fact.position, row)
        same = moment == self._moment and fact.anchor in (None, moment)
        text = f"{words} {'then' if same else self._at(moment)}"
        if 2 * track.offsets[row] < moment - 1:
            text += f" (since {self._time(2 * int(track.offsets[row]))})"
            self._moment = moment
        if fact.anchor is not None and (delay := moment // 2 - fact.anchor // 2):
            side = "earlier" if delay < 0 else "later" if fact.anchor else "after the start"
            text += f", {self._length(abs(delay))} {side}"
        return text

    def _absence(self, absence: Absence) -> str:
        track, formula = self.track, absence.formula
        if absence.ending == "recording":
            self._mark_end()
        if absence.low > absence.high and not self._name(formula):
            what = "no row at all" if not track.states else "no time at all"
        elif isinstance(formula, Not):
            what = f"{self._clause(formula.operand)} {'at all times' if track.states else 'on every row'}"
        elif name := self._name(formula):
            what = f"no {name}"
        else:
            what = f"no {'time when' if track.states else 'row where'} {self._clause(formula)}"
        instance = not syntax.is_condition(formula) and absence.ending != "row" and absence.low <= absence.high
        return f"{what} {self._stretch(absence)}" + "; for instance:" * instance

    def _stretch(self, absence: Absence) -> str:
        begin, end, ending = absence.begin, absence.end, absence.ending
        if ending == "anchor" and end < 0:
            return "that far back, which is before the trace started"
        if begin > end or not self._can_be_shown(end // 2):
            return f"from {self._time(begin)} on" if self._can_be_shown(begin // 2) else "that late"
        if begin == end and ending != "recording":
            return "then" if end == self._moment else self._at(end)
        then, implied = end == self._moment, begin == (self._moment or 0)
        if begin == 0 and (then or ending != "anchor") and not (self._moment and not then):
            implied = True
        lead = "" if implied else f"from {self._time(begin) if begin else 'the start'} "
        if ending == "recording":
            whose = "the trace's end" if self.track.complete else "the end of the recording"
            return f"{lead}up to {whose} at {self._time(end)}"
        if then:
            self._moment = end
            return f"{lead}up to then"
        if end % 2:
            return (
                f"{lead}up to {self._time(end)}"
                if self.track.states and self._is_after(absence)
                else (f"{lead}{'to just ' * bool(lead)}before {self._time(end + 1)}")
            )
        plain = not lead and ending == "deadline" and not isinstance(absence.formula, Not)
        return f"{lead}{'by' if plain else 'to' if lead else 'up to'} {self._time(end)}"

    def _is_after(self, absence: Absence) -> bool:
        """An open stretch is named by its near end, unless it is the last of a window that ends open."""
        return absence.begin % 2 == 1 or absence.ending != "deadline"

    def _near_miss(self, miss: NearMiss) -> str:
        track = self.track
        margin = {
            "tied": "with the same time, but on the wrong side in the order of the log",
            "after": "too late" if not miss.by else f"{self._length(miss.by)} too late",
            "before": "too early" if not miss.by else f"{self._length(miss.by)} too early",
        }[miss.side]
        self._cite(miss.condition, miss.position, f", {margin}")
        if miss.side == "tied":
            return f"one came {margin}"
        moment = track.moment(miss.position)
        if track.states and miss.side == "before":
            return f"it last held until {self._time(moment + moment % 2)}, {margin}"
        return f"the {'next' if miss.side == 'after' else 'last'} came {self._at(moment)}, {margin}"

    def _neighbour(self, neighbour: Neighbour) -> str:
        track, formula, there = self.track, neighbour.formula, neighbour.position
        forwards, anchor = formula.operator == "X", track.moment(neighbour.anchor)
        which = "that" if anchor == self._moment else f"the one {self._at(anchor)}" if neighbour.anchor else "the first"
        if there is None:
            if forwards:
                self._mark_end()
            return f"no row comes {'after' if forwards else 'before'} {which}"
        if neighbour.in_window:
            self._moment = None
            return f"on the row {'after' if forwards else 'before'} {which}:"
        moment = track.moment(there)
        margin = "too early" if (moment - anchor) // 2 < track.clock.span(formula.window).first else "too late"
        self.steps.append(Step("row", moment // 2, f"the next row, {margin}", row=track.row(there)))
        return f"the row after {which} came {self._at(moment)}, {margin}"

    def _cite(self, condition: Formula, position: int, remark: str = "") -> int:
        row = self.track.row(position)
        assert row is not None
        # The user's own wording, without the negation that turns an "always" into a search for a fault.
        condition = condition.operand if isinstance(condition, Not) else condition
        text = self._describe(condition, position, row) + remark
        value = self.track.value(condition, position)
        self.steps.append(Step("row", int(self.track.offsets[row]), text, condition, value, row))
        return row

    def _mark_end(self) -> None:
        track = self.track
        offset = int(track.offsets[-1]) if track.complete else track.watched
        self.steps.append(Step("end", offset, "the trace ends" if track.complete else "the recording stops"))

    def _describe(self, condition: Formula, position: int, row: int) -> str:
        atoms = list(self._deciding_atoms(condition, position))
        values = [self.track.value(atom, position) for atom in atoms]
        # That the event is "pay" says that it is not "approve".
        named = {atom.column for atom, value in zip(atoms, values, strict=True) if value and isinstance(atom, TextIn)}
        words = (
            self._atom(atom, value, self.read_cells(row, syntax.columns(atom)))
            for atom, value in zip(atoms, values, strict=True)
            if value or not isinstance(atom, TextIn) or atom.column not in named
        )
        return " and ".join(dict.fromkeys(words))

    def _deciding_atoms(self, condition: Formula, position: int) -> Iterator[Formula]:
        if not isinstance(condition, Not | Connective):
            yield condition
        for part in deciding_parts(self.track, condition, position):
            yield from self._deciding_atoms(part, position)

    def _atom(self, atom: Formula, value: Value, cells: Mapping[str, str | None]) -> str:
        empty = [name for name, cell in cells.items() if cell is None]
        if not cells:
            return f"{show(atom)} is {'unknown' if value is None else str(value).lower()}"
        if isinstance(atom, Flag | Comparison) and empty:
            counts = "" if value is None else f", so {show(atom)} counts as false"
            return f"{' and '.join(empty)} {'is' if len(empty) == 1 else 'are'} empty{counts}"
        true = atom if value else negate(atom)
        match atom:
            case Flag(name, expected):
                return f"{name} is {'true' if value == expected else 'false'}"
            case TextIn(column, values):
                cell = cells[column]
                text = "empty" if cell is None else shown(cell, _WIDTH)
                if value:
                    return text if column == self.event_column and cell else f"{column} is {text}"
                return f"{column} is {text} (not {' or '.join(shown(each, _WIDTH) for each in values[:3])}{', …' * (len(values) > 3)})"
            case Comparison(operator, Column(name), Number()) if value is not None:
                relation = clause(true).removeprefix(clause(atom).partition(" is ")[0] + " is ")
                equal = operator == ("=" if value else "!=")
                return f"{name} is {_cut(cells[name])}" + ("" if equal else f" ({relation})")
        if isinstance(atom, Comparison):
            given = ", ".join(f"{name} is {_cut(cell)}" for name, cell in cells.items())
        else:
            given = ", ".join("empty" if cell is None else shown(cell, _WIDTH) for cell in cells.values())
        return f"{show(atom) + ' has no value, as when dividing by zero' if value is None else clause(true)} ({given})"

    def _name(self, formula: Formula) -> str | None:
        """Events go by their names."""
        if isinstance(formula, TextIn) and formula.column == self.event_column and all(formula.values):
            return " or ".join(shown(value, _WIDTH) for value in formula.values)
        return None

    def _clause(self, formula: Formula) -> str:
        text = clause(formula, nested=True)
        return text if syntax.is_condition(formula) else f"({text})"

    def _at(self, moment: int) -> str:
        return "at " * (moment % 2 == 0) + self._time(moment)

    def _time(self, moment: int) -> str:
        self._moment = moment
        clock, after = self.track.clock, "just after " * (moment % 2)
        if not self._can_be_shown(moment // 2):
            return "a time out of range"
        text = clock.time_text(self.track.start + moment // 2)
        if not clock.dated:
            return f"{after}time {text}"
        date, time = text[:10], text[11:].removesuffix("Z") if clock.zone == "UTC" else text[11:-6]
        known, self._date = self._date, date
        return after + (time if date == known else f"{date} {time}")

    def _length(self, ticks: int) -> str:
        """In two units at most."""
        clock = self.track.clock
        words = clock.duration_text(ticks).split()
        if len(words) <= 4:
            return " ".join(words)
        size = max(clock.ticks_in(words[3]), SECOND)
        return "about " + clock.duration_text((ticks + size // 2) // size * size)

    def _can_be_shown(self, offset: int) -> bool:
        return offset < FOREVER - 2 and abs(self.track.start + offset) <= 2 * TIME_LIMIT


def _cut(cell: str | None) -> str:
    return shown((cell or "").strip(), _WIDTH)[1:-1]
