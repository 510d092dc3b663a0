"""The main job."""

from pathlib import Path
from typing import Annotated

import typer

from blackbox.answer import answer_all, results_of
from blackbox.cli.arguments import split_arguments
from blackbox.cli.flags import with_options
from blackbox.cli.output import PANEL, JsonFlag, ReportFlag, present
from blackbox.options import GROUPS, Options
from blackbox.outputs import check_verdicts_path, write_verdicts
from blackbox.questions import read_question, read_questions


@with_options(*GROUPS)
def command(
    options: Options,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="LOGS... FORMULA", help="Files, folders, globs, a store, or - for standard input; then the formula."
        ),
    ] = None,
    as_json: JsonFlag = False,
    verdicts: Annotated[
        Path | None,
        typer.Option(
            "--verdicts",
            help="Also write each trace's verdict (.csv or .parquet).",
            metavar="FILE",
            rich_help_panel=PANEL,
        ),
    ] = None,
    report: ReportFlag = None,
) -> int:
    """Check a promise against logs, or against a simulator.

    `bbverify logs/ "P>=0.99 [ within(2d, shipped) ]"`

    `bbverify "P=? [ F<=5 q=5 ]" --simulator model.py:Queue`

    Exit status: 0 holds or an estimate, 1 fails, 2 bad input, 3 inconclusive, 4 a fault of bbverify's own.

    Other commands, each with its own --help:

    - `bbverify inspect LOGS` shows what the logs hold, and a command to start from
    - `bbverify explain LOGS FORMULA` shows the rows that decided a trace
    - `bbverify audit FILE.toml` checks many promises, and writes reports and a history
    - `bbverify report result.json` renders a saved result again
    - `bbverify ingest LOGS --store FILE` loads logs into a store
    - `bbverify faults MODEL.c` estimates how rarely a C program fails
    - `bbverify --version` prints the version
    """
    logs, formula = split_arguments(arguments or [], options)
    if verdicts:
        check_verdicts_path(verdicts, logs, options)
    questions = read_questions(options) if formula is None else [read_question(formula, options)]
    results = results_of(answer_all(logs, questions, keep_traces=verdicts is not None), questions)
    if verdicts:
        write_verdicts(verdicts, results)
    return present(results, as_json=as_json, report=report, as_list=formula is None)
