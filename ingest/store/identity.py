"""Which stored log each file is, if any. Names change in a rotation, so content decides."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ingest.formats.finding import FoundFile, hive_keys
from ingest.formats.streams import BLOCK_BYTES, open_bytes
from ingest.store.database import StoredLog

_OPENING_BYTES = 4096
_SMALL_BYTES = 1 << 16


class Stamp(NamedTuple):
    inode: int
    size: int
    modified: int
    changed: int

    def __str__(self) -> str:
        return ":".join(map(str, self))


@dataclass(frozen=True)
class Content:
    length: int
    sha256: str
    opening: str
    prefixes: Sequence[tuple[int, str]]  # the length and hash of those that were asked for, longest first


@dataclass
class Arrival:
    """A file that is new to the store, or is not as it was."""

    file: FoundFile
    path: str | None
    stamp: Stamp
    content: Content
    continues: StoredLog | None = None  # the log whose content it has, or begins with
    displaces: StoredLog | None = None  # the log that was at its path, and is not found anywhere else
    copy_of: str | None = None  # a rotated copy whose original is still there
    same_as: str | None = None  # another file with the very same content


def recognise(files: Sequence[tuple[FoundFile, str | None]], logs: Sequence[StoredLog]) -> list[Arrival]:
    """Takes files with their absolute paths, and leaves out those that have not been touched."""
    at_path = {log.path: log for log in logs if log.path}
    lengths: dict[str, set[int]] = {}
    for log in logs:
        lengths.setdefault(log.opening, set()).add(log.length)
    arrivals, claimed = [], set()
    for file, path in files:
        stamp, known = stamp_of(file.path), at_path.get(path or "")
        if known and known.stamp == str(stamp):
            claimed.add(known.id)
            continue
        arrival = Arrival(file, path, stamp, _content(file, lengths))
        if known and (known.length, known.sha256) in arrival.content.prefixes:
            arrival.continues = known
            claimed.add(known.id)
        arrivals.append(arrival)

    strangers = [arrival for arrival in arrivals if not arrival.continues]
    present = {path for _, path in files if path}
    # Only a log that has left its path can have moved. Two runs of a simulation may well be alike.
    moved: dict[tuple[int, str], list[StoredLog]] = {}
    wanted = {prefix for arrival in strangers for prefix in arrival.content.prefixes}
    for log in logs:
        key = log.length, log.sha256
        if log.id not in claimed and log.rows and key in wanted and (log.path in present or not _still_there(log)):
            moved.setdefault(key, []).append(log)
    holders = {log.sha256: log.name for log in logs if log.rows and log.length > _OPENING_BYTES}
    for arrival in strangers:
        arrival.continues = _take_moved(arrival, moved)
        if arrival.continues:
            claimed.add(arrival.continues.id)
        else:
            arrival.copy_of = _original(arrival, present, at_path)
            arrival.same_as = holders.get(arrival.content.sha256)
    for arrival in strangers:
        if (known := at_path.get(arrival.path or "")) and known.id not in claimed:
            arrival.displaces = known
    return arrivals


def stamp_of(path: str) -> Stamp:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return Stamp(0, -1, 0, 0)
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def openings(start: bytes) -> list[str]:
    """Hashes of the first 1, 2, 4, ... bytes. A log is filed under its last, which any longer version shares."""
    sizes = (1 << power for power in range(min(len(start), _OPENING_BYTES).bit_length()))
    return [hashlib.sha256(start[:size]).hexdigest()[:16] for size in sizes]


def _content(file: FoundFile, lengths: dict[str, set[int]], also: Iterable[int] = ()) -> Content:
    digest, length, prefixes = hashlib.sha256(), 0, []
    with open_bytes(file) as stream:
        block = stream.read(_OPENING_BYTES)
        keys = openings(block)
        stops = sorted({*also, *(stop for key in keys for stop in lengths.get(key, ()))}, reverse=True)
        while block:
            while stops and stops[-1] <= length + len(block):
                before = stops.pop() - length
                digest.update(block[:before])
                length, block = length + before, block[before:]
                prefixes.append((length, digest.hexdigest()))
            digest.update(block)
            length += len(block)
            block = stream.read(BLOCK_BYTES if length >= _OPENING_BYTES else 1)
    return Content(length, digest.hexdigest(), keys[-1] if keys else "", prefixes[::-1])


def _begins_with(path: str, length: int, sha256: str) -> bool:
    if not Path(path).is_file():
        return False
    return (length, sha256) in _content(FoundFile(path, path, 0, 0, named=True), {}, [length]).prefixes


def _still_there(log: StoredLog) -> bool:
    if log.path is None:
        return False
    return str(stamp_of(log.path)) == log.stamp or _begins_with(log.path, log.length, log.sha256)


def _take_moved(arrival: Arrival, moved: dict[tuple[int, str], list[StoredLog]]) -> StoredLog | None:
    keys = hive_keys(arrival.file.name)
    for prefix in arrival.content.prefixes:
        for place, log in enumerate(moved.get(prefix, ())):
            if hive_keys(log.name) == keys and not _is_next_in_series(arrival, log):
                return moved[prefix].pop(place)
    return None


def _is_next_in_series(arrival: Arrival, log: StoredLog) -> bool:
    """A small run7.csv that was written after run3.csv was cleared away is another run, however alike they are."""
    if log.length > _SMALL_BYTES or log.stamp.split(":")[2:3] == [str(arrival.stamp.modified)]:
        return False
    old, new = (Path(name).name.partition(".") for name in (log.name, arrival.file.name))
    return old[0] != new[0] and old[2] == new[2] and re.sub(r"\d+", "0", old[0]) == re.sub(r"\d+", "0", new[0])


def _original(arrival: Arrival, present: set[str], at_path: dict[str, StoredLog]) -> str | None:
    """Half-way through a rotation, app.csv.1 or app.csv.gz stands beside the app.csv that it was copied from."""
    path, content = arrival.path or "", arrival.content
    for cut in re.finditer(r"[._-](?=[^/\\]*$)", path):
        original = path[: cut.start()]
        loaded = original in present or (original in at_path and at_path[original].length >= content.length)
        if loaded and _begins_with(original, content.length, content.sha256):
            return Path(original).name
    return None
