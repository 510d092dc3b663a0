"""Named patterns, for people who don't write temporal logic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from monitors.syntax import Connective, Formula, Not, Temporal, Window

ALWAYS = Window()


@dataclass(frozen=True)
class Pattern:
    example: str
    kinds: tuple[Literal["path", "duration"], ...]
    optional: int  # how many of the last arguments may be left out
    expand: Callable[..., Formula]


def _within(window: Window, goal: Formula) -> Formula:
    return Temporal("F", window, (goal,))


def _stays(state: Formula, window: Window = ALWAYS) -> Formula:
    return Temporal("G", window, (state,))


def _never(fault: Formula, window: Window = ALWAYS) -> Formula:
    return _stays(Not(fault), window)


def _responds(request: Formula, reply: Formula, window: Window = ALWAYS) -> Formula:
    return _stays(Connective("=>", (request, _within(window, reply))))


def _precedes(first: Formula, second: Formula, window: Window = ALWAYS) -> Formula:
    if window == ALWAYS:
        # Means the same as G (second => O first), but is settled once `first` is seen, on an unfinished trace too.
        return Temporal("W", ALWAYS, (Not(second), first))
    return _stays(Connective("=>", (second, Temporal("O", window, (first,)))))


PATTERNS = {
    "within": Pattern("within(5s, done)", ("duration", "path"), 0, _within),
    "never": Pattern("never(error) or never(error, 1h)", ("path", "duration"), 1, _never),
    "responds": Pattern("responds(request, reply, 30s)", ("path", "path", "duration"), 1, _responds),
    "precedes": Pattern(
        "precedes(approve, pay) or precedes(approve, pay, 1d)", ("path", "path", "duration"), 1, _precedes
    ),
    "stays": Pattern("stays(healthy, 1h)", ("path", "duration"), 1, _stays),
}
