"""The history file: opening it safely, and reading counts and earlier verdicts from it.

All times in it are UTC. DuckDB's lock on the file keeps a second audit out, and its transactions make a kill harmless.
"""

import contextlib
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
from numpy.typing import NDArray

from blackbox.audit.periods import Period
from ingest.options import ResourceOptions
from ingest.session import open_session
from monitors.errors import UserError

Connection = duckdb.DuckDBPyConnection

HISTORY_VERSION = 1
PATIENCE = 5.0  # seconds to wait for another process to let go

_FILE_FAULTS = (duckdb.IOException, duckdb.FatalException, duckdb.SerializationException, duckdb.TransactionException)
_TABLES = f"""
CREATE TABLE bbverify_history AS SELECT {HISTORY_VERSION} AS version;
CREATE TABLE series (series VARCHAR, name VARCHAR, settings VARCHAR);
CREATE TABLE periods (series VARCHAR, period TIMESTAMP, period_end TIMESTAMP, label VARCHAR);
CREATE TABLE traces (
    series VARCHAR, period TIMESTAMP, operator INTEGER, group_key VARCHAR,
    trace_id VARCHAR, start TIMESTAMP, verdict VARCHAR);
CREATE TABLE uncounted (series VARCHAR, trace_id VARCHAR, start TIMESTAMP);
CREATE TABLE closed_counts (
    series VARCHAR, period TIMESTAMP, operator INTEGER, group_key VARCHAR,
    satisfied BIGINT, violated BIGINT, unknown BIGINT);
CREATE TABLE verdicts (period TIMESTAMP, label VARCHAR, name VARCHAR, series VARCHAR, verdict VARCHAR);
CREATE VIEW open_counts AS
    SELECT series, period, operator, group_key,
        count(*) FILTER (verdict = 'satisfied') AS satisfied,
        count(*) FILTER (verdict = 'violated') AS violated,
        count(*) FILTER (verdict = 'unknown') AS unknown
    FROM traces GROUP BY ALL;
CREATE VIEW counts AS FROM closed_counts UNION ALL FROM open_counts;
"""


@dataclass(frozen=True)
class Tally:
    """All that a series has counted."""

    periods: list[Period]  # those with traces, in order
    totals: NDArray[np.int64]  # (periods, operators, 3): satisfied, violated, unknown


@dataclass(frozen=True)
class LastRun:
    label: str | None  # its period, if it had one
    verdicts: Mapping[str, tuple[str | None, str]]  # for each name, the series and the verdict


@contextlib.contextmanager
def open_history(path: Path, resources: ResourceOptions) -> Iterator[Connection]:
    with open_session(resources) as limits:
        settings = {
            "threads": str(limits.threads),
            "memory_limit": f"{limits.memory}B",
            "temp_directory": str(limits.scratch),
        }
        try:
            try:
                if not path.exists():
                    _create(path)
                connection = _connect(path, settings)
            except OSError as error:
                raise UserError(f"Can't write the history {path}: {error.strerror or error}.") from None
            with connection:
                _check_version(connection, path)
                yield connection
        except _FILE_FAULTS as error:
            raise UserError(
                f"Can't use the history {path}. If it is damaged, restore it, or move it away and backfill with "
                f"--as-of FIRST..LAST. DuckDB says: {str(error).splitlines()[0]}"
            ) from None


