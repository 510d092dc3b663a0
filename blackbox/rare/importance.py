"""Importance sampling: the model favours the rare event, and each run is weighed by how much it was favoured."""

import itertools
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from blackbox.generator.faults import SimulatorError
from blackbox.generator.independence import check_independence
from blackbox.generator.seeds import simulator_stream
from blackbox.generator.workers import run_in_order
from blackbox.rare.finding import Finding, Task, stoppable
from blackbox.rare.history import History
from blackbox.rare.runs import SATISFIED, UNKNOWN, Standstill, Walker
from blackbox.rare.score import Floats
from blackbox.rare.verdict import plain_runs, relative_error, saving_sentence
from blackbox.rare.weights import Weights
from monitors import syntax
from monitors.batch import Booleans
from monitors.errors import counted

_FIRST_UNIT, _LARGEST_UNIT = 1024, 8192
_LEAST_EFFECTIVE = 50
# Tail shapes: past the first the variance may be infinite, so more is asked; past the second no amount will do.
_HEAVY, _HOPELESS = 0.5, 0.7
_LEAST_EFFECTIVE_IF_HEAVY = 1000
_RUNS_BEFORE_GIVING_UP, _HITS_BEFORE_GIVING_UP = 250_000, 50_000
# True ratios average at most 1, so by Markov's inequality they give such a mean once in a million tries at most.
_IMPOSSIBLE_MEAN = 1e6
# Single steps' ratios average 1, less the chance of what the tilt rules out. So many are looked at.
_RATIOS_KEPT, _LOW_MEAN = 100_000, 0.99


@dataclass(frozen=True)
class Weighed:
    satisfied: Booleans
    log_weights: Floats
    steps: int
    sightings: dict[tuple[str, str], bool]
    step_ratios: Weights  # Only the first unit has them.


@dataclass(frozen=True)
class Weighing:
    """Called with a unit's number and size, it makes those runs."""

    walker: Walker
    operator: int

    def __call__(self, unit: tuple[int, int]) -> Weighed:
        walker, (number, size) = self.walker, unit
        if not number:
            check_independence(walker.model, walker.job)
        ratios = [np.empty(0)]
        rng, history = simulator_stream(walker.job.seed, self.operator, number), History()
        runs, ids, steps = walker.start(size, rng), np.arange(size), 0
        satisfied, log_weights = np.zeros(size, bool), np.zeros(size)
        standstill = Standstill(walker, runs.time)
        # Every step past the verdict would add noise to the weight, so the monitor is asked whenever it may have one.
        opens = _window_opens(walker)
        while len(ids):
            steps, arrived = steps + len(ids), runs.time
            runs, wrote, log_ratio = walker.step(runs, history, rng)
            assert log_ratio is not None
            standstill.check(ids, runs.time)
            due = walker.over(runs.time) | (opens is None or (arrived <= opens + 1) & (opens < runs.time))
            due[wrote] = True
            asked = np.flatnonzero(due)
            verdicts = walker.verdicts(history, runs.row[asked], runs.time[asked])
            settled = asked[verdicts != UNKNOWN]
            counts = np.ones(len(ids), bool)
            # Where arriving in a state gave the verdict, the step out of it had no part in that.
            counts[settled] = walker.peek(history, runs.row[settled], arrived[settled] + 1) == UNKNOWN
            log_weights[ids] += np.where(counts, log_ratio, 0.0)
            if not number and steps <= _RATIOS_KEPT:
                ratios.append(log_ratio[counts])
            if len(settled):
                satisfied[ids[asked]] = verdicts == SATISFIED
                staying = np.delete(np.arange(len(ids)), settled)
                runs, ids = runs.take(staying), ids[staying]
        return Weighed(satisfied, log_weights, steps, walker.reader.sightings, Weights().plus(np.concatenate(ratios)))


def _window_opens(walker: Walker) -> int | None:
    """For one operator over plain conditions. Its verdict can only come then, on a new row, or at the horizon."""
    temporal = [part for part in syntax.walk(walker.path) if isinstance(part, syntax.Temporal)]
    if len(temporal) > 1 or (temporal and temporal[0].operator not in "FGUWR"):
        return None
    return walker.job.clock.span(temporal[0].window).low if temporal else 0


def weigh(task: Task, finding: Finding) -> None:
    weights, options = Weights(), task.walker.job.options
    work = Weighing(task.walker, task.number)
    with stoppable(task, finding), closing(run_in_order(work, _units(task.most_runs), options, task.waiting)) as units:
        for unit in units:
            if not weights.count:
                finding.violations = _violations_are_rare(unit, task)
                finding.warnings += _low_ratio_warnings(unit.step_ratios)
            weights = weights.plus(np.where(unit.satisfied != finding.violations, unit.log_weights, -np.inf))
            _check_ratios(unit, weights)
            _record(finding, unit, weights, task.alpha)
            if _is_trusted(weights) and weights.is_precise(task.relative_error, task.alpha):
                break
            unseen = not weights.hits and weights.count >= _RUNS_BEFORE_GIVING_UP and not options.sampling.max_runs
            if unseen or (weights.hits >= _HITS_BEFORE_GIVING_UP and (weights.tail_shape or 0) > _HOPELESS):
                finding.stopped_by = "stalled"
                break
        else:
            finding.stopped_by = "max-runs"
    _explain(finding, weights, 1 - task.alpha)


