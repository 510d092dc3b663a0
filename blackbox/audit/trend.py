"""What a series of periods shows: each period's counts, the changes among them, and the evidence of all together."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.audit.cumulative import confidence_sequence, log_p_values
from blackbox.audit.history import Connection, Tally, read_groups
from blackbox.audit.periods import Period
from blackbox.audit.shift import log_shift_p_values
from blackbox.decide.binomial import Decision, decide
from blackbox.decide.composite import combine
from blackbox.decide.counts import decided_keys
from blackbox.decide.holm import holm
from blackbox.document import decision_keys, p_value_keys
from monitors.syntax import Formula, Probability, operators

SHOWN_PERIODS = 90
BASELINE_PERIODS = 14
MOST_CHANGES = 10  # kept for one period
# A change is looked for in every period, so one look gets only this share of alpha.
CHANGE_SHARE = 0.2

Counts = NDArray[np.int64]


def describe_series(
    connection: Connection, series: str, tally: Tally, formula: Formula, alpha: float, audited: Period | None
) -> dict[str, Any]:
    """A property's `history`."""
    stop = len(tally.periods)
    if audited in tally.periods[:-SHOWN_PERIODS]:
        stop = tally.periods.index(audited) + SHOWN_PERIODS // 2
    first = max(0, stop - SHOWN_PERIODS)
    base = max(0, first - BASELINE_PERIODS)
    keys, groups = read_groups(connection, series, tally.periods[base:stop], len(operators(formula)))
    periods, changes = [], []
    for index in range(first, stop):
        period, since = tally.periods[index], max(0, index - BASELINE_PERIODS)
        periods.append(
            {"period": period.label, "start": period.start.isoformat(), "end": period.end.isoformat()}
            | _period_keys(formula, tally.totals[index], alpha)
        )
        now = np.concatenate([tally.totals[index][None], groups[index - base]])
        before = np.concatenate([tally.totals[since:index].sum(0)[None], groups[since - base : index - base].sum(0)])
        changes += [
            {"period": period.label, "baseline_periods": index - since} | change
            for change in find_changes(formula, keys, now, before, alpha * CHANGE_SHARE)
        ]
    # Always of every stored period: a backfill then only ever adds to the sample, as the guarantee requires.
    cumulative = {"periods": len(tally.periods), "first": tally.periods[0].label, "last": tally.periods[-1].label}
    cumulative |= cumulative_keys(formula, tally.totals.sum(axis=0).tolist(), alpha)
    return {"series": series, "periods": periods, "changes": changes, "cumulative": cumulative}


def find_changes(
    formula: Formula, keys: Sequence[str], now: Counts, before: Counts, risk: float
) -> list[dict[str, Any]]:
    """The significant changes, strongest first. The counts are (1 + groups, operators, 3), the whole leading.

    The whole and the groups get half of the risk each, so that many groups do not hide a change in the whole.
    """
    width = now.shape[1]
    now, before = now.reshape(-1, 3), before.reshape(-1, 3)
    log_p, fell = log_shift_p_values(now, before, only_below=risk)
    tested = np.flatnonzero(now.any(axis=1) & before.any(axis=1))
    families = [rows for rows in (tested[tested < width], tested[tested >= width]) if len(rows)]
    found = []
    for rows in families:
        shared = log_p[rows] + math.log(len(families))
        if shared.min() + math.log(len(rows)) <= math.log(risk):
            corrected = holm([Decision(True, (value, value)) for value in shared.tolist()])
            found += [pair for pair in zip(corrected, rows.tolist(), strict=True) if pair[0].log_p[1] <= math.log(risk)]
    found.sort(key=lambda pair: (pair[1] >= width, pair[0].log_p))
    comparison = formula.comparison if isinstance(formula, Probability) else None
    return [
        {
            "group": json.loads(keys[row // width - 1]) if row >= width else None,
            "operator": row % width,
            "direction": "fell" if fell[row] else "rose",
            "worse": None if comparison is None else bool(fell[row]) == comparison.startswith(">"),
            "now": _count_keys(*now[row].tolist()),
            "before": _count_keys(*before[row].tolist()),
            **p_value_keys(decision),
        }
        for decision, row in found[:MOST_CHANGES]
    ]


def cumulative_keys(formula: Formula, counts: Sequence[Sequence[int]], alpha: float) -> dict[str, Any]:
    parts = operators(formula)
    described = [
        _count_keys(*each) | {"interval": list(confidence_sequence(each[0], each[1], each[2], alpha / len(parts)))}
        for each in counts
    ]
    if any(part.threshold is None for part in parts):
        return decision_keys(None, alpha) | {"verdict": "estimate", "operators": described}
    decisions = (_anytime_decision(part, each, len(parts)) for part, each in zip(parts, counts, strict=True))
    return decision_keys(combine(formula, decisions), alpha) | {"operators": described}


def _anytime_decision(part: Probability, counts: Sequence[int], operator_count: int) -> Decision:
    assert part.comparison is not None and part.threshold is not None
    satisfied, violated, unknown = counts
    fixed = decide(part.comparison, part.threshold, satisfied, violated, unknown)
    if fixed.log_p[1] == -math.inf:  # certain, however it is looked at
        return fixed
    threshold, above = float(part.threshold), fixed.answer == part.comparison.startswith(">")
    kindest = (satisfied + unknown, violated, 0) if above else (satisfied, violated + unknown, 0)
    low, high = (
        min(log_p_values(*each, threshold)[above] + math.log(operator_count), 0.0)
        for each in (kindest, (satisfied, violated, unknown))
    )
    return Decision(fixed.answer, (low, high))


def _period_keys(formula: Formula, totals: Counts, alpha: float) -> dict[str, Any]:
    keys = decided_keys(formula, totals.tolist(), alpha)
    kept = ("traces", "satisfied", "violated", "unknown", "range", "interval")
    described = [{key: operator[key] for key in kept} for operator in keys["operators"]]
    return {key: keys[key] for key in decision_keys(None, alpha)} | {"operators": described}


def _count_keys(satisfied: int, violated: int, unknown: int) -> dict[str, Any]:
    traces = satisfied + violated + unknown
    share = [satisfied / traces, (satisfied + unknown) / traces]
    return {"traces": traces, "satisfied": satisfied, "violated": violated, "unknown": unknown, "range": share}
