"""A run that is paused, cloned and judged piecemeal must get the verdict that the monitor gives its whole trace."""

import numpy as np
import pytest

from blackbox.generator.job import read_job
from blackbox.generator.loading import load_step_model
from blackbox.options import read_options
from blackbox.questions import Question
from blackbox.rare.importance import Weighing
from blackbox.rare.runs import Walker
from blackbox.rare.score import Given, derive_score
from blackbox.rare.stage import GOAL, Level, clone, populate, run_stage
from monitors import syntax
from monitors.batch import Batch
from monitors.clock import SECOND
from monitors.conditions import evaluate
from monitors.monitor import monitor
from monitors.parser import parse_property, parse_term

TRACES, ROWS = 200, 60
PATHS = [
    "F<=3 x=3",
    "F<3 x=3",
    "F=2 a",
    "G<=2 x>0",
    "G[1,2.5] a",
    "a U[1,4] x>=2",
    "a W<=3 x=0",
    "x=3 R<=3 a",
    "F<=4 G<=1 a",
    "!F<=4 G<1.5 x>1",
    "G<=4 F<=1 a",
    "G<=4 (x=3 => F<=1 !a)",
    "F<=4 (x=0 & G<=1 (a | x<2))",
    "(F<=2 x=3) & (F[1,3] x=0)",
    "(F<=1 x=3) <=> (G<=1 a)",
    "a & (F<=2 (x!=1 U<=1 x=3))",
    "F<=5 (x=3 & H<=1 a)",
    "F[2,4] (a S[0.5,2] x=0)",
    "X<=0.5 a",
    "F<=3 (time>=2 & x=3)",
]


class Script:
    """Replays traces with ties, repeated values, and changes exactly on the windows' ends."""

    def __init__(self, tilted):
        rng, self.tilted = np.random.default_rng(0), tilted
        self.delays = rng.choice([0, 0.5, 0.5, 1, 0.25], (TRACES, ROWS))
        self.x, self.a = rng.integers(4, size=(TRACES, ROWS)), rng.random((TRACES, ROWS)) < 0.7

    def at(self, trace, row):
        return {"trace": trace, "row": row, "x": self.x[trace, row], "a": self.a[trace, row]}

    def initial(self, n, rng):
        return self.at(np.arange(n), np.zeros(n, int))

    def step(self, state, rng):
        answer = self.delays[state["trace"], state["row"]], self.at(state["trace"], state["row"] + 1)
        return (*answer, 0.0) if self.tilted else answer

    def whole_verdicts(self, job):
        times = np.cumsum(self.delays, axis=1) - self.delays
        columns = {"x": self.x.ravel(), "a": self.a.ravel(), "time": times.ravel()}
        truths = {part: evaluate(part, columns, TRACES * ROWS) for part in syntax.conditions(job.paths[0])}
        ticks = (times * SECOND).astype(np.int64)
        batch = Batch(np.arange(TRACES + 1) * ROWS, ticks.ravel(), ticks[:, -1], truths)
        verdicts = monitor(job.paths[0], batch, job.clock, job.rows).verdicts
        assert (verdicts.surely == verdicts.possibly).all() and 0 < verdicts.surely.sum() < TRACES
        return verdicts.surely


def walker_for(path, rows, method):
    script = Script(tilted=method == "importance")
    options = read_options({"simulator": script, "method": method, "rows": rows, "seed": 0})
    job = read_job(Question(parse_property(f"P=? [ {path} ]"), options))
    return Walker(load_step_model(options.sampling, "the test"), job, parse_term("row")), script.whole_verdicts(job)


@pytest.mark.parametrize("rows", ["states", "events"])
@pytest.mark.parametrize("path", PATHS)
def test_clones_get_the_verdict_of_the_whole_trace(path, rows):
    walker, expected = walker_for(path, rows, "splitting")
    rng = np.random.default_rng(0)
    derived = derive_score(walker.path, walker.columns(walker.start(TRACES, rng)), walker.job.clock, walker.job.horizon)
    for score, levels in (Given(walker.term), [1, 2, 4, 7, 50]), (derived, [0.3, 0.6, 1, 2]):
        population = populate(walker, score, TRACES, rng)
        for level in [*map(Level, levels), GOAL]:
            survivors = run_stage(walker, score, population, level, rng).survivors
            population = survivors.take(clone(np.array([len(survivors.runs)]), 2 * TRACES, rng))
        assert set(population.runs.state["trace"]) == set(np.flatnonzero(expected))


@pytest.mark.parametrize("rows", ["states", "events"])
@pytest.mark.parametrize("path", PATHS)
def test_weighed_runs_get_the_verdict_of_the_whole_trace(path, rows):
    walker, expected = walker_for(path, rows, "importance")
    assert (Weighing(walker, 0)((0, TRACES)).satisfied == expected).all()


def test_every_survivor_expects_the_same_number_of_clones():
    rng = np.random.default_rng(0)
    copies = np.array([np.bincount(clone(np.array([3, 0, 7]), 10, rng), minlength=10) for _ in range(2000)])
    assert (copies[:, :3].sum(axis=1) == 10).all() and copies.min() >= 1
    np.testing.assert_allclose(copies.mean(axis=0), [10 / 3] * 3 + [10 / 7] * 7, atol=0.05)
