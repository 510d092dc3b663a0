"""Telling the formula from the logs among a command's arguments."""

import os
import re
from collections.abc import Sequence

from blackbox.options import Options
from monitors.errors import UserError, did_you_mean, shown

USAGE = 'bbverify logs/ "P>=0.99 [ F<=2d shipped ]"'


def split_arguments(arguments: Sequence[str], options: Options) -> tuple[list[str] | None, str | None]:
    """The logs, if any, and the formula, which may be left out when there is a property file."""
    from blackbox.cli.main import COMMANDS

    absent = [each for each in arguments if each != "-" and not os.path.lexists(each)]
    if (
        len(arguments) > 1
        and arguments[0] in absent
        and arguments[0].isalpha()
        and (near := did_you_mean(arguments[0], COMMANDS))
    ):
        raise UserError(f"{shown(arguments[0])} is neither a command nor a path.{near}")
    if command := next((each for each in absent if each in COMMANDS), None):
        raise UserError(f"The command goes first: bbverify {command} LOGS...")
    if "P" in absent or ("]" in absent and "[" in absent):
        raise UserError(f"The formula needs quotes, or the shell takes > for a redirection to a file: {USAGE}")
    if props := next((each for each in arguments if each.endswith((".props", ".pctl", ".csl"))), None):
        raise UserError(f"A property file goes after --props: bbverify logs/ --props {props}")
    formulas = [each for each in absent if re.search(r"\bP\s*[<>=≤≥]", each)]
    formula = formulas[-1] if formulas else None
    if formula is None and arguments and arguments[-1] in absent:
        last = arguments[-1]
        is_path = re.fullmatch(r"[^\"'(&|]*([/*]|\.\w{2,8}$)[^\"'(&|]*", last) and not re.search(
            r"[<>=]\s*\d+\w*\s", last
        )
        formula = (
            None
            if is_path or (len(arguments) == 1 and options.formula.props and not options.sampling.attached)
            else last
        )
    if formula is None and options.formula.props is None:
        raise UserError(
            f"A formula is missing. It goes last, in quotes: {USAGE}. To see what a log holds: bbverify inspect logs/"
        )
    logs = [each for each in arguments if each != formula]
    if not logs and not options.sampling.attached:
        raise UserError(f"The logs are missing: {USAGE}. To sample a simulator instead, add --simulator FILE:NAME.")
    return logs or None, formula
