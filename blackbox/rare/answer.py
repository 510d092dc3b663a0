"""`--method splitting` and `--method importance`, from a question to its result document."""

from dataclasses import replace
from typing import Any

from blackbox.document import operator_document, property_document
from blackbox.generator.findings import complement, spelling_warnings
from blackbox.generator.job import Job, read_job
from blackbox.generator.loading import load_step_model
from blackbox.generator.plans import chance
from blackbox.generator.progress import progress
from blackbox.generator.risks import truth_of
from blackbox.options import Options, flag
from blackbox.questions import Question
from blackbox.rare.finding import Finding, Task
from blackbox.rare.importance import weigh
from blackbox.rare.runs import Walker
from blackbox.rare.splitting import split
from blackbox.rare.verdict import estimate_keys, relative_error, stop_advice, threshold_advice, verdict_keys
from blackbox.result import Result
from monitors import syntax
from monitors.errors import UserError, counted, shown
from monitors.parser import parse_term
from monitors.syntax import Probability, Term

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_DECIDED = {"holds": True, "fails": False}
_VERDICTS = {True: "holds", False: "fails", None: "inconclusive"}
_OF_OTHER_METHODS = ("beta", "delta", "bayes_factor", "prior", "epsilon")
_BASIS = {"splitting": "independent repetitions, each an unbiased estimate", "importance": "the runs' weights"}


def answer_rare(question: Question) -> Result:
    options, operators = question.options, syntax.operators(question.formula)
    method = str(options.sampling.method)
    _refuse_options(options, len(operators))
    job, term = read_job(question), _read_score(question)
    model = load_step_model(options.sampling, f"--method {method}")
    walkers = [Walker(model, replace(job, paths=(operator.path,)), term) for operator in operators]
    # Asking for a lower risk in either way is honoured.
    alpha = min(complement(options.sampling.confidence), options.decision.alpha or 1.0)
    share = alpha / len(operators)
    findings = [Finding() for _ in operators]
    with progress(lambda: _status(findings), options.sampling.timeout) as waiting:
        for number, (operator, walker, finding) in enumerate(zip(operators, walkers, findings, strict=True)):
            if number and findings[number - 1].stopped_by in ("timeout", "interrupt"):
                finding.stopped_by = findings[number - 1].stopped_by
            else:
                task = Task(walker, number, share, (operator.threshold or 0) > 0.5, waiting)
                (split if method == "splitting" else weigh)(task, finding)

    documents = [_operator(*pair, job, share) for pair in zip(operators, findings, strict=True)]
    verdict, answer = documents[0]["verdict"], None
    if operators[0].comparison is not None:
        verdict = _VERDICTS[truth_of(question.formula, (_DECIDED.get(each["verdict"]) for each in documents))]
        answer = truth_of(question.formula, (each["answer"] for each in documents))
    notes, warnings, advice = [], _unused(options), []
    for number, (finding, document) in enumerate(zip(findings, documents, strict=True), 1):
        label = f"Operator {number}: " if len(operators) > 1 else ""
        notes += [label + note for note in _complement_note(finding) + finding.notes]
        notes += [label + note for note in _sudden_cause_note(finding, document)]
        warnings += [label + warning for warning in spelling_warnings(finding.sightings) + finding.warnings]
        if verdict == document["verdict"] == "inconclusive":
            advice += [label + line for line in _advice(finding, document)]
    if len(operators) > 1:
        notes.append(f"Each operator has its own runs, and 1/{len(operators)} of the risk.")
    keys = {"operators": documents, "notes": notes, "warnings": warnings, "advice": advice}
    return Result(property_document(question, "simulator", alpha, verdict=verdict, answer=answer, **keys))


def _refuse_options(options: Options, operators: int) -> None:
    if options.sampling.save_traces is not None:
        raise UserError(
            f"--save-traces can't be used with --method {options.sampling.method}: its runs are steered towards the "
            "event, and read back as a log they would give a wrong probability. Drop one of the two."
        )
    if options.traces.missing == "hold":
        raise UserError("--missing hold does not apply to a step model, whose states are whole. Drop it.")
    if operators > 1 and options.sampling.method == "splitting" and (options.rare.score or options.rare.levels):
        raise UserError("--score and --levels lead to one event, and this property has several. Check each P apart.")


