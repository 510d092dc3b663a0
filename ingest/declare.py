"""How an option is declared: once, as a dataclass field that the CLI, the API and the audit file all read.

The field's name is the keyword and the audit key; with dashes it is the flag. Its annotation is one of
`bool`, `int`, `float`, `str`, a `Literal` of texts, any of those `| None`, or `tuple[str, ...]` if it repeats.
"""

from dataclasses import field
from typing import TypeVar

Value = TypeVar("Value")


def option(default: Value, help: str, metavar: str | None = None) -> Value:
    return field(default=default, metadata={"help": help, "metavar": metavar})
