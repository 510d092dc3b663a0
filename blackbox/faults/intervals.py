"""Intervals that hold every double that a C operation can return, for many cubes at once.

They enclose the program's floating-point results, not the real ones. IEEE 754 rounding is monotone, so for + - * /
and sqrt the same operation on the ends is exact. The other functions are evaluated at the ends in Arb's rigorous ball
arithmetic, and widened by the error of a maths library. NaN is carried beside the ends, which are never NaN themselves.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import flint
import numpy as np
from numpy.typing import NDArray

from blackbox.faults.distributions import Floats

Mask: TypeAlias = NDArray[np.bool_]

# At least 16 units in the last place. NumPy and glibc stay within 4.
_LIBRARY_ERROR = 2.0**-48
_SUBNORMAL_ERROR = 16 * math.ulp(0.0)
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Interval:
    """A zero at either end stands for both +0 and -0."""

    low: Floats
    high: Floats
    nan: Mask  # Whether it may be NaN instead.

    @property
    def has_zero(self) -> Mask:
        return (self.low <= 0) & (self.high >= 0)

    @property
    def has_infinity(self) -> Mask:
        return np.isinf(self.low) | np.isinf(self.high)

    def anything_where(self, lost: Mask) -> "Interval":
        return Interval(np.where(lost, -np.inf, self.low), np.where(lost, np.inf, self.high), self.nan)


def _hull(values: list[Floats], nan: Mask) -> Interval:
    """The span of the values. A NaN among them, as from inf - inf, leaves nothing known."""
    low, high = functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
    return Interval(low, high, nan).anything_where(np.isnan(low))


def _corners(operation: Callable[[Floats, Floats], Floats], x: Interval, y: Interval) -> list[Floats]:
    return [operation(first, second) for first in (x.low, x.high) for second in (y.low, y.high)]


def negate(x: Interval) -> Interval:
    return Interval(-x.high, -x.low, x.nan)


def add(x: Interval, y: Interval) -> Interval:
    opposed = ((x.high == np.inf) & (y.low == -np.inf)) | ((x.low == -np.inf) & (y.high == np.inf))
    return _hull([x.low + y.low, x.high + y.high], x.nan | y.nan | opposed)


def subtract(x: Interval, y: Interval) -> Interval:
    return add(x, negate(y))


def multiply(x: Interval, y: Interval) -> Interval:
    nan = x.nan | y.nan | (x.has_zero & y.has_infinity) | (x.has_infinity & y.has_zero)
    return _hull(_corners(np.multiply, x, y), nan)


def divide(x: Interval, y: Interval) -> Interval:
    nan = x.nan | y.nan | (x.has_zero & y.has_zero) | (x.has_infinity & y.has_infinity)
    return _hull(_corners(np.divide, x, y), nan).anything_where(y.has_zero)


def absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high), x.nan)


def square(x: Interval) -> Interval:
    return rising(np.square, absolute(x))


def square_root(x: Interval) -> Interval:
    return rising(np.sqrt, _within(x, 0.0, np.inf))


def rising(function: Callable[[Floats], Floats], x: Interval) -> Interval:
    """For a function that never falls, and that every machine computes alike."""
    return Interval(function(x.low), function(x.high), x.nan)


def smaller(x: Interval, y: Interval) -> Interval:
    """fmin, which returns the other operand when one is NaN."""
    high = np.maximum(np.where(x.nan, y.high, -np.inf), np.where(y.nan, x.high, -np.inf))
    return Interval(np.minimum(x.low, y.low), np.maximum(np.minimum(x.high, y.high), high), x.nan & y.nan)


def larger(x: Interval, y: Interval) -> Interval:
    return negate(smaller(negate(x), negate(y)))


def remainder(x: Interval, y: Interval, gap: float = 0.0) -> Interval:
    """fmod and %, which are exact and have the sign of x. A whole remainder stays a `gap` of 1 below the divisor."""
    size = absolute(y)
    most = np.maximum(size.high - gap, 0.0)
    first, last = np.fmod(x.low, size.high), np.fmod(x.high, size.high)
    one_period = (y.low == y.high) & (x.high - x.low < size.high) & (first <= last) & ((x.low >= 0) | (x.high <= 0))
    return Interval(
        np.where(one_period, first, np.clip(x.low, -most, 0.0)),
        np.where(one_period, last, np.clip(x.high, 0.0, most)),
        x.nan | y.nan | y.has_zero | x.has_infinity,
    )


def _within(x: Interval, low: float, high: float) -> Interval:
    """The part of x inside a function's domain. The rest gives NaN."""
    return Interval(np.clip(x.low, low, high), np.clip(x.high, low, high), x.nan | (x.low < low) | (x.high > high))


def _limited(x: Interval, low: float, high: float) -> Interval:
    return Interval(np.clip(x.low, low, high), np.clip(x.high, low, high), x.nan)