def _units(most_runs: int) -> Iterator[tuple[int, int]]:
    made = 0
    for number in itertools.count():
        if not (size := min(max(made // 2, _FIRST_UNIT), _LARGEST_UNIT, most_runs - made)):
            return
        yield number, size
        made += size


def _violations_are_rare(unit: Weighed, task: Task) -> bool:
    satisfied, violated = (
        Weights().plus(np.where(unit.satisfied == side, unit.log_weights, -np.inf)) for side in (True, False)
    )
    # The common outcome shows as such only if the tilt leaves it enough runs.
    common = [side for side in (satisfied, violated) if side.mean > 0.5 and side.effective >= 5]
    return common[0] is satisfied if len(common) == 1 else task.expects_violations


def _check_ratios(unit: Weighed, weights: Weights) -> None:
    log_mean = Weights().plus(unit.log_weights).log_mean
    if log_mean > math.log(_IMPOSSIBLE_MEAN) or (_is_trusted(weights) and weights.log_mean > weights.spread(1e-6)):
        raise SimulatorError(
            "The runs' likelihood ratios average more than 1, which true ones can't. The third value of step must be "
            "log(true probability / tilted probability): check its sign."
        )


def _low_ratio_warnings(ratios: Weights) -> list[str]:
    # A strong tilt's true ratios seem to average less too, since the large ones are rarely drawn. Their tail shows it.
    if not _is_trusted(ratios) or ratios.interval(1e-6)[1] >= _LOW_MEAN:
        return []
    return [
        f"The steps' likelihood ratios average {ratios.mean:.2g}, where true ones average 1. That is right only if the "
        "tilt all but rules out steps that can't lead to the event. Otherwise the estimate is too low, perhaps by many "
        "powers of ten, and the verdict is void: check that the ratio covers all that step draws, the delay too."
    ]


def _is_trusted(weights: Weights) -> bool:
    shape = weights.tail_shape
    if shape is None or shape > _HOPELESS:
        return False
    return weights.effective >= (_LEAST_EFFECTIVE_IF_HEAVY if shape > _HEAVY else _LEAST_EFFECTIVE)


def _record(finding: Finding, unit: Weighed, weights: Weights, alpha: float) -> None:
    finding.runs, finding.hits, finding.steps = weights.count, weights.hits, finding.steps + unit.steps
    finding.sightings = {key: seen or finding.sightings.get(key, False) for key, seen in unit.sightings.items()}
    finding.estimate = weights.mean or None
    # The weights that matter most may not have been drawn yet, and nothing bounds them.
    finding.interval = weights.interval(alpha) if _is_trusted(weights) else (weights.sure_lower_bound(alpha), 1.0)


def _explain(finding: Finding, weights: Weights, confidence: float) -> None:
    finding.figures = {"effective_sample_size": weights.effective, "tail_shape": weights.tail_shape}
    if not weights.hits:
        if weights.count:
            finding.advice.append(
                f"None of {counted(weights.count, 'tilted run')} met the rare outcome, and tilted runs give no upper "
                "bound. Tilt the model further towards it, or use --method splitting on the model without its tilt."
            )
        return
    log10_estimate = weights.log_mean / math.log(10)
    finding.figures |= {"largest_weight_share": weights.largest_share, "log10_estimate": log10_estimate}
    finding.notes.append(
        f"{weights.hits:,} of {counted(weights.count, 'tilted run')} met the rare outcome. Their effective sample size "
        f"is {weights.effective:,.0f}."
    )
    if not _is_trusted(weights):
        finding.warnings.append(
            f"A few weights carry the estimate: the effective sample size is {weights.effective:,.0f} of "
            f"{counted(weights.hits, 'hit')}, and the largest is {weights.largest_share:.1%} of the total. The true "
            "probability may be far higher, so no upper bound is given."
        )
        if finding.stopped_by == "stalled":
            finding.advice.append(
                "More runs won't mend these weights. Tilt less, or only in the states that lead to the event, or use "
                "--method splitting on the model without its tilt."
            )
    elif finding.estimate is None:
        finding.notes.append(f"The estimate, 10^{log10_estimate:.2f}, is too small for a floating-point number.")
    elif error := relative_error(finding.estimate, finding.interval):
        plain = plain_runs(finding.estimate, error, confidence)
        finding.figures |= {"plain_runs": plain, "saving": plain / weights.count}
        if plain > weights.count:
            finding.notes.append(saving_sentence(plain, "runs", weights.count))
