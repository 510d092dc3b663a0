"""--save-traces: the runs that were used, as Parquet that reads back to the same verdicts."""

import re
import secrets
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from blackbox.generator.job import Job
from blackbox.generator.rules.rule import Outcomes
from blackbox.generator.runs import Done, Runs
from monitors.clock import FOREVER
from monitors.errors import UserError

if TYPE_CHECKING:
    import pyarrow

TRACE_COLUMN = "trace_id"
COMPLETE_COLUMN = "run_complete"
_ROWS_PER_FILE = 1_000_000


class TraceWriter:
    def __init__(self, job: Job, folder: Path, draft: Path) -> None:
        self.folder, self._draft, self._job = folder, draft, job
        self._outcomes = [np.empty((len(job.paths), 0), dtype=np.int8)]
        self._tables: list[pyarrow.Table] = []
        self._runs = self._files = 0
        # Only then does it matter that a run has ended for good.
        self._marks_complete = job.needed > job.horizon

    def add(self, done: Done, used: int) -> None:
        self._outcomes.append(done.outcomes[:, :used])
        for runs in done.recorded:
            if count := min(used, len(runs)):
                self._tables.append(self._table(runs, count))
                self._runs, used = self._runs + count, used - count
        if sum(map(len, self._tables)) >= _ROWS_PER_FILE:
            self.flush()

    def flush(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        tables = self._tables
        # Where a column changes its type from run to run, they go to separate files.
        with suppress(pa.ArrowException):
            tables = [pa.concat_tables(tables, promote_options="permissive")] if tables else []
        for table in tables:
            self._files += 1
            try:
                pq.write_table(table, self._draft / f"runs-{self._files:05d}.parquet", compression="zstd")
            except OSError as error:
                raise UserError(f"Can't write to {self.folder}: {error.strerror or error}.") from None
        self._tables = []

    def read_back_flags(self) -> str:
        job, options = self._job, self._job.options
        flags = ["--rows", job.rows]
        for name, value in (
            ("--time", options.columns.time),
            ("--time-unit", options.columns.time_unit),
            ("--event", options.columns.event),
            ("--missing", options.traces.missing == "false" and "false"),
            ("--observed-until", not job.only_changes_matter and job.clock.time_text(job.horizon)),
            ("--complete-when", self._marks_complete and COMPLETE_COLUMN),
        ):
            flags += [name, value] if value else []
        return shlex.join(flags)

    def verdict_table(self) -> "pyarrow.Table":
        import pyarrow as pa

        outcomes: Outcomes = np.concatenate(self._outcomes, axis=1)
        paths, runs = outcomes.shape
        return pa.table(
            {
                "trace_id": pa.array(np.tile(np.arange(1, runs + 1), paths)).cast(pa.string()),
                "operator": np.repeat(np.arange(paths), runs),
                "verdict": pa.array(["violated", "unknown", "satisfied"]).take(outcomes.ravel()),
            }
        )

    def _table(self, runs: Runs, count: int) -> "pyarrow.Table":
        import pyarrow as pa

        job = self._job
        starts, observed = runs.starts[: count + 1], runs.observed[:count]
        times, lasts = runs.times[: starts[-1]], starts[1:] - 1
        copies = np.ones(len(times), dtype=np.int64)
        if job.rows == "states":
            # Of tied states only the last is ever seen.
            copies[:-1] = times[1:] != times[:-1]
            copies[lasts] = 1
        ends = np.minimum(observed, times[starts[:-1]] + job.horizon)
        if job.only_changes_matter:
            # A log is observed up to its last row, so the last state is repeated where the watching ended.
            closed = ends > times[lasts]
            copies[lasts] += closed
        rows = np.repeat(np.arange(len(times)), copies)
        run = np.searchsorted(starts, rows, "right") - 1
        ticks = times[rows]
        if job.only_changes_matter:
            ticks[np.cumsum(copies)[lasts[closed]] - 1] = ends[closed]
        else:
            # One --observed-until must fit all runs.
            ticks -= times[starts[run]]
        columns: dict[str, Any] = {TRACE_COLUMN: self._runs + 1 + run, job.time_column: ticks / job.clock.per_bare}
        if self._marks_complete:
            columns[COMPLETE_COLUMN] = (observed == FOREVER)[run]
        for name, cells in runs.values.items():
            if str(name) not in columns:
                columns[str(name)] = _arrow(cells).take(rows)
        return pa.table(columns)


@contextmanager
def trace_writer(job: Job, name: str | None) -> Iterator[TraceWriter | None]:
    """The folder appears, whole, once the block succeeds. A named property gets a folder of its own inside it."""
    if (given := job.options.sampling.save_traces) is None:
        yield None
        return
    folder = Path(given) if name is None else Path(given) / (re.sub(r"[^\w-]+", "_", name)[:100] or "_")
    target = folder.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp") if target.name else target
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise UserError(f"--save-traces needs a new or empty folder, and {folder} is not. Name another.")
        draft.mkdir(parents=True)
    except OSError as error:
        raise UserError(f"Can't write to {folder}: {error.strerror}.") from None
    try:
        writer = TraceWriter(job, folder, draft)
        yield writer
        writer.flush()
        try:
            target.mkdir(exist_ok=True)
            for file in sorted(draft.iterdir()):
                shutil.move(file, target / file.name)
        except OSError as error:
            raise UserError(f"Can't write to {folder}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _arrow(cells: Any) -> "pyarrow.Array":
    import pyarrow as pa

    if isinstance(cells, pa.Array):
        return cells
    try:
        array = pa.array(cells, from_pandas=True)
        if not pa.types.is_nested(array.type):
            return array
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