def _enclose(function: Callable[..., Any], *points: Floats) -> list[Floats]:
    """Doubles below and above what a maths library can return at these points. NaN where Arb finds no bound."""
    # Cubes share most of their edges. A complex number lets a pair be sorted as one value.
    keys = np.zeros(np.broadcast(*points).shape, np.complex128)
    keys.real, keys.imag = points[0], points[-1]
    distinct, back = np.unique(keys, return_inverse=True)
    with flint.ctx.workprec(96):
        operands = [map(flint.arb, part.tolist()) for part in (distinct.real, distinct.imag)[: len(points)]]
        balls = list(map(function, *operands))
        middle = np.array([float(ball) for ball in balls])
        radius = np.array([float(ball.rad()) for ball in balls])
        # A result beyond the largest double has a radius beyond it too, but is known to overflow.
        for index in np.flatnonzero(np.isinf(middle)):
            if balls[index].rel_accuracy_bits() > 60:
                middle[index], radius[index] = np.sign(middle[index]) * _LARGEST, 0.0
    slack = 2 * radius + np.abs(middle) * _LIBRARY_ERROR + _SUBNORMAL_ERROR
    return [(middle - slack)[back], (middle + slack)[back]]


def monotone(
    function: Callable[[Any], Any],
    domain: tuple[float, float] = (-np.inf, np.inf),
    values: tuple[float, float] = (-np.inf, np.inf),
    flat_beyond: float = _LARGEST,
) -> Callable[[Interval], Interval]:
    """The interval form of a function that only rises or only falls, and in doubles is constant far from 0."""

    def apply(x: Interval) -> Interval:
        x = _within(x, *domain)
        ends = [
            bound for end in (x.low, x.high) for bound in _enclose(function, np.clip(end, -flat_beyond, flat_beyond))
        ]
        return _limited(_hull(ends, x.nan), *values)

    return apply


def logarithm(function: Callable[[Any], Any], pole: float = 0.0) -> Callable[[Interval], Interval]:
    def apply(x: Interval) -> Interval:
        x = _within(x, pole, np.inf)
        finite = monotone(function)(_limited(x, math.nextafter(pole, 1), _LARGEST))
        return Interval(
            np.where(x.low == pole, -np.inf, finite.low), np.where(np.isinf(x.high), np.inf, finite.high), x.nan
        )

    return apply


def _meets(x: Interval, phase: float, period: float) -> Mask:
    """Whether x may hold phase + k * period. The slack is many times the rounding of these few operations."""
    first, last = (x.low - phase) / period, (x.high - phase) / period
    slack = (1 + np.maximum(np.abs(first), np.abs(last))) * _LIBRARY_ERROR
    between: Mask = np.floor(last + slack) >= np.ceil(first - slack)
    return x.has_infinity | between


def _at_ends(function: Callable[[Any], Any], x: Interval) -> Interval:
    return _hull(_enclose(function, x.low) + _enclose(function, x.high), x.nan | x.has_infinity)


def wave(function: Callable[[Any], Any], peak: float) -> Callable[[Interval], Interval]:
    def apply(x: Interval) -> Interval:
        ends = _limited(_at_ends(function, x), -1.0, 1.0)
        low = np.where(_meets(x, peak + math.pi, math.tau), -1.0, ends.low)
        return Interval(low, np.where(_meets(x, peak, math.tau), 1.0, ends.high), ends.nan)

    return apply


def tangent(x: Interval) -> Interval:
    return _at_ends(flint.arb.tan, x).anything_where(_meets(x, math.pi / 2, math.pi))


def _at_corners(function: Callable[[Any, Any], Any], x: Interval, y: Interval) -> Interval:
    bounds = [
        bound for first in (x.low, x.high) for second in (y.low, y.high) for bound in _enclose(function, first, second)
    ]
    return _hull(bounds, x.nan | y.nan)


def angle(y: Interval, x: Interval) -> Interval:
    """atan2. Away from the cut along the negative axis, a box's extreme angles are at its corners."""
    cut = (y.has_zero & (x.low <= 0)) | x.has_infinity | y.has_infinity
    return _limited(_at_corners(flint.arb.atan2, y, x).anything_where(cut), -3.1416, 3.1416)


def length(x: Interval, y: Interval) -> Interval:
    """hypot, which is infinite if one operand is, even if the other is NaN."""
    x, y = absolute(x), absolute(y)

    def hypot(first: Any, second: Any) -> Any:
        return (first * first + second * second).sqrt()

    ends = _hull(_enclose(hypot, x.low, y.low) + _enclose(hypot, x.high, y.high), x.nan | y.nan)
    return _limited(ends.anything_where(x.has_infinity | y.has_infinity), 0.0, np.inf)


def power(x: Interval, y: Interval) -> Interval:
    """pow. The size of the result is monotone in the size of x, and in y."""
    whole = (y.low == y.high) & (np.floor(y.low) == y.low)
    odd = whole & (np.abs(np.fmod(y.low, 2)) == 1)
    size = _limited(_at_corners(pow, absolute(x), y), 0.0, np.inf)
    signed = (x.low < 0) & (odd | ~whole)
    low = np.where(signed, -size.high, size.low)
    high = np.where(odd & (x.high < 0), -size.low, size.high)
    # pow(NaN, 0) and pow(1, NaN) are 1, and a pole at zero has the sign of that zero.
    special = x.nan | y.nan | x.has_infinity | y.has_infinity | (x.has_zero & (y.low <= 0))
    return Interval(low, high, size.nan | ((x.low < 0) & ~whole)).anything_where(special)
