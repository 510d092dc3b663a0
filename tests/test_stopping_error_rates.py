"""Each rule keeps its promise over 1,000 seeded repetitions, at settings loose enough for mistakes to be common."""

import math

import numpy as np
import pytest
from scipy import special

from benchmarks.stopping_rules import coverage, default_rule, wrong_share
from blackbox.generator.rules.estimates import RelativeError, anytime_interval
from blackbox.generator.rules.rule import Tally

REPETITIONS = 1000


def allowance(risk):
    return 3 * math.sqrt(risk * (1 - risk) / REPETITIONS)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("method", ["sprt", "ssp"])
@pytest.mark.parametrize(
    ("comparison", "threshold", "delta"), [(">=", 0.02, 0.01), ("<=", 0.5, 0.05), (">=", 0.98, 0.01)]
)
def test_error_rates_at_the_edges_of_indifference(method, comparison, threshold, delta, rng):
    rule = default_rule(f"{comparison}{threshold}", method=method, alpha=0.12, beta=0.04, delta=delta)
    holding_side = 1 if comparison == ">=" else -1
    for side, risk in ((holding_side, 0.12), (-holding_side, 0.04)):
        wrong, _ = wrong_share(rule, np.full(REPETITIONS, threshold + side * delta), threshold, rng)
        # The lower bound catches a rule that wastes runs, and alpha and beta changing places.
        assert risk / 2 < wrong <= risk + allowance(risk)


@pytest.mark.parametrize(("threshold", "prior"), [(0.05, (1, 9)), (0.5, (1, 1)), (0.95, (9, 1))])
def test_bayes_factor_errs_rarely_on_average_over_the_prior(threshold, prior, rng):
    rule = default_rule(f">={threshold}", method="bayes", bayes_factor=10, prior=f"beta{prior}")
    drawn = rng.beta(*prior, 10 * REPETITIONS)
    for side in (drawn[drawn >= threshold], drawn[drawn < threshold]):
        # Those that all but touch the threshold would take most of the time, so they are counted as wrong untried.
        tried = side[:REPETITIONS][abs(side[:REPETITIONS] - threshold) > 0.002]
        wrong = wrong_share(rule, tried, threshold, rng)[0] * len(tried)
        assert 0 < wrong <= (0.1 + allowance(0.1)) * REPETITIONS - (REPETITIONS - len(tried))


@pytest.mark.parametrize("probability", [0.005, 0.5, 0.995])
@pytest.mark.parametrize(("method", "epsilon"), [("clopper-pearson", 0.04), ("chernoff", 0.04), ("relative", 0.4)])
def test_coverage(method, epsilon, probability, rng):
    rule = default_rule("=?", method=method, epsilon=epsilon, confidence=0.9)
    assert coverage(rule, np.full(REPETITIONS, probability), rng)[0] >= 0.9 - allowance(0.1)


@pytest.mark.parametrize("prior", [(1, 30), (1, 1), (30, 1)])
def test_bayes_intervals_cover_on_average_over_the_prior(prior, rng):
    rule = default_rule("=?", method="bayes", epsilon=0.06, confidence=0.9, prior=f"beta{prior}")
    assert 0.9 - allowance(0.1) <= coverage(rule, rng.beta(*prior, REPETITIONS), rng)[0] < 0.98


def test_wilson_is_close_in_the_middle_and_falls_short_near_the_ends(rng):
    rule = default_rule("=?", method="wilson", epsilon=0.04)
    assert coverage(rule, np.full(REPETITIONS, 0.5), rng)[0] == pytest.approx(0.95, abs=allowance(0.05))
    for probability in (0.0012, 0.9988):
        assert 0.85 < coverage(rule, np.full(REPETITIONS, probability), rng)[0] < 0.95 - allowance(0.05)


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("risk", [0.4, 0.05, 1e-4])
def test_relative_error_is_exact_at_every_probability(epsilon, risk):
    hits = RelativeError(epsilon, risk).hits
    p = np.concatenate([np.geomspace(1e-7, 0.01, 50), np.linspace(0.01, 0.9999, 1000)])

    def stops_by(runs):
        return np.where(runs >= hits, special.betainc(hits, np.maximum(runs - hits + 1, 1), p), 0)

    soonest, latest = np.ceil((hits - 1) / (p * (1 + epsilon)) + 1), np.floor((hits - 1) / (p * (1 - epsilon)) + 1)
    assert (stops_by(latest) - stops_by(soonest - 1)).min() >= 1 - risk - 1e-9


@pytest.mark.parametrize("probability", [0.02, 0.5])
def test_the_anytime_interval_survives_stopping_at_its_worst_moment(probability, rng):
    looks = np.arange(1, 41)
    misses = np.ones((41, 41), dtype=bool)
    for runs in looks:
        for satisfied in range(runs + 1):
            low, high = anytime_interval(Tally(runs, satisfied), 0.1)
            misses[runs, satisfied] = not low <= probability <= high
    counts = np.cumsum(rng.random((REPETITIONS, 40)) < probability, axis=1)
    assert 0.01 < misses[looks, counts].any(axis=1).mean() <= 0.1
