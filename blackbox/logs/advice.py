"""Why a result is inconclusive, and what would settle it."""

from bisect import bisect_left
from typing import Any

from blackbox.decide.binomial import decide
from ingest.options import ShapeOptions, TraceOptions
from monitors.errors import counted
from monitors.syntax import Probability
from reports.text import percent

_MOST_TRACES = 10**12


def advice(
    operator: Probability, document: dict[str, Any], options: TraceOptions, alpha: float, shape: ShapeOptions
) -> list[str]:
    if not document["traces"]:
        return [_no_traces(document)]
    sentences = [] if document["verdict"] == "estimate" else [_too_few(operator, document, alpha)]
    reasons = document["unknown_reasons"]
    if reasons["cut_short"] and shape.split_every:
        sentences.append(
            f"In {counted(reasons['cut_short'], 'trace')} the piece ends too soon to tell. Make --split-every longer, "
            "or begin each trace at its trigger with --split-on."
        )
    elif reasons["cut_short"]:
        later = (
            "wait for more of the log"
            if options.observed_until
            else ("add --observed-until log-end if the log would have shown any later event")
        )
        sentences.append(
            f"In {counted(reasons['cut_short'], 'trace')} the recording stops too soon to tell. If they had really "
            f"finished, add --complete, or --complete-when with the condition that ends one. Otherwise {later}."
        )
    if reasons["empty_cell"]:
        remedy = " If empty means unchanged, add --missing hold; if such a row meets no condition, --missing false."
        cause = "an empty cell or a division by zero"
        remedy *= options.missing == "unknown"
        sentences.append(f"In {counted(reasons['empty_cell'], 'trace')} {cause} hides the verdict.{remedy}")
    if reasons["lost_row"]:
        sentences.append(
            f"{counted(reasons['lost_row'], 'trace')} lost a row that could not be read: see the warnings."
        )
    return sentences


def _no_traces(document: dict[str, Any]) -> str:
    if document["never_started"]:
        return "No trace has a row that meets --start-when or --split-on. Check that condition."
    if document["outside_period"]:
        return f"None of the {counted(document['outside_period'], 'trace')} starts in the period. Widen it."
    return "There are no traces to check. See whether the logs are empty, or --where drops every row."


def _too_few(operator: Probability, document: dict[str, Any], alpha: float) -> str:
    assert operator.comparison and operator.threshold is not None
    comparison, threshold, traces = operator.comparison, operator.threshold, document["traces"]
    low, high = document["range"]
    if threshold in (0, 1) and not document["unknown"]:
        nearby = "0.999" if threshold else "0.001"
        return f"No number of traces can show that a rate is exactly {threshold:.0%}. Use a threshold such as {nearby}."
    if low <= float(threshold) <= high:
        if document["unknown"]:
            return "The unknown traces could tip it either way, so more traces of the same kind would not settle it."
        return f"The share is {percent(low)}, the threshold itself. While that lasts, no number of traces settles it."

    def settled(total: int) -> bool:
        satisfied, unknown = round(total * low), round(total * (high - low))
        counts = satisfied, max(total - satisfied - unknown, 0), unknown
        return decide(comparison, threshold, *counts).verdict(alpha) != "inconclusive"

    enough = traces * 2
    while enough < _MOST_TRACES and not settled(enough):
        enough *= 2
    more = bisect_left(range(traces + 1, enough), True, key=settled) + 1
    about = round(more, min(0, 2 - len(str(more))))
    return f"Chance could still explain this. At the same rates, about {counted(about, 'more trace')} would settle it."
