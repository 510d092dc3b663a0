"""A threshold decided from an interval, and the sentences that the rare-event methods share."""

import operator
from typing import Any

from scipy import special

from monitors.errors import counted

_STOPS = {
    "max-runs": ("The limit on runs stopped the sampling", "Raise --max-runs"),
    "timeout": ("--timeout stopped the sampling", "Raise it"),
    "interrupt": ("The sampling was interrupted", "Let it run longer"),
}
_COMPARISONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


def verdict_keys(
    comparison: str | None,
    threshold: float | None,
    estimate: float | None,
    interval: tuple[float, float],
    stopped_by: str,
) -> dict[str, Any]:
    """A threshold is decided when the whole interval lies on one side."""
    keys: dict[str, Any] = {"verdict": "inconclusive", "answer": None, "p_value": None, "log10_p_value": None}
    if comparison is None or threshold is None:
        return keys | {"verdict": "estimate" if stopped_by == "rule" else "inconclusive"}
    meets = _COMPARISONS[comparison]
    at_low, at_high = (bool(meets(end, threshold)) for end in interval)
    # The moment of an interrupt can depend on what the interval looked like, so that interval decides nothing.
    if at_low == at_high and stopped_by not in ("timeout", "interrupt"):
        return keys | {"verdict": "holds" if at_low else "fails", "answer": at_low}
    return keys | {"answer": None if estimate is None else bool(meets(estimate, threshold))}


def estimate_keys(estimate: float | None, interval: tuple[float, float]) -> dict[str, Any]:
    """These replace the share of the runs that were hits, which says nothing where hits were sought out."""
    return {
        "estimate": estimate,
        "range": list(interval) if estimate is None else [estimate, estimate],
        "interval": list(interval),
    }


def relative_error(estimate: float | None, interval: tuple[float, float]) -> float | None:
    return (interval[1] - interval[0]) / 2 / estimate if estimate else None


def plain_runs(estimate: float, error: float, confidence: float) -> float:
    """The runs that plain sampling needs for an interval with this relative half-width."""
    return min(float(special.ndtri((1 + confidence) / 2) / error) ** 2 * (1 - estimate) / estimate, 1e308)


def about(number: float) -> str:
    """A large count or a ratio, to three digits."""
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e9 else f"{number:.3g}"


def saving_sentence(plain: float, noun: str, used: int) -> str:
    return (
        f"It took {used:,} {noun}. Plain sampling would need about {about(plain)} for the same error: "
        f"{about(plain / used)} times as many."
    )


def stop_advice(stopped_by: str, runs: int) -> list[str]:
    if stopped_by not in _STOPS:
        return []
    reason, remedy = _STOPS[stopped_by]
    return [f"{reason} after {counted(runs, 'run')}, short of --relative-error. {remedy}, or accept a larger error."]


def threshold_advice(threshold: float) -> str:
    return f"The interval holds the threshold {threshold!r}. A smaller --relative-error may settle it."
