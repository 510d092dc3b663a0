"""What the tests on clusters share. Schedulers and workers are real processes, on the loopback interface."""

import contextlib
import subprocess
import time
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

import blackbox
from ingest.cluster.local import Local, local_cluster, start_module
from monitors.errors import UserError

MEMORY = 10**9
FLAT = "P>=0.5 [ F<=40 done ]"
# The order of rows with equal times decides this one.
NESTED = "P=? [ G<=60 (ask => X (x > 2)) ]"


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@dataclass
class Running:
    local: Local
    client: object

    @property
    def address(self):
        return self.local.address

    def workers(self):
        return sorted(self.client.scheduler_info(n_workers=-1)["workers"])

    def scratch(self):
        return list(self.local.log.parent.glob("*/*/bbverify-*"))

    @contextlib.contextmanager
    def spare_worker(self):
        """One more worker, for a test to spoil or kill."""
        before = self.workers()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with start_module("ingest.cluster.local", str(self.local.log.parent), str(MEMORY), **quiet) as process:
            try:
                process.stdin.write(f"{self.address}\n".encode())
                eventually(lambda: len(self.workers()) > len(before))
                [process.address] = set(self.workers()) - set(before)
                yield process
            finally:
                process.kill()
        eventually(lambda: self.workers() == before)


@contextlib.contextmanager
def running(workers):
    from distributed import Client

    with local_cluster(workers, MEMORY) as local, Client(local.address, set_as_default=False) as client:
        cluster = Running(local, client)
        eventually(lambda: len(cluster.workers()) == workers)
        yield cluster


def outcome(logs, formulas, **options):
    """The documents but for their options, or the error's message."""
    try:
        results = blackbox.verify_all(logs, formulas, **options)
    except UserError as error:
        return str(error)
    return [{key: value for key, value in result.to_dict().items() if key != "options"} for result in results]


def agreed(cluster, logs, formulas=(FLAT, NESTED), **options):
    expected = outcome(logs, list(formulas), **options)
    assert outcome(logs, list(formulas), cluster=cluster.address, **options) == expected
    return expected


def events(rows, traces=40, seed=0):
    """Interleaved traces with many equal times, out of order."""
    rng = np.random.default_rng(seed)
    return pa.table(
        {
            "trace_id": rng.integers(0, traces, rows),
            "time": rng.integers(0, 12, rows) * 10,
            "event": rng.choice(["ask", "wait", "done"], rows, p=[0.1, 0.8, 0.1]),
            "x": rng.integers(0, 20, rows),
        }
    )


def as_csv(table, separator=","):
    lines = [table.column_names, *(row.values() for row in table.to_pylist())]
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)
