"""A DuckDB connection and a scratch folder that live exactly as long as one read."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from ingest.options import ResourceOptions
from monitors.errors import UserError, shown

if TYPE_CHECKING:
    import pyarrow

SMALLEST_MEMORY = 100_000_000


@dataclass(frozen=True)
class Session:
    connection: duckdb.DuckDBPyConnection
    scratch: Path
    threads: int
    memory: int  # bytes


@contextmanager
def open_session(resources: ResourceOptions) -> Iterator[Session]:
    threads = _cores() if resources.threads is None else resources.threads
    if not 1 <= threads <= 1024:
        raise UserError(f"--threads is {threads}; it must be between 1 and 1024.")
    memory = _half_of_memory() if resources.memory_limit is None else _parse_size(resources.memory_limit)
    try:
        scratch = Path(tempfile.mkdtemp(prefix="bbverify-", dir=resources.temp_dir))
    except OSError as error:
        place = resources.temp_dir or "the temporary folder"
        raise UserError(f"Can't write to {place}: {error.strerror}. Name another folder with --temp-dir.") from None
    try:
        settings: dict[str, str | bool | int | float | list[str]] = {
            "threads": threads,
            # The other half is for the rows that wait to be ordered.
            "memory_limit": f"{memory // 2}B",
            "temp_directory": str(scratch / "duckdb"),
            # It turns a long IN list into a join, whose rows come out of input order.
            "disabled_optimizers": "in_clause",
            # Files are read once, so a cache of them would only cost memory.
            "enable_external_file_cache": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false")
            session = Session(connection, scratch, threads, memory)
            if resources.cluster is None:
                yield session
            else:
                from ingest.cluster.session import on_cluster

                with on_cluster(session, resources) as clustered:
                    yield clustered
    except (OSError, RuntimeError, duckdb.Error) as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        if is_disk_full(error):
            raise UserError(
                f"The disk is full at {scratch.parent}. Free some space, or name another folder with --temp-dir."
            ) from None
        if isinstance(error, duckdb.OutOfMemoryException):
            raise UserError("The read ran out of memory. Raise --memory-limit, or lower --threads.") from None
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def stream(session: Session, sql: str, rows: int) -> Iterator["pyarrow.RecordBatch"]:
    """A query's result in batches, in order. An error comes as DuckDB's own, wherever in the result it happens."""
    reader = session.connection.sql(sql).to_arrow_reader(rows)
    try:
        yield from reader
    except OSError as error:
        kind = duckdb.OutOfMemoryException if "Out of Memory" in str(error) else duckdb.Error
        raise (KeyboardInterrupt() if "INTERRUPT Error" in str(error) else kind(str(error))) from None
    finally:
        reader.close()


def is_disk_full(error: Exception) -> bool:
    codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    # DuckDB and Arrow pass on the system's wording but not its code.
    return getattr(error, "errno", None) in codes or any(os.strerror(code) in str(error) for code in codes)


def _parse_size(text: str) -> int:
    found = re.fullmatch(r"\s*(\d{1,15}(?:\.\d+)?)\s*([KMGT])(I?)B?\s*", text.upper())
    if not found:
        raise UserError(f"--memory-limit is {shown(text)}; write a size such as 800MB or 2GB.")
    size = int(float(found[1]) * (1024 if found[3] else 1000) ** ("KMGT".index(found[2]) + 1))
    if size < SMALLEST_MEMORY:
        raise UserError(f"--memory-limit is {shown(text)}; the least that works is 100MB.")
    return size


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _half_of_memory() -> int:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 * 10**9
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        total = min(total, int(limit))
    return max(total // 2, SMALLEST_MEMORY)
