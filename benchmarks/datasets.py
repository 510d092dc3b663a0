"""The benchmark's logs, seeded, and kept in benchmarks/data/ once made.

A trace is a queue length between 0 and 10, sampled every second, so that monitors of sampled signals can be compared.
"""

import os
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

FOLDER = Path(os.environ.get("BBVERIFY_BENCH_DATA", Path(__file__).parent / "data"))
ROWS, TRACES = 10_000_000, 100_000
FIRST_MICROSECOND = 1_772_323_200_000_000


def traces_table(
    traces: int, length: int, seed: int = 0, *, interleaved: bool = True, start_within: int = 10_000
) -> pa.Table:
    """With starts spread over 10,000 seconds, 1,000 of the standard traces are open at any time."""
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.integers(-3, 4, (traces, length), dtype=np.int8), axis=1, dtype=np.int32)
    queue = np.abs((walk + rng.integers(0, 20, (traces, 1), dtype=np.int32)) % 20 - 10).ravel()
    starts = FIRST_MICROSECOND + rng.integers(0, start_within * 1000, (traces, 1)) * 1000
    times = (starts + np.arange(length) * 1_000_000).ravel()
    order = np.argsort(times, kind="stable") if interleaved else np.arange(len(times))
    numbers = pa.array(rng.permutation(traces) + (seed + 10) * 10**7).cast(pa.string())
    ids = pc.binary_join_element_wise("req", numbers, "-").take(order // length)
    return pa.table({"trace_id": ids, "time": pa.array(times[order], pa.timestamp("us")), "q": queue[order]})


def _kept(name: str, table: Callable[[], pa.Table], columns: str = "*") -> Path:
    path = FOLDER / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".draft-{path.name}")
        with duckdb.connect() as connection:
            connection.register("rows", table())
            connection.execute("SET enable_progress_bar = false")
            connection.execute(f"COPY (SELECT {columns} FROM rows) TO '{draft}'")
        draft.rename(path)
    return path


def standard(extension: str = "parquet") -> Path:
    return _kept(f"standard.{extension}", lambda: traces_table(TRACES, ROWS // TRACES))


def crowded() -> Path:
    """Most traces are open at once. Ids then hardly repeat within a row group, and no hash table fits the cache."""
    return _kept("crowded.parquet", lambda: traces_table(TRACES, ROWS // TRACES, start_within=100))


def tenfold() -> Path:
    for seed in range(10):
        _kept(f"tenfold/part{seed}.parquet", lambda seed=seed: traces_table(TRACES, ROWS // TRACES, seed))
    return FOLDER / "tenfold"


def awkward_shapes() -> dict[str, Path]:
    padding = ", ".join(f"(q + {number})::UTINYINT AS extra{number}" for number in range(197))
    return {
        "5 million traces of 2 rows": _kept("short.parquet", lambda: traces_table(ROWS // 2, 2)),
        "1 trace of 10 million rows": _kept("long.parquet", lambda: traces_table(1, ROWS)),
        "most traces open at once": crowded(),
        "already in order": _kept("ordered.parquet", lambda: traces_table(TRACES, ROWS // TRACES, interleaved=False)),
        "rows shuffled": _kept("shuffled.parquet", _shuffled),
        "200 columns, 3 used": _kept("wide.parquet", lambda: traces_table(TRACES, ROWS // TRACES), f"*, {padding}"),
    }


def _shuffled() -> pa.Table:
    return traces_table(TRACES, ROWS // TRACES).take(np.random.default_rng(0).permutation(ROWS))
