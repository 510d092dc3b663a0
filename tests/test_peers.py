"""Our definite verdicts against two other monitors, on random formulas over regularly sampled traces.

The peers give a robustness whose sign is the verdict. Samples are whole and thresholds are halves, so it is never 0.
Where a peer defines an operator differently, the formula is translated, and a test below pins that difference.
"""

import random

import numpy as np
import pytest
import sentil

from monitors import syntax
from monitors.batch import Batch
from monitors.clock import FOREVER, SECOND, Clock
from monitors.conditions import evaluate
from monitors.monitor import monitor
from monitors.parser import parse_path

WORDS = {"F": "eventually", "G": "always", "O": "once", "H": "historically", "U": "until", "S": "since"}
WORDS |= {"&": "and", "|": "or", "=>": "implies"}
SHARED = (*"FGOHUSUSR!&|", "=>")
LONG_ENOUGH = 20  # the longest trace, plus the farthest that a formula looks back


def random_formula(rng, operators, depth, dialect):
    """The same formula in our syntax and in the peer's."""
    if not depth:
        return (f"({rng.choice('xy')} {rng.choice('<>')} {rng.choice((0.5, 1.5))})",) * 2
    operator = rng.choice(operators)
    depths = rng.sample([depth - 1, rng.randrange(depth)], 2)
    (left, peer_left), (right, peer_right) = (random_formula(rng, operators, each, dialect) for each in depths)
    low, high = sorted((rng.randint(0, 3), rng.randint(0, 4)))
    window = rng.choice(["", f"[0,{high}]", f"[{low},{high}]"]) if operator in "FGOHUSR" else ""
    # A peer's time stops at its last sample, and continuous time doesn't. So "for ever" becomes "long enough".
    peer_window = window or (f"[0,{LONG_ENOUGH}]" if dialect and operator in "FGUR" else "")
    if operator == "!":
        return f"(!{right})", f"(not {peer_right})"
    if operator == "X":
        return f"(X {right})", f"(next {peer_right})"
    if operator == "Y":
        return f"(Y {right})", f"(not (prev (not {peer_right})))"
    if operator in "FGOH":
        return f"({operator}{window} {right})", f"({WORDS[operator]}{peer_window} {peer_right})"
    if operator in ("&", "|", "=>"):
        return f"({left} {operator} {right})", f"({peer_left} {WORDS[operator]} {peer_right})"
    negated = operator == "R"
    if negated:
        peer_left, peer_right = f"(not {peer_left})", f"(not {peer_right})"
    if dialect == "closed guard":
        right = f"({left} {'|' if negated else '&'} {right})"
    word = WORDS["U" if negated else operator] + peer_window
    peer = f"({peer_left} {word} {peer_right})"
    if dialect == "half steps":
        # A goal between two samples is reached through a part of that stretch, so the guard must hold there too.
        peer = f"({peer_left} {word} ({peer_right} and ((between < 0.5) or {peer_left})))"
        peer = f"({peer_right} or {peer})" if window[:2] in ("", "[0") else peer
    return f"({left} {operator}{window} {right})", f"(not {peer})" if negated else peer


def sentil_events(text):
    formula = sentil.parse(text)
    return lambda signals: formula.robustness(sentil.Trace(range(len(signals["x"])), signals))


