"""The result document of `bbverify faults`."""

from dataclasses import fields
from decimal import Decimal
from typing import Any

from blackbox.document import operator_document, property_document
from blackbox.faults.fault_map import fault_map, map_axes
from blackbox.faults.options import FaultOptions
from blackbox.faults.program import Program
from blackbox.faults.study import Study, study
from blackbox.generator.findings import complement
from blackbox.options import Options
from blackbox.questions import Question
from blackbox.rare.verdict import (
    estimate_keys,
    plain_runs,
    relative_error,
    saving_sentence,
    stop_advice,
    threshold_advice,
    verdict_keys,
)
from blackbox.result import Result
from monitors.errors import counted
from monitors.syntax import Flag, Probability

_LISTED_FAILURES, _TOLD_FAILURES = 10, 3


def answer_faults(program: Program, own: FaultOptions, options: Options) -> Result:
    axes = map_axes(program, own.map)
    found = study(program, own, options)
    cubes, tally, confidence = found.cubes, found.tally, options.sampling.confidence
    alpha = complement(confidence)
    low, high = tally.interval(alpha)
    interval = (cubes.probability * low, cubes.probability * high)
    estimate = None if tally.rate is None else cubes.probability * tally.rate
    if not len(cubes):
        estimate = 0.0

    figures = _figures(program, found, estimate, interval, confidence)
    if axes is not None:
        figures["fault_map"] = fault_map(cubes, tally, axes)
    comparison = None if own.threshold is None else "<="
    formula = Probability(comparison, None if own.threshold is None else Decimal(repr(own.threshold)), Flag("fault"))
    claim = "What is the probability that" if own.threshold is None else f"With probability at most {own.threshold:g},"
    keys = {
        "english": f"{claim} a run of {program.name} fails an assertion{'?' if own.threshold is None else '.'}",
        **verdict_keys(comparison, own.threshold, estimate, interval, found.stopped_by),
    }
    operator = operator_document(formula, tally.failures, tally.runs - tally.failures, 0, alpha, sampling=figures)
    document = property_document(
        Question(formula, options),
        "program",
        alpha,
        operators=[operator | keys | estimate_keys(estimate, interval)],
        notes=_notes(figures, found),
        warnings=[*program.warnings, *_depth_warnings(found, own)],
        advice=_advice(found, own) if keys["verdict"] == "inconclusive" else [],
        **keys,
    )
    document["options"] |= {
        item.name: getattr(own, item.name) for item in fields(own) if getattr(own, item.name) != item.default
    }
    return Result(document)


def _figures(
    program: Program, found: Study, estimate: float | None, interval: tuple[float, float], confidence: float
) -> dict[str, Any]:
    search, cubes, tally = found.search, found.cubes, found.tally
    error = relative_error(estimate, interval)
    plain = plain_runs(estimate, error, confidence) if estimate and error else None
    names = [declared.name for declared in program.inputs]
    return {
        "method": "semantic",
        "guarantee": f"The interval is exact: it holds the true probability at least {confidence * 100:.6g}% of the "
        "time. Only inputs that are proved safe were left out.",
        "seed": found.seed,
        "stopped_by": found.stopped_by,
        "relative_error": error,
        "depth": cubes.depth,
        "cubes": len(cubes),
        "p_star": cubes.probability,
        "raw_rate": tally.rate,
        "search_runs": search.runs,
        "solver_calls": search.solver_calls,
        "saved_by_sibling": search.saved_by_sibling,
        "saved_by_counterexample": search.saved_by_counterexample,
        "plain_runs": plain,
        "saving": None if plain is None else plain / (tally.runs + search.runs),
        "assertions": [{"line": line, "failures": count} for line, count in tally.by_line.most_common()],
        "failing_inputs": [
            {"line": line, "inputs": dict(zip(names, point, strict=True))}
            for line, point in tally.examples[:_LISTED_FAILURES]
        ],
    }


def _notes(figures: dict[str, Any], found: Study) -> list[str]:
    cubes, tally, search = found.cubes, found.tally, found.search
    notes = []
    if not len(cubes):
        notes.append(f"At depth {cubes.depth} every input is proved safe: the probability is exactly 0.")
    elif cubes.depth:
        notes.append(
            f"At depth {cubes.depth}, {counted(len(cubes), 'cube')} could not be proved safe. They hold "
            f"p* = {cubes.probability:.4g} of the inputs, so the probability is surely no higher."
        )
    if tally.runs:
        rate = f"the raw rate is {tally.rate:.4g}" if tally.rate else "only an upper bound is known"
        where = "in those cubes" if cubes.depth else "on all inputs (plain Monte Carlo)"
        notes.append(f"Of {counted(tally.runs, 'run')} {where}, {tally.failures:,} failed: {rate}.")
    if cubes.depth:
        notes.append(
            f"The search took {counted(search.runs, 'run')} and {counted(search.solver_calls, 'solver call')}. Known "
            f"failing inputs saved {counted(search.saved_by_counterexample, 'call')}, and safe sibling cubes "
            f"{search.saved_by_sibling:,}."
        )
        if (figures["saving"] or 0) > 1:
            notes.append(saving_sentence(figures["plain_runs"], "runs", tally.runs + search.runs))
    if len(tally.by_line) > 1:
        lines = ", ".join(f"{count:,} on line {line}" for line, count in tally.by_line.most_common(10))
        notes.append(f"Failures by the first assertion to fail: {lines}.")
    for failure in figures["failing_inputs"][:_TOLD_FAILURES]:
        values = ", ".join(f"{name}={value!r}" for name, value in failure["inputs"].items())
        notes.append(f"The assertion on line {failure['line']} fails for {values}.")
    return notes


def _depth_warnings(found: Study, own: FaultOptions) -> list[str]:
    if own.depth is None or found.cubes.depth == own.depth or not len(found.cubes) or found.stopped_by == "interrupt":
        return []
    return [
        f"The search stopped at depth {found.cubes.depth}, not {own.depth}: it reached the limit of time, of memory "
        "or of a double's precision. The interval is valid all the same."
    ]


def _advice(found: Study, own: FaultOptions) -> list[str]:
    if found.stopped_by == "rule" and own.threshold is not None:
        return ["More --runs may settle it." if own.runs else threshold_advice(own.threshold)]
    deeper = f"A --depth above {found.cubes.depth} may discard more inputs, and so need fewer runs."
    return [*stop_advice(found.stopped_by, found.tally.runs), deeper]
