"""An audit's outcomes in words, shared by the page, the summaries and the files for machines."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from reports.text import Document, p_value, percent, percent_range


@dataclass(frozen=True)
class Outcome:
    label: str
    mark: str  # so that colour is never the only sign
    one: str  # after "1 property"
    many: str


# Worst first.
OUTCOMES = {
    "error": Outcome("Error", "!", "could not be checked", "could not be checked"),
    "missing": Outcome("No logs", "∅", "has no logs", "have no logs"),
    "stale": Outcome("Stale logs", "∅", "has stale logs", "have stale logs"),
    "fails": Outcome("Fails", "✕", "fails", "fail"),
    "inconclusive": Outcome("Inconclusive", "?", "is inconclusive", "are inconclusive"),
    "holds": Outcome("Holds", "✓", "holds", "hold"),
    "estimate": Outcome("Estimate", "≈", "is an estimate", "are estimates"),
}
UNCHECKED = ("error", "missing", "stale")
_TARGETS = {">=": "at least", ">": "more than", "<=": "at most", "<": "less than"}
# The runs of these methods are steered, so their counts say nothing of the probability.
_STEERED = ("splitting", "importance", "semantic")


def properties_of(document: Document) -> Sequence[Document]:
    properties: Sequence[Document] = document.get("properties", [document])
    return properties


def name_of(checked: Document) -> str:
    return str(checked.get("name") or checked["formula"])


def title_of(document: Document) -> str:
    return str(document.get("title") or ("Audit" if "properties" in document else document.get("name") or "Check"))


def worst(verdicts: Sequence[str]) -> str:
    return min(verdicts, key=list(OUTCOMES).index)


def headline(document: Document) -> str:
    verdicts = Counter(checked["verdict"] for checked in properties_of(document))
    total, verdict = verdicts.total(), worst(list(verdicts))
    number, outcome = verdicts[verdict], OUTCOMES[verdict]
    if total == 1:
        who = "The property"
    elif number == total:
        who = "Both properties" if total == 2 else f"All {total} properties"
    elif verdict == "holds":  # the rest are estimates, and "1 of 2" would suggest that they don't hold
        who = "Every property with a target"
        number = 1
    else:
        who = f"{number} of {total} properties"
    # A failure is never left out of the one line that some readers see.
    groups = sum(len(failing_groups(checked)) for checked in properties_of(document))
    failing, what = (verdicts["fails"], verdicts["fails"]) if verdicts["fails"] else (groups, amount(groups, "group"))
    also = f", {'but' if verdict == 'holds' else 'and'} {what} {'fails' if failing == 1 else 'fail'}"
    return f"{who} {outcome.one if number == 1 else outcome.many}{also if failing and verdict != 'fails' else ''}"


def period_text(document: Document) -> str:
    period = document.get("period")
    return f"{period['label']} ({period['timezone']})" if period else ""


def amount(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def is_steered(operator: Document) -> bool:
    return (operator.get("sampling") or {}).get("method") in _STEERED


def _span(ends: Sequence[float], threshold: float | None = None) -> str:
    """With a dash, since "fell to 90% to 91%" reads badly."""
    return percent_range(ends, threshold).replace(" to ", "–")


def share(operator: Document) -> str:
    """What was measured, as one figure or a range."""
    if operator.get("sampling") and operator.get("estimate") is None:
        return _span(operator["interval"])
    if is_steered(operator):
        return percent(operator["estimate"])
    if not operator["traces"]:
        return "no traces"
    return _span(operator["range"], operator.get("threshold"))


def target(operator: Document) -> str:
    return f"{_TARGETS[operator['comparison']]} {percent(operator['threshold'])}" if operator["comparison"] else ""


def finding(checked: Document) -> str:
    """One sentence on what was found, or on why nothing was."""
    if checked.get("error"):
        return str(checked["error"]).partition("\n")[0]
    return "; ".join(map(_operator_finding, checked["operators"])) + "."


def _operator_finding(operator: Document) -> str:
    if is_steered(operator):
        found = f"Probability {share(operator)}"
    elif operator["traces"]:
        found = f"{share(operator)} of {amount(operator['traces'], 'trace')}"
        found += f" ({operator['unknown']:,} unknown)" if operator["unknown"] else ""
    else:
        found = "No traces"
    return found + (f", against a target of {target(operator)}" if operator["comparison"] else "")


def p_value_text(checked: Document) -> str:
    """The p-value that the verdict rests on, which is the upper end of its interval; or nothing."""
    key = "holm_p_value" if checked.get("holm_p_value") else "p_value"
    return p_value(checked, key).split(" to ")[-1] if checked.get(key) else ""


def group_text(key: Document) -> str:
    return ", ".join(f"{column} = {'(empty)' if value is None else value}" for column, value in key.items())


def failing_groups(checked: Document) -> list[Document]:
    groups = [] if checked["verdict"] in UNCHECKED else checked.get("groups", [])
    return [group for group in groups if group["verdict"] == "fails"]


def cumulative_of(checked: Document) -> Document | None:
    cumulative: Document | None = checked.get("history", {}).get("cumulative")
    return cumulative


def attention(document: Document) -> list[tuple[Document, list[str]]]:
    """The properties that someone should look at, worst first, each with the reasons."""
    found = []
    for checked in properties_of(document):
        reasons = [] if checked["verdict"] in ("holds", "estimate") else [finding(checked)]
        if groups := failing_groups(checked):
            named = "; ".join(
                f"{group_text(group['key'])} ({', '.join(map(share, group['operators']))})" for group in groups[:3]
            )
            reasons.append(f"Fails for {named}{f' and {len(groups) - 3:,} more' if len(groups) > 3 else ''}.")
        cumulative = cumulative_of(checked)
        if cumulative and cumulative["periods"] > 1 and cumulative["verdict"] != checked["verdict"]:
            over = f"On average over {cumulative['periods']:,} {checked['history']['length']}s"
            if cumulative["verdict"] == "fails":
                reasons.append(f"{over} it fails.")
            elif reasons and cumulative["verdict"] == "holds":
                reasons.append(f"{over} it holds.")
        if reasons:
            found.append((checked, reasons))
    order = list(OUTCOMES)
    return sorted(found, key=lambda pair: order.index("fails" if failing_groups(pair[0]) else pair[0]["verdict"]))


def change_text(change: Document, length: str, operators: int) -> str:
    """A significant change in a property's history, without its period."""
    whose = f"For {group_text(change['group'])}, the" if change["group"] else "The"
    which = f" part {change['operator'] + 1}" if operators > 1 else ""
    return (
        f"{whose} share that satisfies{which} {change['direction']} to {_span(change['now']['range'])}, "
        f"from {_span(change['before']['range'])} in the {amount(change['baseline_periods'], length)} before "
        f"(p\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{p_value(change)})."
    )
