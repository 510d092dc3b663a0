"""`bbverify ingest`: load logs into a store."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from blackbox.cli.flags import with_options
from blackbox.options import Options
from ingest.session import open_session
from ingest.store.loading import Loaded, load
from monitors.errors import counted
from reports.text import printable

_SKIPPED_SHOWN = 10


@with_options("files", "memory_limit", "threads", "temp_dir")
def command(
    logs: Annotated[list[str], typer.Argument(help="Files, folders or globs, or - for standard input.")],
    store: Annotated[Path, typer.Option(metavar="FILE", help="The store, such as logs.duckdb. It is made if absent.")],
    options: Options,
) -> int:
    """Add what is new in the logs to a store, which can then be named wherever logs are.

    Running it again adds nothing, and a rotated log is not counted twice. Columns and times are chosen when the store
    is read, not here.
    """
    with open_session(options.resources) as session:
        loaded = load(session, logs, store, options.files)
    for line in _summary(loaded, store):
        print(printable(line))
    for warning in loaded.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0


def _summary(loaded: Loaded, store: Path) -> list[str]:
    change = f"{'Added' if loaded.rows_added >= 0 else 'Removed'} {counted(abs(loaded.rows_added), 'row')}"
    lines = [f"{change}. {store} holds {counted(loaded.rows, 'row')} from {counted(loaded.logs, 'file')}."]
    if loaded.files:
        lines.append(f"Files: {', '.join(f'{number:,} {outcome}' for outcome, number in loaded.files.most_common())}.")
    if loaded.damaged_added > 0:
        lines.append(
            f"Malformed: {counted(loaded.damaged_added, 'row')}. Checks of the store need --on-error skip too."
        )
    lines += [f"Skipped {file.path}: {file.reason}." for file in loaded.skipped[:_SKIPPED_SHOWN]]
    if len(loaded.skipped) > _SKIPPED_SHOWN:
        lines.append(f"Skipped {counted(len(loaded.skipped) - _SKIPPED_SHOWN, 'more file')}.")
    return lines
