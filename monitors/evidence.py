"""Why a formula has its value on one trace, as a short list of findings that can each be checked.

The walk goes down the formula once. Where one position settles an operator, it follows that position; where all of a
window does, it states that once, and follows one instance. So the list grows with the formula, never with the trace.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from monitors import syntax
from monitors.clock import FOREVER, Span, horizon
from monitors.syntax import TRUE, Connective, Constant, Formula, Not, Temporal, negate
from monitors.track import Direction, Track, Value

# What ends a stretch: its window, the recording or the finished trace, or a position that was cited.
Ending: TypeAlias = Literal["window", "recording", "position"]


@dataclass(frozen=True)
class Fact:
    """A condition's value at a position."""

    condition: Formula
    position: int
    anchor: int | None = None  # the moment from which a window reached it, if the delay matters


@dataclass(frozen=True)
class Absence:
    """The formula is false at every position from `low` to `high`, which cover the moments `begin` to `end`."""

    formula: Formula
    low: int
    high: int
    begin: int
    end: int
    ending: Ending
    open_end: bool = False  # `end` itself is not covered
    illustrated: bool = False  # the findings for one of its positions follow


@dataclass(frozen=True)
class Instances:
    """The trigger is true `count` times along `whole`, and each time so is the outcome. The first time follows."""

    trigger: Formula
    outcome: Formula
    whole: Absence
    count: int


@dataclass(frozen=True)
class NearMiss:
    """What was looked for is true here, where it does not count."""

    condition: Formula
    position: int
    after: bool  # it comes too late, not too early
    by: int | None = None  # ticks outside the window
    tied: bool = False  # only the order of rows with equal times keeps it out


@dataclass(frozen=True)
class Silence:
    """What was looked for does not come late either: it is false from this position to the end of the recording."""

    condition: Formula
    position: int


@dataclass(frozen=True)
class Neighbour:
    """The row that X or Y reads, if there is one, and whether it comes inside the window."""

    formula: Temporal
    anchor: int
    position: int | None
    in_window: bool = True


@dataclass(frozen=True)
class Deadline:
    """The far end of an operator's window, seen from the position `anchor`."""

    formula: Temporal
    anchor: int
    offset: int


@dataclass(frozen=True)
class Wait:
    """The recording stops before this offset, which may be FOREVER."""

    offset: int


@dataclass(frozen=True)
class Fixed:
    """The part has its value whatever the rows hold, or is read at a moment when none were recorded."""

    formula: Formula
    position: int


Finding: TypeAlias = Fact | Absence | Instances | NearMiss | Silence | Neighbour | Deadline | Wait | Fixed


