"""What a splitting run found, as figures and sentences."""

import math
from itertools import pairwise
from typing import Any

from blackbox.rare.finding import Finding, Task
from blackbox.rare.options import MOST_LEVELS
from blackbox.rare.pilot import COARSE_SHARE, Plan
from blackbox.rare.score import Given, describe
from blackbox.rare.stage import GOAL, Level
from blackbox.rare.verdict import about, plain_runs, relative_error, saving_sentence
from blackbox.rare.weights import Weights
from monitors.clock import Clock
from monitors.errors import counted

LEAST_EFFECTIVE = 25
_LEVELS_TOLD = 24
# With a fair score, clones being correlated multiplies the variance by 1 to 5.
_MISLEADING = 20
_FINER_SCORE = (
    "Give a --score that rises in smaller steps towards the event, from variables that the model may have to add. "
    "Splitting can't divide one unlikely step: that needs --method importance."
)


def is_trusted(repetitions: Weights) -> bool:
    return repetitions.effective >= LEAST_EFFECTIVE


def is_misleading(reached: list[Weights], population: int) -> bool:
    """Whether the estimates of the last of these levels vary far more than independent runs would make them."""
    logarithms = [0.0, *(weights.log_mean for weights in reached)]
    ideal = sum(math.expm1(max(before - after, 0.0)) for before, after in pairwise(logarithms)) / population
    return reached[-1].relative_variance > _MISLEADING * math.expm1(min(ideal, 100)) > 0


def explain(finding: Finding, plan: Plan, reached: list[Weights], task: Task) -> None:
    """`reached` has each level's estimates, one from each repetition. A stalled plan's last levels may be missing."""
    clock, rare = task.walker.job.clock, task.walker.job.options.rare
    score = describe(plan.score, clock)
    repetitions = reached[-1].count if reached else 0
    levels = _levels([*plan.levels[: len(reached) - 1], GOAL], reached, clock) if repetitions else []
    finding.figures |= {
        "score": score,
        "adaptive": rare.levels is None,
        "repetitions": repetitions,
        "pilot_runs": plan.runs,
        "levels": levels,
    }
    if rare.score is None:
        scale = "" if isinstance(plan.score, Given) else ", which is 1 where the formula seems met"
        finding.notes.append(f"The score, derived from the formula, is {score}{scale}.")
    if repetitions:
        finding.notes.append(
            f"{counted(repetitions, 'independent repetition')} of {finding.figures['population']:,} runs went through "
            f"{counted(len(levels) - 1, 'fixed level' if rare.levels else 'adaptive level')}. The chance of passing "
            f"each, given the one before: {_level_list(levels)}."
        )
    if plan.stalled not in (None, "max_runs") and finding.stopped_by != "rule":
        finding.warnings.append(_stall(plan, rare.levels is not None))
        remedy = "Add --levels in between, or drop --levels to have them placed." if rare.levels else _FINER_SCORE
        other = "To go on as it is, set --max-runs." if plan.stalled == "too_costly" else "Or it may be impossible."
        finding.advice.append(f"The event was out of reach. {remedy} {other}")
    elif repetitions and is_trusted(reached[-1]):
        _judge_score(finding, rare.levels is not None)
        _count_saving(finding, plan, 1 - task.alpha)
    elif repetitions:
        _explain_too_few(finding, reached[-1])
    if finding.safe_high is not None:
        finding.warnings.append(
            "The repetitions differ far more than their levels explain: runs with the same score have very different "
            "prospects. The estimate may be too low. Confirm it with a --score that uses more of the state, such as "
            "one that falls with time."
        )


def _explain_too_few(finding: Finding, estimates: Weights) -> None:
    repetitions = counted(estimates.count, "repetition")
    remedy = "Give a --score that leads to the event more surely."
    if estimates.count < LEAST_EFFECTIVE:
        cause = f"The sampling stopped after {repetitions}"
    elif estimates.hits < LEAST_EFFECTIVE:
        cause = f"{f'Only {estimates.hits}' if estimates.hits else 'None'} of {repetitions} reached the event"
        remedy = f"The population keeps dying out. {remedy}"
    else:
        cause = (
            f"A few of the {repetitions} carry the estimate: their effective number is "
            f"{math.floor(estimates.effective)}, and the largest is {estimates.largest_share:.0%} of the total"
        )
        remedy = f"There may be a way to the event that the score does not favour. {remedy}"
    finding.warnings.append(
        f"{cause}. That is too few to measure the error, so the interval is a rough pair of bounds."
    )
    if finding.stopped_by == "stalled":
        finding.advice.append(remedy)


def _levels(levels: list[Level], reached: list[Weights], clock: Clock) -> list[dict[str, Any]]:
    entries, before = [], 0.0
    for level, weights in zip(levels, reached, strict=True):
        entry: dict[str, Any] = {"score": None if level == GOAL else level.score}
        if level.by is not None:
            entry["by_time"] = level.by / clock.per_bare
        share = math.exp(weights.log_mean - before) if weights.hits else 0.0
        entries.append(entry | {"probability": min(share, 1.0), "reached": weights.mean})
        before = weights.log_mean
    return entries


def _level_name(level: dict[str, Any]) -> str:
    if level["score"] is None:
        return "the event"
    return f"{level['score']:.6g}" + (f" by time {level['by_time']:.4g}" if "by_time" in level else "")


def _level_list(levels: list[dict[str, Any]]) -> str:
    told = [f"{_level_name(level)} ({level['probability']:.2g})" for level in levels]
    return ", ".join(told if len(told) <= _LEVELS_TOLD else [*told[: _LEVELS_TOLD - 4], "…", *told[-3:]])


def _stall(plan: Plan, fixed: bool) -> str:
    last = f"{plan.levels[-2].score:.6g}" if len(plan.levels) > 1 else None
    if plan.stalled == "too_costly":
        return (
            f"The {'levels are' if fixed else 'score is'} too coarse: only about {plan.hardest_share:.1g} of the runs "
            f"get on from {f'the level {last}' if last else 'the start'}, and measuring that would take very long."
        )
    if plan.stalled == "too_many_levels":
        cause = f"The score rose through {MOST_LEVELS} levels, to {last}, without leading to the event"
    elif fixed:
        cause = f"The population died out {f'after the level {last}' if last else 'before the first level'}"
    else:
        where = f"above {last}" if last else "at all"
        cause = f"The score is too coarse, or at its highest: in {about(plan.room)} runs it never rose {where}"
    return f"{cause}. The rare event is not known to be impossible: only bounds are known."


def _judge_score(finding: Finding, fixed: bool) -> None:
    levels = finding.figures["levels"]
    hardest = min(levels, key=lambda level: level["probability"])
    if hardest["probability"] < COARSE_SHARE:
        finding.warnings.append(
            f"The {'levels are' if fixed else 'score is'} too coarse to save much work before {_level_name(hardest)}: "
            f"only {hardest['probability']:.2g} of the runs get there. "
            + ("Add --levels in between." if fixed else _FINER_SCORE)
        )


def _count_saving(finding: Finding, plan: Plan, confidence: float) -> None:
    if not finding.estimate or not (error := relative_error(finding.estimate, finding.interval)):
        return
    plain = plain_runs(finding.estimate, error, confidence)
    steps = min(plain * plan.steps_per_plain_run, 1e308)
    finding.figures |= {"plain_runs": plain, "plain_steps": steps, "saving": steps / finding.steps}
    if steps > finding.steps:
        finding.notes.append(saving_sentence(steps, "steps", finding.steps))
