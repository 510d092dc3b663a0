"""Holm's correction: of many claims checked at once, the chance that any verdict is wrong stays at alpha."""

import math
from collections.abc import Sequence

import numpy as np

from blackbox.decide.binomial import Decision


def holm(decisions: Sequence[Decision]) -> list[Decision]:
    """The same answers with corrected p-values, each end of the intervals apart."""
    if not decisions:
        return []
    log_p = np.array([decision.log_p for decision in decisions])  # (claims, 2)
    order = np.argsort(log_p, axis=0, kind="stable")
    factors = np.log(np.arange(len(decisions), 0, -1))[:, None]
    stepped = np.minimum(np.maximum.accumulate(np.take_along_axis(log_p, order, 0) + factors), 0)
    np.put_along_axis(log_p, order, stepped, 0)
    return [Decision(each.answer, (low, high)) for each, (low, high) in zip(decisions, log_p.tolist(), strict=True)]


def decision_in(document: dict[str, object]) -> Decision | None:
    """The decision that a result document records, or None if it has no p-value."""
    ends = document.get("log10_p_value")
    if not isinstance(ends, list):
        return None
    low, high = (-math.inf if end is None else end * math.log(10) for end in ends)
    return Decision(bool(document["answer"]), (low, high))
