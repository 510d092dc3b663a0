"""Runs that are stopped early get the verdicts that the general monitor gives on the whole run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import blackbox
from blackbox.generator.function_runs import FunctionRuns
from blackbox.generator.job import read_job
from blackbox.generator.loading import load_simulator
from blackbox.generator.runs import Unit
from blackbox.generator.step_runs import StepRuns
from blackbox.options import read_options
from blackbox.questions import Question
from monitors import syntax
from monitors.batch import Batch
from monitors.clock import FOREVER, SECOND, Clock
from monitors.conditions import evaluate
from monitors.monitor import monitor
from monitors.parser import parse_property

RUNS, ROWS = 24, 50


class Script:
    """Fixed runs with ties, rows on the windows' ends, NaN and absorbing states, as each kind of simulator."""

    def __init__(self, seed, holes=False, absorbing=False):
        rng = np.random.default_rng(seed)
        self.delays = rng.choice([0, 0, 0.1, 0.1, 0.2, 0.5, 1], (RUNS, ROWS))
        if absorbing:
            self.delays[rng.random((RUNS, ROWS)) < 0.04] = np.inf
        self.delays[:, -1] = 100
        self.values = {name: (rng.random((RUNS, ROWS)) < rng.random((RUNS, 1))).astype(float) for name in "ab"}
        for cells in self.values.values():
            cells[rng.random((RUNS, ROWS)) < 0.05 * holes] = np.nan
        self.times = np.round(np.cumsum(np.insert(self.delays, 0, 0, axis=1), axis=1), 1)
        self.made = 0

    def initial(self, n, rng):
        return self._state(np.arange(n), np.zeros(n, dtype=int))

    def step(self, state, rng):
        run, row = state["script"], state["line"]
        return self.delays[run, row], self._state(run, np.minimum(row + 1, ROWS - 1))

    def _state(self, run, row):
        return {"script": run, "line": row, **{name: cells[run, row] for name, cells in self.values.items()}}

    def table(self, rng, horizon):
        run, self.made = self.made, self.made + 1
        return {"time": self.times[run, :-1], **{name: cells[run] for name, cells in self.values.items()}}

    def rows(self, rng, horizon):
        table = self.table(rng, horizon)
        return (dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True))

    def verdicts(self, path, rows, horizon):
        seen = np.round(self.times * SECOND) <= horizon
        lengths = seen.sum(axis=1)
        absorbed = np.isinf(self.times[np.arange(RUNS), lengths])
        columns = {name: cells[seen[:, :-1]] for name, cells in self.values.items()}
        truths = {part: evaluate(part, columns, lengths.sum()) for part in syntax.conditions(path)}
        ticks = np.round(self.times[seen] * SECOND).astype(np.int64)
        batch = Batch(np.cumsum([0, *lengths]), ticks, np.where(absorbed, FOREVER, horizon), truths)
        found = monitor(path, batch, Clock(), rows).verdicts
        return (found.surely.astype(int) + found.possibly).tolist()


conditions = st.sampled_from(["a", "b", "!a", "(a & b)", "(a | !b)", "(a+b<2)", "true", "false"])
windows = st.sampled_from(["", "<=0", "<0", "<=1", "<1", "<=3", ">=1", ">1", "=0.3", "[0.5,2]", "[1,6]"])


def temporal(operands, unary="FG", binary="UR"):
    return st.one_of(
        st.builds("({}{} {})".format, st.sampled_from(unary), windows, operands),
        st.builds("({} {}{} {})".format, operands, st.sampled_from(binary), windows, operands),
    )


flat = st.one_of(temporal(conditions), temporal(conditions).map("!{}".format), st.just("(a W<=2 b)"))
general = st.one_of(
    temporal(st.one_of(conditions, temporal(conditions, "FGOH", "URS"))),
    st.builds("({} | {})".format, flat, flat),
    st.builds("(X{} {})".format, windows, conditions),
    conditions,
)


def job_for(paths, simulator, rows, horizon):
    formula = parse_property(" & ".join(f"P>=0.5 [ {path} ]" for path in paths))
    return read_job(Question(formula, read_options({"simulator": simulator, "rows": rows, "horizon": horizon})))


def check_step_model(paths, script, rows, horizon):
    job = job_for(paths, script, rows, horizon)
    found = StepRuns(load_simulator(job.options.sampling), job, 0)(Unit(1, RUNS)).outcomes
    assert found.tolist() == [script.verdicts(path, rows, job.horizon) for path in job.paths]


