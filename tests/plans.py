"""Ways to force each plan, and to read verdicts back."""

import contextlib
from unittest import mock

import blackbox
from blackbox.result import verdict_table
from ingest import batches, buckets, general, reader

LETTERS = {"satisfied": "T", "violated": "F", "unknown": "U"}


@contextlib.contextmanager
def plan(name):
    """`chosen` leaves the choice alone; `general` rules out the flat plan; `spilled` also deals to buckets on disk.

    `runs` does that with each chunk's rows grouped by id.
    """
    with contextlib.ExitStack() as stack:
        if name != "chosen":
            stack.enter_context(mock.patch.object(reader, "is_flat", lambda task: False))
        if name in ("spilled", "runs"):
            stack.enter_context(mock.patch.object(general, "ids_repeat", lambda chunk: name == "runs"))
            stack.enter_context(mock.patch.object(general, "ROWS_PER_CHUNK", 37))
            stack.enter_context(
                mock.patch.object(general, "Buckets", lambda count, budget, file: buckets.Buckets(3, 500, file))
            )
        yield


def rows_of(logs, paths, **options):
    """For each path, its rows of the verdict table by trace id."""
    results = blackbox.verify_all(logs, [f"P=? [ {path} ]" for path in paths], **options)
    return [{row["trace_id"]: row for row in verdict_table(result).to_pylist()} for result in results]


def verdicts_of(logs, paths, **options):
    # Deciding times would take most of the time, and have a test of their own.
    with mock.patch.object(batches, "deciding_times", lambda path, batch, *_: batch.observed):
        return [{name: row["verdict"] for name, row in rows.items()} for rows in rows_of(logs, paths, **options)]
