"""A share of the files, open on a worker, and the tasks that work on it."""

import os
import shutil
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import duckdb
import pyarrow as pa

from ingest import s3
from ingest.cluster.calls import worker_address, worker_folder
from ingest.cluster.shares import Share
from ingest.cluster.slices import reach_slice, sliced
from ingest.file_options import FileOptions
from ingest.formats.finding import FoundFile
from ingest.formats.opening import Opened, open_parts, reopen
from ingest.formats.scan import Cell, Layout, Part, Scan
from ingest.formats.union import Union
from ingest.options import ResourceOptions
from ingest.session import Session, open_session
from ingest.source import SkippedFile
from monitors.errors import UserError

# Columns that no file has. While the other shares' columns are unknown, these keep a doubtful file out.
UNDECIDED = frozenset({"\0", "\0\0"})
# In seconds. File systems round the time of a change differently.
TIME_SLACK = 2.0
SHARED_STORAGE = "Every worker must see the logs at the same path as this machine: use shared storage, or s3://."

Stamp = tuple[int, float]  # a file's size, and when it was changed


@dataclass(frozen=True)
class View:
    """A name that stands for `Source.select` over whichever share runs the query."""

    name: str
    columns: tuple[str, ...]
    positions: bool


@dataclass(frozen=True, eq=False)
class Elsewhere:
    """The layout of files that are open on another machine. They give their columns, and no rows."""

    cells: Mapping[str, Cell]

    def scans(self, parts: Mapping[int, Part], positions: bool) -> Sequence[Scan]:
        return []

    def line_numbers(self, session: Session, parts: Mapping[int, Part], file: int, rows: Sequence[int]) -> list[int]:
        raise AssertionError("only the worker that has a file can number its lines")


@dataclass(frozen=True)
class Survey:
    """What the client learns of a share."""

    parts: Sequence[Part]  # each with the layout `Elsewhere`
    stores: Sequence[FoundFile]
    skipped: Sequence[SkippedFile]
    warnings: Sequence[str]
    in_file_order: bool
    recovered: int  # how many of the recoveries changed anything
    worker: str
    changed: Mapping[str, Stamp]  # the files that are not as the client found them


@dataclass(frozen=True)
class Recipe:
    share: Share
    options: FileOptions
    resources: ResourceOptions
    known: frozenset[str] = UNDECIDED  # the columns of the whole log
    recoveries: int = 0


class _Scratch:
    """A folder that lasts until Dask drops the last holding that uses it: at the latest, when the client goes."""

    def __init__(self, session: Session) -> None:
        self.path = session.scratch.with_name(session.scratch.name + "-share")
        self.path.mkdir(mode=0o700)
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True)
class _Open:
    scratch: _Scratch
    files: Sequence[FoundFile]  # where this worker reads them
    opened: Opened
    changed: Mapping[str, Stamp]
    recovered: int = 0


class Holding:
    """It travels as its recipe, and opens the files again where it lands: that is how a worker's death is survived."""

    def __init__(self, recipe: Recipe, state: _Open | None = None) -> None:
        self.recipe, self._state = recipe, state
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Holding, (self.recipe,)

    @contextmanager
    def opened(self) -> Iterator[tuple[Session, _Open]]:
        """Each task has its own connection, so that hundreds of waiting shares hold no memory."""
        resources = self.recipe.resources
        with open_session(replace(resources, temp_dir=resources.temp_dir or worker_folder())) as session:
            with self._lock:
                if self._state is None:
                    self._state = _open(session, self.recipe)
            yield replace(session, scratch=self._state.scratch.path), self._state

    @contextmanager
    def within(self, whole: Sequence[Part], views: Sequence[View] = ()) -> Iterator[tuple[Session, Union]]:
        """This share's rows, with the file numbers, columns and types of the whole log."""
        with self.opened() as (session, state):
            own = {part.file.name: part for part in state.opened.parts}
            if {part.file.name: part.columns for part in whole if part.file.name in own} != {
                name: part.columns for name, part in own.items()
            }:
                raise UserError("The logs changed while they were read. Try again.")
            source = Union(session, [own.get(part.file.name, part) for part in whole], not_here)
            for view in views:
                select = source.select(view.columns, positions=view.positions)
                session.connection.execute(f"CREATE TEMPORARY VIEW {view.name} AS {select}")
            yield session, source


def hold(*, recipe: Recipe) -> Holding:
    return Holding(recipe)