def findings(track: Track, formula: Formula, position: int = 0) -> list[Finding]:
    if isinstance(formula, Constant):
        return [Fixed(formula, position)]
    if syntax.is_condition(formula):
        if track.row(position) is not None:
            return [Fact(formula, position)]
        return [Wait((position + 1) // 2) if track.value(formula, position) is None else Fixed(formula, position)]
    if isinstance(formula, Temporal):
        if formula.operator in "XY":
            return _neighbour(track, formula, position)
        return _Reach(track, formula, position).findings()
    return [each for part in deciding_parts(track, formula, position) for each in findings(track, part, position)]


def deciding_parts(track: Track, formula: Formula, position: int) -> list[Formula]:
    """The operands of a negation or connective that give it its value."""
    parts = list(syntax.children(formula))
    if not isinstance(formula, Connective) or formula.operator == "<=>":
        return parts
    value, values = track.value(formula, position), [track.value(part, position) for part in parts]
    if formula.operator == "=>":
        if values[0] is False:
            return parts[:1]
        return parts[1:] if values == [None, True] else parts
    alike = [part for part, own in zip(parts, values, strict=True) if own is value]
    return alike[:1] if value is (formula.operator == "|") else alike


def settled_by(track: Track, formula: Formula) -> int:
    """The offset up to which the parts that are still unknown at the start can depend on the trace."""
    if track.value(formula, 0) is not None:
        return 0
    if isinstance(formula, Not | Connective):
        return max(settled_by(track, part) for part in syntax.children(formula))
    return horizon(formula, track.clock)


def _neighbour(track: Track, formula: Temporal, here: int) -> list[Finding]:
    span, time = track.clock.span(formula.window), track.moment(here) // 2
    there = track.next_row(here) if formula.operator == "X" else here - 1 if here else None
    if there is not None and (formula.operator == "Y" or span.first <= track.moment(there) // 2 - time <= span.last):
        return [Neighbour(formula, here, there), *findings(track, formula.operands[0], there)]
    found: list[Finding] = [Neighbour(formula, here, there, in_window=False)]
    if span.high != FOREVER:
        found.append(Deadline(formula, here, time + span.high))
    if track.value(formula, here) is None:
        found.append(Wait(min(time + span.high, FOREVER)))
    return found


class _Reach:
    """One until or since, seen from one position: a goal that must come in a window, and a guard that must last."""

    def __init__(self, track: Track, formula: Temporal, here: int) -> None:
        self.track, self.formula, self.here = track, formula, here
        self.until = until = syntax.as_until(formula)
        self.direction: Direction = -1 if until.past else 1
        self.span: Span = track.clock.span(until.window)
        self.near, self.far = track.window(here, self.span, self.direction)
        self.moment = track.moment(here)
        self.bounded = self.span.high != FOREVER
        self.edge = 0 if until.past else track.last
        self.broken = self._find(until.left, False, here, self.far)
        self.limit = self.far if self.broken is None else self.broken
        # A goal inside an open stretch needs the guard in that same stretch, unless it is there at once.
        if track.states and self.broken is not None and self.broken % 2 and (self.broken != here or self.span.first):
            self.limit -= self.direction

    def findings(self) -> list[Finding]:
        if self.span.low == self.span.high and self.span.first > self.span.last:
            return [Fixed(self.formula, self.here)]
        value = self.track.value(Not(self.formula) if self.until.negated else self.formula, self.here)
        witness = self._find(self.until.right, True, self.near, self.limit)
        if witness is not None:
            return self._reached(witness, value)
        return self._missed() if value is False else self._undecided()

    def _reached(self, witness: int, value: Value) -> list[Finding]:
        track, until, weak = self.track, self.until, self.formula.operator == "W"
        found = findings(track, self.formula.operands[0] if weak else until.right, witness)
        timed = self.bounded or self.span.first
        if timed and len(found) == 1 and isinstance(found[0], Fact) and found[0].position == witness:
            found = [Fact(found[0].condition, witness, self.moment)]
        if value is None:
            doubt = self._find(until.left, None, self.here, witness)
            assert doubt is not None
            return found + findings(track, until.left, doubt)
        if weak:
            release = self.formula.operands[1]
            found += [self._up_to(release, witness), *self._beyond(release, witness)]
        elif until.left != TRUE and witness != self.here:
            found.append(self._up_to(negate(until.left), witness, short=True))
        return found + self._deadline()

    def _missed(self) -> list[Finding]:
        until, broken = self.until, self.broken
        if broken is None:
            found = self._none_in(self._in_window(self.far)) + self._deadline()
            return found if until.negated else found + self._near_misses()
        found = findings(self.track, until.left, broken)
        if self.formula.operator == "W":
            return found + [self._up_to(negate(self.formula.operands[0]), broken, short=True)] * (broken > self.here)
        if (self.limit - self.near) * self.direction >= 0:
            found += self._none_in(self._in_window(self.limit, "position"))
        return found if until.negated else found + self._beyond(until.right, self.limit)

    def _undecided(self) -> list[Finding]:
        track, right = self.track, self.until.right
        seen = self.limit if self.until.past or track.complete else min(self.limit, track.last)
        doubt = self._find(right, None, self.near, seen)
        if track.states:
            still_open = seen < self.limit
        else:
            outlasts = self.moment // 2 + self.span.high > track.watched and not track.complete
            still_open = outlasts and self.broken is None and not self.until.past
        if doubt is not None:
            found = findings(track, right, doubt)
        else:
            found = self._none_in(self._in_window(seen, "recording")) if self.near <= seen else []
        if not still_open:
            return found
        return [*found, *self._deadline(), Wait(min((self.moment + 1) // 2 + self.span.high, FOREVER))]

    def _none_in(self, whole: Absence) -> list[Finding]:
        """The goal is false all the way. Where it has a trigger, the times that this fired are what matters."""
        track, goal = self.track, whole.formula
        if self.formula.operator == "W":
            return [replace(whole, formula=negate(self.formula.operands[0]))]
        split = _triggered(goal)
        first = track.find(split[0], [True], whole.low, whole.high, 1) if split else None
        if split and track.find(split[0], [None], whole.low, whole.high, 1) is None:
            trigger, outcome = split
            if first is None:
                return [replace(whole, formula=trigger)]
            instances = Instances(trigger, outcome, whole, track.count(trigger, whole.low, whole.high))
            return [instances, *findings(track, trigger, first), *findings(track, outcome, first)]
        if syntax.is_condition(goal) or whole.low > whole.high:
            return [whole]
        return [replace(whole, illustrated=True), *findings(track, goal, whole.low if first is None else first)]

    def _in_window(self, far: int, ending: Ending | None = None) -> Absence:
        """The goal's absence from the near end of the window to `far`."""
        track, span, goal = self.track, self.span, self.until.right
        instant = self.moment % 2 == 0
        if self.until.past:
            begin = track.moment(far) if ending else max(self.moment - 2 * span.high + (span.high_open and instant), 0)
            return Absence(goal, far, self.near, begin, self.moment - 2 * span.low, "window", span.low_open)
        ending = ending or ("window" if self.bounded else "recording")
        if ending == "recording":
            end = 2 * (int(track.offsets[-1]) if track.complete else track.watched)
        else:
            end = self.moment + 2 * span.high if ending == "window" else track.moment(far)
        begin = self.moment + 2 * span.low + (span.low_open and instant)
        return Absence(goal, self.near, far, begin, end, ending, ending == "window" and span.high_open)

    def _up_to(self, formula: Formula, there: int, *, short: bool = False) -> Absence:
        """Its absence from here to there, or with `short` to the position before."""
        moment = self.track.moment(there)
        if self.until.past:
            return Absence(formula, there + short, self.here, moment | short, self.moment, "position")
        return Absence(formula, self.here, there - short, self.moment, moment, "position", short)

    def _near_misses(self) -> list[Finding]:
        """The goal just short of the window, and just beyond it."""
        track, goal, past = self.track, self.until.right, self.until.past
        if not syntax.is_condition(goal):
            return []
        time = self.moment // 2
        found: list[Finding] = []
        beyond = self._occurrence(goal, self.far + self.direction, self.direction) if self.bounded else None
        short = self._occurrence(goal, self.near - self.direction, -self.direction)
        if short is not None:
            delay = ((track.moment(short) + (not past)) // 2 - time) * self.direction
            if (short - self.here) * self.direction >= 0:
                found.append(NearMiss(goal, short, past, self.span.low - delay))
            elif (tied := delay == 0 and not track.states and not self.span.first) or (past and beyond is None):
                found.append(NearMiss(goal, short, past, tied=tied))
        if beyond is not None:
            delay = abs((track.moment(beyond) + past) // 2 - time)
            found.append(NearMiss(goal, beyond, not past, delay - self.span.high))
        elif self.bounded and not (past or found) and track.find(goal, [None], self.near, track.last, 1) is None:
            found.append(Silence(goal, self.near))
        return found

    def _beyond(self, goal: Formula, last: int) -> list[Finding]:
        """Where the goal comes after all, once it no longer counts."""
        track = self.track
        there = self._occurrence(goal, last + self.direction, self.direction) if syntax.is_condition(goal) else None
        if there is None or (there - self.near) * self.direction < 0:
            return []
        return [NearMiss(goal, there, not self.until.past, tied=track.moment(there) == track.moment(last))]

    def _occurrence(self, goal: Formula, first: int, direction: int) -> int | None:
        """Among the recorded positions, from `first` on."""
        track = self.track
        if direction > 0:
            return track.find(goal, [True], max(first, 0), track.last, 1)
        return track.find(goal, [True], min(first, track.last), 0, -1)

    def _deadline(self) -> list[Finding]:
        offset = self.moment // 2 + self.direction * self.span.high
        return [Deadline(self.formula, self.here, offset)] if self.bounded and offset >= 0 else []

    def _find(self, formula: Formula, wanted: Value, near: int, far: int) -> int | None:
        return self.track.find(formula, [wanted], near, far, self.direction)


def _triggered(goal: Formula) -> tuple[Formula, Formula] | None:
    """For a goal that needs some condition: that condition, and what holds where the goal fails in spite of it."""
    match goal:
        case Not(Connective("=>", (trigger, response))) if syntax.is_condition(trigger):
            return trigger, response
        case Connective("&", (trigger, rest)) if syntax.is_condition(trigger) and not syntax.is_condition(rest):
            return trigger, negate(rest)
    return None
