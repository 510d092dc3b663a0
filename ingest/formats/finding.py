"""From paths, folders and globs to a list of files, by their names alone."""

import glob
import os
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ingest import s3
from ingest.source import NoLogs, SkippedFile
from monitors.errors import UserError, did_you_mean

STANDARD_INPUT = "-"
VERDICTS = "verdicts written by bbverify"

_LOG_SUFFIX = re.compile(r"\.(csv|tsv|psv|tab|parquet|pq|jsonl|ndjson|xes|xlsx|xlsm|xls|ods|log)(?![a-z])")
_DOCUMENT = re.compile(r"(readme|license|licence|notice|changelog|copying)([._-].*)?|.*\.licen[cs]e(\.txt)?")
_OTHER_SUFFIX = re.compile(
    r".*\.(md|rst|html?|pdf|docx?|pptx?|png|jpe?g|gif|svg|py|pyc|ipynb|r|sh|sql|toml|ya?ml|ini|cfg|conf|props|pctl|csl"
    r"|prism|prom|crc|md5|sha1|sha256|lock|pid|wal)"
)
_MARKER_FOLDERS = {"_temporary", "_spark_metadata", "__pycache__", "__MACOSX"}
_DIGITS = re.compile(r"([0-9]+)")


@dataclass(frozen=True)
class FoundFile:
    name: str  # as the user would name it
    path: str  # where its bytes are
    size: int
    modified: float
    named: bool  # by itself, rather than through a folder or a glob
    stream: bool = False  # a pipe, which can be read only once

    @property
    def must_be_log(self) -> bool:
        """Whether it is an error, rather than a reason to skip the file, that it can't be read as a log."""
        return self.named or has_log_suffix(self.name)


@dataclass(frozen=True)
class Found:
    files: Sequence[FoundFile]  # in natural name order
    skipped: Sequence[SkippedFile] = ()
    names: Sequence[str] = ("the logs",)  # what was asked for


