"""Values as words, shared by every kind of report."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

Document = Mapping[str, Any]

# Control characters, and the marks that reorder text around them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str, *, keep_lines: bool = False) -> str:
    """Text that can't steer a terminal or break a line: such characters are spelled out."""
    if keep_lines:
        return "\n".join(map(printable, text.split("\n")))
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def percent(probability: float, threshold: float | None = None) -> str:
    """A probability with enough digits to tell it from 0%, 100% and the threshold; a tiny one as a power of ten."""
    if 0 < probability < 1e-4:
        return f"{probability:.3g}"
    if probability in (0, 1):
        return f"{probability:.0%}"
    decimals = max(1, math.ceil(-math.log10(min(probability, 1 - probability))) - 1 + (probability < 0.1))
    if threshold is not None and abs(probability - threshold) > 1e-9:
        decimals = max(decimals, math.ceil(-math.log10(abs(probability - threshold) * 200)))
    return f"{probability * 100:.{decimals}f}".rstrip("0").rstrip(".") + "%"


def percent_range(ends: Sequence[float], threshold: float | None = None) -> str:
    return _span(*(percent(end, threshold) for end in ends))


def p_value(document: Document, key: str = "p_value") -> str:
    """A p-value interval, from its logarithms where the values underflow."""
    logarithms = document.get(f"log10_{key}") or [None, None]
    return _span(*map(_p_value_end, document[key], logarithms))


def _p_value_end(value: float, log10: float | None) -> str:
    if value > 1e-300 or log10 is None:
        return f"{value:.3g}"
    exponent = math.floor(log10)
    return f"{min(10 ** (log10 - exponent), 9.99):.3g}e{exponent}"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
