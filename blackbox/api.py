"""The Python interface."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blackbox.answer import answer_all, results_of
from blackbox.options import read_options
from blackbox.outputs import check_verdicts_path, write_report, write_verdicts
from blackbox.questions import Question, read_question, read_questions
from blackbox.result import Result, verdict_table
from monitors.errors import UserError

if TYPE_CHECKING:
    import pyarrow

Target = str | os.PathLike[str] | None


def verify(
    logs: object = None, formula: str | None = None, *, verdicts: Target = None, report: Target = None, **options: Any
) -> Result:
    """Check one property against logs, a simulator, or both.

    `logs` is a path or glob, a list of them, or a pandas, Arrow or DuckDB table. Options are named as the command's
    flags are: `verify("logs/", "P>=0.99 [ F<=2d shipped ]", complete=True, by="region")`. Bad input raises `UserError`.
    """
    if formula is None and isinstance(logs, str) and (options.get("simulator") or options.get("simulator_cmd")):
        logs, formula = None, logs
    if formula is None:
        raise UserError(
            'verify needs a formula, such as "P>=0.99 [ F<=2d shipped ]". For a property file, use verify_all.'
        )
    return verify_all(logs, [formula], verdicts=verdicts, report=report, **options)[0]


def verify_all(
    logs: object = None,
    formulas: Sequence[str] | None = None,
    *,
    verdicts: Target = None,
    report: Target = None,
    **options: Any,
) -> list[Result]:
    """Check several properties in one read of the logs: these formulas, or else all in the file that `props` names."""
    chosen = read_options(options)
    if formulas is None and chosen.formula.props is None:
        raise UserError("verify_all needs a list of formulas, or a property file as props=...")
    if verdicts:
        check_verdicts_path(Path(verdicts), logs, chosen)
    texts = [formulas] if isinstance(formulas, str) else formulas
    questions = read_questions(chosen) if texts is None else [read_question(text, chosen) for text in texts]
    results = results_of(answer_all(logs, questions, keep_traces=True if verdicts else None), questions)
    if verdicts:
        write_verdicts(Path(verdicts), results)
    if report:
        write_report(Path(report), results)
    return [_with_verdicts(logs, *each) for each in zip(questions, results, strict=True)]


def _with_verdicts(logs: object, question: Question, result: Result) -> Result:
    """Large logs are read again if `result.verdicts` is used, so that callers who don't use it don't pay for it."""
    document = result._document
    if result._verdict_table or document["source"] != "logs":
        return result

    @functools.cache
    def read_again() -> "pyarrow.Table":
        again = results_of(answer_all(logs, [question], keep_traces=True), [question])[0]
        if any(again._document[key] != document[key] for key in ("operators", "inputs")):
            raise UserError(
                'The logs have changed since this result. To keep its verdicts, pass verdicts="file.parquet".'
            )
        return verdict_table(again)

    return Result(document, read_again)
