"""A sample as a result document."""

import shlex
from typing import Any

from blackbox.decide.binomial import clopper_pearson
from blackbox.document import operator_document, property_document
from blackbox.generator.endings import cut_off_warnings
from blackbox.generator.job import Job
from blackbox.generator.plans import (
    Plan,
    asked_risks,
    chance,
    is_nested,
    risks_in_words,
    settled_without_runs,
    unused_flags,
)
from blackbox.generator.risks import add_up, truth_of
from blackbox.generator.rules.estimates import FixedSize, anytime_interval
from blackbox.generator.rules.rule import Sequential, Tally
from blackbox.generator.sampling import Sample
from blackbox.generator.saving import TraceWriter
from blackbox.questions import Question
from monitors.errors import counted, shown
from reports.text import percent, percent_range

_VERDICTS = {True: "holds", False: "fails", None: "inconclusive"}
_DECIDED = {"holds": True, "fails": False}
_RARE_METHODS = "--method splitting or --method importance (both need a step model)"
# First runs of this many units, all alike, are no coincidence worth keeping quiet about.
_UNITS_TO_COMPARE = 4


def findings(
    question: Question, job: Job, plans: list[Plan], sample: Sample, writer: TraceWriter | None
) -> dict[str, Any]:
    operators = [_operator(plan, test, job, sample) for plan, test in zip(plans, sample.tests, strict=True)]
    if plans[0].operator.comparison is None:
        alpha, verdict, answer = complement(job.options.sampling.confidence), operators[0]["verdict"], None
    else:
        alpha = asked_risks(job.options).wrong_no
        verdict = _VERDICTS[truth_of(question.formula, (_DECIDED.get(each["verdict"]) for each in operators))]
        answer = truth_of(question.formula, (each["answer"] for each in operators))
    advice = [] if verdict in _DECIDED else [line for each in operators for line in _advice(each, job, sample)]
    return property_document(
        question,
        "simulator",
        alpha,
        verdict=verdict,
        answer=answer,
        operators=operators,
        advice=list(dict.fromkeys(advice)),
        notes=_notes(question, job, plans, sample, writer),
        warnings=_warnings(job, plans, sample, operators),
    )


def complement(confidence: float) -> float:
    return float(f"{1 - confidence:.12g}")


def _operator(plan: Plan, test: Sequential | None, job: Job, sample: Sample) -> dict[str, Any]:
    operator, confidence = plan.operator, job.options.sampling.confidence
    tally, conclusion = (test.tally, test.conclusion) if test else (Tally(), None)
    cut_short = test is not None and conclusion is None
    risk = (1 - confidence) - min(plan.inner_risk, (1 - confidence) / 2)
    document = operator_document(operator, tally.satisfied, tally.violated, tally.unknown, risk, confidence=confidence)
    if conclusion and conclusion.interval:
        interval = conclusion.interval
    elif isinstance(plan.rule, FixedSize) and sample.stopped_by == "max-runs":
        interval = clopper_pearson(tally.satisfied, tally.unknown, tally.runs, risk)
    else:
        # The number of runs depended on how they turned out, so an interval for a fixed number would be too narrow.
        interval = anytime_interval(tally, risk)
    document["interval"] = list(interval)
    if conclusion and conclusion.estimate is not None:
        document["estimate"] = conclusion.estimate
    if operator.comparison is None:
        document["verdict"] = "inconclusive" if cut_short else "estimate"
    else:
        upward = operator.comparison.startswith(">")
        decided = settled_without_runs(operator)
        if conclusion and conclusion.above is not None:
            decided = conclusion.above == upward
        document["verdict"] = _VERDICTS[decided]
        document["answer"] = _leaning(document, upward) if decided is None else decided
    guarantee = plan.guarantee
    if cut_short:
        guarantee = (
            "The rule did not finish, so only this is guaranteed: the interval holds the true probability with a "
            f"chance of at least {chance(confidence)}."
        )
    document["sampling"] = {
        "method": plan.method,
        "guarantee": guarantee,
        "seed": job.seed,
        "stopped_by": sample.stopped_by if cut_short else "rule",
        "horizon": job.horizon_time,
        **plan.figures,
    }
    return document


def _leaning(operator: dict[str, Any], upward: bool) -> bool | None:
    if operator["estimate"] is None:
        return None
    if operator["estimate"] == operator["threshold"]:
        return bool(operator["comparison"].endswith("="))
    return bool((operator["estimate"] > operator["threshold"]) == upward)


