"""Sends each question to its source: the logs, a simulator, or first one and then the other."""

from collections.abc import Sequence

from blackbox.questions import Question
from blackbox.result import Result
from monitors.errors import UserError


def answer_all(
    logs: object, questions: Sequence[Question], *, keep_traces: bool | None = False
) -> list[Result | UserError]:
    """A result or an error for each question. Questions that read the logs alike share one read."""
    outcomes: dict[int, Result | UserError] = {}
    if logs is not None:
        from blackbox.logs.check import check_logs

        alike: dict[object, list[int]] = {}
        for place, question in enumerate(questions):
            options = question.options
            # Labels matter to the read only through the conditions that shape it.
            names = options.formula if options.shape.where or options.shape.split_on else None
            alike.setdefault((options.files, options.columns, options.shape, options.resources, names), []).append(
                place
            )
        for places in alike.values():
            try:
                found = check_logs(logs, [questions[place] for place in places], keep_traces=keep_traces)
            except UserError as error:
                found = [error] * len(places)
            outcomes.update(zip(places, found, strict=True))
    finished: list[Result | UserError] = []
    for place, question in enumerate(questions):
        if finished and question.options.sampling.attached and any(map(_was_interrupted, finished)):
            finished.append(UserError("Not checked: the run was interrupted."))
        else:
            finished.append(_finish(question, outcomes.get(place)))
    return finished


def _was_interrupted(outcome: Result | UserError) -> bool:
    operators = outcome._document["operators"] if isinstance(outcome, Result) else []
    return any(operator.get("sampling", {}).get("stopped_by") == "interrupt" for operator in operators)


def results_of(outcomes: Sequence[Result | UserError], questions: Sequence[Question]) -> list[Result]:
    """For callers to whom one broken property is an error of the whole."""
    for outcome, question in zip(outcomes, questions, strict=True):
        if isinstance(outcome, UserError):
            shared = len(outcomes) == 1 or all(str(each) == str(outcome) for each in outcomes)
            raise outcome if shared or not question.name else UserError(f"In {question.name}: {outcome}")
    return [outcome for outcome in outcomes if isinstance(outcome, Result)]


def _finish(question: Question, from_logs: Result | UserError | None) -> Result | UserError:
    options = question.options
    if isinstance(from_logs, UserError):
        return from_logs
    if options.sampling.attached:
        from blackbox.generator.answer import answer_by_sampling

        try:
            return answer_by_sampling(question, from_logs)
        except UserError as error:
            return error
    if from_logs is None:
        return UserError("There is nothing to check the formula against. Name logs, or a simulator with --simulator.")
    if unused := options.given_in("sampling", "rare"):
        return UserError(f"{unused[0]} is for simulators, and none is attached. Drop it, or add --simulator.")
    return from_logs
