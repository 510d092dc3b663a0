"""A C file into a checked program. Whatever lies outside the subset is refused with its line."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pycparser import c_ast, c_parser

from blackbox.faults.expressions import (
    Scope,
    arguments,
    arithmetic,
    convert,
    read_condition,
    read_expression,
    read_kind,
)
from blackbox.faults.program import Assert, Assign, Block, Constant, Expression, If, Jump, Loop, Program, Variable
from blackbox.faults.source import LONGEST_SOURCE, preprocess
from monitors.errors import UserError, shown

# Running a program takes a few Python frames for each level.
_DEEPEST = 150
_Assigned = frozenset[str] | None


def load_program(path: Path) -> Program:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(LONGEST_SOURCE + 1)
    except OSError as error:
        raise UserError(f"Can't read {path}: {error.strerror or error}. Name a C file.") from None
    return parse_program(text, str(path))


def parse_program(text: str, name: str) -> Program:
    try:
        source = preprocess(text, name)
        tree = _parse(source.code, name)
        if _depth(tree) > _DEEPEST:
            raise RecursionError
    except RecursionError:
        raise UserError(f"{name} nests more than {_DEEPEST} levels deep. Split its longest expression.") from None
    scope = Scope(name, source.inputs)
    reader = _Reader(scope)
    body = reader.file(tree)
    if not reader.asserts:
        raise UserError(f"{name} has no ASSERT, so it can't fail. State what must hold, as in ASSERT(x < 1);")
    if not scope.inputs_read:
        raise UserError(
            f'{name} reads no random input. Add a line like //@dist x=uniform(min=0,max=1), and read INPUT_D("x").'
        )
    unread = [f"{name}: the input {key} is never read." for key in source.inputs if key not in scope.inputs_read]
    inputs = tuple(declared for key, declared in source.inputs.items() if key in scope.inputs_read)
    return Program(name, inputs, body, tuple(dict.fromkeys(scope.warnings + unread)))


def _parse(code: str, name: str) -> Any:
    parser = c_parser.CParser()
    try:
        return parser.parse(code, "")
    except c_parser.ParseError as error:
        found = re.match(r":(\d+)(?::\d+)?: (.*)", str(error))
        # Some of the parser's messages have no place; its lexer has stopped at the fault or just after it.
        line = int(found[1]) if found else getattr(parser.clex, "_lineno", code.count("\n") + 1)
        lines = code.rstrip().split("\n")
        line = min(line, len(lines))
        reason = found[2] if found else str(error).lstrip(":? ")
        raise UserError(
            f"{name}, line {line}: can't read {shown(lines[line - 1].strip())} as C ({reason}). "
            "Check this line and the end of the one before it."
        ) from None


def _depth(node: Any) -> int:
    return 1 + max(map(_depth, node), default=0)


def _meet(*paths: _Assigned) -> _Assigned:
    reached = [path for path in paths if path is not None]
    return frozenset.intersection(*reached) if reached else None


@dataclass
class _Reader:
    scope: Scope
    asserts: int = 0
    declared: int = 0
    constants: set[str] = field(default_factory=set)
    jumps: list[dict[str, list[_Assigned]]] = field(default_factory=list)  # For each open loop.

    def file(self, tree: Any) -> Block:
        body: Block = ()
        function = None
        for node in tree.ext:
            if not isinstance(node, c_ast.FuncDef):
                if function is not None:
                    raise self.scope.error(node, "nothing can follow the model's function. Move this above it.")
                body += self.declare(node, is_global=True)
            elif function is not None:
                raise self.scope.error(node, f"a model is one function, and {function} came first. Merge the two.")
            else:
                function = node.decl.name
                parameters = getattr(getattr(node.decl.type, "args", None), "params", [])
                if any(not isinstance(parameter, c_ast.Typename) for parameter in parameters):
                    raise self.scope.error(node, f'{function} can\'t take parameters. Use INPUT_D("name").')
                body += self.statement(node.body)
        return body

    def declare(self, node: Any, is_global: bool = False) -> Block:
        scope = self.scope
        scope.line_of(node)
        if not isinstance(node, c_ast.Decl):
            raise scope.unsupported(node)
        kind = read_kind(node.type, scope)
        constant = "const" in node.quals
        if "extern" in node.storage or (not constant and "static" in node.storage and not is_global):
            raise scope.unsupported(node, f"a variable that is {node.storage[0]}")
        if node.name in scope.blocks[-1]:
            raise scope.error(node, f"{node.name} is declared twice. Rename one.")
        self.declared += 1
        variable = scope.blocks[-1][node.name] = Variable(f"{node.name}#{self.declared}", kind)
        if constant:
            self.constants.add(variable.key)
        if node.init is not None:
            return self.store(variable, read_expression(node.init, scope))
        return self.store(variable, Constant(0.0, kind)) if is_global else ()

    def store(self, variable: Variable, value: Expression) -> Block:
        if self.scope.assigned is not None:
            self.scope.assigned |= {variable.key}
        return (Assign(variable.key, convert(value, variable.kind, self.scope.line)),)

    def assign(self, target: Any, operator: str, value: Expression) -> Block:
        scope = self.scope
        if not isinstance(target, c_ast.ID):
            raise scope.unsupported(target, "assigning to anything but a variable")
        variable = scope.find(target)
        if variable.key in self.constants:
            raise scope.error(target, f"{target.name} is const, so it can't be changed.")
        if operator:
            value = arithmetic(target, operator, read_expression(target, scope), value, scope)
        return self.store(variable, value)

    def statements(self, nodes: Any) -> Block:
        return tuple(statement for node in nodes or () for statement in self.statement(node))

    def statement(self, node: Any) -> Block:
        scope = self.scope
        if node is None:
            return ()
        line = scope.line_of(node)
        match node:
            case c_ast.EmptyStatement():
                return ()
            case c_ast.Decl():
                return self.declare(node)
            case c_ast.DeclList() | c_ast.ExprList():
                return self.statements(list(node))
            case c_ast.Compound() | c_ast.For() | c_ast.While() | c_ast.DoWhile():
                scope.blocks.append({})
                block = self.statements(node.block_items) if isinstance(node, c_ast.Compound) else self.loop(node, line)
                scope.blocks.pop()
                return block
            case c_ast.Assignment():
                return self.assign(node.lvalue, node.op[:-1], read_expression(node.rvalue, scope))
            case c_ast.UnaryOp(op="++" | "--" | "p++" | "p--"):
                return self.assign(node.expr, node.op[-1], Constant(1.0, "int"))
            case c_ast.FuncCall(name=c_ast.ID(name="ASSERT" | "assert")):
                self.asserts += 1
                return (Assert(read_condition(arguments(node, 1, scope)[0], scope), line),)
            case c_ast.If():
                condition, before = read_condition(node.cond, scope), scope.assigned
                then = self.statement(node.iftrue)
                after_then, scope.assigned = scope.assigned, before
                otherwise = self.statement(node.iffalse)
                scope.assigned = _meet(after_then, scope.assigned)
                return (If(condition, then, otherwise),)
            case c_ast.Break() | c_ast.Continue():
                jump = Jump("break" if isinstance(node, c_ast.Break) else "continue")
                if not self.jumps:
                    raise scope.error(node, f"{jump.kind} stands outside any loop. Use return to end the run.")
                self.jumps[-1][jump.kind].append(scope.assigned)
                scope.assigned = None
                return (jump,)
            case c_ast.Return():
                result = () if node.expr is None else (Assign("#result", read_expression(node.expr, scope)),)
                scope.assigned = None
                return (*result, Jump("return"))
        read_expression(node, scope)
        raise scope.error(node, "this statement has no effect. Assign its value, or put it in ASSERT(...).")

    def loop(self, node: Any, line: int) -> Block:
        scope = self.scope
        start = self.statement(getattr(node, "init", None))
        jumps: dict[str, list[_Assigned]] = {"break": [], "continue": []}
        self.jumps.append(jumps)
        scope.loop_depth += 1

        def test() -> Block:
            if node.cond is None:
                return ()
            jumps["break"].append(scope.assigned)
            return (If(read_condition(node.cond, scope), (), (Jump("break"),)),)

        tests_last = isinstance(node, c_ast.DoWhile)
        body = (() if tests_last else test()) + self.statement(node.stmt)
        scope.assigned = _meet(scope.assigned, *jumps["continue"])
        step = test() if tests_last else self.statement(getattr(node, "next", None))
        scope.assigned = _meet(*jumps["break"])
        scope.loop_depth -= 1
        self.jumps.pop()
        return (*start, Loop(body, step, line))
