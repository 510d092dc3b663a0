"""The way into generator mode, for the command line, the API and audits alike."""

from dataclasses import replace
from typing import Any

from blackbox.generator.findings import findings
from blackbox.generator.job import log_only_flags, read_job
from blackbox.generator.plans import make_plans
from blackbox.generator.sampling import attach, sample
from blackbox.generator.saving import trace_writer
from blackbox.generator.switch import after_logs, check_durations, settled_by_logs
from blackbox.questions import Question
from blackbox.result import Result
from monitors.errors import UserError


def answer_by_sampling(question: Question, from_logs: Result | None) -> Result:
    """`from_logs` is the result from the logs, if there are any."""
    if from_logs is not None:
        check_durations(question)
        if (settled := settled_by_logs(from_logs, question.options)) is not None:
            return settled
        # These name the logs' columns. The simulator's have their usual names.
        return after_logs(_simulate(_with_columns(question, time=None, trace=None)), from_logs, question.options)
    if flags := log_only_flags(question.options):
        raise UserError(
            f"{', '.join(flags)} can't be applied to a simulator's runs. Do it in the simulator, or save the runs with "
            "--save-traces and check those."
        )
    return _simulate(question)


def _with_columns(question: Question, **changes: Any) -> Question:
    options = question.options
    return replace(question, options=replace(options, columns=replace(options.columns, **changes)))


def _simulate(question: Question) -> Result:
    if unit := question.options.sampling.simulator_time_unit:
        question = _with_columns(question, time_unit=unit)
    if question.options.sampling.method in ("splitting", "importance"):
        from blackbox.rare.answer import answer_rare

        return answer_rare(question)
    job = read_job(question)
    plans = make_plans(question.formula, question.options)
    source = attach(job, plans)
    with trace_writer(job, question.name) as writer:
        sampled = sample(source, job, plans, writer)
    return Result(findings(question, job, plans, sampled, writer), writer.verdict_table if writer else None)
