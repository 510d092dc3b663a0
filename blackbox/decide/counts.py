"""A property's verdict from plain counts of traces, overall and for each group."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from blackbox.decide.binomial import Decision, decide
from blackbox.decide.composite import combine
from blackbox.decide.holm import holm
from blackbox.document import decision_keys, formula_keys, operator_document, p_value_keys
from monitors import syntax
from monitors.syntax import Formula

# For each operator: satisfied, violated, unknown.
Counts = Sequence[Sequence[int]]


def decided_keys(formula: Formula, counts: Counts, alpha: float) -> dict[str, Any]:
    """A document's keys from `formula` to `operators`."""
    return _decided(formula, counts, alpha)[1]


def group_documents(
    formula: Formula, columns: Sequence[str], groups: Mapping[tuple[str | None, ...], Counts], alpha: float
) -> list[dict[str, Any]]:
    """Worst first. Each verdict follows Holm's correction across the groups."""
    # Small groups often have the same counts.
    known = {frozen: _decided(formula, frozen, alpha) for frozen in {_frozen(counts) for counts in groups.values()}}
    decided = {key: known[_frozen(counts)] for key, counts in groups.items()}
    tested = {key: decision for key, (decision, _) in decided.items() if decision}
    corrected = dict(zip(tested, holm(list(tested.values())), strict=True))

    def document(key: tuple[str | None, ...]) -> dict[str, Any]:
        keys = {"key": dict(zip(columns, key, strict=True)), **decided[key][1]}
        if key not in corrected:
            return {**keys, "holm_p_value": None, "log10_holm_p_value": None}
        return {**keys, "verdict": corrected[key].verdict(alpha), **p_value_keys(corrected[key], "holm_p_value")}

    def rank(key: tuple[str | None, ...]) -> tuple[Any, ...]:
        decision, keys = decided[key]
        first = keys["operators"][0]
        standing = -math.inf if decision is None else -decision.log_p[1] if decision.answer else decision.log_p[1]
        share = (first["estimate"] or 0) * (-1 if (first["comparison"] or "").startswith("<") else 1)
        verdict = corrected[key].verdict(alpha) if decision else "inconclusive"
        return ("fails", "inconclusive", "holds").index(verdict), standing, share, [value or "" for value in key]

    return [document(key) for key in sorted(groups, key=rank)]


def _frozen(counts: Counts) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, each)) for each in counts)


def _decided(formula: Formula, counts: Counts, alpha: float) -> tuple[Decision | None, dict[str, Any]]:
    decisions, documents = [], []
    for operator, (satisfied, violated, unknown) in zip(syntax.operators(formula), _frozen(counts), strict=True):
        keys: dict[str, Any] = {}
        # Without traces there is no verdict, not even on a bound that can't fail.
        if satisfied + violated + unknown and operator.comparison and operator.threshold is not None:
            decisions.append(decide(operator.comparison, operator.threshold, satisfied, violated, unknown))
            keys = decision_keys(decisions[-1], alpha)
        elif satisfied + violated + unknown:
            keys = {"verdict": "estimate"}
        documents.append(operator_document(operator, satisfied, violated, unknown, alpha, **keys))
    decision = combine(formula, iter(decisions)) if len(decisions) == len(documents) else None
    keys = {**formula_keys(formula), **decision_keys(decision, alpha), "operators": documents}
    return decision, {**keys, "verdict": "estimate"} if documents[0]["verdict"] == "estimate" else keys