@contextlib.contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with contextlib.suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def _create(path: Path) -> None:
    """The file appears whole or not at all, and never in the place of one that another run has just made."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.new")
    try:
        with duckdb.connect(str(draft.absolute())) as connection:
            connection.execute(_TABLES)
        try:
            os.link(draft, path)
        except OSError:  # it exists by now, or this file system has no links
            if not path.exists():
                draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def _connect(path: Path, settings: Mapping[str, str]) -> Connection:
    # DuckDB would open some other formats as if they were databases.
    with path.open("rb") as file:
        if file.read(12)[8:] != b"DUCK":
            raise _foreign(path)
    give_up = time.monotonic() + PATIENCE
    while True:
        try:
            return duckdb.connect(
                str(path.absolute()),
                config={"autoinstall_known_extensions": False, "autoload_known_extensions": False, **settings},
            )
        except duckdb.IOException as error:
            if "lock" not in str(error).lower().replace("block", ""):
                raise
            if time.monotonic() >= give_up:
                raise UserError(
                    f"The history {path} is in use, by another audit or a DuckDB client. Nothing was changed; "
                    "run again when that has finished."
                ) from None
            time.sleep(0.2)


def _check_version(connection: Connection, path: Path) -> None:
    try:
        [(version,)] = connection.execute("SELECT max(version) FROM bbverify_history").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        raise _foreign(path) from None
    if version != HISTORY_VERSION:
        raise UserError(
            f"The history {path} has version {version}, and this bbverify knows version {HISTORY_VERSION}. "
            "Upgrade bbverify, or name another file with --history."
        )
    connection.execute("SET enable_progress_bar = false")


def _foreign(path: Path) -> UserError:
    return UserError(f"{path} is not a history of bbverify, and was left alone. Name another file with --history.")


def stored_time(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None)


def read_tally(connection: Connection, series: str, operators: int) -> Tally:
    rows = connection.execute(
        """SELECT period, period_end, label, operator, sum(satisfied), sum(violated), sum(unknown)
        FROM counts JOIN periods USING (series, period) WHERE series = ? GROUP BY ALL ORDER BY period""",
        [series],
    ).fetchall()
    periods = {row[0]: Period(row[0].replace(tzinfo=UTC), row[1].replace(tzinfo=UTC), row[2]) for row in rows}
    place = {start: index for index, start in enumerate(periods)}
    totals = np.zeros((len(periods), operators, 3), np.int64)
    for start, _, _, operator, *counts in rows:
        totals[place[start], operator] = counts
    return Tally(list(periods.values()), totals)


def read_groups(
    connection: Connection, series: str, periods: list[Period], operators: int
) -> tuple[list[str], NDArray[np.int64]]:
    """The groups' keys as JSON, and their counts in these successive periods: (periods, groups, operators, 3)."""
    found = connection.execute(
        """SELECT dense_rank() OVER (ORDER BY group_key) - 1 AS number, epoch_us(period) AS period, group_key,
            operator, satisfied, violated, unknown
        FROM counts WHERE series = ? AND period BETWEEN ? AND ? AND group_key IS NOT NULL""",
        [series, stored_time(periods[0].start), stored_time(periods[-1].start)],
    ).fetchnumpy()
    columns = {name: np.asarray(column) for name, column in found.items()}
    keys = columns["group_key"][np.unique(columns["number"], return_index=True)[1]].tolist()
    place = np.searchsorted([int(period.start.timestamp()) * 10**6 for period in periods], columns["period"])
    counts = np.zeros((len(periods), len(keys), operators, 3), np.int64)
    counts[place, columns["number"], columns["operator"]] = np.stack(
        [columns[name] for name in ("satisfied", "violated", "unknown")], axis=1
    )
    return keys, counts


def read_last_run(connection: Connection, period: Period | None) -> LastRun | None:
    """The run of the latest period before this one; without a period, the last run that had none."""
    which = "period = (SELECT max(period) FROM verdicts WHERE period < ?)" if period else "period IS NULL"
    rows = connection.execute(
        f"SELECT label, name, series, verdict FROM verdicts WHERE {which}",
        [stored_time(period.start)] if period else [],
    ).fetchall()
    return LastRun(rows[0][0], {name: (series, verdict) for _, name, series, verdict in rows}) if rows else None


def write_run(connection: Connection, period: Period | None, verdicts: Mapping[str, tuple[str | None, str]]) -> None:
    start, label = (stored_time(period.start), period.label) if period else (None, None)
    with transaction(connection):
        connection.execute("DELETE FROM verdicts WHERE period IS NOT DISTINCT FROM ?::TIMESTAMP", [start])
        connection.executemany(
            "INSERT INTO verdicts VALUES (?, ?, ?, ?, ?)",
            [(start, label, name, *rest) for name, rest in verdicts.items()],
        )
