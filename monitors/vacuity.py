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
        case Temporal("F" | "O" as operator, window, (operand,)) if positive:
            # One quiet moment would satisfy these, though the trigger fired at another.
            quiet = _silenced(operand, positive=True)
            return formula if quiet == operand else Temporal("G" if operator == "F" else "H", window, (quiet,))
        case Temporal("U" | "W" | "S", _, (left, right)):
            return replace(formula, operands=(_silenced(left, positive=positive), right))
        case Temporal("R", _, (left, right)):
            return replace(formula, operands=(left, _silenced(right, positive=positive)))
        case Connective("&" | "|") | Temporal():
            return replace(formula, operands=tuple(_silenced(each, positive=positive) for each in formula.operands))
    return formula
