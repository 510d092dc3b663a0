"""What a cluster costs: the standard log on one machine, and on worker processes that share the same cores."""

import os
import time

import psutil

import blackbox
from benchmarks import datasets
from benchmarks.logs import FLAT, NESTED
from ingest.cluster.local import local_cluster

MEMORY = 2 * 10**9


def measure(path: str, processes: list[psutil.Process], **options: str) -> tuple[float, float, object]:
    """The best of three, in seconds on the clock and of CPU, and the counts."""

    def cpu() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    timings = []
    for _ in range(3):
        clock, used = time.perf_counter(), cpu()
        result = blackbox.verify(datasets.standard(), f"P=? [ {path} ]", **options)
        timings.append((time.perf_counter() - clock, cpu() - used))
    return *min(timings), result.to_dict()["operators"]


def main() -> None:
    workers = os.cpu_count() or 1
    with local_cluster(workers, MEMORY) as local:
        everyone = [psutil.Process(), *(psutil.Process(each.pid) for each in (local.scheduler, *local.workers))]
        print(f"{datasets.ROWS:,} rows in one Parquet file, {workers} workers. Seconds, and seconds of CPU.")
        print(f"{'formula':<8}{'one machine':>16}{'cluster':>16}{'ratio':>16}")
        for name, path in (("flat", FLAT), ("nested", NESTED)):
            clock, cpu, expected = measure(path, everyone[:1])
            their_clock, their_cpu, found = measure(path, everyone, cluster=local.address)
            if found != expected:
                raise SystemExit(f"The cluster's answer to {path} differs.")
            cells = [clock, cpu, their_clock, their_cpu, their_clock / clock, their_cpu / cpu]
            print(f"{name:<8}" + "".join(f"{cell:>8.2f}" for cell in cells))


if __name__ == "__main__":
    main()
