"""Findings as an auditor would put them: a few sentences, and the steps of a timeline."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, assert_never

import numpy as np
from numpy.typing import NDArray

from monitors import syntax
from monitors.clock import FOREVER
from monitors.english import clause
from monitors.evidence import (
    Absence,
    Deadline,
    Fact,
    Finding,
    Fixed,
    Instances,
    NearMiss,
    Neighbour,
    Silence,
    Wait,
    deciding_parts,
    findings,
    settled_by,
)
from monitors.phrases import CellValue, Times, event_name, number, quoted, reading
from monitors.printer import show
from monitors.syntax import PAST_OPERATORS, Column, Comparison, Connective, Formula, Not, Number, Temporal, TextIn
from monitors.track import Track, Value
from monitors.vacuity import without_triggers

_IF_FINISHED = "if the trace is over, say so with --complete or --complete-when."


class Cells(Protocol):
    """One trace's cells as conditions read them, so with values held where `--missing hold` says so."""

    def read(self, row: int, atom: Formula) -> Mapping[str, CellValue | None]:
        """By column; None where empty."""

    def numbers(self, column: str) -> NDArray[np.float64]:
        """(rows,) NaN where empty."""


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


def tell(track: Track, path: Formula, cells: Cells, event_column: str | None) -> Story:
    narrator, found = _Narrator(track, cells, event_column), findings(track, path)
    summary = ""
    for finding in found:
        words = narrator.say(finding)
        if isinstance(finding, Wait) and summary.endswith(":"):
            words = "what matters lies after the recording"
        if not summary:
            # A column's name keeps its letter case.
            own = not isinstance(finding, Fact) and words.startswith(
                ("no ", "it does ", "the window ", "on the row ", "the row ")
            )
            summary = words[:1].upper() + words[1:] if own else words
        elif words:
            summary += (" " if summary.endswith(":") else "; ") + words
    sentences = [summary + "."] if summary else []
    verdict = track.value(path, 0)
    if verdict is None and narrator.met_empty_cell:
        sentences.append("That empty cell could decide it (see --missing).")
    if waits := [finding.offset for finding in found if isinstance(finding, Wait)]:
        sentences.append(narrator.waiting(waits, settled_by(track, path)))
    if silence := _silence_of_trigger(track, path):
        sentences.append(f"It passed only because the trigger {silence}.")
    steps = list(dict.fromkeys(narrator.steps))
    if not any(step.row == 0 for step in steps):
        steps.insert(0, Step("row", 0, "the trace starts", row=0))
    return Story(verdict, " ".join(sentences), steps)


def _silence_of_trigger(track: Track, path: Formula) -> str | None:
    silent = without_triggers(path)
    if silent is None or not track.value(silent, 0):
        return None
    rules = [part for part in syntax.walk(path) if isinstance(part, Connective) and part.operator == "=>"]
    if all(track.find(rule.operands[0], [True], 0, track.last, 1) is None for rule in rules):
        return "never fired"
    # Under an "eventually", one quiet row is enough, and the trigger may well have fired on others.
    whole = path.operands[0] if isinstance(path, Temporal) and path.operator == "G" else path
    return "did not fire in that time" if whole == rules[0] else None


