"""A promise of the form "if this, then that" is also kept when "this" never happens."""

from dataclasses import replace

from monitors.syntax import Connective, Formula, Not, Temporal, negate


def without_triggers(path: Formula) -> Formula | None:
    """The path with each `a => b` made `!a`: a trace that satisfies this owes its verdict to no trigger firing.

    None if there is no trigger. Negated implications are left alone, since there a silent trigger helps no one.
    """
    silent = _silenced(path, positive=True)
    return None if silent == path else silent


def _silenced(formula: Formula, *, positive: bool) -> Formula:
    match formula:
        case Connective("=>", (trigger, _)) if positive:
            return negate(trigger)
        case Not(operand):
            return Not(_silenced(operand, positive=not positive))
        case Connective("&" | "|") | Temporal():
            return replace(formula, operands=tuple(_silenced(each, positive=positive) for each in formula.operands))
    return formula