def _read_score(question: Question) -> Term | None:
    text = question.options.rare.score
    if text is None or question.options.sampling.method != "splitting":
        return None
    try:
        term = parse_term(text, question.definitions)
    except UserError as error:
        raise UserError(f"--score is {shown(text)}; it must be arithmetic, such as 2*a+b.\n{error}") from None
    if not syntax.columns(term):
        raise UserError(f"--score is {shown(text)}, which never changes. Use the model's variables, as in --score q.")
    return term


def _status(findings: list[Finding]) -> str:
    finding = next((each for each in reversed(findings) if each.runs), None)
    if finding is None:
        return "Simulating"
    low, high = finding.interval
    found = "no estimate yet" if finding.estimate is None else f"{finding.estimate:.3g} ({low:.3g} to {high:.3g})"
    return f"{counted(finding.runs, 'run')}: {found}"


def _operator(operator: Probability, finding: Finding, job: Job, alpha: float) -> dict[str, Any]:
    comparison, threshold = operator.comparison, operator.threshold
    estimate, interval, counts = finding.estimate, finding.interval, (finding.hits, finding.runs - finding.hits)
    method = str(job.options.sampling.method)
    sampling = {
        "method": method,
        "guarantee": f"Approximate: the interval aims at {chance(1 - alpha)} confidence, and comes from the spread of "
        f"{_BASIS[method]}. It can't allow for a way to the event that no run took.",
        "seed": job.seed,
        "stopped_by": finding.stopped_by,
        "horizon": job.horizon_time,
        "relative_error": relative_error(estimate, interval),
        "steps": finding.steps,
        **finding.figures,
    }
    if comparison is not None and finding.safe_high is not None:
        interval = (interval[0], finding.safe_high)
    if finding.violations:
        # The threshold is mirrored rather than the interval, since 1 - 1e-20 is 1 in a double.
        sampling["violation"] = {"estimate": estimate, "interval": list(interval)}
        if comparison is not None and threshold is not None:
            comparison, threshold = _MIRRORED[comparison], 1 - threshold
    bound = None if threshold is None else float(threshold)
    verdict = verdict_keys(comparison, bound, estimate, interval, finding.stopped_by)
    if finding.violations:
        estimate = None if estimate is None else 1 - estimate
        interval, counts = (min(1 - interval[1], 1 - 2**-53), 1 - interval[0]), (counts[1], counts[0])
    return operator_document(
        operator, counts[0], counts[1], 0, alpha, **verdict, **estimate_keys(estimate, interval), sampling=sampling
    )


def _complement_note(finding: Finding) -> list[str]:
    if not finding.violations:
        return []
    low, high = finding.interval
    found = f"at most {high:.3g}" if finding.estimate is None else f"{finding.estimate:.3g} ({low:.3g} to {high:.3g})"
    return [f"The rare event here is a run that violates the formula. Its probability is {found}."]


def _sudden_cause_note(finding: Finding, operator: dict[str, Any]) -> list[str]:
    """No diagnostic can see a step that was never drawn, so say how likely one could be."""
    if operator["sampling"]["method"] != "splitting" or operator["verdict"] not in _DECIDED or not finding.steps:
        return []
    threshold = 1 - operator["threshold"] if finding.violations else operator["threshold"]
    if not finding.interval[1] <= threshold < (unseen := 3 / finding.steps):
        return []
    return [
        "This verdict is about the gradual ways to the event. A single step that jumps to it could have gone unseen "
        f"with a chance of up to {unseen:.1g}, which is above the threshold: if the model has one, estimate it apart."
    ]


def _unused(options: Options) -> list[str]:
    names = _OF_OTHER_METHODS + (("score", "levels") if options.sampling.method == "importance" else ())
    if unused := [flag(name) for name in options.given() if name in names]:
        return [f"--method {options.sampling.method} does not use {', '.join(unused)}. It stops at --relative-error."]
    return []


def _advice(finding: Finding, operator: dict[str, Any]) -> list[str]:
    doubt = []
    if operator["comparison"] is not None and finding.safe_high is not None:
        doubt.append(
            f"The repetitions put the rare event at {finding.interval[1]:.3g} or less, but may be too low, so only the "
            "bound from plain runs counts. Give a --score that uses more of the state; time is a variable too."
        )
    if finding.stopped_by == "rule":
        return doubt or [threshold_advice(operator["threshold"])]
    return stop_advice(finding.stopped_by, finding.runs) + finding.advice + doubt
