"""The two stages in turn: discard what is proved safe, then sample the rest."""

import math
import time
from dataclasses import dataclass

from blackbox.faults.cubes import MOST_SPLITS_OF_AN_INPUT, Cubes, Search, whole_space
from blackbox.faults.options import DEEPEST, DEFAULT_MAX_RUNS, FaultOptions
from blackbox.faults.program import Program
from blackbox.faults.sampling import Tally, failures_needed, sample_more
from blackbox.generator.progress import OutOfTime, progress
from blackbox.generator.seeds import choose_seed, stream
from blackbox.options import Options
from monitors.errors import UserError

# No level is split that has more cubes than this, times the inputs. It bounds the memory.
MOST_CUBE_SIDES = 2_000_000
# Without --depth, a program that intervals say little about should not be split for minutes.
_MOST_CUBES_UNASKED = 40_000
_MOST_EFFORT_UNASKED = 10**8


@dataclass(frozen=True)
class Study:
    seed: int
    search: Search
    cubes: Cubes
    tally: Tally
    stopped_by: str  # rule, max-runs, timeout, interrupt, or stalled: --runs saw no failure.


def study(program: Program, own: FaultOptions, options: Options) -> Study:
    sampling = options.sampling
    if own.runs is not None and sampling.max_runs is not None:
        raise UserError("Both --runs and --max-runs are given. Keep one of them.")
    seed = choose_seed(sampling.seed)
    # Half of the time is kept for the sampling.
    search_ends = time.monotonic() + (sampling.timeout or math.inf) / 2
    needed = failures_needed(options.rare.wanted_error, 1 - sampling.confidence)
    cubes, tally = whole_space(program.inputs), Tally(needed if own.runs is None else None)
    most_runs, rng = own.runs or sampling.max_runs or DEFAULT_MAX_RUNS, stream(seed, 1)

    def status() -> str:
        sampled = f"; {tally.failures:,} of {tally.runs:,} runs failed" if tally.runs else ""
        return f"Depth {cubes.depth}: p* = {cubes.probability:.3g}{sampled}"

    with progress(status, sampling.timeout) as waiting:
        search, stopped_by = Search(program, own.loop_limit, stream(seed, 0), waiting), "rule"
        try:
            while _worth_splitting(cubes, own.depth, needed, search.effort) and time.monotonic() < search_ends:
                cubes = search.deepen(cubes)
            cubes = search.finish(cubes)
            while len(cubes) and not tally.complete and tally.runs < most_runs:
                waiting()
                tally = sample_more(tally, search, cubes, most_runs, rng)
            if len(cubes) and not tally.complete:
                stopped_by = "max-runs" if own.runs is None else "rule" if tally.failures else "stalled"
        except OutOfTime:
            stopped_by = "timeout"
        except KeyboardInterrupt:
            stopped_by = "interrupt"
    return Study(seed, search, cubes, tally, stopped_by)


def _worth_splitting(cubes: Cubes, depth: int | None, needed: int, effort: int) -> bool:
    inputs = len(cubes.inputs)
    if not 0 < len(cubes) * inputs <= MOST_CUBE_SIDES or cubes.depth >= min(DEEPEST, MOST_SPLITS_OF_AN_INPUT * inputs):
        return False
    if depth is not None:
        return cubes.depth < depth
    if len(cubes) > _MOST_CUBES_UNASKED or effort > _MOST_EFFORT_UNASKED:
        return False
    # With this many failures at hand, the sampling takes a few runs for each cube: no more than another level would.
    return int(cubes.witnessed.sum()) < max(needed // 4, 64)
