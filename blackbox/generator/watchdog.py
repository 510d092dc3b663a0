"""Noticing that a simulator hangs. Work calls `pulse` as it goes; too long a silence is a hang."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, MutableSequence
from contextlib import contextmanager
from types import FrameType

from blackbox.generator.faults import SimulatorError

CHECK_EVERY = 0.1  # seconds

# When the last pulse came, and from which run. In a worker this is memory that its parent reads.
_last: MutableSequence[float] = [0.0, 0.0]


class Lost(SimulatorError):
    """A unit of work hung or took its process down. `run` is the last that it gave to `pulse`, or 0."""

    def __init__(self, message: str, run: int = 0) -> None:
        super().__init__(message)
        self.run = run


class _Alarm(BaseException):
    """Carries an error out through the simulator, whose `except Exception` must not swallow it."""


def pulse(run: int | None = None) -> None:
    _last[0] = time.monotonic()
    if run is not None:
        _last[1] = run


def share_pulses(memory: MutableSequence[float]) -> None:
    global _last
    _last = memory


def hung(seconds: float, run: float) -> Lost:
    return Lost(
        f"The simulator hung: it made no progress for {seconds:g} s. If it is only slow, raise --run-timeout.", int(run)
    )


@contextmanager
def watched(seconds: float, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Guard work in this very process, where a timer signal is to be had. `waiting` is called now and then."""

    def check(number: int, frame: FrameType | None) -> None:
        try:
            if time.monotonic() - _last[0] > seconds:
                raise hung(seconds, _last[1])
            waiting()
        except Exception as error:
            raise _Alarm(error) from None

    pulse(0)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (in_main_thread and hasattr(signal, "setitimer")) or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return
    previous = signal.signal(signal.SIGALRM, check)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, CHECK_EVERY, CHECK_EVERY)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Alarm as alarm:
        raise alarm.args[0] from None
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_DFL if previous is None else previous)
