"""The tandem queue's `F<=26 (sc=7 & sm=7)`: bbverify against a bare NumPy loop, and two jobs against one.

The bare loop steps the same model, with the property written in by hand, and drops decided runs. It is tried with all
runs at once and in batches, and the faster counts.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import blackbox
from examples.tandem import Tandem

EXACT = 0.0999464
SIMULATOR = f"{Path(__file__).parent.parent / 'examples' / 'tandem.py'}:Tandem"


def bare_loop(runs: int, batch: int) -> float:
    model, rng, hits = Tandem(), np.random.default_rng(1), 0
    for first in range(0, runs, batch):
        size = min(batch, runs - first)
        state, clock = model.initial(size, rng), np.zeros(size)
        while len(clock):
            delay, state = model.step(state, rng)
            clock += delay
            in_time = clock <= 26
            hit = in_time & (state["sc"] == 7) & (state["sm"] == 7)
            hits += np.count_nonzero(hit)
            going = in_time & ~hit
            if not going.all():
                kept = np.flatnonzero(going)
                state, clock = {name: values[kept] for name, values in state.items()}, clock[kept]
    return hits / runs


def through_bbverify(runs: int, jobs: int, path: str = "F<=26 (sc=7 & sm=7)") -> float:
    result = blackbox.verify(f"P=? [ {path} ]", simulator=SIMULATOR, epsilon=1e-4, max_runs=runs, jobs=jobs, seed=1)
    operator = result.to_dict()["operators"][0]
    assert operator["traces"] == runs
    return float(operator["estimate"])


def timed(label: str, job: Callable[[], float], runs: int, repeats: int) -> float:
    """The least wall time. The CPU time beside it, workers included, shows whether the machine was quiet."""
    timings = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), sum(os.times()[:4])
        estimate = job()
        timings.append((time.perf_counter() - wall, sum(os.times()[:4]) - cpu))
    wall, cpu = min(timings)
    assert abs(estimate - EXACT) < 5 * (EXACT / runs) ** 0.5, (label, estimate)
    print(f"| {label} | {runs:,} | {wall:.2f} | {cpu:.2f} | {estimate:.4f} |", flush=True)
    return wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=148_900)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    runs, long_run, repeats = arguments.runs, 4 * arguments.runs, arguments.repeats
    through_bbverify(100, 1)  # imports

    print("| What | Runs | Wall seconds | CPU seconds | Estimate |\n|---|---|---|---|---|")
    bare = min(
        timed("bare loop, all at once", lambda: bare_loop(runs, runs), runs, repeats),
        timed("bare loop, batches of 16,384", lambda: bare_loop(runs, 16_384), runs, repeats),
    )
    ours = timed("bbverify", lambda: through_bbverify(runs, 1), runs, repeats)
    nested = "F<=26 G<=0 (sc=7 & sm=7)"
    timed("bbverify, written so that the general monitor is needed", lambda: through_bbverify(runs, 1, nested), runs, 1)
    one = timed("bbverify --jobs 1", lambda: through_bbverify(long_run, 1), long_run, 2)
    two = timed("bbverify --jobs 2", lambda: through_bbverify(long_run, 2), long_run, 2)
    print(f"\nbbverify takes {ours / bare:.2f} times as long as the bare loop (the aim: at most 2).")
    print(f"Two jobs are {one / two:.2f} times as fast as one (the aim: at least 1.6).")


if __name__ == "__main__":
    main()
