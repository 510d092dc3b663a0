"""The examples against exact probabilities, through every way to attach a simulator."""

import shlex
import sys
import time
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import blackbox

QUEUE = {"F<=5 q=5": 0.0559818, "F[2,3] q=0": 0.8164030, "q<3 U[1,4] q=2": 0.5653842}
TANDEM = {"F<=26 (sc=7 & sm=7)": 0.0999464, "F[10,12] sm>=3": 0.3441760, "sm<4 U[5,10] sm>=3": 0.4314229}
NESTED = "F<=5 P>=0.3 [ F<=2 q=5 ]"
COMMAND = shlex.quote(sys.executable) + " -S examples/queue_command.py --seed {seed} --runs {runs} --until {horizon}"
MODEL, FUNCTION = "examples/queue_model.py:Queue", "examples/queue_model.py:run"


@pytest.fixture(autouse=True)
def in_the_checkout(root, monkeypatch):
    monkeypatch.chdir(root)


def estimate(path, **options):
    result = blackbox.verify(f"P=? [ {path} ]", **{"seed": 1, **options})
    return result.to_dict()["operators"][0]


def covers(operator, exact):
    return operator["interval"][0] <= exact <= operator["interval"][1]


@pytest.mark.parametrize(
    ("simulator", "path", "exact"),
    [(MODEL, *case) for case in {**QUEUE, NESTED: 0.1418817}.items()]
    + [("examples/tandem.py:Tandem", *case) for case in TANDEM.items()],
)
def test_step_models_find_the_exact_probabilities(simulator, path, exact):
    operator = estimate(path, simulator=simulator)
    assert covers(operator, exact)
    assert operator["interval"][1] - operator["interval"][0] <= 0.02


@pytest.mark.parametrize(("path", "exact"), QUEUE.items())
@pytest.mark.parametrize(
    "attached", [{"simulator": FUNCTION}, {"simulator": "examples/simpy_queue.py:run"}, {"simulator_cmd": COMMAND}]
)
def test_functions_and_commands_find_the_exact_probabilities(attached, path, exact):
    assert covers(estimate(path, epsilon=0.07, confidence=0.99, **attached), exact)


def test_the_cell_cycle_agrees_with_its_matrix_exponential():
    pytest.importorskip("roadrunner")
    mass, most_cyclin = 0.5, 16
    states = [(x, y, a) for x in range(most_cyclin + 1) for y in range(5) for a in range(5)]
    place = {state: number for number, state in enumerate(states)}
    won, lost = len(states), len(states) + 1
    rates = np.zeros((len(states) + 2,) * 2)
    for x, y, a in states:
        for target, rate in {
            (x + 1, y, a): 0.4,
            (x - 1, y, a): (0.04 + y / 10) * x,
            (x, y + 1, a): (10 + 10 * a) * (10 - y) / (10.4 - y),
            (x, y - 1, a): 35 * mass * x * y / (0.4 + y),
            (x, y, a + 1): 0.05 + 2 * (mass * x) ** 4 / (3**4 + (mass * x) ** 4),
            (x, y, a - 1): 0.1 * a,
        }.items():
            rates[place[x, y, a], won if target[1] == 5 else place.get(target, lost)] += rate
    exact = expm(4 * (rates - np.diag(rates.sum(axis=1))))[place[8, 0, 0], won]
    options = {"simulator": "examples/cell_cycle.xml", "const": "T=4", "param": {"mass": mass}, "epsilon": 0.04}
    assert covers(estimate("Cdc20<=4 U<=T APC>=5", **options), exact)
    started_on = {**options, "param": {"APC": 5, "k1": 0}, "max_runs": 20}
    assert estimate("APC=5 & k1=0 & G<=T CycB<=8", **started_on)["satisfied"] == 20


def test_the_fuel_controller_agrees_with_a_count_of_overlapping_faults():
    rng, lost = np.random.default_rng(2), 0
    for _ in range(1500):
        faults = [np.sort(rng.uniform(0, 101, rng.poisson(101 / mean))) for mean in (3, 7, 8)]
        moments = np.unique(np.concatenate([[0, 101], *faults, *(times + 1 for times in faults)]).clip(0, 101))
        middles = (moments[1:] + moments[:-1]) / 2
        out = sum(np.searchsorted(times, middles) > np.searchsorted(times, middles - 1) for times in faults)
        changes = moments[np.flatnonzero(np.diff(out >= 2, prepend=False, append=False))]
        lost += bool((changes[1::2] - changes[::2] > 1 + 1e-9).any())
    simulator = "examples/fuel_controller.py:FuelController"
    rates = {"oxygen": 3, "pressure": 7, "speed": 8}
    found = estimate("!F<=100 G<=1 fuel_rate=0", simulator=simulator, param=rates, epsilon=0.02)
    assert found["estimate"] == pytest.approx(1 - lost / 1500, abs=0.045)
    for parameters, verdict in ((rates, "fails"), ({}, "holds")):
        result = blackbox.verify("P>=0.9 [ !F<=100 G<=1 fuel_rate=0 ]", simulator=simulator, param=parameters, seed=1)
        assert result.verdict == verdict


