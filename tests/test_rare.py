"""Splitting and importance sampling against exact probabilities, and what they say when they can't succeed."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import blackbox
from blackbox.rare.finding import Finding
from blackbox.rare.options import read_levels
from blackbox.rare.splitting_words import _explain_too_few
from blackbox.rare.weights import Weights
from monitors.errors import UserError

EXAMPLES = Path(__file__).parent.parent / "examples"
Queue = runpy.run_path(EXAMPLES / "queue_model.py")["Queue"]
TiltedQueue = runpy.run_path(EXAMPLES / "tilted_queue.py")["TiltedQueue"]
Philosophers = runpy.run_path(EXAMPLES / "philosophers.py")["Philosophers"]


class Coin:
    """Tossed at each whole time. It shows heads with chance 0.3, or is tilted to."""

    def __init__(self, tilt=None):
        self.tilt = tilt

    def initial(self, n, rng):
        return {"heads": np.ones(n, bool)}

    def step(self, state, rng):
        heads = rng.random(len(state["heads"])) < (self.tilt or 0.3)
        ratio = [np.log(np.where(heads, 0.3 / self.tilt, 0.7 / (1 - self.tilt)))] if self.tilt else []
        return 1.0, {"heads": heads}, *ratio


class Walk:
    """x and y are sums of standard normal steps. With a drift, those of x are tilted."""

    def __init__(self, drift=None, sign=1):
        self.drift, self.sign = drift, sign

    def initial(self, n, rng):
        return {"x": np.zeros(n), "y": np.zeros(n)}

    def step(self, state, rng):
        dx, dy = rng.normal(size=(2, len(state["x"]))) + np.array([[self.drift or 0], [0]])
        ratio = [self.sign * (self.drift**2 / 2 - self.drift * dx)] if self.drift else []
        return 1.0, {"x": state["x"] + dx, "y": state["y"] + dy}, *ratio


class Ruin:
    """From 1, up with chance 1/3, until 0 or 14, where it stays for ever."""

    def initial(self, n, rng):
        return {"x": np.ones(n, int)}

    def step(self, state, rng):
        x = state["x"]
        return np.where(x % 14 == 0, np.inf, 1.0), {"x": x + np.where(rng.random(len(x)) < 1 / 3, 1, -1)}


def check(formula, model, method="splitting", **options):
    settings = {"seed": 1, "relative_error": 0.3, **options}
    return json.loads(blackbox.verify(None, formula, simulator=model, method=method, **settings).to_json())


def estimate(path, model, method="splitting", **options):
    return check(f"P=? [ {path} ]", model, method, **options)["operators"][0]


def covers(operator, exact):
    return operator["verdict"] == "estimate" and operator["interval"][0] <= exact <= operator["interval"][1]


def overflow(capacity, start, end):
    """The queue's chance of being full between two times, by uniformisation."""
    chances = np.eye(capacity + 1)[0]
    for duration, absorbing in (start, False), (end - start, True):
        jump = (np.eye(capacity + 1, k=1) + 2 * np.eye(capacity + 1, k=-1)) / 3
        jump[capacity] *= not absorbing
        jump += np.diag(1 - jump.sum(axis=1))
        powers = [chances]
        for _ in range(600):
            powers.append(powers[-1] @ jump)
        chances = stats.poisson.pmf(np.arange(601), 3 * duration) @ powers
    return chances[capacity]


def streak(tosses, length):
    """The chance of so many heads in a row, where the first toss is heads."""
    runs = np.eye(length + 1)[1]
    for _ in range(tosses - 1):
        runs = np.array([0.7 * runs[:-1].sum(), *(0.3 * runs[:-2]), 0.3 * runs[-2] + runs[-1]])
    return runs[-1]


def test_the_reference_gives_the_published_values():
    assert (overflow(20, 0, 100), overflow(40, 0, 100)) == pytest.approx((4.00541e-5, 2.91039e-11), rel=1e-5, abs=0)


