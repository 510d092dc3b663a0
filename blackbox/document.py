"""The keys that every result document has, whatever decided it."""

import math
from typing import Any

from blackbox.decide.binomial import Decision, clopper_pearson
from blackbox.questions import Question
from blackbox.result import SCHEMA
from blackbox.version import VERSION
from monitors.english import sentence
from monitors.printer import show
from monitors.syntax import Formula, Probability


def property_document(question: Question, source: str, alpha: float, **keys: Any) -> dict[str, Any]:
    """A document without a verdict yet; `keys` fills in and adds to it."""
    options = {
        name: value if isinstance(value, str | int | float | list) else getattr(value, "__name__", type(value).__name__)
        for name, value in question.options.given().items()
    }
    return {
        "schema": SCHEMA,
        "version": VERSION,
        **({} if question.name is None else {"name": question.name}),
        **formula_keys(question.formula),
        "source": source,
        **decision_keys(None, alpha),
        "alpha": alpha,
        "operators": [],
        "advice": [],
        "notes": [],
        "warnings": [],
        "options": options,
        **keys,
    }


def operator_document(
    operator: Probability, satisfied: int, violated: int, unknown: int, alpha: float, **keys: Any
) -> dict[str, Any]:
    """The counts with their Clopper-Pearson interval, without a verdict yet; `keys` fills in and adds to it."""
    traces = satisfied + violated + unknown
    return {
        **formula_keys(operator),
        "comparison": operator.comparison,
        "threshold": None if operator.threshold is None else float(operator.threshold),
        "traces": traces,
        "satisfied": satisfied,
        "violated": violated,
        "unknown": unknown,
        **decision_keys(None, alpha),
        "estimate": (satisfied + unknown / 2) / traces if traces else None,
        "range": [satisfied / traces, (satisfied + unknown) / traces] if traces else [0.0, 1.0],
        "interval": list(clopper_pearson(satisfied, unknown, traces, alpha)),
        "confidence": 1 - alpha,
        **keys,
    }


def formula_keys(formula: Formula) -> dict[str, Any]:
    return {"formula": show(formula), "english": sentence(formula)}


def decision_keys(decision: Decision | None, alpha: float) -> dict[str, Any]:
    if decision is None:
        return {"verdict": "inconclusive", "answer": None, "p_value": None, "log10_p_value": None}
    return {"verdict": decision.verdict(alpha), "answer": decision.answer, **p_value_keys(decision)}


def p_value_keys(decision: Decision, key: str = "p_value") -> dict[str, Any]:
    return {
        key: [math.exp(end) for end in decision.log_p],
        f"log10_{key}": [None if end == -math.inf else end / math.log(10) + 0.0 for end in decision.log_p],
    }