def _advice(operator: dict[str, Any], job: Job, sample: Sample) -> list[str]:
    if operator["verdict"] in _DECIDED:
        return []
    runs, stopped_by = counted(operator["traces"], "run"), operator["sampling"]["stopped_by"]
    advice = []
    if stopped_by != "rule":
        reason, remedy = {
            "max-runs": (f"Sampling stopped at the limit of {runs}", "Raise --max-runs"),
            "timeout": (f"--timeout stopped the sampling after {runs}", "Raise it, or add --jobs"),
            "interrupt": (f"Sampling was interrupted after {runs}", "Let it run longer, or add --jobs"),
        }[stopped_by]
        looser = "--epsilon" if "epsilon" in operator["sampling"] else "--delta"
        if operator["sampling"]["method"] == "relative" and job.options.sampling.epsilon is None:
            looser = "--relative-error"
        ask_less = "use --method sprt" if "bayes_factor" in operator["sampling"] else f"ask for less with {looser}"
        known = f"; the probability is {percent_range(operator['interval'])}" if operator["traces"] else ""
        advice.append(f"{reason}, before the rule was met{known}. {remedy}, or {ask_less}.")
    if operator["unknown"]:
        causes = []
        if job.needed > job.horizon:
            causes.append(f"were undecided at time {job.clock.time_text(job.horizon)} (raise --horizon)")
        causes.append("depend on a value that is empty, NaN, or an undecided inner P")
        cause = " or ".join(causes)
        advice.append(f"{operator['unknown']:,} of {runs} are unknown, and could go either way: they {cause}.")
    elif operator["traces"] and not operator["satisfied"]:
        advice.append(
            f"None of {runs} satisfied the formula, so all that is known is an upper bound of "
            f"{percent(operator['interval'][1])}. To measure so rare an event, use {_RARE_METHODS}."
        )
    elif operator["traces"] and not operator["violated"]:
        advice.append(
            f"None of {runs} violated the formula, so all that is known is a lower bound of "
            f"{percent(operator['interval'][0])}. To measure how rare a violation is, negate the path and use "
            f"{_RARE_METHODS}."
        )
    return advice


def _notes(question: Question, job: Job, plans: list[Plan], sample: Sample, writer: TraceWriter | None) -> list[str]:
    notes = []
    if job.options.traces.rows is None:
        notes.append("The simulator's rows are read as states: each lasts until the next. --rows events changes that.")
    if len(plans) > 1:
        whole = risks_in_words(add_up(question.formula, (plan.risks for plan in plans)))
        notes.append(
            f"The risks are divided among the operators. {whole} for the property as a whole, under the conditions "
            "that each operator's guarantee names."
        )
    if any(plan.inner_risk for plan in plans):
        notes.append(
            "Each inner P was tested once for each state, on runs restarted from it. The guarantee includes the risk "
            "that any of those tests is wrong."
        )
    if writer and sample.runs:
        folder = shlex.quote(str(writer.folder))
        again = (
            "A P inside a path can't be checked on them again."
            if any(is_nested(plan.operator) for plan in plans)
            else f"For the same verdicts on each: bbverify {folder} FORMULA {writer.read_back_flags()}"
        )
        notes.append(f"{counted(sample.runs, 'run')} saved in {folder}, each as far as its verdict needed. {again}")
    return notes


def _warnings(job: Job, plans: list[Plan], sample: Sample, operators: list[dict[str, Any]]) -> list[str]:
    warnings = [warning for plan in plans for warning in plan.warnings] + list(sample.warnings)
    if unused := [name for name in unused_flags(plans[0], job.options) if _unused_by_all(name, plans, job)]:
        warnings.append(f"--method {plans[0].method} does not use {', '.join(unused)} for this property.")
    for operator in operators:
        low, high = operator["sampling"].get("indifference", (0, 0))
        if operator["verdict"] in _DECIDED and operator["traces"] and low < operator["estimate"] < high:
            warnings.append(
                f"The estimate for {operator['formula']}, {percent(operator['estimate'])}, is so close to the "
                "threshold that the verdict could have gone either way. A lower --delta would tell."
            )
    warnings += cut_off_warnings(sample.endings, job) + spelling_warnings(sample.sightings)
    if len(sample.fingerprints) == 1 and sample.units >= _UNITS_TO_COMPARE:
        warnings.append(
            "The runs that were compared are all alike. If the simulator is meant to be random, it may be setting its "
            "own seed, which makes this result worthless: draw from the generator, or the {seed}, that it is given."
        )
    if not sample.followed_seed and any(each["satisfied"] and each["violated"] for each in operators):
        copies = " With --jobs, each process may also repeat the others' runs, which voids the guarantee."
        warnings.append(
            "The simulator draws its random numbers from a generator of its own, so --seed can't repeat this result."
            f"{copies * (job.options.sampling.jobs > 1)} Draw from the generator that it is given."
        )
    if job.options.decision.examples:
        warnings.append("Simulated runs are not explained. Save them with --save-traces, and check those as logs.")
    return list(dict.fromkeys(warnings))


def spelling_warnings(sightings: dict[tuple[str, str], bool]) -> list[str]:
    return [
        f"No run had {shown(text)} in the column {shown(column)}. If it should have, check the spelling."
        for (column, text), seen in sightings.items()
        if not seen
    ]


def _unused_by_all(name: str, plans: list[Plan], job: Job) -> bool:
    return all(name in unused_flags(plan, job.options) for plan in plans)