def test_the_rarer_queue_with_no_score_given():
    operator = estimate("F<=100 q=40", Queue(40))
    sampling = operator["sampling"]
    assert covers(operator, 2.91039e-11) and sampling["relative_error"] <= 0.3
    assert sampling["score"] == "q" and sampling["saving"] > 1e6
    shares = [level["probability"] for level in sampling["levels"]]
    assert np.prod(shares) == pytest.approx(operator["estimate"], rel=1e-9, abs=0)
    assert shares[5:-1] == pytest.approx([0.25] * (len(shares) - 6), abs=0.03)


@pytest.mark.parametrize(
    ("path", "model", "exact", "options"),
    [
        ("F<=5 q=20", Queue(20), overflow(20, 0, 5), {}),
        ("F[10,11] q=12", Queue(12), overflow(12, 10, 11), {}),
        ("F<=10 full", Queue(14), overflow(14, 0, 10), {"score": "q"}),
        ("F<=10 q>=14", Queue(14), overflow(14, 0, 10), {"levels": "2:12:2"}),
        ("G<=15 heads", Coin(), 0.3**15, {}),
        ("F<=10 G<=11 heads", Coin(), streak(22, 12), {}),
        ("G<=20 F<=1 heads", Coin(), (np.linalg.matrix_power([[0.3, 0.7], [0.3, 0]], 21)[0].sum()), {}),
        ("F=10 (x>9 & y<-9)", Walk(), stats.norm.sf(9 / 10**0.5) ** 2, {}),
        ("x>0 U x=14", Ruin(), 1 / (2**14 - 1), {"horizon": 2000}),
    ],
)
def test_splitting_meets_exact_values(path, model, exact, options):
    operator = estimate(path, model, confidence=0.999, relative_error=0.5, **options)
    assert covers(operator, exact) and operator["sampling"]["saving"] > 5


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (Queue(8), "splitting", {}),
        (Queue(8), "splitting", {"levels": "2,4,6"}),
        (TiltedQueue(8, patience=0), "importance", {}),
    ],
)
def test_intervals_cover_and_estimates_are_unbiased(model, method, options):
    exact = overflow(8, 0, 2)
    operators = [estimate("F<=2 q=8", model, method, seed=seed, **options) for seed in range(20)]
    assert sum(covers(operator, exact) for operator in operators) >= 17
    estimates = np.array([operator["estimate"] for operator in operators])
    assert abs(estimates.mean() - exact) < 3 * stats.sem(estimates) < 0.1 * exact


def test_philosophers_agree_with_plain_sampling():
    split = estimate("F<=30 phase=5", Philosophers(25), relative_error=0.1)
    plain = estimate("F<=30 eats", Philosophers(25), "relative", relative_error=0.2)
    assert split["interval"][0] < plain["interval"][1] and plain["interval"][0] < split["interval"][1]


def test_neighbours_never_eat_together():
    model, rng, meals = Philosophers(5), np.random.default_rng(0), 0
    state = model.initial(200, rng)
    for _ in range(100):
        state = model.step(state, rng)[1]
        eating = state["phases"] >= 4
        assert not (eating & np.roll(eating, 1, axis=1)).any()
        assert (state["taken"].sum(axis=1) == 2 * eating.sum(axis=1) + (state["phases"] == 3).sum(axis=1)).all()
        meals += eating.sum()
    assert meals


