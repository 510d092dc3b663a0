"""Conditions as SQL, whose NULL is the logic's unknown. `monitors.conditions` gives the same values in NumPy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import assert_never

from ingest.cells import Cell
from ingest.sql import any_of, let, literal
from monitors import syntax
from monitors.syntax import (
    Arithmetic,
    Column,
    Comparison,
    Connective,
    Constant,
    Flag,
    Formula,
    Matches,
    Not,
    Number,
    Probability,
    Temporal,
    Term,
    TextIn,
)

_NAN = "'nan'::DOUBLE"


def cells_of(formula: Formula) -> Iterator[Cell]:
    for part in syntax.walk(formula):
        if isinstance(part, Flag):
            yield Cell(part.name, "boolean")
        elif isinstance(part, TextIn | Matches):
            yield Cell(part.column, "text")
        elif isinstance(part, Comparison):
            yield from (Cell(name, "number") for name in syntax.columns(part))


@dataclass(frozen=True)
class ConditionWriter:
    cell: Callable[[Cell], str]  # the name under which a cell's value is available
    is_whole: Callable[[str], bool]  # whether a column's numbers are integers, and so never NaN
    missing_is_false: bool

    def write(self, condition: Formula) -> str:
        match condition:
            case Constant(value):
                return "true" if value else "false"
            case Not(operand):
                return f"(NOT {self.write(operand)})"
            case Connective("=>", (left, right)):
                return f"(NOT {self.write(left)} OR {self.write(right)})"
            case Connective(operator, operands):
                joint = {"&": " AND ", "|": " OR ", "<=>": " = "}[operator]
                return f"({joint.join(map(self.write, operands))})"
            case TextIn(column, values):
                test = f"{self.cell(Cell(column, 'text'))} IN ({', '.join(map(literal, condition.spellings))})"
                return f"coalesce({test}, {'' in values})"
            case Matches(column, pattern):
                return f"regexp_matches(coalesce({self.cell(Cell(column, 'text'))}, ''), {literal(pattern)})"
            case Flag(name, expected):
                test = f"({'' if expected else 'NOT '}{self.cell(Cell(name, 'boolean'))})"
                return f"coalesce({test}, false)" if self.missing_is_false else test
            case Comparison(operator, first, second):
                test = f"({self._side(first)} {operator} {self._side(second)})"
                if not self.missing_is_false:
                    return test
                empty = any_of(f"{self._side(Column(name))} IS NULL" for name in syntax.columns(condition))
                return f"(NOT {empty} AND {test})"
            case Temporal() | Probability():
                raise ValueError("not a condition")
        assert_never(condition)

    def _side(self, term: Term) -> str:
        """NULL for NaN, which SQL would sort above every number."""
        if isinstance(term, Number):
            return (
                f"({int(term.value)})"
                if term.value == int(term.value) and abs(term.value) < 2**31
                else self._term(term)
            )
        if isinstance(term, Column) and self.is_whole(term.name):
            return self.cell(Cell(term.name, "number"))
        return f"nullif({self._term(term)}, {_NAN})"

    def _term(self, term: Term) -> str:
        """NULL or NaN where unknown. No operand is written twice at more than one level, so the SQL stays small."""
        match term:
            case Number(value):
                return f"'{float(value)!r}'::DOUBLE"
            case Column(name):
                return f"{self.cell(Cell(name, 'number'))}::DOUBLE"
            case Arithmetic("min" | "max" as function, operands):
                # `greatest` skips NULL, but passes NaN on.
                sign = "-" if function == "min" else ""
                values = (f"coalesce({sign}({self._term(each)}), {_NAN})" for each in operands)
                return f"({sign}greatest({', '.join(values)}))"
            case Arithmetic(function, (operand,)):
                return f"({function}({self._term(operand)}))"
            case Arithmetic("/", (left, Arithmetic() as right)):
                return f"({self._term(left)} / {let('divisor', self._term(right), 'nullif(divisor, 0)')})"
            case Arithmetic("/", (left, right)):
                return f"({self._term(left)} / nullif({self._term(right)}, 0))"
            case Arithmetic(operator, operands):
                return f"({f' {operator} '.join(map(self._term, operands))})"
        assert_never(term)


def named_by_kind(condition: Formula) -> Formula:
    """The condition with each column `x` renamed to "number x", "boolean x" or "text x"."""

    def term(node: Term) -> Term:
        if isinstance(node, Arithmetic):
            return Arithmetic(node.operator, tuple(map(term, node.operands)))
        return Column(f"number {node.name}") if isinstance(node, Column) else node

    def atom(node: Formula) -> Formula:
        match node:
            case Flag(name, expected):
                return Flag(f"boolean {name}", expected)
            case TextIn() | Matches():
                return replace(node, column=f"text {node.column}")
            case Comparison(operator, left, right):
                return Comparison(operator, term(left), term(right))
        return node

    return syntax.rewrite(condition, atom)
