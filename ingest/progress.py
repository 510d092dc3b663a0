"""A progress bar for long reads, on terminals only."""

import sys
import threading
from types import TracebackType

from ingest.session import Session

_QUIET_SECONDS = 1.0
_WIDTH = 30


class Progress:
    def __init__(self, session: Session) -> None:
        self._connection = session.connection
        self._monitored: float | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> "Progress":
        if sys.stderr is not None and sys.stderr.isatty():
            self._connection.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
            self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def monitored(self, share: float) -> None:
        self._monitored = share

    def _draw(self) -> None:
        if self._stop.wait(_QUIET_SECONDS):
            return
        read = 0.0
        while not self._stop.wait(0.1):
            read = max(read, self._connection.query_progress() / 100)
            stage, share = ("Reading", read) if self._monitored is None else ("Checking", self._monitored)
            print(
                f"\r{stage:<9}[{'#' * int(share * _WIDTH):<{_WIDTH}}] {share:4.0%}", end="", file=sys.stderr, flush=True
            )
        print("\r" + " " * (_WIDTH + 16) + "\r", end="", file=sys.stderr, flush=True)