def test_shorter_paths_break_ties_unless_a_window_opens_late():
    def tied(path):
        return any("by_time" in level for level in estimate(path, Philosophers(100))["sampling"]["levels"])

    assert tied("F<=20 phase=4") and not tied("F[1,20] phase=4")


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("P<=1e-5 [ G<=12 heads ]", "holds"),
        ("P<1e-8 [ G<=12 heads ]", "fails"),
        ("P>0 [ G<=12 heads ]", "holds"),
        ("P<=5.3e-7 [ G<=12 heads ]", "inconclusive"),
        ("P>=0.99999 [ F<=12 !heads ]", "holds"),
        ("P>=0.9999999999999999999 [ F<=33 !heads ]", "fails"),
        ("P<=1e-5 [ G<=12 heads ] & !P<=1e-5 [ G<=8 heads ]", "holds"),
    ],
)
@pytest.mark.parametrize(("model", "method"), [(Coin(), "splitting"), (Coin(0.95), "importance")])
def test_thresholds(formula, verdict, model, method):
    assert check(formula, model, method)["verdict"] == verdict


def test_a_rare_violation_is_estimated_as_such():
    document = check("P=? [ G<=5 q<12 ]", Queue(12), confidence=0.999)
    operator, exact = document["operators"][0], overflow(12, 0, 5)
    low, high = operator["sampling"]["violation"]["interval"]
    assert low <= exact <= high < 2 * low and covers(operator, 1 - exact)
    assert "violates" in document["notes"][0]


@pytest.mark.parametrize(
    ("path", "options", "warning", "advice"),
    [
        ("F<=1 full", {}, "too coarse", "--score"),
        ("F<=1 q=15", {"levels": "2"}, "died out after the level 2", "--levels"),
    ],
)
def test_zero_is_never_reported(path, options, warning, advice):
    document = check(f"P=? [ {path} ]", Queue(15), **options)
    operator = document["operators"][0]
    assert (document["verdict"], operator["estimate"]) == ("inconclusive", None)
    assert operator["interval"][0] == 0 < overflow(15, 0, 1) < operator["interval"][1] < 0.5
    assert warning in document["warnings"][0] and advice in document["advice"][0]


def test_a_coarse_score_is_not_ground_through_unasked():
    document = check("P=? [ F<=3 full ]", Queue(7), relative_error=0.001)
    low, high = document["operators"][0]["interval"]
    assert document["verdict"] == "inconclusive" and low < overflow(7, 0, 3) < high
    assert "too coarse" in document["warnings"][0] and "--max-runs" in document["advice"][0]


def test_an_unreachable_event_is_bounded_by_the_last_level():
    document = check("P<=1e-3 [ F<=1 q=9 ]", Queue(7))
    assert document["verdict"] == "holds" and document["operators"][0]["estimate"] is None
    assert document["operators"][0]["interval"][1] == pytest.approx(overflow(7, 0, 1), rel=0.5)


@pytest.mark.parametrize(
    ("path", "model", "exact"),
    [
        ("F<=100 q=40", TiltedQueue(40), 2.91039e-11),
        ("F=1 x>6", Walk(6), stats.norm.sf(6)),
        ("F=16 x>48", Walk(3), stats.norm.sf(12)),
        ("F<=4 G<=11 heads", Coin(0.8), streak(16, 12)),
    ],
)
def test_importance_sampling_meets_exact_values(path, model, exact):
    operator = estimate(path, model, "importance", confidence=0.999)
    assert covers(operator, exact)
    assert 50 <= operator["sampling"]["effective_sample_size"] <= operator["satisfied"]


def test_weights_too_small_for_a_double():
    operator = estimate("F=1 x>50", Walk(50), "importance")
    assert operator["estimate"] is None and operator["interval"][1] > 0
    assert operator["sampling"]["log10_estimate"] == pytest.approx(stats.norm.logsf(50) / np.log(10), abs=0.2)


def test_a_few_heavy_weights_decide_nothing():
    document = check("P<=3e-5 [ F<=100 q=20 ]", TiltedQueue(20, patience=0), "importance")
    operator = document["operators"][0]
    assert document["verdict"] == "inconclusive" and "few weights" in document["warnings"][0]
    assert operator["interval"][0] < 4.00541e-5 < operator["interval"][1]


