"""Units of work on a Dask cluster, taken in the order assigned.

A simulator never runs inside a Dask worker, where a hang could not be stopped, a crash would be retried elsewhere, and
threads would share its global state. Each worker thread starts a host, which runs units as `--jobs` does.
"""

import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar

from blackbox.generator.processes import how_it_ended, in_processes
from blackbox.generator.shipping import Shipment, pack, unpack
from blackbox.generator.watchdog import CHECK_EVERY, Lost
from blackbox.options import Options
from ingest.cluster.calls import stop_if_abandoned, worker_address, worker_folder
from ingest.cluster.connection import Pending, connect
from ingest.cluster.local import start_module
from ingest.session import open_session
from monitors.errors import UserError

Unit = TypeVar("Unit")
Done = TypeVar("Done")

# Units for each worker thread that are handed out before their turn, so that none waits for the client.
_AHEAD = 3


def in_cluster(
    work: Callable[[Unit], Done], units: Iterable[Unit], options: Options, waiting: Callable[[], None]
) -> Generator[Done, None, None]:
    """As `workers.run_in_order`."""
    shipment, resources, jobs = pack(work, options.sampling), options.resources, options.sampling.jobs
    here = replace(resources, cluster=None, threads=jobs if jobs > 1 else resources.threads)
    with open_session(here) as machine, connect(resources, machine) as cluster:
        upcoming = enumerate(units)
        hosts: dict[str, Pending] = {}
        assigned: deque[Pending] = deque()
        while True:
            slots = cluster.slots
            for number, unit in islice(upcoming, max(_AHEAD * len(slots) - len(assigned), 0)):
                worker = slots[number % len(slots)]
                if worker not in hosts:
                    hosts[worker] = cluster.submit(_Hosts, near=worker, shipment=shipment)
                assigned.append(cluster.submit(_simulate, hosts[worker], near=worker, unit=pickle.dumps(unit)))
            if not assigned:
                return
            done, error = pickle.loads(cluster.result(assigned.popleft(), waiting))
            if error is not None:
                raise error
            yield done


class _Host:
    """A process that has loaded the simulator. It is killed when the last reference to this goes."""

    def __init__(self, shipment: Shipment) -> None:
        folder = tempfile.mkdtemp(prefix="bbverify-", dir=worker_folder())
        self._process = start_module(__name__, folder, worker_address(), stdout=subprocess.PIPE)
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.end = weakref.finalize(self, _end, self._process, folder)
        threading.Thread(target=_relay, args=(self._process.stdout, self._replies.put), daemon=True).start()
        self._send(pickle.dumps(shipment))

    def run(self, unit: bytes) -> bytes:
        self._send(unit)
        while True:
            try:
                reply = self._replies.get(timeout=CHECK_EVERY)
                break
            except queue.Empty:
                stop_if_abandoned()
        if reply is not None:
            return reply
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.end()
        return pickle.dumps((None, Lost(f"The simulator's process {how_it_ended(self._process.returncode)}.")))

    def _send(self, message: bytes) -> None:
        assert self._process.stdin is not None
        # A host that has died is found out by the end of its replies.
        with contextlib.suppress(OSError):
            _write(self._process.stdin, message)


class _Hosts:
    """A worker's idle hosts. They end when Dask drops this: at the latest, when the client goes."""

    def __init__(self, shipment: Shipment) -> None:
        self.shipment = shipment
        self.idle: deque[_Host] = deque()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Hosts, (self.shipment,)


def _simulate(hosts: _Hosts, *, unit: bytes) -> bytes:
    try:
        host = hosts.idle.pop()
    except IndexError:
        host = _Host(hosts.shipment)
    try:
        reply = host.run(unit)
    except BaseException:
        host.end()
        raise
    if host.end.alive:
        hosts.idle.append(host)
    return reply


def _end(process: "subprocess.Popen[bytes]", folder: str) -> None:
    assert process.stdin is not None
    # The process that runs the units follows its host, and takes along whatever the simulator started.
    process.kill()
    process.wait()
    process.stdin.close()
    shutil.rmtree(folder, ignore_errors=True)


def _write(stream: IO[bytes], message: bytes) -> None:
    rest = memoryview(pickle.dumps(message))
    while rest:
        rest = rest[os.write(stream.fileno(), rest) :]


def _relay(stream: IO[bytes], deliver: Callable[[bytes | None], None]) -> None:
    """Deliver each message, and None at the end."""
    with stream, open(stream.fileno(), "rb", closefd=False) as buffered:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                deliver(pickle.load(buffered))
        deliver(None)


class _Refilled(Iterator[Any]):
    """Units as they arrive. Unlike a generator, it goes on after it has once been empty."""

    def __init__(self) -> None:
        self.units: list[Any] = []

    def __next__(self) -> Any:
        if not self.units:
            raise StopIteration
        return self.units.pop()


def _host(folder: Path, worker: str) -> None:
    # The pipes are moved aside, out of reach of a simulator that prints or reads.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def deliver(message: bytes | None) -> None:
        if message is None:
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(0)
        messages.put(message)

    threading.Thread(target=_relay, args=(incoming, deliver), daemon=True).start()
    shipment: Shipment = pickle.loads(messages.get())
    try:
        work = unpack(shipment, folder)
    except UserError as error:
        failure = shipment.reply(folder, None, UserError(f"On the worker {worker}: {error}"))
        while messages.get():
            _write(outgoing, failure)
    while True:
        feed = _Refilled()
        results = in_processes(work, feed, 1, shipment.patience, lambda: None)
        try:
            while True:
                feed.units.append(pickle.loads(messages.get()))
                _write(outgoing, shipment.reply(folder, next(results), None))
        except Exception as error:
            _write(outgoing, shipment.reply(folder, None, error))


if __name__ == "__main__":
    _host(Path(sys.argv[1]), sys.argv[2])
