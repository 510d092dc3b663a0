"""An audit from its file to its document: one read of the logs, the history, then the correction across properties."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from blackbox.answer import answer_all
from blackbox.audit.audit_file import AuditFile, Entry
from blackbox.audit.fingerprint import add_hashes
from blackbox.audit.freshness import coverage_warnings, staleness, time_range, undated
from blackbox.audit.history import Connection, read_last_run, transaction
from blackbox.audit.news import list_changes
from blackbox.audit.periods import Period
from blackbox.audit.tracking import Tracked, add_history, record, series_of
from blackbox.decide.holm import decision_in, holm
from blackbox.document import decision_keys, p_value_keys
from blackbox.options import DEFAULT_ALPHA
from blackbox.questions import Question, read_question
from blackbox.result import SCHEMA, Result
from blackbox.version import VERSION
from ingest.source import NoLogs
from monitors.errors import UserError
from reports.outcomes import worst

Document = dict[str, Any]
Outcome = Result | UserError


@dataclass
class _Run:
    audit: AuditFile
    asked: Sequence[Period] | None
    now: datetime
    questions: dict[str, Question] = field(default_factory=dict)
    documents: dict[str, Document] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def period(self) -> Period | None:
        return self.asked[-1] if self.asked else None


def run_audit(
    audit: AuditFile, asked: Sequence[Period] | None, history: Connection, now: datetime
) -> tuple[Document, dict[str, str]]:
    """The document, and each property's series. Paths are taken from the working folder."""
    run = _Run(audit, asked, now)
    for entry in audit.entries:
        try:
            run.questions[entry.name] = _question(run, entry)
        except UserError as error:
            run.documents[entry.name] = _without_verdict({"formula": entry.formula}, "error", str(error))
    _check_logs(run, history)
    _run_simulators(run)

    properties = [{"name": entry.name, **entry.labels, **run.documents[entry.name]} for entry in audit.entries]
    _correct([(checked, checked.get("alpha", DEFAULT_ALPHA)) for checked in properties])
    _correct([(each["history"]["cumulative"], each["alpha"]) for each in properties if "history" in each])
    series = {
        name: series_of(question, run.documents[name], audit.calendar)[0]
        for name, question in run.questions.items()
        if run.documents[name]["operators"]
    }
    last = read_last_run(history, run.period)
    document = {
        "schema": SCHEMA,
        "version": VERSION,
        "title": audit.title,
        "generated_at": f"{now:%Y-%m-%dT%H:%M:%SZ}",
        "audit_file": {"path": str(audit.path), "sha256": audit.sha256},
        "period": _period_keys(run),
        "verdict": worst([checked["verdict"] for checked in properties]),
        "has_last_run": last is not None,
        "changes": list_changes(properties, series, last),
        "warnings": list(dict.fromkeys(run.warnings)),
        "properties": properties,
    }
    add_hashes(document)
    return document, series


def _question(run: _Run, entry: Entry) -> Question:
    if isinstance(entry.options, UserError):
        raise entry.options
    question = read_question(entry.formula, entry.options, entry.name)
    if run.period is None or not _reads_logs(run, entry):
        return question
    if entry.options.traces.since or entry.options.traces.until:
        run.warnings.append("--as-of takes the place of since and until in the audit file.")
    return _within(question, run.period.start.isoformat(), run.period.end.isoformat())


def _reads_logs(run: _Run, entry: Entry) -> bool:
    return bool(run.audit.logs) and not entry.own_simulator


def _within(question: Question, since: str | None, until: str | None) -> Question:
    traces = replace(question.options.traces, since=since, until=until)
    return replace(question, options=replace(question.options, traces=traces))


def _whole(question: Question) -> Question:
    """The same for every trace in the logs, as the history needs it to settle earlier periods."""
    options = question.options
    if not (options.traces.since or options.traces.until):
        return question
    quiet = replace(options, decision=replace(options.decision, examples=0))
    return _within(replace(question, options=quiet), None, None)


def _check_logs(run: _Run, history: Connection) -> None:
    questions = [question for question in run.questions.values() if not question.options.sampling.attached]
    if not questions:
        return
    logs = list(run.audit.logs)
    wholes = [_whole(question) for question in questions]
    asking = questions + [whole for whole, own in zip(wholes, questions, strict=True) if whole is not own]
    outcomes = dict(zip(map(id, asking), answer_all(logs, asking, keep_traces=True), strict=True))
    tracked: dict[str, Tracked] = {}
    with transaction(history):
        for question, whole in zip(questions, wholes, strict=True):
            name, own, every = str(question.name), outcomes[id(question)], outcomes[id(whole)]
            checked = run.documents[name] = _judge(run, question, own, every)
            if "error" not in checked and time_range(checked) and isinstance(own, Result) and isinstance(every, Result):
                tracked[name] = record(history, question, checked, (own, every), run.audit.calendar, run.asked)

    # Only logs that have lost their beginning need this second read.
    again = [replace(run.questions[name], exclude=each.remnants) for name, each in tracked.items() if each.remnants]
    for question, outcome in zip(again, answer_all(logs, again), strict=True):
        if isinstance(outcome, Result):
            run.documents[str(question.name)] = outcome.to_dict()
    for name, each in tracked.items():
        add_history(history, run.questions[name], run.documents[name], each, run.audit.calendar, run.period)

    _mark_hole(run, {name: each for name, each in run.documents.items() if "inputs" in each and "error" not in each})