def survey(holding: Holding) -> Survey:
    with holding.opened() as (session, state):
        opened = state.opened
        layouts: dict[Layout, Elsewhere] = {
            layout: Elsewhere({name: Cell("NULL", cell.type) for name, cell in layout.cells.items()})
            for layout in {part.layout for part in opened.parts}
        }
        parts = [replace(part, layout=layouts[part.layout], path="") for part in opened.parts]
        in_order = not parts or Union(session, opened.parts, not_here).in_file_order
    return Survey(
        parts,
        opened.stores,
        opened.skipped,
        opened.warnings,
        in_order,
        state.recovered,
        worker_address(),
        state.changed,
    )


def settle(holding: Holding, *, known: frozenset[str]) -> Holding:
    """Decide on the doubtful files, now that the whole log's columns are known."""
    recipe = replace(holding.recipe, known=known)
    with holding.opened() as (session, state):
        names = {file.path for file in state.opened.skipped}
        skipped = [file for file in state.files if file.name in names]
        if state.opened.parts and not open_parts(session, skipped, recipe.options, known=known).parts:
            return Holding(recipe, state)
        if recipe.share.slices > 1:
            return Holding(recipe)
        return Holding(recipe, replace(state, opened=open_parts(session, state.files, recipe.options, known=known)))


def recover(holding: Holding) -> Holding:
    recipe = replace(holding.recipe, recoveries=holding.recipe.recoveries + 1)
    with holding.opened() as (session, state):
        return Holding(recipe, _more_carefully(session, state, recipe.options))


def query(holding: Holding, whole: Sequence[Part], sql: str, *, views: Sequence[View]) -> pa.Table:
    with holding.within(whole, views) as (session, _):
        session.connection.execute("SET arrow_lossless_conversion = true")
        return session.connection.sql(sql).to_arrow_table()


def line_numbers(holding: Holding, whole: Sequence[Part], *, file: int, rows: Sequence[int]) -> list[int]:
    with holding.within(whole) as (_, source):
        return source.line_numbers(file, rows)


def _open(session: Session, recipe: Recipe) -> _Open:
    scratch, share = _Scratch(session), recipe.share
    session = replace(session, scratch=scratch.path)
    stamps = {file: _stamp(file) for file in share.files if not s3.is_address(file.path)}
    changed = {file.name: stamp for file, stamp in stamps.items() if stamp != (file.size, file.modified)}
    if share.slices == 1:
        files = s3.fetched(scratch.path, share.files)
        opened = open_parts(session, files, recipe.options, known=recipe.known)
    else:
        # Slices of two versions of a file would not fit together.
        if any(size != file.size for file, (size, _) in stamps.items()):
            raise another_file(worker_address(), share.files[0])
        file, rows = reach_slice(scratch.path, share)
        files = [file]
        opened = open_parts(session, files, recipe.options, known=recipe.known)
        # A file may be Parquet only by its name. Then the first slice reads it all.
        parts = [part for part in opened.parts if share.slice == 0 or part.format == "parquet"]
        opened.parts = [sliced(part, rows) for part in parts]
    state = _Open(scratch, files, opened, changed)
    for _ in range(recipe.recoveries):
        state = _more_carefully(session, state, recipe.options)
    return state


def _more_carefully(session: Session, state: _Open, options: FileOptions) -> _Open:
    sound = duckdb.Error("the fault is in another share")
    try:
        parts = reopen(session, options, state.opened.parts, sound)
    except duckdb.Error as error:
        if error is not sound:
            raise
        # Its traceback would keep the scratch folder until the next collection.
        sound.__traceback__ = None
        return state
    return replace(state, opened=replace(state.opened, parts=parts), recovered=state.recovered + 1)


def _stamp(file: FoundFile) -> Stamp:
    try:
        status = os.stat(file.path)  # noqa: PTH116
    except OSError as error:
        raise UserError(
            f"The worker {worker_address()} can't read {Path(file.path)}: {error.strerror}. {SHARED_STORAGE}"
        ) from None
    if status.st_size < file.size or status.st_mtime < file.modified - TIME_SLACK:
        raise another_file(worker_address(), file)
    return status.st_size, status.st_mtime


def another_file(worker: str, file: FoundFile) -> UserError:
    return UserError(
        f"The worker {worker} sees another file at {file.path} than this machine does, or the file has just been "
        f"replaced. {SHARED_STORAGE}"
    )


def not_here(parts: Sequence[Part], error: Exception) -> NoReturn:
    raise error
