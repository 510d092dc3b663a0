"""The history counts each trace once, in its own period, whatever has happened to the logs since."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pyarrow
import pytest

from blackbox.audit.history import open_history, read_tally
from blackbox.audit.ledger import Merged, merge
from blackbox.audit.periods import Calendar
from ingest.options import ResourceOptions
from monitors.errors import UserError

DAYS = Calendar()
ORIGIN = datetime(2026, 3, 1, tzinfo=UTC)


def at(hours):
    return ORIGIN + timedelta(hours=hours)


@pytest.fixture
def history(tmp_path):
    with open_history(tmp_path / "history.duckdb", ResourceOptions(threads=1)) as connection:
        yield connection


def record(history, traces, days, first=None):
    """`traces` gives each id its start in hours and its verdict; `days` is None for a run without a period."""
    table = pyarrow.table(
        {
            "trace_id": list(traces),
            "operator": [0] * len(traces),
            "start": [at(start) for start, _ in traces.values()],
            "verdict": [verdict for _, verdict in traces.values()],
            "group": pyarrow.nulls(len(traces), pyarrow.string()),
        }
    )
    first = min(start for start, _ in traces.values()) if first is None else first
    asked = None if days is None else [DAYS.containing(at(24 * day)) for day in days]
    return merge(history, "series", table, at(first), DAYS, asked)


def counts(history):
    tally = read_tally(history, "series", 1)
    days = [(period.start - ORIGIN).days for period in tally.periods]
    return dict(zip(days, map(tuple, tally.totals[:, 0].tolist()), strict=True))


GOOD, BAD, OPEN = "satisfied", "violated", "unknown"


def test_a_later_run_settles_an_unknown_trace_where_it_began(history):
    record(history, {"a": (1, GOOD), "b": (23, OPEN)}, [0])
    later = {"a": (1, GOOD), "b": (23, BAD), "c": (25, GOOD)}
    assert record(history, later, [1]).settled == 1
    assert record(history, later, [1]).settled == 0
    assert counts(history) == {0: (1, 1, 0), 1: (1, 0, 0)}


@pytest.mark.parametrize("days", [[1], None])
def test_what_rotation_leaves_of_a_trace_is_no_new_trace(history, days):
    record(history, {"decided": (22, GOOD), "open": (23, OPEN)}, [0])
    merged = record(history, {"decided": (25, BAD), "open": (26, GOOD), "new": (27, GOOD)}, days)
    assert merged == Merged(settled=0, remnants=2, moved=0, dropped=0)
    assert counts(history) == {0: (1, 0, 1), 1: (1, 0, 0)}


def test_a_trace_from_a_period_that_was_not_audited_does_not_come_back_as_new(history):
    record(history, {"long": (1, OPEN), "a": (25, GOOD), "early": (49, OPEN)}, [1])
    assert record(history, {"long": (50, BAD), "early": (49, GOOD)}, [2]).remnants == 1
    assert counts(history) == {1: (1, 0, 0), 2: (1, 0, 0)}
    record(history, {"long": (1, GOOD), "a": (25, GOOD), "early": (49, GOOD)}, [0])
    assert counts(history) == {0: (1, 0, 0), 1: (1, 0, 0), 2: (1, 0, 0)}


def test_a_rerun_keeps_what_was_rotated_away(history):
    record(history, {"gone": (1, BAD), "cut": (11, GOOD), "kept": (13, OPEN)}, [0])
    record(history, {"cut": (12, BAD), "kept": (13, GOOD)}, [0])
    assert counts(history) == {0: (2, 1, 0)}


def test_a_cut_between_rows_of_the_same_moment_is_still_a_rotation(history):
    record(history, {"gone": (1, BAD), "cut": (23, GOOD)}, [0])
    record(history, {"cut": (23.5, BAD)}, [0], first=23)
    assert counts(history) == {0: (1, 1, 0)}


def test_a_rerun_follows_corrected_logs(history):
    record(history, {"a": (1, BAD), "b": (2, GOOD), "test order": (3, BAD)}, [0])
    assert record(history, {"a": (1, GOOD), "b": (2, OPEN), "late": (4, GOOD)}, [0]).dropped == 1
    assert counts(history) == {0: (2, 0, 1)}


def test_a_rerun_on_other_logs_keeps_nothing(history):
    record(history, {"a": (1, BAD), "b": (5, BAD), "c": (6, BAD)}, [0])
    record(history, {"b": (7, GOOD), "x": (4, GOOD)}, [0])
    assert counts(history) == {0: (2, 0, 0)}


def test_a_run_without_a_period_forgets_nothing(history):
    record(history, {"old": (0, OPEN), "a": (1, GOOD), "b": (2, GOOD), "c": (3, BAD)}, None)
    record(history, {"old": (0, OPEN), "c": (3, OPEN), "d": (30, GOOD)}, None)
    assert counts(history) == {0: (2, 1, 1), 1: (1, 0, 0)}


def test_a_backfill_takes_over_a_trace_whose_beginning_turns_up(history):
    record(history, {"a": (25, BAD), "b": (26, GOOD)}, [1])
    assert record(history, {"a": (23, GOOD), "b": (26, GOOD)}, [0]).moved == 1
    assert counts(history) == {0: (1, 0, 0), 1: (1, 0, 0)}


def test_old_periods_keep_their_counts_but_not_their_traces(history):
    whole = {"a": (1, GOOD), "b": (2, BAD), "c": (3, OPEN)}
    record(history, whole, [0])
    record(history, {"z": (24 * 100, GOOD)}, [100])
    assert history.execute("SELECT trace_id FROM traces").fetchall() == [("z",)]
    record(history, {"c": (3, GOOD)}, [0])
    assert counts(history) == {0: (1, 1, 1), 100: (1, 0, 0)}
    record(history, whole | {"c": (3, GOOD)}, [0])
    assert counts(history) == {0: (2, 1, 0), 100: (1, 0, 0)}


@pytest.mark.parametrize("seed", range(2))
def test_nights_of_rotation_and_reruns_agree_with_a_plain_model(history, seed):
    chance = random.Random(seed)
    world = {}
    for number in range(150):
        start = round(chance.uniform(0, 24 * 6), 3)
        world[f"t{number}"] = ([start, start + chance.uniform(0, 20), start + chance.uniform(20, 50)], chance.random())
    known, cut = {}, 0
    for night in range(6):
        now = 24 * (night + 1)
        cut = max(cut, chance.uniform(now - 70, now - 24))
        seen = {}
        for name, (times, luck) in world.items():
            if left := [time for time in times if cut <= time < now]:
                whole = left[0] == times[0]
                verdict = OPEN if times[1] >= now else GOOD if luck < 0.7 else BAD
                seen[name] = (left[0], verdict if whole else chance.choice([GOOD, BAD, OPEN]))
                if whole:
                    known[name] = (int(times[0] // 24), verdict)
        record(history, seen, chance.choice([[night], None]))
        record(history, seen, [chance.randint(0, night)])
        tally = Counter(known.values())
        assert counts(history) == {day: tuple(tally[day, v] for v in (GOOD, BAD, OPEN)) for day in range(night + 1)}


@pytest.mark.parametrize(
    ("length", "zone", "as_of", "label", "start", "hours"),
    [
        ("day", "Europe/Paris", "2026-03-29", "2026-03-29", "2026-03-28T23:00", 23),
        ("day", "America/Santiago", "2026-09-06", "2026-09-06", "2026-09-06T04:00", 23),  # it has no midnight
        ("day", "Asia/Tokyo", "yesterday", "2026-03-01", "2026-02-28T15:00", 24),
        ("day", "UTC", "last", "2026-02-28", "2026-02-28T00:00", 24),
        ("week", "UTC", "2027-01-01", "2026-W53", "2026-12-28T00:00", 168),
        ("month", "UTC", "2028-02", "2028-02", "2028-02-01T00:00", 29 * 24),
        ("hour", "Asia/Kathmandu", "last", "2026-03-02T00:00", "2026-03-01T18:15", 1),
        ("hour", "Europe/Paris", "2026-10-25T02:30+01:00", "2026-10-25T02:00+0100", "2026-10-25T01:00", 1),
    ],
)
def test_periods_follow_the_local_calendar(length, zone, as_of, label, start, hours):
    [period] = Calendar(length, zone).read(as_of, at(20))
    assert (period.label, period.start) == (label, datetime.fromisoformat(start + "Z"))
    assert period.end - period.start == timedelta(hours=hours)


def test_a_range_of_hours_has_the_repeated_one_twice():
    periods = Calendar("hour", "Europe/Paris").read("2026-10-25T00:00..2026-10-25T23:00", ORIGIN)
    assert len({period.label for period in periods}) == len(periods) == 25


@pytest.mark.parametrize(
    "as_of", ["soon", "2026-02-30", "2026-03-02..2026-03-01", "1900-01-01..2026-01-01", "9999-12-31"]
)
def test_a_bad_period_is_refused(as_of):
    with pytest.raises(UserError, match="--as-of"):
        DAYS.read(as_of, ORIGIN)