def _mark_hole(run: _Run, read: dict[str, Document]) -> None:
    """Traces that wait for a trigger may stay away for a period. If all do, the logs have a hole."""
    if any(checked["operators"][0]["traces"] for checked in read.values()):
        return
    times = [time_range(checked) for checked in read.values()]
    too_late = run.period and all(each and each[0] >= run.period.end for each in times)
    if too_late or not all(run.questions[name].options.traces.start_when for name in read):
        where = f"started in {run.period.label}" if run.period else "is left to check"
        for name, checked in read.items():
            run.documents[name] = _without_verdict(checked, "missing", f"No trace in the logs {where}.")


def _judge(run: _Run, question: Question, own: Outcome, whole: Outcome) -> Document:
    """A question's document, without a verdict if the logs can't bear one."""
    try:
        if isinstance(own, UserError):
            if run.period and isinstance(whole, Result) and not time_range(whole._document):
                raise undated("--as-of") if whole._document["inputs"]["rows"] else NoLogs("The logs have no rows.")
            raise own
        checked = own.to_dict()
        if "inputs" not in checked:
            return checked
        if checked["inputs"]["first_time"] is None:
            return _without_verdict(checked, "missing", "The logs have no rows that can be used.")
        if reason := staleness(checked, run.period, run.audit.max_age, run.now):
            if run.asked and len(run.asked) > 1:
                reason += " No period of the range was recorded: end it with one that the logs cover."
            return _without_verdict(checked, "stale", reason)
    except UserError as error:
        entry = next(entry for entry in run.audit.entries if entry.name == question.name)
        if isinstance(error, NoLogs):
            reason = f"{error} Paths start from the folder of {run.audit.path}."
            return _without_verdict({"formula": entry.formula}, "missing", reason)
        return _without_verdict({"formula": entry.formula}, "error", str(error))
    run.warnings += coverage_warnings(checked, run.period, run.audit.max_age, run.now)
    return checked


def _run_simulators(run: _Run) -> None:
    for entry in run.audit.entries:
        if entry.name in run.documents:
            continue
        question = run.questions[entry.name]
        [outcome] = answer_all(list(run.audit.logs) if _reads_logs(run, entry) else None, [question])
        checked = run.documents[entry.name] = _judge(run, question, outcome, outcome)
        if any(each.get("sampling", {}).get("stopped_by") == "interrupt" for each in checked["operators"]):
            raise KeyboardInterrupt


def _without_verdict(checked: Document, verdict: str, reason: str) -> Document:
    """Its parts and groups go too, so that nothing in it can be taken for a pass."""
    blank = decision_keys(None, DEFAULT_ALPHA) | {"verdict": verdict}
    kept = {key: value for key, value in checked.items() if key not in ("groups", "history", "advice")}
    return {"schema": SCHEMA, "version": VERSION, "warnings": [], **kept, **blank, "operators": [], "error": reason}


def _correct(claims: Sequence[tuple[Document, float]]) -> None:
    """Holm's correction across all that have a p-value. Each keeps its own alpha."""
    tested = [(claim, alpha, decision) for claim, alpha in claims if (decision := decision_in(claim))]
    for (claim, alpha, _), corrected in zip(tested, holm([each[2] for each in tested]), strict=True):
        claim.update(p_value_keys(corrected, "holm_p_value"))
        if claim["verdict"] != "inconclusive" and corrected.verdict(alpha) == "inconclusive":
            if "advice" in claim:
                claim["advice"].append(
                    f"Taken alone it {claim['verdict']}, but not after Holm's correction for checking {len(tested)} "
                    "properties at once. More traces would settle it."
                )
            claim["verdict"] = "inconclusive"


def _period_keys(run: _Run) -> Document | None:
    period, calendar = run.period, run.audit.calendar
    if period is None:
        return None
    ends = {"start": period.start.isoformat(), "end": period.end.isoformat()}
    return {"label": period.label, **ends, "length": calendar.length, "timezone": calendar.timezone}
