"""The distributions of a program's inputs, read from `//@dist` lines."""

import math
import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from monitors.errors import UserError, did_you_mean, listed, shown

Floats: TypeAlias = NDArray[np.float64]

_PARAMETERS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "std", "min", "max"),
    "exponential": ("mean", "rate", "min", "max"),
}
_DECLARATION = re.compile(r"\s*(\w+)\s*=\s*(\w+)\s*\((.*)\)\s*;?\s*")
# Open ends are closed where less probability is left than a double can hold, so that every cube is finite.
_NORMAL_REACH = 39.0
_EXPONENTIAL_REACH = 746.0


@dataclass(frozen=True)
class Input:
    """A random input. A normal or exponential one is conditioned on lying between `low` and `high`."""

    name: str
    family: str
    low: float
    high: float
    location: float = 0.0
    scale: float = 1.0

    def quantile(self, below: Floats, above: Floats) -> Floats:
        """The value with these probabilities on its two sides. Both are given, as 1 - 1e-20 is 1 in a double."""
        width = self.high - self.low
        with np.errstate(divide="ignore"):
            if self.family == "uniform":
                value = np.where(below <= 0.5, self.low + below * width, self.high - above * width)
            elif self.family == "exponential":
                end = -width / self.scale
                survival = np.where(
                    below <= 0.5, np.log1p(below * math.expm1(end)), np.log(above + below * np.exp(end))
                )
                value = self.low - self.scale * survival
            else:
                start, end = (self.low - self.location) / self.scale, (self.high - self.location) / self.scale
                log_below, log_above = np.log(below), np.log(above)
                left = np.logaddexp(log_ndtr(start) + log_above, log_ndtr(end) + log_below)
                right = np.logaddexp(log_ndtr(-start) + log_above, log_ndtr(-end) + log_below)
                value = self.location + self.scale * np.copysign(ndtri_exp(np.minimum(left, right)), left - right)
        return np.clip(value, self.low, self.high)


def read_input(declaration: str, place: str) -> Input:
    """The input that the text after `//@dist` declares."""
    found = _DECLARATION.fullmatch(declaration)
    if not found:
        raise UserError(
            f"{place}: can't read the distribution {shown(declaration.strip())}. "
            "Write it like //@dist a=normal(mean=3,std=1,min=0,max=5)."
        )
    name, family, arguments = found.groups()
    if family not in _PARAMETERS:
        raise UserError(
            f"{place}: there is no distribution {shown(family)}. Use uniform, normal or exponential."
            + did_you_mean(family, _PARAMETERS)
        )
    given = _read_parameters(family, arguments, place)
    for key in {"uniform": ("min", "max"), "normal": ("mean", "std")}.get(family, ()):
        if key not in given:
            raise UserError(f"{place}: {family} needs {key}=NUMBER.")
    if family == "exponential" and ("mean" in given) == ("rate" in given):
        raise UserError(f"{place}: exponential needs either mean=NUMBER or rate=NUMBER.")
    for key in {"normal": ("std",), "exponential": ("mean", "rate")}.get(family, ()):
        if given.get(key, 1) <= 0:
            raise UserError(f"{place}: {key} is {given[key]:g}; it must be above 0.")

    low, high = given.get("min", -math.inf), given.get("max", math.inf)
    location, scale = 0.0, 1.0
    if family == "normal":
        location, scale = given["mean"], given["std"]
        reach = _NORMAL_REACH * scale
        low, high = max(low, min(location, high) - reach), min(high, max(location, low) + reach)
    elif family == "exponential":
        scale = given["mean"] if "mean" in given else 1 / given["rate"]
        low = max(low, 0.0)
        high = min(high, low + _EXPONENTIAL_REACH * scale)
    if not low < high:
        raise UserError(f"{place}: {name} has no values between {low:g} and {high:g}. Put min below max.")
    if not math.isfinite(high - low) or (family == "normal" and max(low - location, location - high) > 1e6 * scale):
        raise UserError(f"{place}: the numbers for {name} are too far apart to compute with. Rescale the input.")
    return Input(name, family, low, high, location, scale)


def _read_parameters(family: str, arguments: str, place: str) -> dict[str, float]:
    given: dict[str, float] = {}
    for argument in filter(str.strip, arguments.split(",")):
        key, _, text = (part.strip() for part in argument.partition("="))
        if key not in _PARAMETERS[family] or key in given:
            raise UserError(
                f"{place}: {family} can't take {shown(argument.strip())}. "
                f"It takes {listed(_PARAMETERS[family])}, each once, as NAME=NUMBER."
            )
        try:
            given[key] = float(text)
        except ValueError:
            given[key] = math.nan
        if not math.isfinite(given[key]):
            raise UserError(f"{place}: {key} is {shown(text)}; it must be a finite number.")
    return given
