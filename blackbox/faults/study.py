"""The two stages in turn: discard what is proved safe, then sample the rest."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from blackbox.faults.cubes import MOST_SPLITS_OF_AN_INPUT, Cubes, Search, whole_space
from blackbox.faults.options import DEEPEST, DEFAULT_MAX_RUNS, FaultOptions
from blackbox.faults.program import Program
from blackbox.faults.sampling import Tally, failures_needed, sample_more
from blackbox.generator.seeds import choose_seed, stream
from blackbox.options import Options
from monitors.errors import UserError

# No level is split that has more cubes than this, times the inputs. It bounds the memory.
MOST_CUBE_SIDES = 2_000_000
# Without --depth, a program that intervals say little about should not be split for minutes.
_MOST_CUBES_UNASKED = 40_000


@dataclass(frozen=True)
class Study:
    seed: int
    search: Search
    cubes: Cubes
    tally: Tally
    stopped: str | None  # Why the sampling ended early: max_runs, timeout or interrupt.


def study(
    program: Program, own: FaultOptions, options: Options, progress: Callable[[str], None] = lambda text: None
) -> Study:
    sampling = options.sampling
    if own.runs is not None and sampling.max_runs is not None:
        raise UserError("Both --runs and --max-runs are given. Keep one of them.")
    seed, started = choose_seed(sampling.seed), time.monotonic()
    patience = sampling.timeout or math.inf
    needed = failures_needed(options.rare.relative_error, 1 - sampling.confidence)
    search, cubes = Search(program, own.loop_limit, stream(seed, 0)), whole_space(program.inputs)
    tally = Tally(needed if own.runs is None else None)
    most_runs, rng = own.runs or sampling.max_runs or DEFAULT_MAX_RUNS, stream(seed, 1)
    stopped = None
    try:
        while _worth_splitting(cubes, own.depth, needed) and time.monotonic() - started < patience / 2:
            cubes = search.deepen(cubes)
            progress(f"depth {cubes.depth}: {len(cubes):,} cubes left, p* = {cubes.probability:.3g}")
        cubes = search.finish(cubes)
        while len(cubes) and not tally.complete and tally.runs != own.runs:
            if tally.runs == most_runs or time.monotonic() - started > patience:
                stopped = "max_runs" if tally.runs == most_runs else "timeout"
                break
            tally = sample_more(tally, program, cubes, most_runs, own.loop_limit, rng)
            progress(f"{tally.runs:,} runs, {tally.failures:,} failures")
    except KeyboardInterrupt:
        stopped = "interrupt"
    return Study(seed, search, cubes, tally, stopped)


def _worth_splitting(cubes: Cubes, depth: int | None, needed: int) -> bool:
    inputs = len(cubes.inputs)
    if not 0 < len(cubes) * inputs <= MOST_CUBE_SIDES or cubes.depth >= min(DEEPEST, MOST_SPLITS_OF_AN_INPUT * inputs):
        return False
    if depth is not None:
        return cubes.depth < depth
    # With this many failures at hand, the sampling takes a few runs for each cube: no more than another level would.
    return len(cubes) <= _MOST_CUBES_UNASKED and int(cubes.witnessed.sum()) < max(needed // 4, 64)
