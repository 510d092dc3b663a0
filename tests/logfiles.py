"""Reading logs as the engine does, but down to plain rows, for the tests of formats and of the store."""

import atexit
import functools
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass

import duckdb

from ingest.file_options import FileOptions
from ingest.logs import open_logs
from ingest.options import ResourceOptions
from ingest.session import open_session

ONE_THREAD = ResourceOptions(threads=1)


@dataclass
class Read:
    columns: dict
    rows: list  # tuples of cells, in the order of files and then of rows
    places: list  # the path and line of each
    damaged: list  # the rows that are marked so
    warnings: str
    skipped: dict
    files: list
    recoveries: int

    @property
    def lines(self):
        return [line for _, line in self.places]


@functools.cache
def _shared_session():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(open_session(ONE_THREAD))


def read(logs, columns=None, **options):
    # A store stays locked for as long as its session lasts.
    with open_session(ONE_THREAD) if ".duckdb" in str(logs) else nullcontext(_shared_session()) as session:
        source = open_logs(session, logs, FileOptions(**options))
        for recoveries in range(4):
            try:
                query = source.select(columns or list(source.columns), positions=True)
                found = session.connection.execute(query).fetchall()
                break
            except duckdb.Error as error:
                assert recoveries < 3
                source = source.recover(error)
        in_order = sorted(found, key=lambda row: (row[-3], row[-1]))
        assert sorted(found, key=lambda row: row[-3]) == in_order
        assert found == in_order or not source.in_file_order
        assert source.may_be_damaged or not any(row[-2] for row in found)
        places = []
        for index, file in enumerate(source.files):
            positions = [row[-1] for row in in_order if row[-3] == index]
            assert len(set(positions)) == len(positions)
            places += [(file.path, line) for line in source.line_numbers(index, positions)]
        assert len(places) == len(found)
        return Read(
            dict(source.columns),
            [row[:-3] for row in in_order],
            places,
            [row[:-3] for row in in_order if row[-2]],
            " ".join(source.warnings),
            {file.path: file.reason for file in source.skipped},
            list(source.files),
            recoveries,
        )


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
