"""Check properties against logs: one read, then a result document for each."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from blackbox.decide.counts import decided_keys, group_documents
from blackbox.document import property_document
from blackbox.logs import remarks
from blackbox.logs.advice import advice
from blackbox.logs.curve import curve
from blackbox.logs.drift import drift_warning
from blackbox.logs.pitfalls import pitfalls
from blackbox.logs.tally import Tallier, Tally, add_up, verdict_table
from blackbox.questions import Question
from blackbox.result import Result
from ingest.reader import LogReader, Reading
from ingest.session import Session, open_session
from ingest.tasks import Request, Task
from monitors import syntax
from monitors.clock import Clock
from monitors.english import clause, sentence
from monitors.errors import UserError, counted, shown
from monitors.syntax import Duration, Formula, Temporal

MAX_GROUPS = 100_000
# Up to here, keeping each trace's verdict costs too little to ask whether it is wanted.
_FEW_ROWS = 200_000


def check_logs(logs: object, questions: Sequence[Question], *, keep_traces: bool | None) -> list[Result | UserError]:
    """The questions agree on all options that shape the read. With `keep_traces` None, small logs keep theirs."""
    with open_session(questions[0].options.resources) as session:
        reader = open_reader(session, logs, questions[0])
        reader.layout()
        if keep_traces is None:
            keep_traces = reader.source.estimated_rows <= _FEW_ROWS and not questions[0].options.resources.cluster
        outcomes: dict[int, Result | UserError] = {}
        for place, question in enumerate(questions):
            try:
                reader.check(request_for(question))
            except UserError as error:
                outcomes[place] = error
        sound = [place for place in range(len(questions)) if place not in outcomes]
        results = _isolating_errors(reader, [questions[place] for place in sound], keep_traces) if sound else []
        outcomes.update(zip(sound, results, strict=True))
        return [outcomes[place] for place in range(len(questions))]


def open_reader(session: Session, logs: object, question: Question) -> LogReader:
    options = question.options
    return LogReader(session, logs, options.files, options.columns, options.shape, question.definitions)


def request_for(question: Question, *, keep_traces: bool = False) -> Request:
    options = question.options
    wants_ids = keep_traces or options.decision.examples > 0
    return Request(
        question.formula,
        options.traces,
        options.decision.by,
        question.definitions,
        question.exclude,
        wants_ids,
        keep_traces,
    )


def _isolating_errors(reader: LogReader, questions: list[Question], keep_traces: bool) -> list[Result | UserError]:
    """A bad cell or a misspelt event shows only during the read, and must not take the other properties with it."""
    try:
        return [*check_with(reader, questions, keep_traces=keep_traces)[1]]
    except UserError as error:
        if len(questions) == 1:
            return [error]
    half = len(questions) // 2
    return _isolating_errors(reader, questions[:half], keep_traces) + _isolating_errors(
        reader, questions[half:], keep_traces
    )


def check_with(
    reader: LogReader, questions: Sequence[Question], *, keep_traces: bool = False
) -> tuple[Reading[Tally], list[Result]]:
    examples = [question.options.decision.examples for question in questions]
    reading = reader.read(
        [request_for(each, keep_traces=keep_traces) for each in questions], Tallier(examples, keep_traces)
    )
    tallies = [
        add_up(parts, len(task.paths), most)
        for parts, task, most in zip(reading.summaries, reading.tasks, examples, strict=True)
    ]
    documents = [_document(reading, *each) for each in zip(questions, reading.tasks, tallies, strict=True)]
    if any(examples):
        from blackbox.logs.examples import add_examples

        chosen = [[[ranked[-1] for ranked in operator.worst] for operator in tally.operators] for tally in tallies]
        add_examples(reader, reading, chosen, documents)
    clock = reading.layout.times.clock
    return reading, [
        Result(document, functools.partial(verdict_table, tally, task, clock) if keep_traces else None)
        for document, tally, task in zip(documents, tallies, reading.tasks, strict=True)
    ]


def _document(reading: Reading[Tally], question: Question, task: Task, tally: Tally) -> dict[str, Any]:
    options, clock = question.options, reading.layout.times.clock
    alpha = options.decision.alpha_for_logs
    document = property_document(
        replace(question, formula=task.formula),
        "logs",
        alpha,
        **decided_keys(task.formula, [each.counts.tolist() for each in tally.operators], alpha),
        notes=remarks.notes(reading, task, options.traces),
        warnings=remarks.warnings(reading, task),
        inputs=remarks.inputs(reading),
    )
    document["english"] = sentence(_with_units(task.formula, clock))
    if task.scope.start_when:
        document["english"] += f" A trace starts when {clause(task.scope.start_when)}."
    operators = zip(
        syntax.operators(task.formula), document["operators"], tally.operators, task.silent_paths, strict=True
    )
    for operator, keys, own, silent in operators:
        about = f"For {keys['formula']}: " if len(task.paths) > 1 and keys["traces"] else ""
        empty_cell = keys["unknown"] - own.cut_short - own.lost
        keys["unknown_reasons"] = {"cut_short": own.cut_short, "empty_cell": empty_cell, "lost_row": own.lost}
        keys.update(never_started=tally.never_started, outside_period=tally.outside_period)
        if silent is not None:
            keys["vacuous"] = own.vacuous
            if own.vacuous * 2 > keys["satisfied"]:
                document["warnings"].append(about + _vacuity_warning(own.vacuous, keys["satisfied"]))
        if found := curve(operator, own.bounds, keys, clock, alpha):
            keys["curve"] = found
        if drift := drift_warning(own.starts, clock):
            document["warnings"].append(about + drift)
        if document["verdict"] in ("inconclusive", "estimate") and keys["verdict"] == document["verdict"]:
            document["advice"] += [
                about + each for each in advice(operator, keys, options.traces, alpha, options.shape)
            ]
    document["advice"] = list(dict.fromkeys(document["advice"]))
    document["warnings"] += pitfalls(reading, task, document["operators"])
    if task.by:
        if len(tally.groups) > MAX_GROUPS:
            groups = counted(len(tally.groups), "group")
            raise UserError(
                f"--by {shown(options.decision.by)} makes {groups}; the limit is {MAX_GROUPS:,}. Choose a coarser one."
            )
        counts = {key: each.tolist() for key, each in tally.groups.items()}
        document["groups"] = group_documents(task.formula, task.by, counts, alpha)
    return document


def _with_units(formula: Formula, clock: Clock) -> Formula:
    """Bare durations in the unit that they count, where that is known."""

    def with_unit(end: Duration | None) -> Duration | None:
        return end and replace(end, unit=end.unit or clock.unit)

    def change(part: Formula) -> Formula:
        if not isinstance(part, Temporal):
            return part
        window = part.window
        return replace(part, window=replace(window, low=with_unit(window.low), high=with_unit(window.high)))

    return syntax.rewrite(formula, change)


def _vacuity_warning(vacuous: int, satisfied: int) -> str:
    return (
        f"{vacuous:,} of the {counted(satisfied, 'satisfying trace')} passed only because the trigger (the left side "
        "of =>) never fired. To count only traces where it does, give it to --start-when."
    )
