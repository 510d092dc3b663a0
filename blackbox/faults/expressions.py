"""C expressions into checked ones, with the usual arithmetic conversions made explicit."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pycparser import c_ast

from blackbox.faults.distributions import Input
from blackbox.faults.operations import FUNCTIONS, INT_MAX, OPERATIONS
from blackbox.faults.program import (
    And,
    Choice,
    Compare,
    Condition,
    Constant,
    Expression,
    Kind,
    Not,
    Operation,
    Variable,
)
from monitors.errors import UserError, did_you_mean, shown

_KINDS: dict[tuple[str, ...], Kind] = {
    ("double",): "double",
    ("float",): "float",
    ("int",): "int",
    ("signed", "int"): "int",
    ("_Bool",): "bool",
}
_RANKS: tuple[Kind, ...] = ("int", "float", "double")
_CONSTRUCTS = {
    "ArrayDecl": "an array",
    "ArrayRef": "an array",
    "InitList": "a list in braces",
    "PtrDecl": "a pointer",
    "Struct": "a struct",
    "StructRef": "a struct",
    "Union": "a union",
    "Enum": "an enum",
    "Typedef": "typedef",
    "Switch": "switch",
    "Goto": "goto",
    "Label": "a label",
    "FuncDecl": "a function declaration",
    "Assignment": "an assignment inside an expression",
    "ExprList": "a comma inside an expression",
}
_ZERO, _ONE = Constant(0.0, "int"), Constant(1.0, "int")
_CLASSIFIERS = ("isnan", "isinf", "isfinite")


@dataclass
class Scope:
    """What is known at a point of the program while it is read."""

    file: str
    inputs: dict[str, Input]
    blocks: list[dict[str, Variable]] = field(default_factory=lambda: [{}])
    assigned: frozenset[str] | None = frozenset()  # Set on every path to here; None where no path leads.
    inputs_read: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    loop_depth: int = 0
    line: int = 1

    def line_of(self, node: Any) -> int:
        if node.coord is not None and node.coord.line:
            self.line = node.coord.line
        return self.line

    def error(self, node: Any, message: str) -> UserError:
        return UserError(f"{self.file}, line {self.line_of(node)}: {message}")

    def unsupported(self, node: Any, what: str | None = None) -> UserError:
        return self.error(
            node,
            f"{what or _CONSTRUCTS.get(type(node).__name__, 'this construct')} is not supported. A model has int, "
            "double, float and bool variables, arithmetic, maths functions, assignments, if, for, while and ASSERT.",
        )

    def find(self, node: Any) -> Variable:
        for block in reversed(self.blocks):
            if node.name in block:
                return block[node.name]
        hint = did_you_mean(node.name, [name for block in self.blocks for name in block])
        if node.name in self.inputs:
            hint = f' Read the input with INPUT_D("{node.name}").'
        raise self.error(node, f"{shown(node.name)} is not declared.{hint}")


def read_kind(node: Any, scope: Scope) -> Kind:
    if not isinstance(node, c_ast.TypeDecl):
        raise scope.unsupported(node)
    if not isinstance(node.type, c_ast.IdentifierType):
        raise scope.unsupported(node.type)
    if tuple(node.type.names) not in _KINDS:
        raise scope.unsupported(node.type, f"the type {' '.join(node.type.names)}")
    return _KINDS[tuple(node.type.names)]


def convert(value: Expression, kind: Kind, line: int) -> Expression:
    """The value as C stores it in a variable of this type. One that fits unchanged keeps its own type."""
    if value.kind in (kind, "bool") or kind == "double":
        return value
    if kind == "bool":
        return Choice(Compare("==", value, _ZERO), _ZERO, _ONE, "bool")
    return Operation("convert", (value,), kind, line)


def arithmetic(node: Any, operator: str, left: Expression, right: Expression, scope: Scope) -> Expression:
    if operator not in ("+", "-", "*", "/", "%"):
        raise scope.unsupported(node, f"the operator {operator}")
    line = scope.line_of(node)
    kind, left, right = _balance(left, right, line)
    if operator == "%" and kind != "int":
        raise scope.error(node, "% takes whole numbers. Use fmod(x, y).")
    if operator == "*" and left == right:
        # Intervals would forget that both factors have the same sign.
        return Operation("square", (left,), kind, line)
    return Operation(operator, (left, right), kind, line)


def read_expression(node: Any, scope: Scope) -> Expression:
    line = scope.line_of(node)
    match node:
        case c_ast.Constant():
            return _constant(node, scope)
        case c_ast.ID():
            variable = scope.find(node)
            if scope.assigned is not None and variable.key not in scope.assigned:
                raise scope.error(
                    node, f"{node.name} may be read before it is set. Give it a value where it is declared."
                )
            return variable
        case c_ast.Cast():
            kind = read_kind(node.to_type.type, scope)
            value = convert(read_expression(node.expr, scope), kind, line)
            return value if value.kind == kind else Operation("convert", (value,), kind, line)
        case c_ast.UnaryOp(op="+" | "-"):
            value = read_expression(node.expr, scope)
            return value if node.op == "+" else Operation("negate", (value,), _balance(value, value, line)[0], line)
        case c_ast.UnaryOp(op="!") | c_ast.BinaryOp(op="&&" | "||" | "<" | "<=" | ">" | ">=" | "==" | "!="):
            return Choice(read_condition(node, scope), _ONE, _ZERO, "int")
        case c_ast.UnaryOp():
            operator = node.op.removeprefix("p")
            inside = " inside an expression" if operator in ("++", "--") else ""
            raise scope.unsupported(node, f"the operator {operator}{inside}")
        case c_ast.BinaryOp():
            return arithmetic(
                node, node.op, read_expression(node.left, scope), read_expression(node.right, scope), scope
            )
        case c_ast.TernaryOp():
            condition = read_condition(node.cond, scope)
            kind, then, otherwise = _balance(
                read_expression(node.iftrue, scope), read_expression(node.iffalse, scope), line
            )
            return Choice(condition, then, otherwise, kind)
        case c_ast.FuncCall(name=c_ast.ID()):
            return _call(node, scope)
    raise scope.unsupported(node)


def read_condition(node: Any, scope: Scope) -> Condition:
    match node:
        case c_ast.UnaryOp(op="!"):
            return Not(read_condition(node.expr, scope))
        case c_ast.BinaryOp(op="&&"):
            return And(read_condition(node.left, scope), read_condition(node.right, scope))
        case c_ast.BinaryOp(op="||"):
            return Not(And(Not(read_condition(node.left, scope)), Not(read_condition(node.right, scope))))
        case c_ast.BinaryOp(op="<" | "<=" | ">" | ">=" | "==" | "!="):
            _, left, right = _balance(read_expression(node.left, scope), read_expression(node.right, scope), scope.line)
            if node.op in (">", ">="):
                return Compare(node.op.replace(">", "<"), right, left)
            return Not(Compare("==", left, right)) if node.op == "!=" else Compare(node.op, left, right)
    return Not(Compare("==", read_expression(node, scope), _ZERO))


def arguments(node: Any, count: int, scope: Scope) -> list[Any]:
    given = list(node.args.exprs) if node.args else []
    if len(given) != count:
        raise scope.error(node, f"{node.name.name} takes {count} argument{'s' * (count > 1)}, not {len(given)}.")
    return given


def _balance(left: Expression, right: Expression, line: int) -> tuple[Kind, Expression, Expression]:
    kind = _RANKS[max(_RANKS.index(side.kind) if side.kind != "bool" else 0 for side in (left, right))]
    return kind, convert(left, kind, line), convert(right, kind, line)


def _constant(node: Any, scope: Scope) -> Constant:
    text = node.value.lower()
    if re.fullmatch(r"0x[0-9a-f]{1,16}|\d{1,20}", text):
        whole = int(text, 16 if "x" in text else 8 if text.startswith("0") else 10)
        if whole > INT_MAX:
            raise scope.error(node, f"{text} does not fit an int. Write {whole}.0 for a double.")
        return Constant(float(whole), "int")
    if node.type in ("double", "float") and re.fullmatch(r"[\d.]+(e[+-]?\d+)?f?", text):
        if text.endswith("f"):
            with np.errstate(over="ignore"):
                return Constant(float(np.float32(text[:-1])), "float")
        return Constant(float(text), "double")
    raise scope.unsupported(node, f"the constant {shown(node.value)}")


def _call(node: Any, scope: Scope) -> Expression:
    name, line = node.name.name, scope.line_of(node)
    if name == "INPUT_D":
        return _input(node, scope)
    if name in _CLASSIFIERS:
        value = read_expression(arguments(node, 1, scope)[0], scope)
        size, infinity = Operation("fabs", (value,), "double", line), Constant(np.inf, "double")
        test: Condition = Compare("<", size, infinity) if name == "isfinite" else Compare("==", size, infinity)
        return Choice(Not(Compare("<=", size, infinity)) if name == "isnan" else test, _ONE, _ZERO, "int")
    if name == "abs":
        value = read_expression(arguments(node, 1, scope)[0], scope)
        if value.kind in ("float", "double"):
            scope.warnings.append(f"{scope.file}, line {line}: abs drops the fraction, as in C. You may want fabs.")
        return Operation("fabs", (convert(value, "int", line),), "int", line)
    if name not in FUNCTIONS:
        hint = did_you_mean(name, [*FUNCTIONS, "INPUT_D", "ASSERT"])
        if name in ("rand", "random", "drand48"):
            hint = ' Declare each random value on a //@dist line, and read it with INPUT_D("name").'
        known = ", ".join(sorted([*FUNCTIONS, *_CLASSIFIERS, "abs"]))
        raise scope.error(node, f"the function {shown(name)} is not supported here.{hint} The functions are {known}.")
    operands = tuple(read_expression(item, scope) for item in arguments(node, OPERATIONS[name].operands, scope))
    return Operation(name, operands, "double", line)


def _input(node: Any, scope: Scope) -> Variable:
    (argument,) = arguments(node, 1, scope)
    if not isinstance(argument, c_ast.Constant) or argument.type != "string":
        raise scope.error(node, 'INPUT_D takes a name in quotes, as in INPUT_D("speed").')
    name = argument.value[1:-1]
    if name not in scope.inputs:
        raise scope.error(
            node,
            f"the input {shown(name)} has no distribution.{did_you_mean(name, scope.inputs)} "
            "Declare it on a line like //@dist NAME=uniform(min=0,max=1).",
        )
    if scope.loop_depth or name in scope.inputs_read:
        scope.warnings.append(
            f'{scope.file}, line {scope.line}: INPUT_D("{name}") gives the same value each time in a run. '
            "For independent values, declare an input for each."
        )
    scope.inputs_read.add(name)
    return Variable(name, "double")