def find_files(logs: object) -> Found:
    """The files that a path, a glob, "-" or a sequence of those stands for, each once."""
    names = [os.fsdecode(log) for log in (logs if isinstance(logs, list | tuple) else [logs])]  # type: ignore[arg-type]
    if not names:
        raise NoLogs("No logs were named. Name a file, a folder or a glob.")
    files: dict[object, FoundFile] = {}
    skipped: dict[str, SkippedFile] = {}
    for name in names:
        reached = list(_expand(name))
        passed_over = [item for item in reached if isinstance(item, SkippedFile)]
        if len(passed_over) == len(reached):
            raise nothing_in([name], passed_over)
        skipped.update((item.path, item) for item in passed_over)
        for identity, file in (item for item in reached if not isinstance(item, SkippedFile)):
            if identity not in files or (file.named and not files[identity].named):
                files[identity] = file
    for file in files.values():
        skipped.pop(file.name, None)
    return Found(
        sorted(files.values(), key=lambda file: natural_key(file.name)),
        sorted(skipped.values(), key=lambda file: natural_key(file.path)),
        names,
    )


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Orders run2 before run10."""
    pieces = _DIGITS.split(name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def hive_keys(name: str) -> dict[str, str | None]:
    """The columns that folders such as region=eu/ stand for."""
    if "=" not in name:
        return {}
    pairs = (folder.split("=") for folder in Path(name).parent.parts if folder.count("=") == 1)
    empty = ("", "NULL", "__HIVE_DEFAULT_PARTITION__")
    return {unquote(key): None if value in empty else unquote(value) for key, value in pairs if key}


def has_log_suffix(name: str) -> bool:
    """True for app.log and app.csv.1.gz alike."""
    return bool(_LOG_SUFFIX.search(name.rpartition(os.sep)[2].lower()))


def is_verdicts(file: FoundFile, columns: Sequence[str]) -> bool:
    """What --verdicts wrote into a folder of logs is no log."""
    always, sometimes = {"trace_id", "operator", "verdict"}, {"start", "decided_at", "group", "property", "name"}
    return not file.named and always <= set(columns) <= always | sometimes


def nothing_in(names: Sequence[str], skipped: Sequence[SkippedFile]) -> NoLogs:
    reasons = "; ".join(f"{file.path} ({file.reason})" for file in skipped[:5])
    more = f"; and {len(skipped) - 5:,} more" if len(skipped) > 5 else ""
    return NoLogs(f"There is no log in {', '.join(names[:5])}." + (f" Skipped: {reasons}{more}." if skipped else ""))


_Reached = tuple[object, FoundFile] | SkippedFile


def _expand(name: str) -> Iterator[_Reached]:
    if name == STANDARD_INPUT:
        yield name, FoundFile(name, name, 0, 0, named=True, stream=True)
        return
    if not name or "\0" in name:
        raise NoLogs("The name of a log is empty or holds a NUL. Name a file, a folder or a glob.")
    if name.startswith("~") and not os.path.lexists(name):
        name = os.path.expanduser(name)  # noqa: PTH111
    if s3.is_address(name):
        yield from map(_visit_object, s3.listing(name))
    elif os.path.lexists(name):
        yield from _visit(name, True, frozenset())
    elif matches := glob.glob(name, recursive=True):  # noqa: PTH207
        for match in sorted(matches):
            yield from _visit(match, False, frozenset())
    elif re.match(r"[a-z][a-z0-9+]+://", name):
        raise UserError(f"{name} is an address, not a local file. Download it, or pipe it in and name the log -.")
    elif glob.has_magic(name):
        raise NoLogs(f"No file matches {name}.")
    else:
        folder = Path(name).parent
        beside = [str(path) for path in folder.glob("*")][:2000]
        raise NoLogs(f"There is no file or folder {name}.{did_you_mean(name, beside)}")


def _visit(name: str, named: bool, above: frozenset[object]) -> Iterator[_Reached]:
    # Plain strings and os calls: pathlib would double the cost of a folder of many small files.
    base = name.rstrip(os.sep).rpartition(os.sep)[2]
    if not named and base.startswith("."):
        yield SkippedFile(name, "hidden")
        return
    try:
        status = os.stat(name)  # noqa: PTH116
        identity = (status.st_dev, status.st_ino or os.path.realpath(name))
        if stat.S_ISDIR(status.st_mode):
            if not named and base in _MARKER_FOLDERS:
                yield SkippedFile(name, "another tool's working folder")
            elif identity not in above:
                entries = sorted(os.listdir(name))  # noqa: PTH208
                _refuse_managed_table(name, entries)
                for entry in entries:
                    yield from _visit(name.rstrip(os.sep) + os.sep + entry, False, above | {identity})
            return
    except FileNotFoundError:
        if named:
            raise NoLogs(f"{name} is a link to a file that does not exist.") from None
        yield SkippedFile(name, "a broken link, or just removed")
        return
    except OSError as error:
        raise UserError(f"Can't read {name}: {error.strerror}.") from None
    regular = stat.S_ISREG(status.st_mode)
    if not named and (reason := _reason_to_skip(base.lower()) if regular else "not a regular file"):
        yield SkippedFile(name, reason)
    else:
        yield identity, FoundFile(name, name, status.st_size, status.st_mtime, named, stream=not regular)


def _visit_object(item: s3.Listed) -> _Reached:
    """As `_visit`. An object counts as a stream, since it too must be copied before it is read."""
    above = item.address.removesuffix("/".join(item.unnamed))
    for left, step in zip(range(len(item.unnamed), 0, -1), item.unnamed, strict=True):
        if left > 1:
            _refuse_managed_table(above, [step])
        if step.startswith("."):
            return SkippedFile(above + step, "hidden")
        if left > 1 and step in _MARKER_FOLDERS:
            return SkippedFile(above + step, "another tool's working folder")
        if left == 1 and (reason := _reason_to_skip(step.lower())):
            return SkippedFile(item.address, reason)
        above += step + "/"
    return item.address, FoundFile(item.address, item.address, item.size, item.modified, not item.unnamed, stream=True)


def _refuse_managed_table(folder: str, entries: Sequence[str]) -> None:
    if "_delta_log" in entries or ".hoodie" in entries:
        raise UserError(
            f"{folder} is a Delta or Hudi table, whose files also hold rows that were replaced or deleted. "
            "Export the table to Parquet."
        )


def _reason_to_skip(base: str) -> str | None:
    if base.startswith("~$"):
        return "a spreadsheet's lock file"
    if _OTHER_SUFFIX.fullmatch(base):
        return "not a log, by its name"
    if has_log_suffix(base):
        return None
    if base.startswith("_") and ".json" not in base:
        return "a marker"
    return "not a log, by its name" if _DOCUMENT.fullmatch(base) else None
