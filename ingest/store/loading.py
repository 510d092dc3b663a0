"""Loading logs into a store. One load is one transaction, so it happens wholly or not at all."""

import contextlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path

import duckdb

from ingest import s3
from ingest.file_options import FileOptions
from ingest.formats.finding import FoundFile, find_files, nothing_in
from ingest.formats.in_place import InPlace
from ingest.formats.opening import open_parts, reopen, spooled
from ingest.formats.scan import Caveat, Part, damaged_store, is_corruption, storable
from ingest.formats.text_files import TextFiles
from ingest.formats.union import summarised
from ingest.session import Session, is_disk_full
from ingest.source import SkippedFile
from ingest.store.database import Store, StoredLog, attach, create_if_absent
from ingest.store.identity import Arrival, recognise, stamp_of
from ingest.store.inserting import insert
from ingest.store.rewrites import settle
from monitors.errors import UserError

_ATTEMPTS = 4


@dataclass
class Loaded:
    files: Counter[str] = field(default_factory=Counter)  # how many were new, grown, renamed, unchanged and so on
    rows_added: int = 0
    damaged_added: int = 0
    rows: int = 0  # in the store afterwards
    logs: int = 0
    skipped: list[SkippedFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def load(session: Session, logs: object, path: Path, options: FileOptions) -> Loaded:
    found = find_files(logs)
    try:
        create_if_absent(session, path)
        # Closing any handle on the store's file would release its lock, so it must not be peeked at as a log.
        files = [file for file in found.files if file.stream or not _same_file(file.path, path)]
        store = attach(session, str(path), str(path), write=True)
        loaded = _load(store, files, options)
        # The load is committed. If it can't be folded into the main file now, the next one does that.
        with contextlib.suppress(duckdb.Error):
            session.connection.execute(f"DETACH {store.alias}")
    except (OSError, duckdb.Error) as error:
        if is_disk_full(error) and str(session.scratch) not in str(error):
            raise UserError(
                f"The disk is full: there is no room for {path}, or for temporary files in {session.scratch.parent}. "
                "The store is as it was before this load. Free some space, and run the same command again."
            ) from None
        if is_corruption(error):
            raise damaged_store(str(path), error) from None
        if isinstance(error, OSError | duckdb.IOException) and not is_disk_full(error):
            raise UserError(f"Can't write the store {path}: {getattr(error, 'strerror', None) or error}.") from None
        raise
    loaded.skipped[:0] = found.skipped
    if not loaded.logs:
        raise nothing_in(found.names, loaded.skipped)
    return loaded


def _load(store: Store, files: Sequence[FoundFile], options: FileOptions) -> Loaded:
    session, loaded = store.session, Loaded()
    settings = json.dumps({key: value for key, value in asdict(options).items() if value and key != "on_error"})
    # A log that was read with other options is looked at again, even if its file has not changed.
    before = [log if settings in ("{}", log.options) else replace(log, stamp="") for log in store.logs()]
    local = s3.fetched(session.scratch, files)
    placed = [(spooled(session, copy), _place(file)) for file, copy in zip(files, local, strict=True)]
    arrivals = recognise(placed, before)
    loaded.files["unchanged"] = len(files) - len(arrivals)
    to_read, moved = _sort_out(arrivals, settings, loaded)
    first_lines = {name: log.last_line for name, (_, log) in to_read.items() if log}
    known = {name.lower() for name, _ in store.columns().values()}
    opened = open_parts(session, [arrival.file for arrival, _ in to_read.values()], options, first_lines, known)
    for file in opened.stores:
        if file.named:
            raise UserError(f"{file.name} is a database, and can't be loaded into a store. Name the logs themselves.")
        loaded.skipped.append(SkippedFile(file.name, "a database"))
    loaded.skipped += opened.skipped

    parts = opened.parts
    for attempt in count(1):
        parts = _with_true_lines(session, parts, options, first_lines)
        session.connection.execute("BEGIN")
        try:
            outcomes, caveats = _write(store, parts, to_read, moved, settings)
            after = store.logs()
            _check_not_swapped([to_read[part.file.name][0] for part in parts])
            session.connection.execute("COMMIT")
            break
        except BaseException as error:
            with contextlib.suppress(duckdb.Error):
                session.connection.execute("ROLLBACK")
            if not isinstance(error, duckdb.Error) or attempt == _ATTEMPTS:
                raise
            parts = reopen(session, options, parts, error, first_lines)

    loaded.files += outcomes
    loaded.rows, loaded.logs = sum(log.rows for log in after), len(after)
    loaded.rows_added = loaded.rows - sum(log.rows for log in before)
    loaded.damaged_added = sum(log.damaged for log in after) - sum(log.damaged for log in before)
    loaded.warnings = [*opened.warnings, *summarised([*(item for part in parts for item in part.caveats), *caveats])]
    return loaded


# By name: a file to read, and the log whose rows it adds to.
_ToRead = dict[str, tuple[Arrival, StoredLog | None]]


def _sort_out(arrivals: Sequence[Arrival], settings: str, loaded: Loaded) -> tuple[_ToRead, list[StoredLog]]:
    """The files that must be read, and the logs that only have a new name or stamp."""
    to_read: _ToRead = {}
    moved = []
    for arrival in arrivals:
        log = arrival.continues
        if arrival.copy_of:
            loaded.skipped.append(SkippedFile(arrival.file.name, f"a copy of {arrival.copy_of}"))
            loaded.files["unchanged"] += 1
        elif log and settings not in ("{}", log.options):
            if json.loads(settings).get("sheet") != json.loads(log.options).get("sheet") and log.format == "xlsx":
                raise UserError(
                    f"The store holds another sheet of {log.name}. To add this one, load a copy of the workbook."
                )
            to_read[arrival.file.name] = arrival, replace(log, last_line=0, columns=())
        elif log and log.length == arrival.content.length:
            moved.append(_as_found(log, arrival))
            loaded.files["unchanged" if log.path == arrival.path else "renamed"] += 1
        elif log and log.options not in ("{}", settings):
            flags = " ".join(f"--{key.replace('_', '-')} {value!r}" for key, value in json.loads(log.options).items())
            raise UserError(f"{log.name} was loaded with {flags}. Give the same again to add its new rows.")
        else:
            to_read[arrival.file.name] = arrival, log
    return to_read, moved


def _write(
    store: Store, parts: Sequence[Part], to_read: _ToRead, moved: Sequence[StoredLog], settings: str
) -> tuple[Counter[str], list[Caveat]]:
    before = {log.id: log for log in store.logs()}
    fresh = count(max(before, default=-1) + 1)
    additions = [(to_read[part.file.name][1] or StoredLog(next(fresh)), part) for part in parts]
    # None stands for a log that is to be removed.
    changed: dict[int, StoredLog | None] = {log.id: log for log in moved}
    outcomes: Counter[str] = Counter()
    caveats: list[Caveat] = []
    for filled, (base, part) in zip(insert(store, additions), additions, strict=True):
        arrival = to_read[part.file.name][0]
        warnings = tuple((caveat.kind, storable(caveat.text)) for caveat in part.caveats)
        log = replace(
            _as_found(filled, arrival), format=part.format, unit=part.unit, options=settings, warnings=warnings
        )
        changed[log.id], outcome = log, "new"
        if arrival.continues:
            outcome = "grown" if base.last_line == arrival.continues.last_line else "read again"
        elif old := arrival.displaces:
            outcome, changed[old.id], doubts = settle(store, before[old.id], log)
            caveats += doubts
        elif arrival.same_as:
            sentence = f"{log.name} has the same content as {arrival.same_as}, which is still there. Both are counted."
            caveats.append(Caveat("same content", sentence))
        outcomes[outcome] += 1
    # A path belongs to the log that was last seen there.
    owners = {log.path: log.id for log in changed.values() if log and log.path}
    changed |= {
        log.id: replace(log, path=None) for log in before.values() if log.id not in changed and log.path in owners
    }
    store.save(changed)
    return outcomes, caveats


def _as_found(log: StoredLog, arrival: Arrival) -> StoredLog:
    content = arrival.content
    return replace(
        log,
        name=log.name if log.path and log.path == arrival.path else storable(arrival.file.name),
        path=arrival.path,
        bytes=arrival.file.size,
        stamp=str(arrival.stamp),
        length=content.length,
        sha256=content.sha256,
        opening=content.opening,
    )


def _with_true_lines(
    session: Session, parts: Sequence[Part], options: FileOptions, first_lines: Mapping[str, int]
) -> list[Part]:
    """The store keeps each row's line, which DuckDB can count only where every line is one row."""
    text = TextFiles(session, options, first_lines)
    exact = [
        text.open_again(part) if isinstance(part.layout, InPlace) and len(part.layout.shifts(part)) > 1 else part
        for part in parts
    ]
    text.flush()
    return exact


def _check_not_swapped(arrivals: Sequence[Arrival]) -> None:
    """A file may grow between being recognised and being read, but it must still be the same file."""
    for arrival in arrivals:
        now = stamp_of(arrival.file.path)
        if now.inode != arrival.stamp.inode or now.size < arrival.stamp.size:
            raise UserError(f"{arrival.file.name} was rotated during the load. Nothing was changed; run it again.")


def _place(file: FoundFile) -> str | None:
    """What tells that a file stands where an earlier one did."""
    if s3.is_address(file.path):
        return file.path
    return None if file.stream else storable(os.path.realpath(file.path))


def _same_file(name: str, store: Path) -> bool:
    try:
        return os.path.samefile(name, store)  # noqa: PTH121
    except OSError:
        return False
