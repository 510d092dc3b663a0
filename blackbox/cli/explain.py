"""Why single traces satisfy or violate a promise."""

import shutil
import sys
from dataclasses import replace
from typing import Annotated

import typer

from blackbox.cli.arguments import split_arguments
from blackbox.cli.flags import with_options
from blackbox.cli.output import JsonFlag, present, warn
from blackbox.options import Options
from blackbox.questions import Question, read_question, read_questions
from blackbox.result import EXIT_STATUS, Result
from monitors.errors import UserError
from reports.evidence import render_explanation

DEFAULT_EXAMPLES = 3


@with_options("formula", "alpha", "examples", "traces", "columns", "shape", "files", "resources")
def command(
    options: Options,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="LOGS... FORMULA", help="The same logs and formula as for a check."),
    ] = None,
    ids: Annotated[
        list[str] | None,
        typer.Option("--id", help="A trace to explain. Repeatable. Default: the 3 worst.", metavar="TRACE"),
    ] = None,
    as_json: JsonFlag = False,
) -> int:
    """Show the rows that decided a trace, with file and line.

    `bbverify explain logs/ "P>=0.99 [ within(2d, shipped) ]" --id A1184`

    The exit status is that of the check: 0 holds or an estimate, 1 fails, 2 bad input, 3 inconclusive.
    """
    if ids and options.decision.examples:
        raise UserError("--id names the traces to explain, and --examples asks for the worst. Drop one.")
    if not ids and not options.decision.examples:
        options = replace(options, decision=replace(options.decision, examples=DEFAULT_EXAMPLES))
    logs, formula = split_arguments(arguments or [], options)
    questions = read_questions(options) if formula is None else [read_question(formula, options)]
    results = explained(logs, questions, list(dict.fromkeys(ids or ())))
    if as_json:
        return present(results, as_json=True, as_list=formula is None)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    documents = [result.to_dict() for result in results]
    print("\n\n".join(render_explanation(document, named=bool(ids), width=width) for document in documents), flush=True)
    warn(warning for result in results for warning in result.warnings)
    statuses = {EXIT_STATUS[result.verdict] for result in results}
    return EXIT_STATUS["fails"] if EXIT_STATUS["fails"] in statuses else max(statuses)


def explained(logs: object, questions: list[Question], ids: list[str]) -> list[Result]:
    from blackbox.logs.check import check_with, open_reader
    from blackbox.logs.examples import add_examples
    from ingest.session import open_session

    with open_session(questions[0].options.resources) as session:
        reader = open_reader(session, logs, questions[0])
        reading, results = check_with(reader, questions)
        if not ids:
            return results
        documents = [result.to_dict() for result in results]
        add_examples(reader, reading, [[ids] * len(task.paths) for task in reading.tasks], documents, required=True)
        return [Result(document) for document in documents]
