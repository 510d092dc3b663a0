"""Merging what one read found into the history, so that each trace is counted once, in the period in which it began.

A trace is known by its id. If it now starts later than it once did, its first rows have been rotated away: what is
left of it is a remnant, which is no new trace and says nothing about the old one's verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pyarrow

from blackbox.audit.history import Connection, stored_time
from blackbox.audit.periods import Calendar, Period

# How long before the logs' first row a trace may have begun, and still be recognised. Older periods keep counts alone.
MEMORY = timedelta(days=90)

_SAME_TRACE = "old.series = $series AND old.trace_id = new.trace_id AND old.operator = new.operator"
_SHARED_TRACES = f"SELECT count(DISTINCT old.trace_id) FROM traces old JOIN seen new ON {_SAME_TRACE}"
_AUDITED = "IN (SELECT period FROM audited)"


@dataclass(frozen=True)
class Merged:
    """What a merge did, in numbers of traces."""

    settled: int  # unknown before, in periods that were not replaced
    remnants: int
    moved: int  # from a later period, since their first rows have turned up
    dropped: int  # by a rerun, since the logs no longer have them


@dataclass(frozen=True)
class _Statements:
    """Runs SQL in which `$series` is the series, and `$first` the logs' first time."""

    connection: Connection
    series: str
    first: datetime

    def __call__(self, sql: str, **values: object) -> int:
        """The count that the statement gives."""
        known = {"series": self.series, "first": self.first}
        used = {name: value for name, value in known.items() if f"${name}" in sql}
        return int(self.connection.execute(sql, used | values).fetchall()[0][0])


def merge(
    connection: Connection,
    series: str,
    traces: pyarrow.Table,
    first_time: datetime,
    calendar: Calendar,
    asked: Sequence[Period] | None,
    *,
    window: tuple[datetime, datetime] | None = None,
    split: bool = False,
) -> Merged:
    """Replace the periods asked for, and settle the others. With none asked for, add to all that the logs touch.

    `traces` has trace_id, operator, verdict, start and group, for every trace in the logs. Those that start outside
    `window` are only used for settling. With `split`, the traces are numbered pieces of streams. The caller holds a
    transaction.
    """
    run = _Statements(connection, series, stored_time(first_time))
    rerun = asked is not None
    _load(connection, traces, calendar, asked)
    if window:
        low, high = map(stored_time, window)
        run("UPDATE seen SET period = NULL WHERE start NOT BETWEEN $low AND $high", low=low, high=high)
        run("DELETE FROM audited WHERE NOT EXISTS (FROM seen WHERE seen.period = audited.period)")
    if split:
        _name_pieces(run)
    _reopen_periods(run)
    dropped = _drop_lost(run) if rerun else 0
    remnants = _find_remnants(run)
    settled = _settle(run, rerun)
    moved = _store(run, rerun)
    _close_periods(run)
    return Merged(settled, remnants, moved, dropped)


def remnant_ids(connection: Connection, period: Period) -> list[str]:
    """The ids that seem to begin in this period, by the last merge's logs, but began earlier."""
    rows = connection.execute("SELECT trace_id FROM remnants WHERE period = ?", [stored_time(period.start)]).fetchall()
    return [trace_id for (trace_id,) in rows]


def _name_pieces(run: _Statements) -> None:
    """Rotation renumbers a stream's pieces, so they go by their start.

    A stream's first piece is a remnant if it is new although an earlier run had read past it.
    """
    run("UPDATE seen SET trace_id = regexp_replace(trace_id, '[0-9]+$', '') || strftime(start, '%Y-%m-%dT%X.%f')")
    run("""DELETE FROM seen WHERE trace_id IN (
            SELECT min(trace_id) FROM seen GROUP BY regexp_replace(trace_id, '[^#]*$', '')
            EXCEPT SELECT trace_id FROM traces WHERE series = $series)
        AND start <= (SELECT max(start) FROM traces WHERE series = $series AND traces.period = seen.period)
        AND EXISTS (FROM traces WHERE series = $series AND start < $first)""")


def _reopen_periods(run: _Statements) -> None:
    """A period that keeps only counts can't be merged, so it is replaced if the logs have all of it, and else left."""
    run("""DELETE FROM audited WHERE period IN (
        SELECT period FROM closed_counts closed WHERE series = $series GROUP BY period
        HAVING sum(satisfied + violated + unknown) > (SELECT count(*) FROM seen WHERE seen.period = closed.period))""")
    run(f"DELETE FROM closed_counts WHERE series = $series AND period {_AUDITED}")


def _drop_lost(run: _Statements) -> int:
    """Drop the traces whose absence rotation can't explain.

    Where most of what the logs should still hold has changed, they were rewritten, and the whole period goes. One or
    two changes alone don't show that: rotation may cut between rows that are slightly out of order.
    """
    run(f"""CREATE OR REPLACE TEMP TABLE lost AS
        WITH stored AS (
            SELECT old.period, old.trace_id, old.start, new.start AS new_start
            FROM (FROM traces WHERE series = $series AND operator = 0) old SEMI JOIN audited USING (period)
            LEFT JOIN seen new ON {_SAME_TRACE}),
        gaining AS (SELECT DISTINCT period FROM seen ANTI JOIN stored USING (trace_id) WHERE period IS NOT NULL),
        compared AS (
            SELECT period, count(*) AS due, count(*) FILTER (new_start IS DISTINCT FROM start) AS changed
            FROM stored WHERE start >= $first GROUP BY period),
        rewritten AS (SELECT period FROM compared WHERE 2 * changed > due AND (changed > 2 OR period IN (FROM gaining)))
        SELECT trace_id, new_start IS NULL AS absent FROM stored
        WHERE period IN (FROM rewritten) OR (new_start IS NULL AND start >= $first)""")
    run("DELETE FROM traces WHERE series = $series AND trace_id IN (SELECT trace_id FROM lost)")
    return run("SELECT count(*) FILTER (absent) FROM lost")