class _Narrator:
    def __init__(self, track: Track, cells: Cells, event_column: str | None) -> None:
        self.track, self.cells, self.event_column = track, cells, event_column
        self.times = Times(track.clock, track.start)
        self.steps: list[Step] = []
        self.met_empty_cell = self._end_was_named = False

    def say(self, finding: Finding) -> str:
        """Its part of the summary, if it has one. Its steps are added on the way."""
        match finding:
            case Fact():
                return self._fact(finding)
            case Absence():
                return self._absence(finding)
            case Instances():
                return self._instances(finding)
            case NearMiss():
                return self._near_miss(finding)
            case Silence(condition):
                end = self._mark_end()
                if self.times.last == 2 * end.offset:
                    return f"{end.text} then"
                without = "one" if event_name(condition, self.event_column) else "that happening"
                return f"{end.text} {self.times.at(2 * end.offset)} without {without}"
            case Neighbour():
                return self._neighbour(finding)
            case Deadline(formula, anchor, offset):
                if self.times.exists(offset):
                    length = self.times.length(self.track.clock.span(formula.window).high)
                    text = f"the window of {length} {'opens' if formula.operator in PAST_OPERATORS else 'closes'}"
                    self.steps.append(Step("deadline", offset, text, formula, self.track.value(formula, anchor)))
                return ""
            case Wait():
                self._mark_end()
                return ""
            case Fixed(formula, position):
                outcome = "holds" if self.track.value(formula, position) else "fails"
                return f"the part {quoted(show(formula))} {outcome} whatever the rows say"
        assert_never(finding)

    def waiting(self, offsets: list[int], latest: int) -> str:
        """The first of `offsets` ends the window that was explained; `latest` is enough for all the others."""
        watched, times = self.track.watched, self.times
        text = "" if self._end_was_named else f"The recording stops {times.at(2 * watched)}. "
        first = next(filter(times.exists, offsets), None)
        if first is None:
            return f"{text}A later row could still decide it; {_IF_FINISHED}"
        text += f"It had to be observed {times.length(first - watched)} longer, until {times.text(2 * first)}"
        if not all(map(times.exists, offsets)):
            return f"{text}. Even then a later row could change the outcome; {_IF_FINISHED}"
        if latest == FOREVER:
            return f"{text}, and perhaps beyond."
        return text + f" ({times.length(latest - watched)} longer would cover every window)" * (latest > first) + "."

    def _fact(self, fact: Fact) -> str:
        times, moment = self.times, self.track.moment(fact.position)
        step = self._cite(fact.condition, fact.position)
        text = f"{step.text} {'at the same time' if moment == times.last else times.at(moment)}"
        if step.offset < moment // 2:
            text += f" (as the row {times.at(2 * step.offset)} says)"
            times.last = moment
        if fact.anchor is not None and (delay := times.tick(moment) - times.tick(fact.anchor)):
            side = "earlier" if delay < 0 else "later" if fact.anchor else "after the start"
            text += f", {times.length(abs(delay))} {side}"
        return text

    def _absence(self, absence: Absence) -> str:
        formula, states = absence.formula, self.track.states
        if absence.end < 0:
            return "the window lies before the start of the trace"
        if name := event_name(formula, self.event_column):
            text = f"no {name} {self._stretch(absence, none=True)}"
        elif absence.low > absence.high:
            text = f"no {'time' if states else 'row'} at all {self._stretch(absence, none=True)}"
        elif isinstance(formula, Not):
            always = "at all times" if states else "on every row"
            text = f"{self._clause(formula.operand)} {always} {self._stretch(absence, none=False)}"
        elif absence.ending == "recording":
            lead = "it does not happen that" if states else "no row where"
            text = f"{lead} {self._clause(formula)} {self._stretch(absence, none=True)}"
        elif states:
            text = f"it does not happen {self._stretch(absence, none=True)} that {self._clause(formula)}"
        else:
            text = f"no row {self._stretch(absence, none=False)} where {self._clause(formula)}"
        if absence.illustrated:
            self.times.last = None
        return text + self._closest(absence) + "; for instance:" * absence.illustrated

    def _closest(self, absence: Absence) -> str:
        """How near a number came to the limit that it never crossed."""
        track = self.track
        match test := absence.formula.operand if isinstance(absence.formula, Not) else absence.formula:
            case Comparison(operator, Column(name), Number(limit)) if absence.low <= absence.high:
                rows = track.rows_between(absence.low, absence.high)
            case _:
                return ""
        distances = np.abs(self.cells.numbers(name)[rows] - float(limit))
        distances[np.isnan(distances)] = np.inf
        if distances.min() == np.inf or (operator in ("=", "!=") and distances.min() == 0):
            return ""
        row, last = int(rows[distances.argmin()]), self.times.last
        position = max(2 * int(track.offsets[row]), absence.low) if track.states else row
        self._cite(test, position, ", the closest")
        cell = self.cells.read(row, test)[name]
        assert cell is not None
        text = f" (the closest was {number(cell.text)}, {self.times.at(track.moment(position))})"
        self.times.last = last
        return text

    def _instances(self, instances: Instances) -> str:
        count = instances.count
        if name := event_name(instances.trigger, self.event_column):
            what = f"{name} came {'once' if count == 1 else f'{count:,} times'}"
        else:
            unit = ("in {} stretch", "in {} stretches") if self.track.states else ("on {} row", "on {} rows")
            what = f"{clause(instances.trigger)} {unit[count > 1].format('one' if count == 1 else f'{count:,}')}"
        each = f", and each time {clause(instances.outcome, nested=True)}; the first time" * (count > 1)
        text = f"{what} {self._stretch(instances.whole, none=True)}{each}:"
        self.times.last = None
        return text

    def _stretch(self, absence: Absence, *, none: bool) -> str:
        """With `none`, for a sentence such as "no reply by noon"; else for "healthy up to noon"."""
        times, begin, end = self.times, absence.begin, absence.end
        if absence.ending == "recording":
            self._mark_end()
        if begin > end or not times.exists(end // 2):
            return f"from {times.text(begin)} on"
        then = end == times.last and absence.ending != "recording"
        if begin == end and absence.ending != "recording" and not absence.open_end and (begin or not then):
            return "at that time" if then else times.at(end)
        implied = (begin == 0 and (then or not times.last)) or (begin == times.last and not then)
        lead = "" if implied else f"from {times.text(begin) if begin else 'the start'} "
        by = none and not lead
        if absence.ending == "recording":
            self._end_was_named = True
            stops = "the trace ends" if self.track.complete else "the recording stops"
            return f"{lead}{'by the time' if by else 'until'} {stops} {times.at(end)}"
        limit, times.last = "then" if then else times.text(end), end
        if absence.open_end:
            return f"{lead}{'to just ' * bool(lead)}before {limit}"
        return f"{lead}{'by' if by else 'up to'} {limit}"

    def _near_miss(self, miss: NearMiss) -> str:
        track, times, moment = self.track, self.times, self.track.moment(miss.position)
        if miss.tied:
            remark = f"has the same time, but stands {'later' if miss.after else 'earlier'} in the log"
            self._cite(miss.condition, miss.position, f", which {remark}")
            return f"one {remark}"
        margin = f"{times.length(miss.by) + ' ' if miss.by else ''}too {'late' if miss.after else 'early'}"
        if track.states and not miss.after:
            self._cite(miss.condition, miss.position, ", but not for long enough")
            return f"it last held until {times.text(moment + moment % 2)}, {margin}"
        self._cite(miss.condition, miss.position, f", {margin}")
        which = "next" if miss.after else "last"
        came = f"the {which} came" if event_name(miss.condition, self.event_column) else f"that {which} happened"
        return f"{came} {times.at(moment)}, {margin}"

    def _neighbour(self, neighbour: Neighbour) -> str:
        track, times, formula, there = self.track, self.times, neighbour.formula, neighbour.position
        side, anchor = "after" if formula.operator == "X" else "before", track.moment(neighbour.anchor)
        if neighbour.anchor == 0:
            which = "the first"
        else:
            which = "that" if anchor == times.last else f"the one {times.at(anchor)}"
        if there is None:
            if formula.operator == "X":
                self._mark_end()
            return f"no row comes {side} {which}"
        if neighbour.in_window:
            times.last = None
            return f"on the row {side} {which}:"
        moment = track.moment(there)
        margin = "too early" if (moment - anchor) // 2 < track.clock.span(formula.window).first else "too late"
        self.steps.append(Step("row", moment // 2, f"the next row, {margin}", row=track.row(there)))
        return f"the row after {which} came {times.at(moment)}, {margin}"

    def _cite(self, condition: Formula, position: int, remark: str = "") -> Step:
        track, row = self.track, self.track.row(position)
        assert row is not None
        # The user's own condition, without the negation that turns an "always" into a search for a fault.
        condition = condition.operand if isinstance(condition, Not) else condition
        values = {atom: track.value(atom, position) for atom in self._deciding_atoms(condition, position)}
        # That the event is "pay" says that it is not "approve".
        named = {atom.column for atom, value in values.items() if value and isinstance(atom, TextIn)}
        told = [atom for atom, value in values.items() if value or not _tests_text(atom, named)]
        words = []
        for atom in told:
            cells = self.cells.read(row, atom)
            self.met_empty_cell |= values[atom] is None and None in cells.values()
            text = reading(atom, values[atom], cells, self.event_column if len(told) == 1 else None)
            held = {name: cell for name, cell in cells.items() if cell and cell.row != row}
            for name, cell in held.items():
                origin = f"{name} is set to {quoted(cell.text)}, which holds while later cells are empty"
                self.steps.append(Step("row", cell.offset, origin, row=cell.row))
            if held:
                text = (text[:-1] + "; " if text.endswith(")") else text + " (") + "held from an earlier row)"
            words.append(text)
        text = " and ".join(dict.fromkeys(words)) + remark
        self.steps.append(Step("row", int(track.offsets[row]), text, condition, track.value(condition, position), row))
        return self.steps[-1]

    def _deciding_atoms(self, condition: Formula, position: int) -> Iterator[Formula]:
        if not isinstance(condition, Not | Connective):
            yield condition
        for part in deciding_parts(self.track, condition, position):
            yield from self._deciding_atoms(part, position)

    def _mark_end(self) -> Step:
        track = self.track
        offset = int(track.offsets[-1]) if track.complete else track.watched
        self.steps.append(Step("end", offset, "the trace ends" if track.complete else "the recording stops"))
        return self.steps[-1]

    def _clause(self, formula: Formula) -> str:
        text = clause(formula, nested=True)
        return f"({text})" if isinstance(formula, Connective) or not syntax.is_condition(formula) else text


def _tests_text(atom: Formula, columns: set[str]) -> bool:
    return isinstance(atom, TextIn) and atom.column in columns
