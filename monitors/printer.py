"""A syntax tree as text that parses back to it, with parentheses wherever a reader might hesitate."""

from typing import assert_never

from monitors.clock import decimal_text
from monitors.reading import is_plain_name
from monitors.syntax import (
    Arithmetic,
    Column,
    Comparison,
    Connective,
    Constant,
    Duration,
    Flag,
    Formula,
    Matches,
    Not,
    Number,
    Probability,
    Temporal,
    Term,
    TextIn,
    Window,
)

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2}


def show(formula: Formula) -> str:
    match formula:
        case Constant(value):
            return "true" if value else "false"
        case Flag(name, expected):
            return show_name(name) + ("" if expected else "=false")
        case Comparison(operator, left, right):
            return f"{show_term(left)}{operator}{show_term(right)}"
        case TextIn(column, (value,)):
            return f"{show_name(column)}={show_text(value)}"
        case TextIn(column, values):
            return f"{show_name(column)} in ({', '.join(map(show_text, values))})"
        case Matches(column, pattern):
            return f"{show_name(column)} ~ {show_text(pattern)}"
        case Not(TextIn(column, (value,))):
            return f"{show_name(column)}!={show_text(value)}"
        case Not(operand):
            return f"!{show(operand)}" if isinstance(operand, Flag | Constant | Probability) else f"!({show(operand)})"
        case Connective(operator, operands):
            return f" {operator} ".join(map(_operand, operands))
        case Temporal(operator, window, operands):
            *before, after = map(_operand, operands)
            return " ".join([*before, operator + show_window(window), after])
        case Probability(comparison, threshold, path):
            return f"P{'=?' if threshold is None else f'{comparison}{decimal_text(threshold)}'} [ {show(path)} ]"
    assert_never(formula)


def _operand(formula: Formula) -> str:
    return f"({show(formula)})" if isinstance(formula, Connective | Temporal) else show(formula)


def show_term(term: Term, binding: int = 0) -> str:
    match term:
        case Number(value):
            return decimal_text(value)
        case Column(name):
            return show_name(name)
        case Arithmetic("-", (operand,)):
            return f"-{show_term(operand, 3)}"
        case Arithmetic(operator, (left, right)) if operator in _BINDING:
            own = _BINDING[operator]
            text = f"{show_term(left, own)} {operator} {show_term(right, own + 1)}"
            return f"({text})" if own < binding else text
        case Arithmetic(function, operands):
            return f"{function}({', '.join(map(show_term, operands))})"
    assert_never(term)


def show_window(window: Window) -> str:
    low, high = (end and show_duration(end) for end in (window.low, window.high))
    if low and high:
        return f"={low}" if low == high else f"[{low},{high}]"
    if high:
        return f"{'<' if window.high_open else '<='}{high}"
    return f"{'>' if window.low_open else '>='}{low}" if low else ""


def show_duration(duration: Duration) -> str:
    return decimal_text(duration.amount) + (duration.unit or "")


def show_name(name: str) -> str:
    return name if is_plain_name(name) else "`" + name.replace("`", "``") + "`"


def show_text(text: str) -> str:
    return f"'{text}'" if '"' in text and "'" not in text else '"' + text.replace('"', '""') + '"'
