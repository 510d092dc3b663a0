"""A formula as a plain sentence, so that people who don't read logic can check what was asked."""

from typing import assert_never

from monitors.clock import decimal_text
from monitors.printer import show_term, show_text
from monitors.syntax import (
    PAST_OPERATORS,
    TRUE,
    Comparison,
    Connective,
    Constant,
    Duration,
    Flag,
    Formula,
    Matches,
    Not,
    Probability,
    Temporal,
    TextIn,
    Window,
    is_condition,
    negate,
)

_RELATIONS = {"=": "", "!=": "not ", "<": "below ", "<=": "at most ", ">": "above ", ">=": "at least "}
_OPPOSITES = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_SHARES = {">=": "at least", ">": "more than", "<=": "at most", "<": "fewer than"}
_UNITS = {"s": "second", "min": "minute", "h": "hour", "d": "day", "w": "week"}


def sentence(formula: Formula) -> str:
    if isinstance(formula, Probability) and formula.comparison is None:
        return f"The share of traces in which {_from_the_start(formula.path)}."
    text = clause(formula)
    # A column's name keeps its letter case.
    return (text[0].upper() + text[1:] if text.startswith(("in ", "it ", "if ")) else text) + "."


def clause(formula: Formula, *, nested: bool = False) -> str:
    """`nested` is for parts under a temporal operator, whose windows count from "then" and not from the start."""
    match formula:
        case Constant(value):
            return "anything holds" if value else "the impossible holds"
        case Flag(name, expected):
            return f"{name} is {'true' if expected else 'false'}"
        case Comparison(operator, left, right):
            return f"{show_term(left)} is {_RELATIONS[operator]}{show_term(right)}"
        case TextIn(column, values):
            return f"{column} is {' or '.join(map(show_text, values))}"
        case Matches(column, pattern):
            return f"{column} matches {show_text(pattern)}"
        case Not(operand):
            return _denial(operand, nested)
        case Connective(operator, operands):
            parts = [_part(operand, nested) for operand in operands]
            if operator == "=>":
                return f"if {parts[0]}, then {clause(operands[1], nested=nested)}"
            return {"&": " and ", "|": " or ", "<=>": " exactly when "}[operator].join(parts)
        case Temporal():
            return _temporal(formula, nested)
        case Probability(comparison, threshold, path):
            share = f"{_SHARES[comparison or '>=']} {decimal_text(threshold * 100) if threshold else 0}%"
            return f"in {share} of {'runs from there' if nested else 'traces'}, {_from_the_start(path)}"
    assert_never(formula)


def _from_the_start(path: Formula) -> str:
    """A condition without a time operator speaks of the first moment alone, which readers don't expect."""
    return f"{_part(path, False)} at the start" if is_condition(path) else clause(path)


def _part(formula: Formula, nested: bool) -> str:
    """A clause inside another, in parentheses if its reach would be unclear."""
    inner = formula.operand if isinstance(formula, Not) else formula
    text = clause(formula, nested=nested)
    return f"({text})" if isinstance(inner, Connective | Temporal | Probability | Not) else text


def _denial(operand: Formula, nested: bool) -> str:
    match operand:
        case Flag(name, expected):
            return f"{name} is not {'true' if expected else 'false'}"
        case Comparison(operator, left, right):
            return clause(Comparison(_OPPOSITES[operator], left, right))
        case TextIn(column, values):
            return f"{column} is {'not' if len(values) == 1 else 'none of'} {', '.join(map(show_text, values))}"
        case Matches(column, pattern):
            return f"{column} does not match {show_text(pattern)}"
        case Temporal("F", window, (goal,)):
            return _temporal(Temporal("G", window, (Not(goal),)), nested)
        case Not() | Constant():
            return clause(negate(operand), nested=nested)
    return f"it is not so that {_part(operand, nested)}"


def _temporal(formula: Temporal, nested: bool) -> str:
    operator, first, last = formula.operator, formula.operands[0], formula.operands[-1]
    left, right = _part(first, True), _part(last, True)
    when = _when(formula.window, past=operator in PAST_OPERATORS, nested=nested)
    if operator in "US" and first == TRUE:
        operator = "F" if operator == "U" else "O"
    match operator, last:
        case (("F" | "O"), _):
            if when.startswith("within") and operator == "F":
                return f"{right} {when}"
            return f"{right} at some point{' ' + when if when else ' so far' if operator == 'O' else ''}"
        case "G", Connective("=>", (trigger, response)):
            scope = f"{when}, " if when else "from then on, " if nested else ""
            return f"{scope}whenever {_part(trigger, True)}, {clause(response, nested=True)}"
        case (("G" | "H"), Not(fault)):
            scope = when or ("so far" if operator == "H" else "from then on" if nested else "")
            return f"it {f'does not happen {scope}' if scope else 'never happens'} that {_part(fault, True)}"
        case (("G" | "H"), _):
            return f"{right} at all times {when or ('so far' if operator == 'H' else 'from then on' * nested)}".strip()
        case "X", _:
            return f"at the next row{f', which comes {when}' if when else ''}, {right}"
        case "Y", _:
            return f"at the row before, {right}"
        case "U", _:
            return f"{left} until {right}, which must happen {when}".strip()
        case "S", _:
            return f"{right} at some point {when or 'so far'}, and {left} ever since"
    scope = f"{when}, " if when else ""
    if operator == "R":
        return f"{scope}{right} up to and including the first time that {left}, if that ever happens"
    if isinstance(first, Not):
        return f"{scope}it does not happen that {_part(first.operand, True)} before {right}"
    return f"{scope}{left} until {right}, if that ever happens"


def _when(window: Window, *, past: bool, nested: bool) -> str:
    low, high = (end and _length(end) for end in (window.low, window.high))
    side = "earlier" if past else "later" if nested else "after the start"
    if low and high:
        return f"exactly {low} {side}" if low == high else f"between {low} and {high} {side}"
    if low:
        return f"{'more than' if window.low_open else 'at least'} {low} {side}"
    if not high:
        return ""
    if window.high_open:
        return f"less than {high} {side}"
    return f"within the last {high}" if past else f"within {high}" if nested else f"within {high} of the start"


def _length(duration: Duration) -> str:
    amount = decimal_text(duration.amount)
    if duration.unit is not None and duration.unit not in _UNITS:
        return f"{amount} {duration.unit}"
    return f"{amount} {_UNITS.get(duration.unit or '', 'time unit')}{'' if duration.amount == 1 else 's'}"