class Arrivals:
    """A Poisson process of rate 1, perhaps tilted to another. A ratio that is not `whole` leaves out the delay."""

    def __init__(self, rate=1, whole=True):
        self.rate, self.whole = rate, whole

    def initial(self, n, rng):
        return {"n": np.zeros(n, int)}

    def step(self, state, rng):
        delay = rng.exponential(1 / self.rate, len(state["n"]))
        return delay, {"n": state["n"] + 1}, self.whole * (self.rate - 1) * delay - np.log(self.rate)


@pytest.mark.parametrize(
    ("path", "model", "warned"),
    [
        ("F<=5 n>=25", Arrivals(5, whole=False), True),
        ("F<=5 n>=8", Arrivals(1.2, whole=False), True),
        *(("F<=5 n>=15", Arrivals(rate), False) for rate in (2, 3, 5)),
        *(("F=4 x>4", Walk(drift), False) for drift in (1, 2, 6)),
        ("G<=12 heads", Coin(0.95), False),
        ("F<=100 q=20", TiltedQueue(20), False),
    ],
)
def test_ratios_that_average_below_one_get_a_warning(path, model, warned):
    warnings = check(f"P=? [ {path} ]", model, "importance", max_runs=3000)["warnings"]
    assert any("ratios average" in warning for warning in warnings) == warned


class Lots:
    """Wear is 6 times as fast in a bad lot, which the score n does not tell."""

    def initial(self, n, rng):
        return {"n": np.zeros(n, int), "bad": rng.random(n) < 0.002}

    def step(self, state, rng):
        worn = rng.random(len(state["n"])) < np.where(state["bad"], 0.9, 0.15)
        return 1.0, {"n": state["n"] + worn, "bad": state["bad"]}


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("P<=0.002 [ F<=6 n>=6 ]", "inconclusive"),
        ("P>=0.998 [ G<=6 n<6 ]", "inconclusive"),
        ("P<=1e-4 [ F<=6 n>=6 ]", "fails"),
        ("P<=0.1 [ F<=6 n>=6 ]", "holds"),
        ("P=? [ F<=6 n>=6 ]", "estimate"),
    ],
)
def test_an_estimate_that_may_be_too_low_gives_no_upper_bound(formula, verdict, monkeypatch):
    monkeypatch.setattr("blackbox.rare.splitting_words._MISLEADING", 2)
    document = check(formula, Lots())
    assert document["verdict"] == verdict and any("may be too low" in line for line in document["warnings"])
    assert any("bound from plain runs" in line for line in document["advice"]) == (verdict == "inconclusive")


def test_a_tiny_threshold_is_not_said_to_cover_sudden_causes():
    def noted(threshold):
        document = check(f"P<={threshold} [ G<=15 heads ]", Coin())
        assert document["verdict"] == "holds"
        return any("single step" in note for note in document["notes"])

    assert noted(1e-7) and not noted(0.01)


@pytest.mark.parametrize(
    ("logarithms", "words"),
    [
        ([0] * 3, "stopped after 3 repetitions"),
        ([0] * 3 + [-np.inf] * 97, "Only 3 of 100"),
        ([0] + [-20] * 99, "A few of the 100 repetitions carry"),
    ],
)
def test_too_few_repetitions_are_told_by_their_cause(logarithms, words):
    _explain_too_few(finding := Finding(), Weights().plus(np.array(logarithms, float)))
    assert words in finding.warnings[0]


def test_tilted_runs_without_a_hit_bound_nothing():
    document = check("P<=0.01 [ F=1 x>3 ]", Walk(-3), "importance", max_runs=2000)
    assert (document["verdict"], document["operators"][0]["interval"]) == ("inconclusive", [0, 1])