def sentil_half_steps(text):
    """With whole bounds, a held signal's formulas are constant between samples: one more sample there is exact."""
    formula = sentil.parse(text)

    def robustness(signals):
        halves = range(2 * len(signals["x"]) - 1)
        held = {name: [values[half // 2] for half in halves] for name, values in signals.items()}
        return formula.robustness(
            sentil.Trace([half / 2 for half in halves], {**held, "between": [half % 2 for half in halves]})
        )

    return robustness


def rtamt_specification(text, kind):
    specification = getattr(pytest.importorskip("rtamt", reason="RTAMT supports Python up to 3.12"), kind)()
    for name in "xy":
        specification.declare_var(name, "float")
    specification.spec = text
    specification.parse()
    return specification


def rtamt_events(text):
    specification = rtamt_specification(text, "StlDiscreteTimeSpecification")
    return lambda signals: specification.evaluate({"time": list(range(len(signals["x"]))), **signals})[0][1]


def rtamt_states(text):
    specification = rtamt_specification(text, "StlDenseTimeSpecification")

    def robustness(signals):
        samples = ([name, [list(sample) for sample in enumerate(values)]] for name, values in signals.items())
        time, value = specification.evaluate(*samples)[0]
        return value if time == 0 else None

    return robustness


def random_signals(rng, length):
    return {name: [float(rng.randint(0, 2)) for _ in range(length)] for name in "xy"}


def our_verdicts(text, traces, rows, complete=False):
    path, lengths = parse_path(text), np.array([len(signals["x"]) for signals in traces])
    columns = {name: np.concatenate([signals[name] for signals in traces]) for name in "xy"}
    times = np.concatenate([np.arange(length) for length in lengths]) * SECOND
    observed = np.full(len(traces), FOREVER) if complete else (lengths - 1) * SECOND
    conditions = {part: evaluate(part, columns, len(times)) for part in syntax.conditions(path)}
    found = monitor(path, Batch(np.cumsum([0, *lengths]), times, observed, conditions), Clock(), rows).verdicts
    return [("violated", "unknown", "satisfied")[code] for code in found.surely.astype(int) + found.possibly]


@pytest.mark.parametrize(
    ("peer", "dialect", "operators", "options", "formulas"),
    [
        (sentil_events, None, (*SHARED, "X"), {"rows": "events"}, 1000),
        (sentil_events, None, (*SHARED, "X"), {"rows": "events", "complete": True}, 300),
        (sentil_half_steps, "half steps", SHARED, {"rows": "states"}, 600),
        (rtamt_events, None, (*SHARED, "X", "Y"), {"rows": "events"}, 200),
        (rtamt_states, "closed guard", SHARED, {"rows": "states"}, 200),
    ],
    ids=["sentil-events", "sentil-complete", "sentil-states", "rtamt-events", "rtamt-states"],
)
def test_a_peer_agrees_wherever_our_verdict_is_definite(peer, dialect, operators, options, formulas):
    rng = random.Random(f"{peer.__name__} {options}")
    pairs = {}
    while len(pairs) < formulas:
        ours, theirs = random_formula(rng, operators, rng.randint(1, 3), dialect)
        pairs[ours] = theirs
    compared, disagreements = {"satisfied": 0, "violated": 0}, []
    for ours, theirs in pairs.items():
        traces, robustness_of = [random_signals(rng, rng.randint(2, 12)) for _ in range(6)], peer(theirs)
        for signals, verdict in zip(traces, our_verdicts(ours, traces, **options), strict=True):
            # What we call definite must hold however the trace goes on.
            later = random_signals(rng, 3 * LONG_ENOUGH if dialect else 0)
            robustness = (
                None if verdict == "unknown" else robustness_of({name: signals[name] + later[name] for name in "xy"})
            )
            if robustness is not None:
                compared[verdict] += 1
                if not (robustness > 0 if verdict == "satisfied" else robustness < 0):
                    disagreements.append((ours, signals, verdict, robustness))
    print(f"{formulas} formulas: {compared}")
    assert sorted(disagreements, key=lambda each: len(each[0]))[:3] == []
    assert min(compared.values()) > 2 * formulas


def sentil_dense(text):
    return lambda signals: sentil.parse(text).robustness_dense(sentil.Trace(range(len(signals["x"])), signals))


@pytest.mark.parametrize(
    ("peer", "theirs", "ours", "rows", "verdict", "peer_satisfied"),
    [
        (sentil_events, "eventually[0,9] (x > 5)", "F<=9 x>5", "events", "unknown", False),
        (sentil_events, "always[0,9] (x < 5)", "G<=9 x<5", "events", "unknown", True),
        (rtamt_events, "prev (x > 5)", "Y x>5", "events", "violated", True),
        (rtamt_states, "(x < 1) until (x > 1)", "x<1 U x>1", "states", "satisfied", False),
        (sentil_dense, "(x < 0.5) until (x > 1.5)", "x<0.5 U x>1.5", "states", "satisfied", False),
        (sentil_dense, "once[1,2] (x < 1)", "O[1,2] x<1", "states", "violated", True),
    ],
    ids=[
        "a peer takes the end of the recording for a miss",
        "a peer takes the end of the recording for a success",
        "RTAMT's prev is true at the first sample",
        "RTAMT's dense until needs its guard at the goal too",
        "SENTIL's dense time draws lines between samples",
        "SENTIL's dense time extends the first sample into the past",
    ],
)
def test_known_differences(peer, theirs, ours, rows, verdict, peer_satisfied):
    signals = {"x": [0.0, 2.0, 2.0], "y": [0.0, 0.0, 0.0]}
    assert our_verdicts(ours, [signals], rows) == [verdict]
    assert (peer(theirs)(signals) > 0) == peer_satisfied


def test_rtamt_gives_no_value_where_the_goal_of_a_dense_since_looks_back_before_the_start():
    signals = {"x": [0.0] * 4, "y": [0.0] * 4}
    assert our_verdicts("y<1 S (O[2,3] x<1)", [signals], "states") == ["violated"]
    assert rtamt_states("(y < 1) since (once[2,3] (x < 1))")(signals) is None
