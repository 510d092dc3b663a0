"""Logs first, and a simulator only if they are inconclusive. The two are never pooled: one may not model the other."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from blackbox.generator.job import log_only_flags
from blackbox.generator.options import DEFAULT_EPSILON
from blackbox.generator.plans import estimator
from blackbox.options import Options
from blackbox.questions import Question
from blackbox.result import Result
from monitors import syntax
from monitors.errors import UserError, counted
from reports.text import percent_range


def check_durations(question: Question) -> None:
    """A duration without a unit must not mean one thing in the logs and another in the simulator."""
    unit = question.options.sampling.simulator_time_unit
    if unit is None or unit == question.options.columns.time_unit:
        return
    windows = [part.window for part in syntax.walk(question.formula) if isinstance(part, syntax.Temporal)]
    for duration in (end for window in windows for end in (window.low, window.high)):
        if duration and duration.amount and duration.unit is None:
            raise UserError(
                f"The duration {duration.amount} has no unit, and the logs may not count in the simulator's. "
                f"Give it one, as in {duration.amount}{unit}."
            )


def settled_by_logs(from_logs: Result, options: Options) -> Result | None:
    """The result from the logs, if the simulator is not to be run."""
    document = from_logs.to_dict()
    if document["verdict"] in ("holds", "fails"):
        note = "The logs decided this, so the simulator was not run."
    elif document["verdict"] == "estimate" and _is_precise_enough(document["operators"][0], options):
        note = "The logs give an interval as narrow as was asked for, so the simulator was not run."
    elif options.decision.by is not None:
        note = "The simulator was not run, since it has no groups. Drop --by to let it decide."
    else:
        return None
    document["notes"].append(note)
    return replace(from_logs, _document=document)


def after_logs(sampled: Result, from_logs: Result, options: Options) -> Result:
    """The simulator's result, with what the logs showed and whether the two agree."""
    document, logs = sampled.to_dict(), from_logs.to_dict()
    document["options"] = logs["options"]
    estimating = document["operators"][0]["comparison"] is None
    decided = document["verdict"] != "inconclusive"
    document["notes"].insert(
        0,
        f"The logs ({counted(logs['operators'][0]['traces'], 'trace')}) were "
        f"{'too few for the precision asked for' if estimating else 'inconclusive'}, so the simulator "
        f"{'decided' if decided else 'was run'}. Its runs are not pooled with them: the result is about the simulator.",
    )
    if flags := log_only_flags(options):
        document["warnings"].append(f"{', '.join(flags)} applied to the logs, but not to the simulator's runs.")
    document["warnings"] += [f"In the logs: {warning}" for warning in logs["warnings"]]
    for simulated, logged in zip(document["operators"], logs["operators"], strict=True):
        p_value = _agreement(simulated, logged)
        agrees = p_value > options.decision.alpha_for_logs
        kept = ("traces", "satisfied", "violated", "unknown", "estimate", "interval")
        simulated["sampling"]["logs"] = {**{key: logged[key] for key in kept}, "agrees": agrees, "p_value": p_value}
        if not agrees:
            document["warnings"].insert(
                0,
                f"The simulator disagrees with the logs on {simulated['formula']}: its probability is "
                f"{percent_range(simulated['interval'])}, theirs {percent_range(logged['interval'])} (p-value "
                f"{p_value:.2g}). It may not model the logged system, so don't carry this result over to that.",
            )
    return replace(sampled, _document=document)


def _is_precise_enough(operator: dict[str, Any], options: Options) -> bool:
    sampling = options.sampling
    low, high = operator["interval"]
    if not operator["traces"] or operator["confidence"] < sampling.confidence - 1e-12:
        return False
    if estimator(options) in ("relative", "splitting", "importance"):
        return bool((high - low) / 2 <= (sampling.epsilon or options.rare.wanted_error) * operator["estimate"])
    return bool((high - low) / 2 <= (sampling.epsilon or DEFAULT_EPSILON))


def _agreement(simulated: dict[str, Any], logged: dict[str, Any]) -> float:
    """The p-value of "both have the same probability", with unknown traces counted in its favour."""
    if simulated["sampling"]["method"] in ("splitting", "importance"):
        # Such runs are no plain sample, so the logs are tested against the ends of the interval.
        low, high = simulated["interval"]
        traces, least, most = logged["traces"], logged["satisfied"], logged["satisfied"] + logged["unknown"]
        too_many = special.betainc(least, traces - least + 1, high) if least else 1.0
        too_few = special.betaincc(most + 1, traces - most, low) if most < traces else 1.0
        return float(min(1.0, 2 * too_many, 2 * too_few))
    return min(1.0, 2 * _fisher(simulated, logged), 2 * _fisher(logged, simulated))


def _fisher(higher: dict[str, Any], lower: dict[str, Any]) -> float:
    """Fisher's exact test, one-sided: the chance that so many of all the satisfying traces fall to `higher`."""
    first, second = higher["traces"], lower["traces"]
    hits = higher["satisfied"] + lower["satisfied"] + lower["unknown"]
    counts = np.arange(higher["satisfied"], min(first, hits) + 1)
    logarithms = _log_choose(first, counts) + _log_choose(second, hits - counts) - _log_choose(first + second, hits)
    return float(np.exp(logarithms).sum())


def _log_choose(total: int, chosen: Any) -> Any:
    return special.gammaln(total + 1) - special.gammaln(chosen + 1) - special.gammaln(total - chosen + 1)
