"""Importance splitting with a fixed effort at each level.

A rare event is the last of a chain of likelier ones: passing each level of a score. A population of runs goes on to
the next level; those that fail are replaced by clones of those that passed; and the product of the shares that passed
is an unbiased estimate. Clones are correlated, so the shares say too little about its error. The error is taken from
independent repetitions instead, many of which are stepped side by side in the same arrays.
"""

import functools
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from blackbox.decide.binomial import clopper_pearson
from blackbox.generator.seeds import simulator_stream
from blackbox.generator.workers import run_in_order
from blackbox.rare.finding import Finding, Task, stoppable
from blackbox.rare.pilot import Plan, make_plan
from blackbox.rare.runs import Walker
from blackbox.rare.splitting_words import LEAST_EFFECTIVE, explain, is_misleading, is_trusted
from blackbox.rare.stage import GOAL, clone, populate, run_stage
from blackbox.rare.weights import Weights
from monitors.batch import Integers

_RUNS_AT_ONCE = 16_384
_SMALLEST_POPULATION = 64
# The population is this many times the relative variance of one run, were clones independent.
_MARGIN = 8
_SMALLEST_BOUND = 1e-30
# Repetitions for each one that counts. Past this, the score is no use.
_MOST_FRUITLESS = 500


@dataclass(frozen=True)
class Repetitions:
    passed: Integers  # (repetitions, levels) the runs that passed, of the population.
    steps: int


@dataclass(frozen=True)
class Splitting:
    """Called with a number, it does that unit of work."""

    walker: Walker
    plan: Plan
    operator: int
    most_runs: int

    @property
    def population(self) -> int:
        variance = sum((1 - share) / share for share in self.plan.shares)
        return min(max(round(_MARGIN * variance), _SMALLEST_POPULATION), self.plan.room)

    @property
    def repetitions(self) -> int:
        """In each unit."""
        runs = min(_RUNS_AT_ONCE, self.plan.room, self.most_runs // len(self.plan.levels) // 4)
        return min(max(runs // self.population, 1), 64)

    @property
    def units(self) -> int:
        return self.most_runs // (self.repetitions * self.population * len(self.plan.levels))

    def __call__(self, unit: int) -> Repetitions:
        rng, size, score = (
            simulator_stream(self.walker.job.seed, self.operator, 1, unit),
            self.population,
            self.plan.score,
        )
        passed = np.zeros((self.repetitions, len(self.plan.levels)), np.int64)
        population = populate(self.walker, score, size * self.repetitions, rng)
        alive, steps = np.arange(self.repetitions), 0
        for number, level in enumerate(self.plan.levels):
            stage = run_stage(self.walker, score, population, level, rng)
            passed[alive, number] = survivors = np.bincount(stage.origins // size, minlength=len(alive))
            alive, steps = alive[survivors > 0], steps + stage.steps
            if not len(alive):
                break
            population = stage.survivors.take(clone(survivors, size, rng))
        return Repetitions(passed, steps)


def split(task: Task, finding: Finding) -> None:
    options = task.walker.job.options
    plan = None
    reached: list[Weights] = []
    with stoppable(task, finding):
        pilot = functools.partial(make_plan, task.walker, task.number, task.most_runs)
        with closing(run_in_order(pilot, [0], options, task.waiting)) as plans:
            plan = next(plans)
        finding.violations, finding.sightings = plan.violations, plan.sightings
        finding.runs, finding.steps = plan.runs, plan.steps
        # Until the repetitions say more, the pilot's plain runs give a bound.
        finding.interval = plain_interval = clopper_pearson(plan.plain[0], 0, plan.plain[1], task.alpha)
        finding.estimate = plan.plain[0] / plan.plain[1] or None
        walker = task.walker.negated() if plan.violations else task.walker
        work = Splitting(walker, _worth_repeating(plan), task.number, task.most_runs - plan.runs)
        finding.stopped_by = "max-runs" if plan.stalled in (None, "max_runs") else "stalled"
        if plan.stalled and (plan.stalled == "max_runs" or not plan.levels[:-1]):
            return explain(finding, plan, [], task)
        finding.figures["population"] = work.population
        reached = [Weights()] * len(work.plan.levels)
        with closing(run_in_order(work, range(work.units), options, task.waiting)) as units:
            for unit in units:
                with np.errstate(divide="ignore"):
                    products = np.cumsum(np.log(unit.passed / work.population), axis=1)
                reached = [weights.plus(column) for weights, column in zip(reached, products.T, strict=True)]
                _record(finding, unit, work.population, reached, plain_interval, task.alpha)
                if is_trusted(reached[-1]) and reached[-1].is_precise(task.relative_error, task.alpha):
                    finding.stopped_by = "rule"
                    break
                if plan.stalled and reached[-1].count >= 2 * LEAST_EFFECTIVE:
                    break
                if reached[-1].count >= _MOST_FRUITLESS * (1 + reached[-1].effective):
                    finding.stopped_by = "stalled"
                    break
    if plan is not None:
        explain(finding, plan, reached, task)


def _worth_repeating(plan: Plan) -> Plan:
    """Where the goal is out of reach, the levels can only give an upper bound, and that need not be absurdly small."""
    if not plan.stalled:
        return plan
    kept = int(np.sum(np.cumprod(plan.shares) > _SMALLEST_BOUND))
    return replace(plan, levels=(*plan.levels[:kept], GOAL), shares=plan.shares[:kept])


def _record(
    finding: Finding,
    unit: Repetitions,
    population: int,
    reached: list[Weights],
    plain_interval: tuple[float, float],
    alpha: float,
) -> None:
    finding.runs += population * (len(unit.passed) + int(np.count_nonzero(unit.passed[:, :-1])))
    finding.hits += int(unit.passed[:, -1].sum())
    finding.steps += unit.steps
    finding.estimate = reached[-1].mean or None
    last = max((number for number, weights in enumerate(reached) if is_trusted(weights)), default=None)
    if is_trusted(reached[-1]):
        finding.interval = reached[-1].interval(alpha)
    else:
        # The event is no likelier than any level on the way to it.
        high = plain_interval[1] if last is None else reached[last].interval(alpha)[1]
        finding.interval = (reached[-1].sure_lower_bound(alpha), max(high, reached[-1].mean))
    # The pilot's plain runs owe nothing to the score.
    in_doubt = last is not None and is_misleading(reached[: last + 1], population)
    finding.safe_high = max(plain_interval[1], finding.interval[1]) if in_doubt else None