@pytest.mark.parametrize(("model", "method"), [(Coin(), "splitting"), (Coin(0.9), "importance")])
@pytest.mark.parametrize("most", [1, 700, 30_000])
def test_max_runs(model, method, most):
    document = check("P=? [ G<=8 heads ]", model, method, max_runs=most, relative_error=0.001)
    operator = document["operators"][0]
    assert (document["verdict"], operator["sampling"]["stopped_by"]) == ("inconclusive", "max-runs")
    assert 0 < operator["traces"] <= most and "--max-runs" in document["advice"][0]
    assert operator["interval"][0] <= 0.3**8 <= operator["interval"][1]


@pytest.mark.parametrize("patience", [0, 300])
def test_an_interrupt_decides_nothing_and_keeps_what_is_known(patience):
    class Impatient(Coin):
        steps = 0

        def step(self, state, rng):
            self.steps += 1
            if self.steps > patience:
                raise KeyboardInterrupt
            return super().step(state, rng)

    document = check("P<=0.5 [ G<=5 heads ] & P<=0.5 [ G<=6 heads ]", Impatient(), relative_error=1e-4)
    first, second = document["operators"]
    assert document["verdict"] == "inconclusive" and second["sampling"]["stopped_by"] == "interrupt"
    assert first["estimate"] == (pytest.approx(0.3**5, rel=0.1) if patience else None)


def test_a_timeout_ends_endless_work():
    operator = estimate("G<=8 heads", Coin(), relative_error=1e-6, timeout=0.05)
    assert (operator["verdict"], operator["sampling"]["stopped_by"]) == ("inconclusive", "timeout")


@pytest.mark.parametrize(
    ("simulator", "method"), [("queue_model.py:Queue", "splitting"), ("tilted_queue.py:TiltedQueue", "importance")]
)
def test_jobs_do_not_change_the_result(cli, simulator, method):
    flags = ["--simulator", EXAMPLES / simulator, "--param", "capacity=6", "--method", method, "--seed", 3, "--json"]
    one, two = (cli("P=? [ F<=9 q=6 ]", *flags, "--relative-error", 0.03, "--jobs", jobs) for jobs in (1, 2))
    assert one.status == 0 and one.document["operators"] == two.document["operators"]


class Frozen(Coin):
    def step(self, state, rng):
        return 0.0, state


@pytest.mark.parametrize(
    ("path", "model", "options", "expected"),
    [
        ("F q=5", Queue(), {}, "no time bound"),
        ("F q=5", Queue(), {"horizon": 1}, "raise --horizon"),
        ("F<=1 1/q>2", Queue(), {}, "divided by zero"),
        ("F<=5 P>=0.3 [ F<=2 q=5 ]", Queue(), {}, "P inside a path"),
        ("F<=1 q=5", lambda rng, horizon: [], {}, "needs a step model"),
        ("F<=1 q=5", Queue(), {"score": "length"}, 'no column "length"'),
        ("F<=1 q=5", Queue(), {"score": "q >"}, "--score"),
        ("F<=1 q=5", Queue(), {"score": "3"}, "never changes"),
        ("F<=1 q=5", Queue(), {"save_traces": "runs"}, "steered"),
        ("F<=1 q=5", Queue(), {"method": "importance"}, "third value"),
        ("F<=1 q=5", TiltedQueue(), {}, "--method importance"),
        ("F=1 x>6", Walk(6, sign=-1), {"method": "importance"}, "check its sign"),
        ("F<=1 !heads", Frozen(), {"max_runs": 5}, "never advances"),
    ],
)
def test_refusals(path, model, options, expected, monkeypatch):
    monkeypatch.setattr("blackbox.rare.runs.MOST_STEPS_AT_ONCE", 100)
    with pytest.raises(UserError, match=expected):
        estimate(path, model, **options)


def test_levels_are_read():
    assert read_levels("-1, 0.1:0.3:0.1,7") == (-1, 0.1, 0.2, 0.3, 7)
    for text in ("", "a", "3,2", "1,1", "nan", "inf", "1:2", "1:5:0", "5:1:1", "0:1:1e-30", "1e999999999"):
        with pytest.raises(UserError, match="--levels"):
            read_levels(text)
