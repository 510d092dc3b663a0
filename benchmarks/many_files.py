"""Many one-trace files, against a bare DuckDB read of the same files.

Targets: 10,000 files take at most 3 times the bare read, and 10 times the files cost at most 12 times as much.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import blackbox

FILES = 10_000
ROWS = 30
FORMULA = "P=? [ F<=20 q>=9 ]"
READERS = {"csv": "read_csv", "parquet": "read_parquet", "jsonl": "read_json"}


def write_runs(folder: Path, kind: str, queues: np.ndarray) -> None:
    folder.mkdir()
    for run, queue in enumerate(queues):
        path = folder / f"run{run}.{kind}"
        if kind == "parquet":
            pq.write_table(pa.table({"time": np.arange(ROWS), "q": queue}), path)
        elif kind == "csv":
            path.write_text("time,q\n" + "".join(f"{step},{q}\n" for step, q in enumerate(queue)))
        else:
            path.write_text("".join(f'{{"time": {step}, "q": {q}}}\n' for step, q in enumerate(queue)))


def bare_read(folder: Path, kind: str) -> int:
    with duckdb.connect() as connection:
        query = f"SELECT count(time), sum(q) FROM {READERS[kind]}('{folder}/*.{kind}')"
        return int(connection.execute(query).fetchall()[0][0])


def satisfied(folder: Path) -> int:
    return int(blackbox.verify(folder, FORMULA).to_dict()["operators"][0]["satisfied"])


def best_of_two(work: Callable[[], int], expected: int) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    timings = []
    for _ in range(2):
        wall, cpu = time.perf_counter(), time.process_time()
        answer = work()
        timings.append((time.perf_counter() - wall, time.process_time() - cpu))
        if answer != expected:
            raise SystemExit(f"The answer is {answer}, and should be {expected}.")
    return min(timings)


def main() -> None:
    queues = np.random.default_rng(1).integers(0, 10, (FILES, ROWS))
    print(f"{'format':8}{'files':>7}{'bare s':>9}{'verify s':>10}{'ratio':>7}{'by CPU':>8}{'x 10 files':>12}")
    for kind in READERS:
        fewer = None
        for files in (FILES // 10, FILES):
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch) / "runs"
                write_runs(folder, kind, queues[:files])
                bare, bare_cpu = best_of_two(partial(bare_read, folder, kind), files * ROWS)
                ours, cpu = best_of_two(partial(satisfied, folder), int((queues[:files, :21] >= 9).any(axis=1).sum()))
            growth = f"{ours / fewer:.1f}" if fewer else ""
            print(f"{kind:8}{files:>7,}{bare:>9.2f}{ours:>10.2f}{ours / bare:>7.2f}{cpu / bare_cpu:>8.2f}{growth:>12}")
            fewer = ours


if __name__ == "__main__":
    main()