@pytest.mark.parametrize("method", ["sprt", "ssp", "bayes"])
@pytest.mark.parametrize(
    ("formula", "status"),
    [
        ("P<=0.1 [ F<=5 full ]", 0),
        ("P>0.1 [ F<=5 full ]", 1),
        ("P<0.1 [ F<=5 full ] & !P>=0.9 [ F[2,3] q=0 ]", 0),
        ("P>=0 [ F<=5 full ] => P>=0.9 [ F[2,3] q=0 ]", 1),
        (f"P>=0.1 [ {NESTED} ] <=> P<=0.2 [ {NESTED} ]", 0),
    ],
)
def test_thresholds(cli, method, formula, status):
    ran = cli(formula, "--simulator", MODEL, "--method", method, "--seed", 1, "--json")
    assert ran.status == status
    sampling = ran.document["operators"][-1]["sampling"]
    assert (ran.document["source"], sampling["method"], sampling["seed"]) == ("simulator", method, 1)
    assert "chance of a wrong" in sampling["guarantee"]


def test_a_conjunction_divides_alpha_only():
    formula = "P<0.1 [ F<=5 full ] & !P>=0.9 [ F[2,3] q=0 ]"
    document = blackbox.verify(formula, simulator=MODEL, method="ssp", alpha=0.04, beta=0.03, seed=1).to_dict()
    risks = [(each["sampling"]["alpha"], each["sampling"]["beta"]) for each in document["operators"]]
    assert risks == [(0.02, 0.03), (0.03, 0.02)]


def test_an_inner_probability_on_its_threshold_is_unknown_and_not_guessed():
    class Coin:
        def initial(self, n, rng):
            return {"side": np.zeros(n, dtype=int)}

        def step(self, state, rng):
            return np.where(state["side"], np.inf, 1), {"side": rng.integers(1, 3, len(state["side"]))}

    result = blackbox.verify("P>=0.5 [ P>=0.5 [ F<=1 side=1 ] ]", simulator=Coin, delta=0.05, seed=1)
    assert result.verdict == "inconclusive"
    assert "could not be decided" in result.warnings[0]


def test_two_levels_of_nesting():
    def reaching(length, within):
        rates = np.diag([1.0] * length, 1) + np.diag([2.0] * (length - 1) + [0], -1)
        return expm(within * (rates - np.diag(rates.sum(axis=1))))[:, length]

    # So the innermost operator means q>=4, and so does the one around it, whose window is too short to matter.
    assert reaching(5, 2)[3] < 0.25 and reaching(5, 2)[4] > 0.35
    path = "F<=3 P>=0.5 [ F<=0.01 P>=0.3 [ F<=2 q=5 ] ]"
    assert covers(estimate(path, simulator=MODEL, delta=0.05, confidence=0.999), reaching(4, 3)[0])


@pytest.mark.parametrize(
    ("formula", "attached"),
    [
        ("P<=0.07 [ F<=5 q=5 ]", {"simulator": MODEL}),
        (f"P=? [ {NESTED} ]", {"simulator": MODEL}),
        ("P<=0.1 [ F<=5 q=5 ]", {"simulator": FUNCTION}),
        ("P>=0.5 [ F<=5 q=5 ]", {"simulator_cmd": COMMAND}),
    ],
)
def test_a_seed_gives_the_same_result_for_any_number_of_jobs(formula, attached):
    def operators(**options):
        return blackbox.verify(formula, **attached, **options).to_dict()["operators"]

    first = operators()
    seed = first[0]["sampling"]["seed"]
    assert operators(seed=seed, jobs=3) == first


def test_slow_failing_runs_cause_no_bias():
    def slow_to_fail(rng, horizon):
        ok = rng.random() < 0.5
        time.sleep(0 if ok else 0.01)
        yield {"time": 0, "ok": ok}

    def instant(rng, horizon):
        yield {"time": 0, "ok": rng.random() < 0.5}

    # This rule stops after three satisfying runs in a row: taken as they arrive, they would always be the quick ones.
    options = {"delta": 0.3, "alpha": 0.05, "beta": 0.05}
    verdicts = []
    for seed in range(10):
        parallel = blackbox.verify("P>=0.5 [ ok ]", simulator=slow_to_fail, jobs=2, seed=seed, **options)
        alone = blackbox.verify("P>=0.5 [ ok ]", simulator=instant, seed=seed, **options)
        assert parallel.to_dict()["operators"] == alone.to_dict()["operators"]
        verdicts.append(parallel.verdict)
    assert set(verdicts) == {"holds", "fails"}
    assert covers(estimate("ok", simulator=slow_to_fail, jobs=2, epsilon=0.08), 0.5)


def test_models_that_use_global_generators_are_seeded_and_leave_ours_alone():
    import random

    def careless(rng, horizon):
        yield {"time": 0, "x": random.random() + np.random.random()}

    before = random.getstate()
    alone, parallel = (estimate("x<1", simulator=careless, jobs=jobs, epsilon=0.05) for jobs in (1, 2))
    assert alone == parallel and covers(alone, 0.5)
    assert alone["satisfied"] != estimate("x<1", simulator=careless, epsilon=0.05, seed=2)["satisfied"]
    assert random.getstate() == before


def test_memory_does_not_grow_with_the_number_of_runs():
    class Coin:
        def initial(self, n, rng):
            return {"heads": rng.random(n) < 0.5}

        def step(self, state, rng):
            return np.inf, state

    def peak(runs):
        tracemalloc.start()
        assert estimate("F<=1 heads", simulator=Coin, epsilon=1e-4, max_runs=runs)["traces"] == runs
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(100_000) * 1.5 > peak(1_500_000)