def _find_remnants(run: _Statements) -> int:
    """Traces of periods that nobody audited are noted too, so that they won't pass for new once they are cut."""
    run("DELETE FROM uncounted WHERE series = $series AND start >= $first")
    known = """SELECT trace_id, start FROM traces WHERE series = $series AND operator = 0
        UNION ALL SELECT trace_id, start FROM uncounted WHERE series = $series"""
    run(
        f"""INSERT INTO uncounted SELECT $series, trace_id, start FROM seen ANTI JOIN ({known}) USING (trace_id)
        WHERE operator = 0 AND period IS NULL AND start + $memory > (SELECT min(period) FROM audited)""",
        memory=MEMORY,
    )
    return run(f"""CREATE OR REPLACE TEMP TABLE remnants AS
        SELECT DISTINCT trace_id, new.period FROM seen new JOIN ({known}) old USING (trace_id)
        WHERE old.start < new.start AND new.period {_AUDITED}""")


def _settle(run: _Statements, rerun: bool) -> int:
    now_known = "old.start = new.start AND old.verdict = 'unknown' AND new.verdict != 'unknown'"
    settled = run(f"{_SHARED_TRACES} WHERE {now_known}" + (" AND new.period IS NULL" if rerun else ""))
    run(f"""UPDATE traces old SET verdict = new.verdict, group_key = new.group_key FROM seen new
        WHERE {_SAME_TRACE} AND {now_known}""")
    return settled


def _store(run: _Statements, rerun: bool) -> int:
    """Write the audited periods' traces where they are new or differ. Returns how many left a later period."""
    moved = run(f"{_SHARED_TRACES} WHERE old.period > new.period AND new.period {_AUDITED}")
    may_revise = "true" if rerun else "new.verdict != 'unknown'"
    run(f"""DELETE FROM traces old USING seen new WHERE {_SAME_TRACE} AND new.period {_AUDITED} AND (
        old.start > new.start OR old.start = new.start AND {may_revise}
            AND (old.verdict != new.verdict OR old.group_key IS DISTINCT FROM new.group_key))""")
    run(f"""INSERT INTO traces SELECT $series, period, operator, group_key, trace_id, start, verdict
        FROM seen new ANTI JOIN remnants USING (trace_id)
        WHERE period {_AUDITED} AND NOT EXISTS (FROM traces old WHERE {_SAME_TRACE})""")
    run("""INSERT INTO periods SELECT $series, * FROM audited
        WHERE period NOT IN (SELECT period FROM periods WHERE series = $series)""")
    return moved


def _close_periods(run: _Statements) -> None:
    old = "series = $series AND period IN (SELECT period FROM periods WHERE series = $series AND period_end < $before)"
    before = run.first - MEMORY
    run(f"INSERT INTO closed_counts FROM open_counts WHERE {old}", before=before)
    run(f"DELETE FROM traces WHERE {old}", before=before)
    run("DELETE FROM uncounted WHERE series = $series AND start < $before", before=before)


def _load(connection: Connection, traces: pyarrow.Table, calendar: Calendar, asked: Sequence[Period] | None) -> None:
    """Make the tables `seen`, of traces with their period if it is audited, and `audited`, of those periods."""
    connection.register("found", traces)
    # Every zone's periods begin on a quarter of an hour.
    quarters = connection.execute(
        "SELECT DISTINCT floor(epoch_us(start) // 1000 / 900000)::BIGINT FROM found ORDER BY 1"
    ).fetchall()
    touched: list[Period] = []
    for (quarter,) in quarters:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * quarter)
        if not touched or moment >= touched[-1].end:
            touched.append(calendar.containing(moment))
    periods = touched if asked is None else sorted(set(touched) & set(asked))
    bounds = {
        "period": pyarrow.array([stored_time(period.start) for period in periods], pyarrow.timestamp("us")),
        "period_end": pyarrow.array([stored_time(period.end) for period in periods], pyarrow.timestamp("us")),
        "label": pyarrow.array([period.label for period in periods], pyarrow.string()),
    }
    connection.register("bounds", pyarrow.table(bounds))
    connection.execute("""
        CREATE OR REPLACE TEMP TABLE audited AS FROM bounds;
        CREATE OR REPLACE TEMP TABLE seen AS
        SELECT trace.*, CASE WHEN start < period_end THEN period END AS period
        FROM (SELECT trace_id::VARCHAR AS trace_id, operator::INTEGER AS operator, verdict::VARCHAR AS verdict,
                make_timestamp(epoch_us(start)) AS start, "group"::VARCHAR AS group_key FROM found) trace
        ASOF LEFT JOIN audited ON start >= period""")
    connection.unregister("found")
    connection.unregister("bounds")
