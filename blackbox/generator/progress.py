"""The wait for a simulator: a line that shows what is known so far, and --timeout."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_FOR = 0.5  # seconds: a quick check shows nothing
_REDRAW_EVERY = 0.2


class OutOfTime(Exception):
    """--timeout has passed."""


@contextmanager
def progress(describe: Callable[[], str], timeout: float | None) -> Iterator[Callable[[], None]]:
    """Yields the function to call while waiting. It redraws the line, on terminals only, and raises `OutOfTime`."""
    stream = sys.stderr
    on_terminal = stream is not None and stream.isatty()
    started = time.monotonic()
    due, drawn = _QUIET_FOR, False

    def waiting() -> None:
        nonlocal due, drawn
        spent = time.monotonic() - started
        if timeout is not None and spent > timeout:
            raise OutOfTime
        if on_terminal and spent >= due:
            due, drawn = spent + _REDRAW_EVERY, True
            line = f"{describe()}  [{spent:.0f} s; Ctrl-C stops]"
            print("\r" + line[: shutil.get_terminal_size().columns - 1] + "\x1b[K", end="", file=stream, flush=True)

    try:
        yield waiting
    finally:
        if drawn:
            print("\r\x1b[K", end="", file=stream, flush=True)
