"""The rare-event methods against exact probabilities and plain sampling: work, time and coverage.

With --coverage it repeats each estimate over many seeds instead, which takes about twenty minutes for 200.
"""

import argparse
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

import blackbox
from blackbox.faults.answer import answer_faults
from blackbox.faults.cubes import Search, whole_space
from blackbox.faults.options import DEFAULT_LOOP_LIMIT, FaultOptions
from blackbox.faults.parse import load_program
from blackbox.options import read_options

EXAMPLES = Path(__file__).parent.parent / "examples"
QUEUES = {20: 4.00541e-5, 40: 2.91039e-11}
PROGRAMS = {"fault_box": 0.001896, "air_hockey": None, "ten_uniforms": 1014 / math.factorial(10)}
QUEUE_METHODS = ("adaptive levels", "fixed levels", "tilted")
Operator = dict[str, Any]


def simulate(path: str, model: str, parameter: str, **options: Any) -> Operator:
    result = blackbox.verify(None, f"P=? [ {path} ]", simulator=str(EXAMPLES / model), param=parameter, **options)
    return result.to_dict()["operators"][0]


def queue(capacity: int, way: str, **options: Any) -> Operator:
    model, method = "queue_model.py:Queue", "splitting"
    if way == "tilted":
        model, method = "tilted_queue.py:TiltedQueue", "importance"
    elif way == "fixed levels":
        options["levels"] = f"6:{capacity - 2}:2"
    return simulate(f"F<=100 q={capacity}", model, f"capacity={capacity}", method=method, **options)


def philosophers(count: int, method: str, **options: Any) -> Operator:
    return simulate("F<=30 phase=5", "philosophers.py:Philosophers", f"philosophers={count}", method=method, **options)


def program(name: str, depth: int | None, **options: Any) -> Operator:
    result = answer_faults(load_program(EXAMPLES / f"{name}.c"), FaultOptions(depth), read_options(options))
    return result.to_dict()["operators"][0]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def work() -> None:
    heading("Case", "Exact", "Estimate", "95% interval", "Runs", "Times fewer runs", "Times fewer steps", "Seconds")
    cases: list[tuple[str, float | None, Any, tuple[Any, ...]]] = [
        *(
            (f"queue {size}, {way}", exact, queue, (size, way))
            for size, exact in QUEUES.items()
            for way in QUEUE_METHODS
        ),
        ("30 philosophers, plain", None, philosophers, (30, "relative")),
        ("30 philosophers, splitting", None, philosophers, (30, "splitting")),
        ("150 philosophers, splitting", None, philosophers, (150, "splitting")),
        *(
            (name + (", depth 0" if depth == 0 else ""), exact, program, (name, depth))
            for name, exact in PROGRAMS.items()
            for depth in (0, None)
        ),
    ]
    for name, exact, run, arguments in cases:
        started = time.perf_counter()
        operator = run(*arguments, seed=0)
        seconds, sampling = time.perf_counter() - started, operator["sampling"]
        runs = operator["traces"] + sampling.get("search_runs", 0)
        row(
            name,
            f"{exact:.6g}" if exact else "",
            f"{operator['estimate']:.3g}",
            "{:.3g} to {:.3g}".format(*operator["interval"]),
            f"{runs:,}",
            f"{sampling['plain_runs'] / runs:.3g}" if "plain_runs" in sampling else "",
            f"{sampling['saving']:.3g}" if "plain_steps" in sampling else "",
            f"{seconds:.2f}",
        )


def solver_calls(depth: int = 20) -> None:
    heading(f"Solver calls to depth {depth}", "Neither saving", "Safe sibling", "Failing input", "Both")
    for name in PROGRAMS:
        model, calls = load_program(EXAMPLES / f"{name}.c"), []
        for failing, sibling in (False, False), (False, True), (True, False), (True, True):
            rng, cubes = np.random.default_rng(0), whole_space(model.inputs)
            search = Search(model, DEFAULT_LOOP_LIMIT, rng, use_siblings=sibling, use_counterexamples=failing)
            for _ in range(depth):
                cubes = search.deepen(cubes)
            search.finish(cubes)
            calls.append(f"{search.solver_calls:,}")
        row(name, *calls)


def coverage(seeds: int, capacity: int, relative_error: float) -> None:
    heading("Case", "Seeds", "Intervals that cover", "Mean estimate / exact")
    cases: list[tuple[str, float, Any, tuple[Any, ...]]] = [
        *((name, exact, program, (name, None)) for name, exact in PROGRAMS.items() if exact),
        *((f"queue {capacity}, {way}", QUEUES[capacity], queue, (capacity, way)) for way in reversed(QUEUE_METHODS)),
    ]
    for name, exact, run, arguments in cases:
        found = [run(*arguments, seed=seed, relative_error=relative_error) for seed in range(seeds)]
        covered = np.mean([operator["interval"][0] <= exact <= operator["interval"][1] for operator in found])
        row(name, seeds, f"{covered:.1%}", f"{np.mean([operator['estimate'] for operator in found]) / exact:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", type=int, metavar="SEEDS", help="measure coverage over this many seeds")
    parser.add_argument("--capacity", type=int, choices=QUEUES, default=20, help="the queue for --coverage")
    parser.add_argument("--relative-error", type=float, default=0.1, help="the error for --coverage")
    arguments = parser.parse_args()
    if arguments.coverage:
        coverage(arguments.coverage, arguments.capacity, arguments.relative_error)
    else:
        work()
        solver_calls()


if __name__ == "__main__":
    main()
