import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import blackbox
from blackbox.decide.binomial import Decision, clopper_pearson, decide
from blackbox.decide.composite import combine
from blackbox.decide.counts import decided_keys, group_documents
from blackbox.decide.holm import holm
from blackbox.logs.drift import count_starts, drift_warning, log_fisher
from monitors.clock import Clock
from monitors.parser import parse_property


@pytest.mark.parametrize("threshold", ["0", "0.001", "0.3", "0.5", "0.99", "1"])
@pytest.mark.parametrize("comparison", [">=", ">", "<=", "<"])
def test_against_exact_fractions(comparison, threshold):
    p = Fraction(threshold)
    for s, v, u in itertools.product((0, 1, 2, 7), (0, 1, 2, 7), (0, 1, 3, 150)):
        n = s + v + u
        terms = [math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
        accept, reject = [sum(terms[s + u :]), sum(terms[s:])], [sum(terms[: s + 1]), sum(terms[: s + u + 1])]
        if "<" in comparison:
            accept, reject = reject, accept
        answer = accept[1] < reject[1] or (accept[1] == reject[1] and "=" in comparison)
        ends = accept if answer else reject
        if (comparison, p) in ((">=", 0), ("<=", 1), ("<", 0), (">", 1)):
            answer, ends = "=" in comparison, [0, 0]
        decision = decide(comparison, Decimal(threshold), s, v, u)
        logs = [math.log(end.numerator) - math.log(end.denominator) if end else -math.inf for end in ends]
        assert (decision.answer, decision.log_p) == (answer, pytest.approx(logs, abs=1e-9)), (s, v, u)


def test_the_interval_spans_both_ways_that_unknown_traces_can_go():
    exact = [stats.binomtest(hits, 100).proportion_ci(0.9) for hits in (37, 47)]
    assert clopper_pearson(37, 10, 100, 0.1) == pytest.approx((exact[0].low, exact[1].high))


@pytest.mark.parametrize(
    ("joint", "answers", "expected"),
    [
        ("{} & {}", (True, True), Decision(True, (-5, -1))),
        ("{} & {}", (True, False), Decision(False, (-5, -4))),
        ("{} & {}", (False, False), Decision(False, (-9, -4))),
        ("{} | {}", (False, False), Decision(False, (-5, -1))),
        ("{} | {}", (True, False), Decision(True, (-9, -1))),
        ("{} => {}", (False, True), Decision(True, (-9, -4))),
        ("!{} <=> {}", (True, True), Decision(False, (-5, -1))),
    ],
)
def test_composites(joint, answers, expected):
    formula = parse_property(joint.format("P>0.5 [ a ]", "P>0.5 [ b ]"))
    assert combine(formula, iter([Decision(answers[0], (-9, -1)), Decision(answers[1], (-5, -4))])) == expected


def test_holm():
    corrected = holm([Decision(True, (math.log(p), math.log(p))) for p in (0.04, 0.01, 0.03, 0.6)])
    assert [math.exp(each.log_p[1]) for each in corrected] == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_a_group_fails_only_after_correction():
    groups = {("fine",): [[100, 0, 0]], ("close",): [[84, 16, 0]], ("bad",): [[60, 40, 0]], ("small",): [[9, 1, 0]]}
    documents = group_documents(parse_property("P>=0.9 [ a ]"), ["site"], groups, 0.05)
    assert [(each["key"]["site"], each["verdict"]) for each in documents] == [
        ("bad", "fails"),
        ("close", "inconclusive"),
        ("small", "inconclusive"),
        ("fine", "holds"),
    ]
    assert documents[1]["p_value"][1] < 0.05 < documents[1]["holm_p_value"][1]


@pytest.mark.parametrize(("cut_if_fast", "cut_if_slow"), [(0, 0), (0, 0.3), (0.1, 0)])
def test_error_rates_on_the_threshold_with_truncation_that_depends_on_the_outcome(cut_if_fast, cut_if_slow):
    rng, repetitions, traces = np.random.default_rng(7), 1000, 150
    fast = rng.random(repetitions * traces) < 0.8
    cut = rng.random(len(fast)) < np.where(fast, cut_if_fast, cut_if_slow)
    runs = pd.DataFrame({"run": np.arange(len(fast)), "experiment": np.arange(len(fast)) // traces})
    log = pd.concat([runs.assign(time=0, done=False), runs.assign(time=np.where(fast, 3, 9), done=True)[~cut]])
    groups = blackbox.verify(log, "P>=0.8 [ F<=5 done ]", by="experiment").to_dict()["groups"]
    assert len(groups) == repetitions
    for verdict in ("holds", "fails"):
        wrong = sum(group["operators"][0]["verdict"] == verdict for group in groups)
        assert stats.binomtest(wrong, repetitions, 0.05, alternative="greater").pvalue > 0.01
        assert wrong > 15 or cut_if_fast or cut_if_slow


def drifts(violated, unknown=None):
    verdicts = np.where(unknown if unknown is not None else False, 2, violated.astype(np.int64))
    return drift_warning(count_starts(np.arange(len(verdicts)) * 10**9, verdicts), Clock())


@pytest.mark.parametrize(("traces", "rate"), [(60, 0.5), (500, 0.03), (3000, 0.3)])
def test_independent_traces_rarely_seem_to_drift(traces, rate):
    rng = np.random.default_rng(1)
    late = np.arange(traces) > 0.9 * traces
    # At the end of a log, the slow traces are still unknown.
    alarms = sum(bool(drifts(slow := rng.random(traces) < rate, late & slow & (run % 2 == 0))) for run in range(500))
    assert alarms <= 5


def test_drift_and_bursts_are_found():
    rng, position = np.random.default_rng(2), np.arange(5000)
    assert drifts(rng.random(5000) < 0.05 + 0.06 * position / 5000)
    assert drifts(np.repeat(rng.random(500) < 0.1, 10))
    assert "between about 1999 and 2016, 100% violated" in drifts(
        (rng.random(5000) < 0.01) | ((position >= 2000) & (position < 2020))
    )


def test_fisher_against_scipy():
    for table in ((12, 20, 30, 400), (500, 1000, 40_000, 100_000), (3, 3, 0, 5)):
        exact = stats.hypergeom.logsf(table[0] - 1, table[1] + table[3], table[0] + table[2], table[1])
        assert log_fisher(*table) == pytest.approx(exact, rel=1e-6)


def latencies(milliseconds):
    runs = pd.DataFrame({"run": range(len(milliseconds))})
    return pd.concat([runs.assign(time_ms=0, done=False), runs.assign(time_ms=milliseconds, done=True)])


@pytest.mark.parametrize(
    ("template", "step"),
    [
        ("P>=0.9 [ F<={}ms done ]", -1),
        ("P<0.1 [ F<={}ms done ]", 1),
        ("P>=0.9 [ G<={}ms !done ]", 1),
        ("P<=0.1 [ G<{}ms !done ]", -1),
    ],
)
def test_the_tightest_bound_holds_and_the_next_does_not(template, step):
    log = latencies(np.random.default_rng(3).integers(100, 800, 2000))
    curve = blackbox.verify(log, template.format(500)).to_dict()["operators"][0]["curve"]
    assert curve["summary"] == f"Fails at 500 ms; would hold at {curve['tightest']:.0f} ms."
    assert blackbox.verify(log, template.format(curve["tightest"])).verdict == "holds"
    assert blackbox.verify(log, template.format(curve["tightest"] + step)).verdict != "holds"


def test_the_advised_number_of_traces_settles_it():
    advice = blackbox.verify(latencies([1] * 100), "P>=0.99 [ F<=5 done ]").to_dict()["advice"]
    assert "about 200 more traces" in advice[0]
    formula = parse_property("P>=0.99 [ a ]")
    assert [decided_keys(formula, [[n, 0, 0]], 0.05)["verdict"] for n in (298, 300)] == ["inconclusive", "holds"]


def test_a_trigger_that_fired_at_any_time_is_not_vacuous():
    frame = pd.DataFrame({"run": [1, 1, 2], "time": [0, 1, 0], "ask": [True, False, False], "reply": False})
    operator = blackbox.verify(frame, "P>=0.5 [ F (ask => reply) ]", complete=True).to_dict()["operators"][0]
    assert (operator["satisfied"], operator["vacuous"]) == (2, 1)


@pytest.mark.parametrize("path", ["G<=9 (ask => reply)", "responds(ask, reply, 2)"])
def test_vacuity(path):
    frame = pd.DataFrame({"run": range(10), "time": 0, "ask": [True] * 3 + [False] * 7, "reply": [False] + [True] * 9})
    result = blackbox.verify(frame, f"P>=0.5 [ {path} ]", complete=True)
    assert result.to_dict()["operators"][0]["vacuous"] == 7
    assert any("7 of the 9 satisfying traces" in warning for warning in result.warnings)
    assert not any(
        "trigger" in each for each in blackbox.verify(frame[:4], f"P>=0.5 [ {path} ]", complete=True).warnings
    )
