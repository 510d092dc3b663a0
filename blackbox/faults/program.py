"""A checked program: names are resolved, and C's conversions are written out.

Every value is held in a double, which is exact for `int`, `float` and `bool`.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from blackbox.faults.distributions import Input

Kind: TypeAlias = Literal["bool", "int", "float", "double"]


@dataclass(frozen=True)
class Constant:
    value: float
    kind: Kind


@dataclass(frozen=True)
class Variable:
    key: str  # An input's name, or a local's name with a number that tells it from others of that name.
    kind: Kind


@dataclass(frozen=True)
class Operation:
    name: str  # A key of `operations.OPERATIONS`.
    operands: tuple["Expression", ...]
    kind: Kind  # The exact result is rounded, or truncated, to this type.
    line: int


@dataclass(frozen=True)
class Choice:
    condition: "Condition"
    then: "Expression"
    otherwise: "Expression"
    kind: Kind


Expression: TypeAlias = Constant | Variable | Operation | Choice


@dataclass(frozen=True)
class Compare:
    operator: str  # < <= ==
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Not:
    operand: "Condition"


@dataclass(frozen=True)
class And:
    left: "Condition"
    right: "Condition"


Condition: TypeAlias = Compare | Not | And


@dataclass(frozen=True)
class Assign:
    key: str
    value: Expression


@dataclass(frozen=True)
class Assert:
    condition: Condition
    line: int


@dataclass(frozen=True)
class If:
    condition: Condition
    then: "Block"
    otherwise: "Block"


@dataclass(frozen=True)
class Loop:
    """Repeats `body` and then `step` until one of them breaks. `continue` goes to `step`."""

    body: "Block"
    step: "Block"
    line: int


@dataclass(frozen=True)
class Jump:
    kind: Literal["break", "continue", "return"]


Statement: TypeAlias = Assign | Assert | If | Loop | Jump
Block: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True)
class Program:
    name: str
    inputs: tuple[Input, ...]  # Those that are read, in the order of their declarations.
    body: Block
    warnings: tuple[str, ...]
