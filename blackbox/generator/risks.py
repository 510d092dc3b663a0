"""Error bounds through the connectives of a property.

A conjunction is wrongly rejected if any conjunct is, so that risk is divided among them. It is wrongly accepted only if
its false conjunct is, so that one is not. Negation swaps the two. None of this needs the operators to be independent,
so they can share their runs.
"""

import functools
from collections.abc import Iterator

import numpy as np

from blackbox.generator.rules.thresholds import Risks
from monitors.batch import Truth
from monitors.syntax import Connective, Formula, Not, negate


def divide(formula: Formula, risks: Risks) -> list[Risks]:
    """What each of `syntax.operators(formula)` may risk."""
    match _without_implication(formula):
        case Not(operand):
            return divide(operand, risks.swapped())
        case Connective(operator, operands):
            count = len(operands)
            if operator == "&":
                share = Risks(risks.wrong_no / count, risks.wrong_yes)
            elif operator == "|":
                share = Risks(risks.wrong_no, risks.wrong_yes / count)
            else:
                share = Risks(*[min(risks.wrong_no, risks.wrong_yes) / count] * 2)
            return [each for operand in operands for each in divide(operand, share)]
    return [risks]


def add_up(formula: Formula, risks: Iterator[Risks]) -> Risks:
    """What is proved of the whole, from what is proved of each operator."""
    match _without_implication(formula):
        case Not(operand):
            return add_up(operand, risks).swapped()
        case Connective(operator, operands):
            parts = [add_up(operand, risks) for operand in operands]
            no, yes = [part.wrong_no for part in parts], [part.wrong_yes for part in parts]
            if operator == "<=>":
                return Risks(*[sum(map(max, no, yes))] * 2)
            return Risks(sum(no), max(yes)) if operator == "&" else Risks(max(no), sum(yes))
    return next(risks)


def truth_of(formula: Formula, values: Iterator[bool | None]) -> bool | None:
    """The property's value from its operators' values, where None is undecided."""

    def value(part: Formula) -> Truth[np.bool_]:
        match part:
            case Not(operand):
                return ~value(operand)
            case Connective(operator, operands):
                return functools.reduce(lambda left, right: left.combine(operator, right), map(value, operands))
        given = next(values)
        return Truth(np.bool_(given), np.bool_(given is None or given))

    whole = value(formula)
    return bool(whole.surely) if whole.surely == whole.possibly else None


def _without_implication(formula: Formula) -> Formula:
    if isinstance(formula, Connective) and formula.operator == "=>":
        return Connective("|", (negate(formula.operands[0]), formula.operands[1]))
    return formula
