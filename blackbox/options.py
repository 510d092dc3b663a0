"""All options in one value, built from flat keywords by the CLI, the API and the audit file alike."""

import os
import typing
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from datetime import date, timedelta
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal

from blackbox.generator.options import SamplingOptions
from blackbox.rare.options import RareOptions
from ingest.declare import option
from ingest.file_options import FileOptions
from ingest.options import ColumnOptions, ResourceOptions, ShapeOptions, TraceOptions
from monitors.errors import UserError, did_you_mean, listed, shown

DEFAULT_ALPHA = 0.05


@dataclass(frozen=True)
class FormulaOptions:
    TITLE: ClassVar[str] = "Formula"

    props: str | None = option(
        None, "A PRISM property file. Without a formula, all its properties are checked.", "FILE"
    )
    const: tuple[str, ...] = option((), "Define a constant. Repeatable.", "NAME=VALUE")
    label: tuple[str, ...] = option((), "Give a condition a name. Repeatable.", "NAME=COND")


@dataclass(frozen=True)
class DecisionOptions:
    TITLE: ClassVar[str] = "Decision"

    alpha: float | None = option(
        None, "The accepted risk of a wrong verdict. Default: 0.05 for logs, 0.01 for simulators.", "RISK"
    )
    by: str | None = option(None, "Also decide for each group of traces with the same value here.", "COL[,COL]")
    examples: int = option(0, "Explain this many of the worst traces in the result.", "N")

    def __post_init__(self) -> None:
        if self.alpha is not None and not 0 < self.alpha < 0.5:
            raise UserError(f"--alpha is {self.alpha}; it is a risk, above 0 and below 0.5, such as 0.05.")
        if not 0 <= self.examples <= 1000:
            raise UserError(f"--examples is {self.examples}; it must be between 0 and 1000.")

    @property
    def alpha_for_logs(self) -> float:
        return DEFAULT_ALPHA if self.alpha is None else self.alpha


@dataclass(frozen=True)
class Options:
    formula: FormulaOptions = field(default_factory=FormulaOptions)
    decision: DecisionOptions = field(default_factory=DecisionOptions)
    traces: TraceOptions = field(default_factory=TraceOptions)
    columns: ColumnOptions = field(default_factory=ColumnOptions)
    shape: ShapeOptions = field(default_factory=ShapeOptions)
    files: FileOptions = field(default_factory=FileOptions)
    sampling: SamplingOptions = field(default_factory=SamplingOptions)
    rare: RareOptions = field(default_factory=RareOptions)
    resources: ResourceOptions = field(default_factory=ResourceOptions)

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as keywords that `read_options` takes."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, (group, declared) in DECLARED.items()
            if (value := getattr(getattr(self, group), name)) != declared.default
        }

    def given_in(self, *groups: str) -> list[str]:
        """The flags of these groups that were given."""
        return [flag(name) for name in self.given() if DECLARED[name][0] in groups]


GROUPS: dict[str, Any] = {group.name: group.type for group in fields(Options)}
DECLARED: dict[str, tuple[str, Field[Any]]] = {
    declared.name: (group, declared) for group, kind in GROUPS.items() for declared in fields(kind)
}


def read_options(keywords: Mapping[str, object]) -> Options:
    """Check flat keywords (with dashes or underscores) and sort them into their groups. None means the default."""
    values: dict[str, dict[str, object]] = {group: {} for group in GROUPS}
    for key, value in keywords.items():
        name = key.replace("-", "_")
        if name not in DECLARED:
            raise UserError(f"There is no option {shown(key)}.{did_you_mean(name, DECLARED)}")
        group, declared = DECLARED[name]
        if value is not None:
            values[group][name] = _convert(declared, value)
    return Options(**{group: kind(**values[group]) for group, kind in GROUPS.items()})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def value_type(declared: Field[Any]) -> Any:
    """A field's annotation without its `| None`."""
    if typing.get_origin(declared.type) in (typing.Union, UnionType):
        return next(kind for kind in typing.get_args(declared.type) if kind is not NoneType)
    return declared.type


def _convert(declared: Field[Any], value: object) -> object:
    kind = value_type(declared)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if typing.get_origin(kind) is Literal:
        word = str(value).lower()
        if word in typing.get_args(kind):
            return word
        expected = "one of " + listed(typing.get_args(kind))
    elif typing.get_origin(kind) is tuple:
        if isinstance(value, Mapping):
            return tuple(f"{name}={item}" for name, item in value.items())
        items = [value] if isinstance(value, str) else value
        if isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
            return tuple(items)
        expected = "a list of texts, or a table of names and values"
    elif kind is str:
        if isinstance(value, date):
            return value.isoformat()
        if isinstance(value, timedelta):
            return f"{value // timedelta(microseconds=1)}us"
        if isinstance(value, str | os.PathLike) or is_number:
            return str(value)
        if isinstance(value, list | tuple) and "," in (declared.metadata["metavar"] or ""):
            return ",".join(map(str, value))
        # Through the API a simulator may be the function or class itself.
        if declared.name == "simulator" and (callable(value) or hasattr(value, "step")):
            return value
        expected = "text"
    elif kind is bool:
        if isinstance(value, bool):
            return value
        expected = "true or false"
    else:
        if is_number and (kind is float or float(typing.cast(float, value)).is_integer()):
            return kind(value)
        expected = "a number" if kind is float else "a whole number"
    raise UserError(f"{flag(declared.name)} is {shown(value)}; it must be {expected}.")
