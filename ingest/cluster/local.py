"""`--cluster local`: a scheduler and workers on the loopback interface, each in a process of its own.

Dask's LocalCluster would import the caller's script again in each worker, and would leave its scheduler's threads and
settings in the caller's process. These processes are plain commands, and end when their standard input does.
"""

import asyncio
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from monitors.errors import UserError

# Without a host, Dask would listen on every interface, and probe a public address to find its own.
HOST = "127.0.0.1"
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # These feed only the dashboard, and take their time from the same cores as the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # A worker that is busy in a parser holds the interpreter's lock, and is not dead.
    "distributed.scheduler.worker-ttl": None,
    # Only waiting rows count towards the limit. A worker that paused on its resident size might never resume.
    "distributed.worker.memory.target": 0.4,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
}


@dataclass(frozen=True)
class Local:
    address: str
    scheduler: "subprocess.Popen[bytes]"
    workers: "list[subprocess.Popen[bytes]]"
    log: Path

    def check_alive(self) -> None:
        if any(process.poll() is not None for process in (self.scheduler, *self.workers)):
            raise _not_started(self.log)


@contextmanager
def local_cluster(workers: int, memory: int, scratch: Path | None = None) -> Iterator[Local]:
    """`memory` is for each worker. They may still be starting when this yields."""
    with ExitStack() as stack:
        folder = Path(tempfile.mkdtemp(prefix="cluster-", dir=scratch)).absolute()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        log = folder / "log"
        errors = stack.enter_context(log.open("ab"))

        def start(*arguments: str, **streams: Any) -> "subprocess.Popen[bytes]":
            process = stack.enter_context(start_module(__name__, str(folder), *arguments, stderr=errors, **streams))
            stack.callback(process.kill)
            return process

        scheduler = start(stdout=subprocess.PIPE)
        started = [start(str(memory), stdout=errors) for _ in range(workers)]
        assert scheduler.stdout is not None
        address = scheduler.stdout.readline()
        if not address:
            raise _not_started(log)
        for worker in started:
            assert worker.stdin is not None
            try:
                worker.stdin.write(address)
            except BrokenPipeError:
                raise _not_started(log) from None
        yield Local(address.decode().strip(), scheduler, started, log)


def start_module(module: str, *arguments: str, **streams: Any) -> "subprocess.Popen[bytes]":
    """One of our modules as a command that sees our import path, and that Ctrl-C in the terminal does not reach."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, env=environment, start_new_session=True, **streams
    )


def _not_started(log: Path) -> UserError:
    last = log.read_text(errors="replace").strip().rpartition("\n")[2]
    return UserError(f"The local cluster did not start{': ' + last if last else ''}. Run without --cluster.")


async def _serve(folder: str, memory: int | None) -> None:
    import dask.config
    from distributed import Scheduler, Worker

    dask.config.set({**_SETTINGS, "temporary-directory": folder})
    private: dict[str, Any] = {"host": HOST, "port": 0, "dashboard": False, "dashboard_address": f"{HOST}:0"}
    node: Any
    if memory is None:
        node = await Scheduler(**private)
        print(node.address, flush=True)
    else:
        address = sys.stdin.readline().strip()
        if not address:
            _follow_client(folder)
        node = Worker(address, nthreads=1, memory_limit=memory, local_directory=folder, **private)
    threading.Thread(target=_follow_client, args=(folder,), daemon=True).start()
    await node
    # Dask always opens a port for the dashboard, even with none to show.
    node.http_server.stop()
    await asyncio.Event().wait()


def _follow_client(folder: str) -> None:
    """A client that ends in order kills this process first, so this is for one that was killed itself."""
    sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else None))
