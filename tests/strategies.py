"""Random formulas and logs. Times and bounds are tenths, so rows tie and land on the edges of windows."""

import csv
import random
from fractions import Fraction

from hypothesis import strategies as st

COLUMNS = ("trace_id", "time", "a", "b", "x", "event")
ATOMS = [
    *(
        "a",
        "b",
        "a",
        "b",
        "true",
        "false",
        "b=false",
        "x>1",
        "x<=2",
        "x!=0",
        "2/x>1",
        "abs(x-2)<min(x,2)",
        "x in (0,3)",
    ),
    *('event="ack"', 'event!="send"', 'event in ("ack","")', 'event~"^s"'),
]


def _window(rng, operator):
    low, high = sorted(rng.choice((0, 1, 1, 2, 3, 4, 6)) / 10 for _ in range(2))
    upper = ["", f"<={high}", f"<={high}", f"<{high}"]
    return (
        ""
        if operator == "Y"
        else rng.choice(upper if operator == "W" else [*upper, f">={low}", f">{low}", f"={low}", f"[{low},{high}]"])
    )


def random_condition(rng, depth=1):
    if not depth or rng.random() < 0.6:
        return rng.choice(ATOMS)
    left, right = random_condition(rng, depth - 1), random_condition(rng, depth - 1)
    return rng.choice([f"!({left})", *(f"({left}) {joint} ({right})" for joint in ("&", "|", "=>", "<=>"))])


def random_path(rng, rows="events", depth=3, *, outermost=True):
    if not depth or (not outermost and rng.random() < 0.25):
        return random_condition(rng)
    steps = "XY" if rows == "events" else "X" * outermost
    operator = rng.choice([*"FFGGUUWROHSS", *steps, "!", "&", "|", "=>", "<=>"])
    left, right = (random_path(rng, rows, depth - 1, outermost=False) for _ in range(2))
    if operator in ("&", "|", "=>", "<=>"):
        return f"({left}) {operator} ({right})"
    if operator == "!":
        return f"!({left})"
    return f"{f'({left}) ' if operator in 'UWRS' else ''}{operator}{_window(rng, operator)} ({right})"


def random_flat_path(rng):
    operator = rng.choice("FGUUWR")
    left = f"({random_condition(rng)}) " if operator in "UWR" else ""
    return f"{rng.choice(['', '', '!'])}({left}{operator}{_window(rng, 'W')} ({random_condition(rng)}))"


def random_trace(rng, trace_id, start, most=7):
    rows, time = [], start
    empties = [None] * rng.choice((0, 0, 1))
    for _ in range(rng.randint(1, most)):
        cells = {
            "a": rng.choice([True, True, True, False, *empties]),
            "b": rng.choice([True, False, False, *empties]),
            "x": rng.choice([0.0, 1.0, 2.0, 3.0, *empties]),
            "event": rng.choice(["send", "ack", "idle", *empties]),
        }
        rows.append({"trace_id": trace_id, "time": time, **cells})
        time += Fraction(rng.choice((0, 1, 1, 2, 3)), 10)
    return rows


def random_log(rng, traces=12):
    """Rows in random input order."""
    log = [
        row for place in range(traces) for row in random_trace(rng, f"t{place:02}", Fraction(rng.randint(-3, 9), 10))
    ]
    rng.shuffle(log)
    return log


def write_csv(path, log):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows({**row, "time": float(row["time"])} for row in log)
    return path


# Each example is a seed: a failure is reproduced from one number, and generation stays cheap.
generators = st.integers(0, 2**32).map(random.Random)
