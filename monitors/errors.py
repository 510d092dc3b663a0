"""The one kind of error that is the user's to fix, and the pieces that its messages share."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """Bad usage or input. The message gives the place, the value and the remedy."""


def nearest(name: str, candidates: Iterable[str], most: int = 3) -> list[str]:
    """The candidates that look most like `name`, best first, ignoring letter case."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    wanted = name.casefold()
    close = difflib.get_close_matches(wanted, by_folded, n=most, cutoff=0.6)
    containing = sorted((folded for folded in by_folded if len(wanted) > 2 and wanted in folded), key=len)
    return [by_folded[folded] for folded in dict.fromkeys(close + containing)][:most]


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading space, or nothing when no candidate is near."""
    found = nearest(name, candidates)
    return f" Did you mean {' or '.join(map(shown, found))}?" if found else ""


def shown(value: object, width: int = 80) -> str:
    """A user's value in quotes, cut to a readable length."""
    text = str(value)
    return '"' + (text if len(text) <= width else text[: width - 1] + "…") + '"'


def listed(values: Iterable[object], most: int = 12) -> str:
    """Users' values in quotes, separated by commas, the tail replaced by a count."""
    everything = list(values)
    rest = f" and {len(everything) - most:,} more" if len(everything) > most else ""
    return ", ".join(map(shown, everything[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
