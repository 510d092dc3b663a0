"""Turns declared options into typer parameters."""

import functools
import inspect
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from blackbox.options import DECLARED, GROUPS, flag, read_options, value_type

Command = Callable[..., int]


def with_options(*chosen: str) -> Callable[[Command], Command]:
    """Give a command the flags of these groups, or single options, gathered in its parameter `options`."""
    names = [name for name, (group, _) in DECLARED.items() if group in chosen or name in chosen]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> int:
            keywords = {name: arguments.pop(name) for name in names}
            return command(options=read_options(keywords), **arguments)

        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command, eval_str=True).parameters.values()
            if parameter.name != "options"
        ]
        parameters = own + [_parameter(name) for name in names]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def plain_values(parser: Any, command: Command, arguments: Sequence[str]) -> dict[str, Any] | None:
    """The command's arguments as typer splits them, or None if typer has help to show or a value to complain of.

    Typer converts values with pydantic, whose import alone is a sixth of a short run.
    """
    context = parser.context_class(parser, **parser.context_settings)
    given, _, _ = parser.make_parser(context).parse_args(list(arguments))
    values = {}
    for name, parameter in inspect.signature(command).parameters.items():
        value = given.pop(name, None)
        kind = typing.get_args(parameter.annotation)[0]
        convert = next((each for each in (int, float, Path) if each in typing.get_args(kind)), None)
        try:
            values[name] = parameter.default if value is None else convert(value) if convert else value
        except ValueError:
            return None
    return None if given else values


def _parameter(name: str) -> inspect.Parameter:
    group, declared = DECLARED[name]
    kind, metavar, default = value_type(declared), declared.metadata["metavar"], declared.default
    if typing.get_origin(kind) is Literal:
        kind, metavar = str, metavar or "|".join(typing.get_args(kind))
    elif typing.get_origin(kind) is tuple:
        kind, default = list[str], None
    settings = typer.Option(
        flag(name),
        help=declared.metadata["help"],
        metavar=metavar,
        rich_help_panel=GROUPS[group].TITLE,
        show_default=bool(default),
    )
    annotation = Annotated[kind | None, settings]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
