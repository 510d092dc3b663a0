"""The stopping rules on scripted outcomes, against published counts and brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from benchmarks.stopping_rules import default_rule
from blackbox.generator.risks import add_up, divide, truth_of
from blackbox.generator.rules.bayes import read_prior
from blackbox.generator.rules.rule import SATISFIED, UNKNOWN, VIOLATED, Sequential
from blackbox.generator.rules.thresholds import Risks, optimal_plan
from monitors.errors import UserError
from monitors.parser import parse_property

QUICK_RULES = [
    (">=0.5", {"method": "sprt", "delta": 0.2, "alpha": 0.1, "beta": 0.1}),
    (">=0.5", {"method": "ssp", "delta": 0.2, "alpha": 0.1, "beta": 0.1}),
    (">=0.5", {"method": "bayes", "bayes_factor": 10}),
    *[("=?", {"method": method, "epsilon": 0.2}) for method in ("clopper-pearson", "chernoff", "wilson", "bayes")],
    ("=?", {"method": "relative", "epsilon": 0.5}),
]


def fed(rule, outcomes):
    test = Sequential(rule)
    test.add(np.asarray(outcomes, dtype=np.int8))
    return test


@pytest.mark.parametrize(("threshold", "runs"), [(0.5, 9), (0.7, 16), (0.8, 24), (0.9, 44), (0.99, 239)])
def test_bayes_factor_stops_where_the_talk_does(threshold, runs):
    test = fed(default_rule(f">={threshold}", method="bayes"), [SATISFIED] * 500)
    assert (test.tally.runs, test.conclusion.above) == (runs, True)


@pytest.mark.parametrize(("confidence", "runs"), [(0.9, 113), (0.95, 148), (0.99, 227), (0.999, 341)])
def test_bayes_interval_stops_where_the_talk_does(confidence, runs):
    test = fed(default_rule("=?", method="bayes", confidence=confidence), [SATISFIED] * 500)
    assert test.tally.runs == runs
    assert test.conclusion.interval == pytest.approx((0.98, 1))
    assert test.conclusion.estimate == pytest.approx((runs + 1) / (runs + 2))


@pytest.mark.parametrize(("outcome", "runs", "above"), [(SATISFIED, 207, True), (VIOLATED, 23, False)])
def test_sprt_reference_counts(outcome, runs, above):
    test = fed(default_rule(">=0.9"), [outcome] * 500)
    assert (test.tally.runs, test.conclusion.above) == (runs, above)


def test_reference_plans():
    assert optimal_plan(0.3, 0.5, Risks(0.2, 0.1)) == (30, 12)
    plan = default_rule(">=0.9", method="ssp")
    assert (plan.planned, plan.cut) == (4861, 4376)
    assert default_rule("=?", method="chernoff").planned == 18_445


def test_a_single_plan_stops_once_the_rest_cannot_matter():
    assert fed(default_rule(">=0.9", method="ssp"), [SATISFIED] * 5000).tally.runs == 4377
    assert fed(default_rule(">=0.9", method="ssp"), [VIOLATED] * 5000).tally.runs == 4861 - 4376


@settings(max_examples=60)
@given(st.integers(0, 17), st.integers(3, 8), *[st.sampled_from([0.01, 0.05, 0.2, 0.4])] * 2)
def test_no_plan_is_smaller_than_the_optimal_one(start, width, wrong_no, wrong_yes):
    low, high = start / 20, min(start + width, 20) / 20

    def cuts(size, slack):
        counts = np.arange(size)
        fits_high = special.bdtr(counts, size, high) <= wrong_no + slack
        return counts[fits_high & (special.bdtrc(counts, size, low) <= wrong_yes + slack)]

    size, cut = optimal_plan(low, high, Risks(wrong_no, wrong_yes))
    assert cut in cuts(size, 1e-12)
    assert not any(len(cuts(smaller, -1e-12)) for smaller in range(1, size))


def test_clopper_pearson_is_narrow_enough_at_every_count():
    size = default_rule("=?").planned

    def widest(runs):
        counts = np.arange(1, runs)
        high = special.betaincinv(counts + 1, runs - counts, 0.975)
        return (high - special.betaincinv(counts, runs - counts + 1, 0.025)).max()

    assert widest(size) <= 0.02 < widest(size - 1)


def test_a_mixture_updates_its_weights():
    def density(p):
        prior = 0.3 * p * (1 - p) ** 7 / special.beta(2, 8) + 0.7 * p**29 * (1 - p) ** 4 / special.beta(30, 5)
        return prior * p**9 * (1 - p) ** 6

    posterior = read_prior("0.3*beta(2,8) + 0.7 x Beta(30, 5)").after(np.array([15]), np.array([9]))
    whole = integrate.quad(density, 0, 1)[0]
    assert posterior.below(0.6)[0] == pytest.approx(integrate.quad(density, 0, 0.6)[0] / whole)
    assert posterior.mean()[0] == pytest.approx(integrate.quad(lambda p: p * density(p), 0, 1)[0] / whole)


@pytest.mark.parametrize("text", ["beta(0,1)", "beta(1)", "beta(1 2,3)", "beta(1,1)+", "normal(0,1)", "0.5*beta(1,1)"])
def test_bad_priors_are_refused(text):
    with pytest.raises(UserError, match="--prior"):
        read_prior(text)


@pytest.mark.parametrize(("bound", "options"), QUICK_RULES)
def test_batches_do_not_move_the_stop(bound, options):
    rng = np.random.default_rng(1)
    for _ in range(10):
        outcomes = rng.choice(3, 400, p=[0.2, 0.03, 0.77]).astype(np.int8)
        whole, pieces = fed(default_rule(bound, **options), outcomes), Sequential(default_rule(bound, **options))
        for piece in np.split(outcomes, np.sort(rng.integers(0, 60, 15))):
            pieces.add(piece)
        assert whole.conclusion is not None
        assert (whole.tally, whole.conclusion) == (pieces.tally, pieces.conclusion)


@pytest.mark.parametrize(("bound", "options"), QUICK_RULES)
def test_unknown_runs_count_both_ways(bound, options):
    outcomes = np.tile([SATISFIED, UNKNOWN, UNKNOWN, UNKNOWN, VIOLATED], 200)
    conclusion = fed(default_rule(bound, **options), outcomes).conclusion
    assert conclusion.above is None
    if bound == "=?":
        assert conclusion.interval[0] < 0.2 < 0.8 < conclusion.interval[1]


def test_a_few_unknown_runs_only_delay_a_verdict():
    with_unknown = fed(default_rule(">=0.9"), [UNKNOWN] * 3 + [SATISFIED] * 500)
    as_violated = fed(default_rule(">=0.9"), [VIOLATED] * 3 + [SATISFIED] * 500)
    assert with_unknown.conclusion.above is True
    assert with_unknown.tally.runs == as_violated.tally.runs > 207


def test_the_default_indifference_never_swallows_the_threshold():
    # One failure in 200 is five times what P>=0.999 allows. A fixed delta of 0.01 would not notice a single one.
    outcomes = np.tile([SATISFIED] * 199 + [VIOLATED], 100)
    assert fed(default_rule(">=0.999"), outcomes).conclusion.above is False


@pytest.mark.parametrize(
    "options", [{"epsilon": 1e-9}, {"method": "chernoff", "epsilon": 1e-300}, {"method": "wilson", "epsilon": 1e-9}]
)
def test_impossible_precision_is_refused(options):
    with pytest.raises(UserError, match="more than"):
        default_rule("=?", **options)


@pytest.mark.parametrize("shape", ["A & B & C", "!(A & B) & C", "A | B & C", "A => (B & !C)", "A <=> (B | C)"])
def test_divided_risks_bound_every_way_to_go_wrong(shape):
    formula = parse_property("".join(f"P>=0.5 [ {part.lower()} ]" if part in "ABC" else part for part in shape))
    asked = Risks(0.03, 0.002)
    shares = divide(formula, asked)
    proved = add_up(formula, iter(shares))
    assert proved.wrong_no <= asked.wrong_no * (1 + 1e-9) and proved.wrong_yes <= asked.wrong_yes * (1 + 1e-9)
    for truths in itertools.product([False, True], repeat=3):
        chances = [share.wrong_no if truth else share.wrong_yes for share, truth in zip(shares, truths, strict=True)]
        whole = truth_of(formula, iter(truths))
        # The operators share runs, so their mistakes may be dependent: one number decides them all, in any overlap.
        for offsets in itertools.product([0, 0.25, 0.5], repeat=3):
            cuts = sorted({*offsets, *np.add(offsets, chances), 1})
            wrong = 0
            for begin, end in itertools.pairwise(cuts):
                found = (truth != (at <= begin < at + p) for truth, at, p in zip(truths, offsets, chances, strict=True))
                wrong += (end - begin) * (truth_of(formula, found) != whole)
            assert wrong <= (proved.wrong_no if whole else proved.wrong_yes) + 1e-12
