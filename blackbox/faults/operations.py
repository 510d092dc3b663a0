"""Each operation of the C subset, on numbers and on intervals."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import arb
from scipy import special

from blackbox.faults import intervals
from blackbox.faults.distributions import Floats
from blackbox.faults.intervals import Interval, logarithm, monotone, wave
from blackbox.faults.program import Kind

INT_MIN, INT_MAX = -(2**31), 2**31 - 1


@dataclass(frozen=True)
class Meaning:
    on_numbers: Callable[..., Floats]
    on_intervals: Callable[..., Interval]
    operands: int = 1


def narrow_to(kind: Kind, values: Floats) -> Floats:
    """A result computed in doubles, as this type holds it. Rounding twice changes nothing for + - * /."""
    if kind == "float":
        return values.astype(np.float32).astype(np.float64)
    # Adding 0 turns -0, which no int has, into 0.
    return values if kind == "double" else np.trunc(values) + 0.0


def _round(values: Floats) -> Floats:
    """Halves go away from zero, not to the even neighbour as in NumPy."""
    whole = np.trunc(values)
    return np.where(np.abs(values - whole) >= 0.5, whole + np.sign(values), whole)


def _power(base: Floats, exponent: Floats) -> Floats:
    # Given one exponent for all, NumPy takes short cuts such as sqrt, which differ from pow at -0 and -inf.
    base, exponent = (np.array(operand) for operand in np.broadcast_arrays(base, exponent))
    return np.power(base, exponent)


def _exact(function: Callable[[Floats], Floats]) -> Meaning:
    return Meaning(function, functools.partial(intervals.rising, function))


_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)
_cosh = monotone(arb.cosh, values=_POSITIVE, flat_beyond=800)

FUNCTIONS = {
    "fabs": Meaning(np.abs, intervals.absolute),
    "sqrt": Meaning(np.sqrt, intervals.square_root),
    "floor": _exact(np.floor),
    "ceil": _exact(np.ceil),
    "trunc": _exact(np.trunc),
    "round": _exact(_round),
    "fmin": Meaning(np.fmin, intervals.smaller, 2),
    "fmax": Meaning(np.fmax, intervals.larger, 2),
    "fmod": Meaning(np.fmod, intervals.remainder, 2),
    "pow": Meaning(_power, intervals.power, 2),
    "hypot": Meaning(np.hypot, intervals.length, 2),
    "exp": Meaning(np.exp, monotone(arb.exp, values=_POSITIVE, flat_beyond=800)),
    "expm1": Meaning(np.expm1, monotone(arb.expm1, values=(-1.0, math.inf), flat_beyond=800)),
    "log": Meaning(np.log, logarithm(arb.log)),
    "log2": Meaning(np.log2, logarithm(lambda ball: ball.log_base(2))),
    "log10": Meaning(np.log10, logarithm(lambda ball: ball.log_base(10))),
    "log1p": Meaning(np.log1p, logarithm(arb.log1p, pole=-1.0)),
    "sin": Meaning(np.sin, wave(arb.sin, peak=math.pi / 2)),
    "cos": Meaning(np.cos, wave(arb.cos, peak=0.0)),
    "tan": Meaning(np.tan, intervals.tangent),
    "asin": Meaning(np.arcsin, monotone(arb.asin, domain=_UNIT)),
    "acos": Meaning(np.arccos, monotone(arb.acos, domain=_UNIT, values=_POSITIVE)),
    "atan": Meaning(np.arctan, monotone(arb.atan)),
    "atan2": Meaning(np.arctan2, intervals.angle, 2),
    "sinh": Meaning(np.sinh, monotone(arb.sinh, flat_beyond=800)),
    "cosh": Meaning(np.cosh, lambda x: _cosh(intervals.absolute(x))),
    "tanh": Meaning(np.tanh, monotone(arb.tanh, values=_UNIT, flat_beyond=800)),
    "erf": Meaning(special.erf, monotone(arb.erf, values=_UNIT, flat_beyond=30)),
}

OPERATIONS = FUNCTIONS | {
    "+": Meaning(np.add, intervals.add, 2),
    "-": Meaning(np.subtract, intervals.subtract, 2),
    "*": Meaning(np.multiply, intervals.multiply, 2),
    "/": Meaning(np.divide, intervals.divide, 2),
    "%": Meaning(np.fmod, functools.partial(intervals.remainder, gap=1.0), 2),
    "negate": Meaning(np.negative, intervals.negate),
    "square": Meaning(np.square, intervals.square),
    "convert": _exact(np.positive),
}
