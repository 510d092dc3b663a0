"""The way in: whatever the user names as logs, opened as one `Source`."""

import functools
import os
from collections.abc import Sequence

from ingest import s3
from ingest.file_options import FileOptions
from ingest.formats.finding import Found, find_files, natural_key, nothing_in
from ingest.formats.opening import open_parts, reopen, twin_warnings
from ingest.formats.union import Union
from ingest.session import Session
from ingest.source import SkippedFile, Source

__all__ = ["find_files", "open_files", "open_logs"]


def open_logs(session: Session, logs: object, options: FileOptions) -> Source:
    """`logs` is a path, a glob or "-", a sequence of those, a table, or a sequence of tables."""
    several = isinstance(logs, list | tuple)
    items: Sequence[object] = logs if isinstance(logs, list | tuple) else [logs]
    if all(isinstance(item, str | os.PathLike) for item in items):
        return open_files(session, find_files(items), options)
    from ingest.formats.tables import open_table

    parts = [open_table(session, item, f"table {place}" if several else "table") for place, item in enumerate(items, 1)]
    return Union(session, parts, functools.partial(reopen, session, options))


def open_files(session: Session, found: Found, options: FileOptions) -> Source:
    opened = open_parts(session, s3.fetched(session.scratch, found.files), options)
    parts, skipped = opened.parts, [*found.skipped, *opened.skipped]
    opened.warnings += twin_warnings(part.file.name for part in parts)
    if opened.stores:
        from ingest.store.reading import open_stores, refuse_damaged

        parts, passed_over = open_stores(session, opened.stores, parts)
        skipped += passed_over
        if options.on_error != "skip":
            refuse_damaged(parts)
    if not any(part.columns for part in parts):
        parts, skipped = [], [*skipped, *(SkippedFile(part.file.name, "no rows and no columns") for part in parts)]
    skipped.sort(key=lambda file: natural_key(file.path))
    if not parts:
        raise nothing_in(found.names, skipped)
    return Union(session, parts, functools.partial(reopen, session, options), skipped, opened.warnings)