scripts = st.builds(Script, st.integers(0, 10**6), st.booleans(), st.booleans())
horizons = st.sampled_from([0.7, 1, 2, 20])
kinds_of_rows = st.sampled_from(["states", "events"])


@settings(max_examples=150)
@given(st.lists(flat, min_size=1, max_size=2), scripts, horizons)
def test_plain_untils_on_a_step_model(paths, script, horizon):
    check_step_model(paths, script, "states", horizon)


@settings(max_examples=100)
@given(st.lists(st.one_of(flat, general), min_size=1, max_size=2), scripts, kinds_of_rows, horizons)
def test_any_formula_on_a_step_model(paths, script, rows, horizon):
    check_step_model(paths, script, rows, horizon)


@settings(max_examples=100)
@given(
    st.lists(st.one_of(flat, flat, general), min_size=1, max_size=2),
    st.builds(Script, st.integers(0, 10**6), st.booleans()),
    st.sampled_from(["rows", "rows", "table"]),
    kinds_of_rows,
    horizons,
)
def test_any_formula_on_a_function(paths, script, form, rows, horizon):
    job = job_for(paths, getattr(script, form), rows, horizon)
    script.made = 0
    done = FunctionRuns(load_simulator(job.options.sampling), job)(Unit(1, RUNS))
    assert done.failure is None
    assert done.outcomes.tolist() == [script.verdicts(path, rows, job.horizon) for path in job.paths]


@pytest.mark.parametrize("form", ["step", "rows"])
@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("a U[0.5,2] b", {}),
        ("G<1 (a | b)", {}),
        ("F<=3 G<=0.5 a", {"time_unit": "h"}),
        ("X<=0.2 a", {}),
        ("G<=3 (a => F<=0.3 b)", {"rows": "events"}),
        ("F (a & b)", {"horizon": 1}),
    ],
)
def test_saved_traces_read_back_to_the_same_verdicts(form, path, options, tmp_path, cli):
    script = Script(3, holes=True, absorbing=form == "step")
    formula, folder = f"P=? [ {path} ]", tmp_path / "runs"
    simulator = script if form == "step" else script.rows
    result = blackbox.verify(formula, simulator=simulator, max_runs=RUNS, save_traces=folder, **options)
    flags = result.to_dict()["notes"][-1].partition(" FORMULA ")[2].split()
    ran = cli(folder, formula, *flags, "--verdicts", tmp_path / "again.csv")
    assert ran.status == 0, ran.err
    again = np.genfromtxt(tmp_path / "again.csv", delimiter=",", dtype=str, usecols=(0, 2), skip_header=1)
    assert dict(np.char.strip(again, '"').tolist()) == dict(result.verdicts[["trace_id", "verdict"]].to_numpy())
    assert len(again) == RUNS and result.verdicts["verdict"].nunique() > 1


class Ticker:
    def __init__(self, delay):
        self.delay, self.steps = delay, 0

    def initial(self, n, rng):
        return {"count": np.zeros(n)}

    def step(self, state, rng):
        self.steps += 1
        state["count"] += 1
        return self.delay, state


@pytest.mark.parametrize(
    ("delay", "path", "unit"),
    [(0.1, "F=0.3 count=3", None), (2 / 3, "F=2 count=3", None), (0.1, "F=100h count=1000", "h")],
)
def test_sums_of_delays_land_on_the_bound(delay, path, unit):
    result = blackbox.verify(f"P=? [ {path} ]", simulator=Ticker(delay), max_runs=1, time_unit=unit)
    assert result.to_dict()["operators"][0]["satisfied"] == 1


@pytest.mark.parametrize(("path", "most"), [("F<=1000 count=5", 7), ("F<=1000 G<=2 count>=5", 33)])
def test_a_run_is_stopped_once_it_is_settled(path, most, monkeypatch):
    # The trial's steps belong to no run.
    monkeypatch.setattr("blackbox.generator.step_runs.check_independence", lambda model, job: None)
    model, made = Ticker(1), []

    def rows(rng, horizon):
        try:
            for count in range(2000):
                made.append(count)
                yield {"time": count, "count": count}
        finally:
            made.append("closed")

    for simulator in (model, rows):
        result = blackbox.verify(f"P=? [ {path} ]", simulator=simulator, max_runs=1)
        assert result.to_dict()["operators"][0]["satisfied"] == 1
    assert model.steps <= most and len(made) <= most + 1 and made[-1] == "closed"
