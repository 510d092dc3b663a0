"""The client's side of a cluster: connecting, checking the workers, and waiting for results without ever hanging."""

import asyncio
import concurrent.futures
import functools
import importlib.util
import logging
import pickle
import pkgutil
import re
import secrets
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TypeAlias

from ingest.cluster import calls
from ingest.cluster.local import local_cluster
from ingest.options import ResourceOptions
from ingest.session import SMALLEST_MEMORY, Session
from monitors.errors import UserError, shown

LOCAL = "local"
# In seconds: for the scheduler to answer, for the first worker to join, and for one to return after all were lost.
CONNECT_PATIENCE = 5.0
JOIN_PATIENCE = 5.0
RETURN_PATIENCE = 60.0

_POLL = 0.1
_ROLL_CALL = 1.0
_START_PATIENCE = 120.0
_USUAL_MEMORY = 4 * 10**9
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})")

Pending: TypeAlias = Any  # a Dask future


class Cluster:
    def __init__(self, client: Any, resources: ResourceOptions, workers: dict[str, Any]) -> None:
        self._client, self._name = client, resources.cluster
        self._checked = self._last_seen = time.monotonic()
        self.slots = _slots(workers)
        # Half of a worker's memory is left for the rows that wait there.
        self.task_memory = max(
            SMALLEST_MEMORY,
            min((each["memory_limit"] or _USUAL_MEMORY) // each["nthreads"] // 2 for each in workers.values()),
        )
        self.task_resources = ResourceOptions(f"{self.task_memory // 10**6}MB", 1, resources.temp_dir)

    def submit(self, function: Callable[..., Any], *inputs: Pending, near: str | None = None, **values: Any) -> Pending:
        """Have a worker call `function` with the results of `inputs`, and `values` by name. `near` is only a wish."""
        import cloudpickle

        # As bytes, which Dask does not search for tasks and keys.
        payload = pickle.dumps((calls.VERSIONS, cloudpickle.dumps(functools.partial(function, **values))))
        key = f"bbverify_{function.__name__.lstrip('_')}-{secrets.token_hex(16)}"
        place = {"workers": [near], "allow_other_workers": True} if near else {}
        with warnings.catch_warnings(), self._explained():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(calls.call, payload, *inputs, key=key, **place)

    def common(self, value: Any) -> Pending:
        """A value that many tasks need, sent once. Unlike a scattered one, it outlives the workers that hold it."""
        return self.submit(calls.same, value=value)

    def result(self, pending: Pending, waiting: Callable[[], None] = lambda: None) -> Any:
        async def fetch() -> Any:
            return await pending

        waiting()
        self._call_roll()
        with self._explained():
            fetching = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([fetching], _POLL).done:
                waiting()
                self._call_roll()
            with self._explained():
                return fetching.result()
        finally:
            fetching.cancel()

    def _call_roll(self) -> None:
        now = time.monotonic()
        if now - self._checked < _ROLL_CALL:
            return
        if self._client.status != "running":
            raise self._lost()
        try:
            workers = _workers(self._client)
        except OSError:
            raise self._lost() from None
        self._checked = now
        if workers:
            self.slots, self._last_seen = _slots(workers), now
        elif self._name == LOCAL or now - self._last_seen > RETURN_PATIENCE:
            raise UserError("Every worker of the cluster has gone, perhaps for lack of memory. There is no result.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker:
            raise UserError(
                "One piece of the work ended several workers in a row, most likely for lack of memory. "
                "Give each worker more memory or fewer threads, or cut the largest files into smaller ones."
            ) from None
        except (concurrent.futures.CancelledError, asyncio.CancelledError, ClosedClientError):
            raise self._lost() from None

    def _lost(self) -> UserError:
        return UserError(f"The scheduler at {self._name} went away or dropped the work. There is no result.")


def require_dask() -> None:
    if importlib.util.find_spec("distributed") is None:
        raise UserError("--cluster needs Dask. From the checkout: pip install '.[cluster]'")


@contextmanager
def connect(resources: ResourceOptions, machine: Session) -> Iterator[Cluster]:
    """`machine` has the threads and the memory that a local cluster divides among its workers."""
    address = resources.cluster or ""
    found = _ADDRESS.fullmatch(address)
    if address != LOCAL and not (found and 0 < int(found["port"]) < 2**16):
        raise UserError(f"--cluster is {shown(address)}; it must be local, or an address such as tcp://HOST:8786.")
    require_dask()
    with ExitStack() as stack:
        if address == LOCAL:
            memory = machine.memory // machine.threads
            local = stack.enter_context(local_cluster(machine.threads, memory, machine.scratch))
            client = stack.enter_context(_client(local.address, _START_PATIENCE))
            workers = _await_workers(client, machine.threads, _START_PATIENCE, local.check_alive)
            resources = replace(resources, temp_dir=None)
        else:
            client = stack.enter_context(_client(address, CONNECT_PATIENCE))
            workers = _await_workers(client, 1, JOIN_PATIENCE, lambda: None)
            _check_software(client, address)
            if resources.memory_limit:
                workers = {name: {**each, "memory_limit": machine.memory} for name, each in workers.items()}
        if not workers:
            raise UserError(f"The scheduler at {address} has no workers. Start some with: dask worker {address}")
        yield Cluster(client, resources, workers)


@contextmanager
def _client(address: str, patience: float) -> Iterator[Any]:
    from distributed import Client

    # Dask logs tracebacks for what is reported here in a sentence, and warns of versions that don't matter.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                client = Client(address, timeout=patience, set_as_default=False)
        except OSError:
            raise UserError(
                f"No Dask scheduler answers at {address}. Check the address, which `dask scheduler` prints, "
                "or use --cluster local."
            ) from None
        except (RuntimeError, TypeError, ValueError) as error:
            raise UserError(f"Can't connect to the scheduler at {address}: {error}") from None
        try:
            yield client
        finally:
            _close(client)
    finally:
        logger.setLevel(level)


def _close(client: Any) -> None:
    try:
        client.close(timeout=CONNECT_PATIENCE)
    except OSError:
        # The scheduler has gone, and with it all that closing would release.
        return


def _await_workers(client: Any, count: int, patience: float, waiting: Callable[[], None]) -> dict[str, Any]:
    deadline = time.monotonic() + patience
    while len(workers := _workers(client)) < count and time.monotonic() < deadline:
        waiting()
        time.sleep(_POLL / 2)
    return workers


def _workers(client: Any) -> dict[str, Any]:
    workers: dict[str, Any] = client.scheduler_info(n_workers=-1).get("workers", {})
    return workers


def _slots(workers: dict[str, Any]) -> list[str]:
    """A worker's address for each of its threads, taking turns, so that a short list of tasks is spread too."""
    turns = [(turn, address) for address, each in workers.items() for turn in range(each["nthreads"])]
    return [address for _, address in sorted(turns)]


def _check_software(client: Any, address: str) -> None:
    # Asked through the standard library, which a machine without bbverify can still run.
    name = f"{calls.__name__}:VERSIONS"
    answers = client.run(pkgutil.resolve_name, name, on_error="return")
    found = {f"The worker {worker}": answer for worker, answer in sorted(answers.items())}
    try:
        found[f"The scheduler at {address}"] = client.run_on_scheduler(pkgutil.resolve_name, name)
    except (ImportError, AttributeError) as error:
        found[f"The scheduler at {address}"] = error
    for where, answer in found.items():
        if isinstance(answer, ImportError | AttributeError):
            raise UserError(
                f"{where} can't load bbverify ({answer}). Install bbverify {calls.VERSIONS['bbverify']} there, "
                "from the checkout: pip install '.[cluster]'"
            )
        # Any other error is that of a worker that is just leaving.
        if isinstance(answer, dict):
            calls.check_versions(where, answer, calls.VERSIONS)
