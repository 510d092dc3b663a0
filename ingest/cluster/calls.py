"""What every task goes through on a worker."""

import importlib.metadata
import pickle
import platform
from collections.abc import Mapping
from typing import Any

import duckdb

from ingest.source import NoLogs
from monitors.errors import UserError


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "(not installed with pip)"


# Results depend on these: DuckDB's hash decides where a trace's rows meet, and NumPy draws the random numbers.
VERSIONS = {
    "Python": ".".join(platform.python_version_tuple()[:2]),
    **{package: _version(package) for package in ("bbverify", "duckdb", "numpy")},
}


def check_versions(where: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise UserError(
                f"{where} has {name} {theirs.get(name)}, but this machine has {version}. Install the same on both."
            )


def call(payload: bytes, *results: Any) -> Any:
    """Run a pickled function on the results of earlier tasks. Errors are cut down to kinds that survive the trip."""
    try:
        versions, function = pickle.loads(payload)
        # A worker may have joined since the cluster was checked.
        check_versions(f"The worker {worker_address()}", VERSIONS, versions)
        return pickle.loads(function)(*results)
    except UserError as error:
        plain: Exception = (NoLogs if isinstance(error, NoLogs) else UserError)(str(error))
    except duckdb.Error as error:
        plain = duckdb.Error(str(error))
    # The traceback would keep them, and so their scratch files.
    del results
    raise plain


def same(*, value: Any) -> Any:
    return value


def worker_address() -> str:
    from distributed import get_worker

    return str(get_worker().address)


def worker_folder() -> str:
    """Dask clears this folder when the worker ends, or after a crash when the next one starts."""
    from distributed import get_worker

    return str(get_worker().local_directory)


def stop_if_abandoned() -> None:
    """Dask can't interrupt a thread. Should the task be wanted after all, or its worker be leaving, it runs anew."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
        raise Reschedule
