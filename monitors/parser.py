"""Parse trees to syntax trees: names are looked up, patterns expanded, and each part checked for its place."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, TypeVar

from lark import Token, Tree

from monitors import syntax
from monitors.clock import UNITS, fold_constant
from monitors.errors import UserError, did_you_mean, shown
from monitors.patterns import PATTERNS
from monitors.reading import MAX_DEPTH, FormulaError, Node, read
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

MAX_PARTS = 5_000

_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">=", "≠": "!=", "m": "min", "µs": "us"}
_CONNECTIVES: dict[str, Any] = {"AND": "&", "OR": "|", "IMPLIES": "=>", "IFF": "<=>"}
_FUNCTIONS = ("abs", "min", "max")

Built = TypeVar("Built")


@dataclass(frozen=True)
class Definitions:
    """Names and the source text that each stands for."""

    constants: Mapping[str, str] = field(default_factory=dict)  # numbers, durations, texts and other expressions
    labels: Mapping[str, str] = field(default_factory=dict)  # conditions, paths and named properties


NO_DEFINITIONS = Definitions()


def parse_property(text: str, definitions: Definitions = NO_DEFINITIONS) -> Formula:
    formula = parse_path(text, definitions)
    _check_property(formula, text)
    if any(isinstance(part, Probability) and part.comparison is None for part in list(syntax.walk(formula))[1:]):
        raise UserError("P=? is a number, not a claim, so it must stand alone. Give it a threshold, such as P>=0.9.")
    return formula


def parse_path(text: str, definitions: Definitions = NO_DEFINITIONS) -> Formula:
    return _Builder(text, definitions).formula(read(text))


def parse_condition(text: str, definitions: Definitions = NO_DEFINITIONS) -> Formula:
    formula = parse_path(text, definitions)
    if not syntax.is_condition(formula):
        raise UserError(f'{shown(text)} must be a condition on one row, such as event="done", with no F, G, U or P.')
    return formula


def parse_term(text: str, definitions: Definitions = NO_DEFINITIONS) -> Term:
    return _Builder(text, definitions).term(read(text))


def parse_duration(text: str, definitions: Definitions = NO_DEFINITIONS) -> Duration:
    return _Builder(text, definitions).duration(read(text))


def _check_property(formula: Formula, text: str) -> None:
    if isinstance(formula, Not | Connective) and any(isinstance(part, Probability) for part in syntax.walk(formula)):
        for child in syntax.children(formula):
            _check_property(child, text)
    elif not isinstance(formula, Probability):
        path = text.strip() if len(text) < 200 and not re.search(r"\bP\s*[<>=]", text) else "..."
        if path != "..." and syntax.is_condition(formula):
            path = f"F {path}"
        raise UserError(
            "A formula says how often something must happen, so its conditions go inside a P:\n"
            f"    P>=0.99 [ {path} ]    to check a promise\n"
            f"    P=? [ {path} ]    to estimate the share"
        )


def _unquoted(token: str) -> str:
    return token[1:-1].replace(token[0] * 2, token[0])


@dataclass
class _Builder:
    text: str
    definitions: Definitions
    expanding: tuple[str, ...] = ()
    # Shared with the builders of definitions, so that labels built from labels can't outgrow the limits.
    parts: "itertools.count[int]" = field(default_factory=itertools.count)
    depth: int = 0

    def formula(self, node: Node) -> Formula:
        return self._counted(self._formula, node)

    def term(self, node: Node) -> Term:
        return self._counted(self._term, node)

    def _counted(self, build: Callable[[Any], Built], node: Node) -> Built:
        if next(self.parts) > MAX_PARTS or self.depth > MAX_DEPTH:
            raise UserError(
                f"The formula is too large: the limit is {MAX_PARTS:,} parts, {MAX_DEPTH} levels deep, labels included."
            )
        self.depth += 1
        built = build(node)
        self.depth -= 1
        return built

    def _formula(self, node: Any) -> Formula:
        parts = node.children
        match node.data:
            case "group":
                return self.formula(parts[0])
            case "truth":
                return Constant(parts[0].type == "TRUE")
            case "column":
                return Flag(_unquoted(parts[0]))
            case "name" | "text":
                name = str(parts[0]) if node.data == "name" else _unquoted(parts[0])
                for defined in (self.definitions.labels, self.definitions.constants):
                    if name in defined:
                        return self._expand(name, defined[name], _Builder.formula)
                return Flag(name)
            case "negation":
                return Not(self.formula(parts[0]))
            case "connective":
                return Connective(_CONNECTIVES[parts[1].type], tuple(map(self.formula, parts[::2])))
            case "unary":
                self._refuse_two_readings(node)
                return Temporal(str(parts[0]), self._window(parts[0], parts[1]), (self.formula(parts[2]),))
            case "binary":
                operands = (self.formula(parts[0]), self.formula(parts[3]))
                return Temporal(str(parts[1]), self._window(parts[1], parts[2]), operands)
            case "comparison":
                return self._comparison(node, parts[0], _SPELLINGS.get(parts[1], str(parts[1])), parts[2])
            case "matches":
                return self._matches(parts[0], parts[1])
            case "member":
                return self._member(node, parts[0], parts[1].children)
            case "non_member":
                return Not(self._member(node, parts[0], parts[1].children))
            case "probability":
                return self._probability(*parts[1:])
            case "estimate":
                return Probability(None, None, self.formula(parts[2]))
            case "call" if parts[0] not in _FUNCTIONS:
                return self._pattern(node, parts[0], parts[1:])
        raise self._error(node, "This is a number, where a condition is needed.", "Compare it, as in x>0.")

    def _term(self, node: Any) -> Term:
        parts = node.children
        match node.data:
            case "group":
                return self.term(parts[0])
            case "number":
                return Number(self._decimal(node, parts[0]))
            case "column":
                return Column(_unquoted(parts[0]))
            case "name" if parts[0] in self.definitions.constants:
                return self._expand(parts[0], self.definitions.constants[parts[0]], _Builder.term)
            case "name":
                return Column(str(parts[0]))
            case "minus":
                operand = self.term(parts[1])
                return (
                    Number(operand.value.copy_negate()) if isinstance(operand, Number) else Arithmetic("-", (operand,))
                )
            case "arithmetic":
                return Arithmetic(str(parts[1]), (self.term(parts[0]), self.term(parts[2])))
            case "call" if parts[0] in _FUNCTIONS:
                if (len(parts) == 2) != (parts[0] == "abs"):
                    raise self._error(node, f"{parts[0]} takes {'one number' if parts[0] == 'abs' else 'two or more'}.")
                return Arithmetic(str(parts[0]), tuple(map(self.term, parts[1:])))
            case "call":
                raise self._error(node, f"There is no function {parts[0]}.", "The functions are abs, min and max.")
            case "duration":
                remedy = (
                    "Units belong to windows, as in F<=5s. Compare a column with a number in the column's own unit."
                )
                raise self._error(node, "A duration can't be compared with a column.", remedy)
            case "text":
                remedy = "Text is compared with = != in or ~. A column name goes in backticks, not in quotes."
                raise self._error(node, "This is text, where a number is needed.", remedy)
        raise self._error(node, "This is a condition, where a number is needed.")

    def duration(self, node: Node) -> Duration:
        value = self._counted(self._constant, node)
        if value.amount < 0:
            raise self._error(node, "This can't be negative.")
        return value

    def _constant(self, node: Any) -> Duration:
        parts = node.children
        match node.data:
            case "group":
                return self._counted(self._constant, parts[0])
            case "number":
                return Duration(self._decimal(node, parts[0]))
            case "duration":
                amount = parts[0].rstrip("".join(UNITS) + "µ")
                unit = parts[0][len(amount) :]
                return Duration(self._decimal(node, amount), _SPELLINGS.get(unit, unit))
            case "name" if parts[0] in self.definitions.constants:
                source = self.definitions.constants[parts[0]]
                return self._expand(parts[0], source, lambda inner, tree: inner._counted(inner._constant, tree))
            case "name":
                near = did_you_mean(parts[0], self.definitions.constants)
                raise self._error(node, f"{parts[0]} has no value.{near}", f"Give it one with --const {parts[0]}=5.")
            case "minus" | "arithmetic" | "call":
                operator = next(part for part in parts if isinstance(part, Token))
                operands = [self._counted(self._constant, part) for part in parts if isinstance(part, Tree)]
                if (value := fold_constant(operator, operands)) is not None:
                    return value
        raise self._error(node, "This must work out to a fixed number or duration, such as 5, 30s or (2*T).")

    def _decimal(self, node: Node, digits: str) -> Decimal:
        if len(digits) > 400 or re.search(r"[eE][+-]?0*[1-9][0-9]{3}", digits) or abs(Decimal(digits).adjusted()) > 300:
            raise self._error(node, "This number is out of range: the limits are 1e-300 and 1e300.")
        return Decimal(digits)

    def _expand(self, name: str, source: str, build: Callable[["_Builder", Node], Built]) -> Built:
        if name in self.expanding:
            raise UserError(f"{shown(name)} is defined by itself: {' uses '.join([*self.expanding, name])}.")
        inner = _Builder(source, self.definitions, (*self.expanding, str(name)), self.parts, self.depth)
        try:
            return build(inner, read(source))
        except FormulaError as error:
            raise UserError(f"In the definition of {shown(name)}: {error}") from None

    def _window(self, operator: str, node: Any) -> Window:
        if node is None:
            return Window()
        if operator == "Y":
            raise self._error(node, "Y takes no window.", "If you mean a column named Y, put it in backticks: `Y`.")
        first, last = node.children[0], self.duration(node.children[1])
        kind = "[]" if node.data == "between" else _SPELLINGS.get(first, first)
        if kind == "!=" or (operator == "W" and kind not in ("<=", "<")):
            allowed = "<=t or <t" if operator == "W" else "<=t, <t, >=t, >t, =t or [a,b]"
            raise self._error(node, f"The window of {operator} is one of {allowed}.")
        if kind in ("<=", "<"):
            return Window(high=last, high_open=kind == "<")
        if kind in (">=", ">"):
            return Window(low=last, low_open=kind == ">")
        low = self.duration(first) if kind == "[]" else last
        length = fold_constant("-", [last, low])
        if length is not None and length.amount < 0:
            raise self._error(node, "This window ends before it begins.", "Put the smaller bound first.")
        return Window(low, last)

    def _text(self, node: Any) -> str | None:
        """The text that a node spells, directly or through a constant."""
        if node.data == "name" and (source := self.definitions.constants.get(node.children[0])):
            return self._expand(node.children[0], source, lambda inner, tree: inner._counted(inner._text, tree))
        return _unquoted(node.children[0]) if node.data == "text" else None

    def _column(self, node: Node) -> str:
        term = None if node.data == "text" else self.term(node)
        if not isinstance(term, Column):
            raise self._error(node, "A column is needed here.", "A column name goes in backticks: `Case ID`.")
        return term.name

    def _comparison(self, whole: Node, left: Any, operator: str, right: Any) -> Formula:
        if operator in ("=", "!="):
            for column, value in ((left, right), (right, left)):
                if value.data == "truth":
                    return Flag(self._column(column), (value.children[0].type == "TRUE") == (operator == "="))
                if (text := self._text(value)) is not None:
                    equal = TextIn(self._column(column), (text,))
                    return equal if operator == "=" else Not(equal)
        terms = self.term(left), self.term(right)
        if operator in ("=", "!=") and any(isinstance(term, Number) and abs(term.value) >= 2**53 for term in terms):
            remedy = "Numbers keep 15 digits. To match a long id exactly, put it in quotes."
            raise self._error(whole, "This number is too long to be compared exactly.", remedy)
        return Comparison(operator, *terms)

    def _member(self, whole: Node, subject: Node, choices: list[Node]) -> Formula:
        texts = [text for choice in choices if (text := self._text(choice)) is not None]
        if len(texts) == len(choices):
            return TextIn(self._column(subject), tuple(dict.fromkeys(texts)))
        if texts:
            raise self._error(whole, "This list mixes text and numbers.", "Put every item in quotes, or none.")
        equalities = tuple(self._comparison(whole, subject, "=", choice) for choice in choices)
        return Connective("|", equalities) if len(equalities) > 1 else equalities[0]

    def _matches(self, subject: Node, node: Node) -> Formula:
        from monitors.conditions import regex_problem

        pattern = self._text(node)
        if pattern is None:
            raise self._error(node, "After ~ comes a regular expression in quotes.")
        if problem := regex_problem(pattern):
            raise self._error(node, f"This regular expression is not valid RE2: {problem}.")
        return Matches(self._column(subject), pattern)

    def _probability(self, comparison: str, bound: Node, percent: Token | None, path: Node) -> Formula:
        comparison = _SPELLINGS.get(comparison, str(comparison))
        if comparison in ("=", "!="):
            remedy = "Use >=, >, <= or <, or ask for an estimate with P=?."
            raise self._error(bound, "No sample can show that a probability is exactly some value.", remedy)
        value = self.duration(bound)
        threshold = value.amount / 100 if percent else value.amount
        if value.unit or threshold > 1:
            raise self._error(bound, "A probability lies between 0 and 1.", "Write 99% as 0.99, or with its % sign.")
        return Probability(comparison, threshold, self.formula(path))

    def _pattern(self, whole: Node, name: str, arguments: list[Node]) -> Formula:
        if name not in PATTERNS:
            known = did_you_mean(name, [*PATTERNS, *_FUNCTIONS]).strip()
            raise self._error(whole, f"There is no pattern {name}.", known or f"There are {', '.join(PATTERNS)}.")
        pattern = PATTERNS[name]
        remedy = f"Write it as {pattern.example}."
        if not len(pattern.kinds) - pattern.optional <= len(arguments) <= len(pattern.kinds):
            raise self._error(whole, f"{name} can't take {len(arguments)} arguments.", remedy)
        values: list[Formula | Window] = []
        for kind, argument in zip(pattern.kinds, arguments, strict=False):
            if kind == "path" and argument.data in ("duration", "number"):
                raise self._error(argument, "A condition is needed here.", remedy)
            try:
                values.append(self.formula(argument) if kind == "path" else Window(high=self.duration(argument)))
            except FormulaError as error:
                raise FormulaError(str(error), remedy=remedy) from None
        return pattern.expand(*values)

    def _refuse_two_readings(self, node: Any) -> None:
        operand = last = node.children[2]
        while last.data == "negation":
            last = last.children[0]
        if last.data != "connective":
            return
        inner = last
        while inner.data in ("connective", "negation"):
            if inner.data == "connective":
                joint = inner.children[-2]
            inner = inner.children[-1]
        if inner.data == "unary":
            start, middle, end = node.meta.start_pos, operand.meta.start_pos, node.meta.end_pos
            raise FormulaError(
                "Tools disagree on how to read this, so it needs parentheses.",
                self.text,
                joint.start_pos,
                joint.end_pos,
                f"Write one of:\n    ({self.text[start : joint.start_pos].strip()}) {joint} "
                f"({self.text[joint.end_pos : end].strip()})\n"
                f"    {self.text[start:middle].strip()} ({self.text[middle:end]})",
            )

    def _error(self, node: Node, problem: str, remedy: str = "") -> FormulaError:
        return FormulaError(problem, self.text, node.meta.start_pos, node.meta.end_pos, remedy)
