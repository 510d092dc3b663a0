"""Answers and p-values carried through the connectives of a property."""

import functools
from collections.abc import Iterator

from blackbox.decide.binomial import Decision
from monitors.syntax import Connective, Formula, Not


def combine(formula: Formula, decisions: Iterator[Decision]) -> Decision:
    """`decisions` has one for each of `syntax.operators(formula)`, in that order."""
    match formula:
        case Not(operand):
            return _negation(combine(operand, decisions))
        case Connective(operator, operands):
            parts = [combine(operand, decisions) for operand in operands]
            return functools.reduce(_RULES[operator], parts)
    return next(decisions)


def _negation(decision: Decision) -> Decision:
    return Decision(not decision.answer, decision.log_p)


def _conjunction(left: Decision, right: Decision) -> Decision:
    if left.answer != right.answer:
        return right if left.answer else left
    pick = max if left.answer else min
    return Decision(left.answer, (pick(left.log_p[0], right.log_p[0]), pick(left.log_p[1], right.log_p[1])))


def _implication(left: Decision, right: Decision) -> Decision:
    return _negation(_conjunction(left, _negation(right)))


_RULES = {
    "&": _conjunction,
    "|": lambda left, right: _implication(_negation(left), right),
    "=>": _implication,
    "<=>": lambda left, right: _conjunction(_implication(left, right), _implication(right, left)),
}
