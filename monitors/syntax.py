"""The syntax tree. It keeps the user's operators; `as_until` derives the others from until and since."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class Number:
    value: Decimal


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Arithmetic:
    operator: str  # + - * / abs min max, and - with one operand
    operands: tuple["Term", ...]


Term: TypeAlias = Number | Column | Arithmetic


@dataclass(frozen=True)
class Duration:
    amount: Decimal
    unit: str | None = None  # None: the time column's own unit


@dataclass(frozen=True)
class Window:
    low: Duration | None = None  # None: from 0
    high: Duration | None = None  # None: for ever
    low_open: bool = False
    high_open: bool = False


@dataclass(frozen=True)
class Constant:
    value: bool


@dataclass(frozen=True)
class Flag:
    """A name alone, or compared with true or false: a boolean column, unless a log's event column claims it."""

    name: str
    expected: bool = True


@dataclass(frozen=True)
class Comparison:
    operator: str  # = != < <= > >=
    left: Term
    right: Term


@dataclass(frozen=True)
class TextIn:
    column: str
    values: tuple[str, ...]

    @property
    def spellings(self) -> list[str]:
        """An accented letter is stored as one character or as two, and looks the same either way."""
        forms = (unicodedata.normalize(form, value) for value in self.values for form in ("NFC", "NFD"))
        return list(dict.fromkeys([*self.values, *forms]))


@dataclass(frozen=True)
class Matches:
    column: str
    pattern: str  # RE2, found anywhere in the cell


@dataclass(frozen=True)
class Not:
    operand: "Formula"


@dataclass(frozen=True)
class Connective:
    operator: Literal["&", "|", "=>", "<=>"]
    operands: tuple["Formula", ...]  # two, or more for & and |


@dataclass(frozen=True)
class Temporal:
    operator: str  # X F G Y O H with one operand, U W R S with two
    window: Window
    operands: tuple["Formula", ...]


@dataclass(frozen=True)
class Probability:
    comparison: str | None  # >= > <= <, or None for P=?
    threshold: Decimal | None
    path: "Formula"


Atom: TypeAlias = Flag | Comparison | TextIn | Matches
Formula: TypeAlias = Constant | Atom | Not | Connective | Temporal | Probability

TRUE = Constant(True)
PAST_OPERATORS = frozenset("YOHS")


@dataclass(frozen=True)
class Until:
    """`left U right`, or `left S right` if `past`; negated as a whole if `negated`."""

    left: Formula
    right: Formula
    window: Window
    negated: bool
    past: bool


def as_until(formula: Temporal) -> Until:
    """Any temporal operator but X and Y, in the one form that the monitors implement."""
    first, last = formula.operands[0], formula.operands[-1]
    past = formula.operator in PAST_OPERATORS
    match formula.operator:
        case "F" | "O":
            return Until(TRUE, last, formula.window, False, past)
        case "G" | "H":
            return Until(TRUE, negate(last), formula.window, True, past)
        case "U" | "S":
            return Until(first, last, formula.window, False, past)
        case "R":
            return Until(negate(first), negate(last), formula.window, True, past)
        case "W":
            return Until(negate(last), Connective("&", (negate(first), negate(last))), formula.window, True, past)
    raise ValueError(f"{formula.operator} is not derived from until")


def outer_until(formula: Formula) -> Until | None:
    """The formula as one future until whose window opens at once, under any negations, if it is one."""
    if isinstance(formula, Not):
        inner = outer_until(formula.operand)
        return inner and replace(inner, negated=not inner.negated)
    if isinstance(formula, Temporal) and formula.operator in "FGUWR":
        window = formula.window
        if not window.low_open and (window.low is None or window.low.amount == 0):
            return as_until(formula)
    return None


def negate(formula: Formula) -> Formula:
    match formula:
        case Not(operand):
            return operand
        case Constant(value):
            return Constant(not value)
    return Not(formula)


def children(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Not(operand) | Probability(path=operand):
            return (operand,)
        case Connective(operands=operands) | Temporal(operands=operands):
            return operands
    return ()


def walk(formula: Formula) -> Iterator[Formula]:
    """The formula and all below it, parents first, left to right."""
    yield formula
    for child in children(formula):
        yield from walk(child)


def rewrite(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """Apply `change` to every subformula, children first."""
    match formula:
        case Not(operand):
            formula = Not(rewrite(operand, change))
        case Probability(path=path):
            formula = replace(formula, path=rewrite(path, change))
        case Connective(operands=operands) | Temporal(operands=operands):
            formula = replace(formula, operands=tuple(rewrite(operand, change) for operand in operands))
    return change(formula)


def is_condition(formula: Formula) -> bool:
    """Whether one row settles it."""
    return not any(isinstance(part, Temporal | Probability) for part in walk(formula))


def conditions(formula: Formula) -> list[Formula]:
    """The largest parts that a monitor is given as input: conditions without their outer negation, and inner `P`s."""
    if isinstance(formula, Probability) or (not isinstance(formula, Not | Constant) and is_condition(formula)):
        return [formula]
    return list(dict.fromkeys(part for child in children(formula) for part in conditions(child)))


def operators(formula: Formula) -> list[Probability]:
    """A property's outermost `P`s, left to right."""
    if isinstance(formula, Probability):
        return [formula]
    return [operator for child in children(formula) for operator in operators(child)]


def columns(node: Formula | Term) -> list[str]:
    """The columns that are read, in order of first use."""
    parts: tuple[Formula | Term, ...]
    match node:
        case Column(name) | Flag(name) | TextIn(name) | Matches(name):
            return [name]
        case Number():
            parts = ()
        case Arithmetic(operands=operands):
            parts = operands
        case Comparison(left=left, right=right):
            parts = (left, right)
        case _:
            parts = children(node)
    return list(dict.fromkeys(name for part in parts for name in columns(part)))
