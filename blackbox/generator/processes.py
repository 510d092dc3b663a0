"""Worker processes on this machine.

The standard pools can't kill one task that hangs, nor the processes that it started. Here each worker leads a process
group, which is killed as a whole when the work ends, and by the worker itself if its parent dies first.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from blackbox.generator.watchdog import CHECK_EVERY, Lost, hung, pulse, share_pulses
from monitors.errors import UserError

Unit = TypeVar("Unit")
Done = TypeVar("Done")

# Forking needs no second import, and takes closures and notebook functions along. Elsewhere it is unsafe or absent.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Units for each worker that may be finished ahead of their turn: this bounds memory behind one slow unit.
_AHEAD = 4


def in_processes(
    work: Callable[[Unit], Done], units: Iterable[Unit], jobs: int, patience: float, waiting: Callable[[], None]
) -> Generator[Done, None, None]:
    upcoming = enumerate(units)
    workers: list[_Worker] = []
    finished: dict[int, tuple[Any, Exception | None]] = {}
    turn = assigned = 0
    failed = False
    try:
        while True:
            # Nothing after a failed unit can be used.
            while not failed and assigned < turn + _AHEAD * jobs:
                idle = next((worker for worker in workers if worker.number is None), None)
                if (idle is None and len(workers) == jobs) or (numbered := next(upcoming, None)) is None:
                    break
                if idle is None:
                    workers.append(idle := _Worker(work))
                    idle.start()
                idle.assign(*numbered)
                assigned += 1
            if turn == assigned:
                return
            if turn in finished:
                done, error = finished.pop(turn)
                if error is not None:
                    raise error
                turn += 1
                yield done
                continue
            waiting()
            wait([worker.pipe for worker in workers if worker.number is not None], CHECK_EVERY)
            for worker in workers:
                if worker.number is not None and (reply := worker.reply(patience)) is not None:
                    finished[worker.number], worker.number = reply, None
                    failed = failed or reply[1] is not None
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.release()


class _Worker:
    def __init__(self, work: Callable[[Any], Any]) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.number: int | None = None  # of the unit in hand
        self.pulses = context.RawArray("d", 2)
        self.pipe, self._far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(work, self._far_end, self.pulses))
        self._killed = False

    def start(self) -> None:
        try:
            with warnings.catch_warnings():
                # Python warns of forking beside threads. Those here are the idle pools of DuckDB and BLAS.
                warnings.simplefilter("ignore", DeprecationWarning)
                self.process.start()
        except (pickle.PicklingError, AttributeError) as error:
            raise UserError(
                f"The simulator can't be sent to another process: {error}. Give it as FILE:NAME, or use --jobs 1."
            ) from None
        except OSError as error:
            raise UserError(f"Can't start a worker process: {error.strerror}. Lower --jobs.") from None
        finally:
            self._far_end.close()

    def assign(self, number: int, unit: object) -> None:
        self.number = number
        self.pulses[:] = [time.monotonic(), 0]
        # A worker that has died is found out by `reply`.
        with contextlib.suppress(OSError):
            self.pipe.send(unit)

    def reply(self, patience: float) -> tuple[Any, Exception | None] | None:
        """The result or the error of the unit in hand, once there is one."""
        alive = self.process.is_alive()
        if self.pipe.poll():
            try:
                answer: tuple[Any, Exception | None] = self.pipe.recv()
                return answer
            except (EOFError, OSError):
                self.process.join(1)
                alive = False
        if not alive:
            self.kill()
            return None, Lost(f"The simulator's process {how_it_ended(self.process.exitcode)}.", int(self.pulses[1]))
        if time.monotonic() - self.pulses[0] > patience:
            self.kill()
            return None, hung(patience, self.pulses[1])
        return None

    def kill(self) -> None:
        if self.process.pid is None or self._killed:
            return
        self._killed = True
        # The worker first: if it does not lead its group yet, it has started nothing either.
        self.process.kill()
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def release(self) -> None:
        if self.process.pid is not None:
            self.process.join()
        self.pipe.close()


def how_it_ended(status: int | None) -> str:
    if status is not None and status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def _serve(work: Callable[[Any], Any], pipe: Connection, pulses: Any) -> None:
    if hasattr(os, "setsid"):
        os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # What a simulator prints must not end up in the JSON on standard output.
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    share_pulses(pulses)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            unit = pipe.recv()
            pulse(0)
            try:
                pipe.send((work(unit), None))
            except UserError as error:
                pipe.send((None, error))
            except Exception as error:
                if os.environ.get("BBVERIFY_DEBUG"):
                    traceback.print_exc()
                pipe.send((None, RuntimeError(f"{type(error).__name__} in a worker: {error}")))
    _end_group()


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    _end_group()


def _end_group() -> None:
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
