"""The same questions without bbverify: SQL written by hand, and pandas with a monitoring library.

Each returns the counts satisfied, violated and unknown.
"""

import time
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

Counts = tuple[int, int, int]


def _query(sql: str) -> Counts:
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        return connection.sql(sql).fetchall()[0]


def scan(path: Path) -> Counts:
    return _query(f"SELECT sum(strlen(trace_id)), bit_xor(epoch_us(time)), sum(q) FROM '{path}'")


def group_by(path: Path) -> Counts:
    """F<=5s q>=8"""
    return _query(f"""
        SELECT count_if(satisfied), count_if(NOT satisfied AND closed), count_if(NOT satisfied AND NOT closed) FROM (
            SELECT coalesce(min(time) FILTER (q >= 8) <= min(time) + INTERVAL 5 SECOND, false) AS satisfied,
                   max(time) >= min(time) + INTERVAL 5 SECOND AS closed
            FROM '{path}' GROUP BY trace_id)""")


def window_query(path: Path) -> Counts:
    """G<=20s (q>=4 => F<=3s q<2), with one window and one GROUP BY."""
    return _query(f"""
        WITH ahead AS (
            SELECT trace_id, time, q, min(CASE WHEN q < 2 THEN time END)
                OVER (PARTITION BY trace_id ORDER BY time DESC ROWS UNBOUNDED PRECEDING) AS next_low
            FROM '{path}'),
        traces AS (
            SELECT min(time) + INTERVAL 20 SECOND AS deadline, max(time) AS stop,
                   min(time) FILTER (q >= 4 AND coalesce(next_low > time + INTERVAL 3 SECOND, true)) AS unanswered
            FROM ahead GROUP BY trace_id),
        verdicts AS (
            SELECT coalesce(unanswered > deadline, true) AND stop >= deadline AS satisfied,
                   coalesce(unanswered <= deadline AND unanswered + INTERVAL 3 SECOND <= stop, false) AS violated
            FROM traces)
        SELECT count_if(satisfied), count_if(violated), count_if(NOT satisfied AND NOT violated) FROM verdicts""")


class Signals:
    """The log as a monitoring library needs it. Ids become integers before the sort, which is pandas at its best."""

    def __init__(self, path: Path) -> None:
        frame = pd.read_parquet(path)
        traces, self.ids = pd.factorize(frame["trace_id"])
        times = frame["time"].to_numpy().astype(np.int64)
        order = np.lexsort((times, traces))
        self.starts = np.searchsorted(traces[order], np.arange(len(self.ids) + 1))
        times = times[order]
        self.seconds = (times - np.repeat(times[self.starts[:-1]], np.diff(self.starts))) / 1e6
        self.queue = frame["q"].to_numpy()[order].astype(np.float64)

    def check(
        self, holds: Callable[[list[float], list[float]], bool], horizon: int, traces: int
    ) -> tuple[dict[str, bool], float]:
        """The first traces' verdicts, and the time that all would take. The library gets only the rows it needs."""
        began = time.perf_counter()
        found = []
        for first, stop in zip(self.starts[:traces].tolist(), self.starts[1:].tolist(), strict=False):
            rows = slice(first, min(stop, first + horizon + 1))
            found.append(holds(self.seconds[rows].tolist(), self.queue[rows].tolist()))
        return dict(zip(self.ids, found, strict=False)), (time.perf_counter() - began) * len(self.ids) / traces


# Halves keep the robustness away from 0, where its sign says nothing.
STL_FLAT = "eventually[0,5](q > 7.5)"
STL_NESTED = "always[0,20]((q > 3.5) implies eventually[0,3](q < 1.5))"


def with_sentil(text: str) -> Callable[[list[float], list[float]], bool]:
    import sentil

    formula = sentil.parse(text)
    return lambda seconds, queue: formula.robustness(sentil.Trace(seconds, {"q": queue})) > 0


def with_rtamt(text: str) -> Callable[[list[float], list[float]], bool]:
    import rtamt

    # Its discrete-time monitor, which is several times faster than its dense-time one.
    specification = rtamt.StlDiscreteTimeOfflineSpecification()
    specification.declare_var("q", "float")
    specification.spec = text
    specification.parse()
    return lambda seconds, queue: specification.evaluate({"time": seconds, "q": queue})[0][1] > 0


def with_reelay() -> Callable[[list[float], list[float]], bool]:
    """G<=20s (q>=4 => O<=3s q<2). Making a monitor is slow, so one serves all traces, flushed between them."""
    import reelay

    monitor = reelay.discrete_timed_monitor(pattern="{q > 3.5} implies once[0:3]{q < 1.5}", condense=False)

    def holds(seconds: list[float], queue: list[float]) -> bool:
        for _ in range(3):
            monitor.update({"q": 3.0})
        return all(monitor.update({"q": value})["value"] for value in queue)

    return holds
