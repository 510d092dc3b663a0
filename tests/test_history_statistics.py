"""The cumulative evidence and the test for a change, against exact sums, SciPy and simulated years."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from blackbox.audit.cumulative import confidence_sequence, log_evidence_below, log_p_values
from blackbox.audit.shift import log_shift_p_values
from blackbox.audit.trend import cumulative_keys, find_changes
from monitors.parser import parse_property

ALPHA = 0.05


@pytest.mark.parametrize("threshold", [0.01, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("traces", [1, 7, 200])
def test_the_evidence_has_mean_one_on_the_threshold_and_less_above_it(threshold, traces):
    log_wealth = np.array([log_evidence_below(k, traces - k, threshold) for k in range(traces + 1)])

    def mean(probability):
        return np.exp(stats.binom.logpmf(np.arange(traces + 1), traces, probability) + log_wealth).sum()

    assert mean(threshold) == pytest.approx(1, rel=1e-8)
    assert mean((1 + threshold) / 2) < 1


def test_the_evidence_is_the_integral_that_it_claims_to_be():
    def mixture(prior):
        def ratio(q):
            return (q / 0.9) ** 40 * ((1 - q) / 0.1) ** 12 * prior.pdf(q)

        return integrate.quad(ratio, 0, 0.9)[0] / prior.cdf(0.9)

    expected = (mixture(stats.beta(0.5, 0.5)) + mixture(stats.beta(4.5, 0.5))) / 2
    assert math.exp(log_evidence_below(40, 12, 0.9)) == pytest.approx(expected, rel=1e-6)


def test_unknown_traces_never_give_more_evidence_than_any_way_of_settling_them():
    for satisfied, violated, unknown in itertools.product([0, 30, 400], [0, 3, 60], [1, 9]):
        cautious = log_p_values(satisfied, violated, unknown, 0.9)
        for good in range(unknown + 1):
            settled = log_p_values(satisfied + good, violated + unknown - good, 0, 0.9)
            assert cautious[0] >= settled[0] - 1e-9 and cautious[1] >= settled[1] - 1e-9


def test_the_interval_leaves_out_exactly_the_refuted_thresholds():
    thresholds = [1e-6, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 1 - 1e-6]
    for counts in [(0, 0, 0), (0, 0, 5), (1, 0, 0), (0, 9, 0), (50, 2, 3), (900, 100, 0), (10**7, 10**4, 50)]:
        low, high = confidence_sequence(*counts, ALPHA)
        for threshold in thresholds:
            below, above = log_p_values(*counts, threshold)
            assert (below <= math.log(ALPHA)) == (threshold >= high), (counts, threshold)
            assert (above <= math.log(ALPHA)) == (threshold <= low), (counts, threshold)


def decided_years(truth, threshold, per_night, late, years, seed=1):
    """The share of years with any definite verdict on any night: cumulative, and by each night's own exact test.

    A share `late` of the violations, and a tenth as many of the other traces, stay unknown for three nights.
    """
    random = np.random.default_rng(seed)
    satisfied = random.binomial(per_night, truth, (years, 365))
    violated = per_night - satisfied

    def known(outcomes, share):
        delayed = random.binomial(outcomes, share)
        return (outcomes - delayed).cumsum(axis=1) + np.pad(delayed, ((0, 0), (3, 0)))[:, :365].cumsum(axis=1)

    good, bad = known(satisfied, late / 10), known(violated, late)
    alarmed = np.zeros(years, bool)
    for night in range(365):
        # Each side's evidence grows with one count alone, so the years can be searched in order of it.
        traces = per_night * (night + 1)
        for side, counts in enumerate([bad[:, night], good[:, night]]):
            for count in np.unique(counts)[::-1].tolist():
                known_counts = (count, 0) if side else (0, count)
                if log_p_values(*known_counts, traces - count, threshold)[side] > math.log(ALPHA):
                    break
                alarmed |= counts == count
    nightly = (stats.binom.cdf(satisfied, per_night, threshold) <= ALPHA).any(axis=1)
    return alarmed.mean(), nightly.mean()


@pytest.mark.parametrize(
    ("threshold", "per_night", "late"), [(0.99, 20, 0), (0.95, 200, 0), (0.5, 50, 0), (0.95, 200, 0.8)]
)
def test_a_year_on_the_threshold_is_rarely_wrong(threshold, per_night, late):
    cumulative, nightly = decided_years(threshold, threshold, per_night, late, years=2000)
    print(f"threshold {threshold}, {per_night} a night, late {late}: {cumulative:.2%} against {nightly:.2%}")
    assert cumulative <= ALPHA
    assert nightly > 0.9


@pytest.mark.parametrize("truth", [0.93, 0.97])
def test_a_year_off_the_threshold_gets_a_verdict(truth):
    assert decided_years(truth, 0.95, 20, 0.3, years=200)[0] > 0.95


def test_a_quiet_service_gets_an_answer_over_weeks():
    assert ALPHA < 0.99**20  # no night of 20 traces can show 99%
    assert log_p_values(20 * 42, 0, 0, 0.99)[1] <= math.log(ALPHA)


@pytest.mark.parametrize(
    ("formula", "counts", "verdict"),
    [
        ("P>=0.9 [ a ]", [(990, 10, 0)], "holds"),
        ("P>=0.9 [ a ]", [(890, 10, 100)], "inconclusive"),
        ("P>=0.9 [ a ]", [(917, 83, 0)], "inconclusive"),  # a single look would accept it
        ("P<0.9 [ a ]", [(990, 10, 0)], "fails"),
        ("P<=0.000000001 [ a ]", [(2, 1000, 0)], "fails"),
        ("P>=1 [ a ]", [(990, 1, 0)], "fails"),
        ("P>=1 [ a ]", [(990, 0, 0)], "inconclusive"),
        ("P>=0.9 [ a ] & !P>=0.5 [ b ]", [(990, 10, 0), (100, 900, 0)], "holds"),
        ("P=? [ a ]", [(5, 5, 0)], "estimate"),
    ],
)
def test_the_cumulative_verdict_follows_the_formula(formula, counts, verdict):
    assert cumulative_keys(parse_property(formula), counts, ALPHA)["verdict"] == verdict


def test_many_steady_groups_rarely_raise_a_change():
    random, formula = np.random.default_rng(3), parse_property("P>=0.9 [ a ]")
    chances = random.uniform(0.5, 0.99, 200)

    def night(traces):
        good = random.binomial(traces, chances)
        groups = np.stack([good, traces - good, 0 * good], axis=1)
        return np.vstack([groups.sum(axis=0), groups])[:, None]

    flagged = sum(bool(find_changes(formula, ["{}"] * 200, night(100), night(1400), 0.1)) for _ in range(300))
    assert 0 < flagged <= 30


def shift(now, before, **settings):
    logs, fell = log_shift_p_values(np.array([now]), np.array([before]), **settings)
    return math.exp(logs[0]), bool(fell[0])


@pytest.mark.parametrize(
    ("now", "before"),
    [((3, 7), (90, 10)), ((99, 1), (700, 300)), ((0, 5), (5, 0)), ((49_700, 50_300), (700_000, 700_000))],
)
def test_a_change_is_fishers_exact_test(now, before):
    fall, rise = (stats.fisher_exact([now, before], alternative=side).pvalue for side in ("less", "greater"))
    assert shift((*now, 0), (*before, 0)) == (pytest.approx(2 * min(fall, rise), rel=1e-6), fall < rise)


def test_a_change_must_survive_every_way_of_settling_the_unknown_traces():
    settled = [
        shift((20 + a, 25 + 5 - a, 0), (180 + b, 12 + 8 - b, 0))[0] for a, b in itertools.product(range(6), range(9))
    ]
    assert shift((20, 25, 5), (180, 12, 8))[0] == pytest.approx(max(settled))
    assert shift((50, 0, 50), (1000, 0, 0))[0] == 1


def test_skipping_large_p_values_keeps_the_small_ones():
    random = np.random.default_rng(2)
    now, before = random.integers(0, [30, 30, 3], (400, 3)), random.integers(0, [90, 90, 3], (400, 3))
    exact, quick = (log_shift_p_values(now, before, only_below=limit)[0] for limit in (1, 0.01))
    small = exact <= math.log(0.01)
    assert 20 < small.sum() < 380
    assert (quick[small] == exact[small]).all() and (quick >= exact).all()
