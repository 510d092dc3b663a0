import time
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

import blackbox
from blackbox import UserError
from tests.plans import plan

MOMENT = pd.Timestamp("2026-03-14T13:04:05Z")


def log_of(times, ids=None, name="time", **columns):
    return pa.table({"trace_id": ids or [f"{place:06}" for place in range(len(times))], name: times, **columns})


def starts(times, name="time", **options):
    """Each time as it was read, on both plans."""
    found = []
    for forced in ("chosen", "general"):
        with plan(forced):
            found.append(list(blackbox.verify(log_of(times, name=name), "P=? [ F true ]", **options).verdicts["start"]))
    assert found[0] == found[1]
    return found[0]


def verdict(times, path, name="time", **options):
    """Of one trace whose last row is `done`."""
    done = [place == len(times) - 1 for place in range(len(times))]
    return blackbox.verify(log_of(times, ["t"] * len(times), name, done=done), f"P=? [ {path} ]", **options).verdicts[
        "verdict"
    ][0]


SPELLINGS = [
    *("2026-03-14 13:04:05", "2026-03-14T13:04:05Z", "2026-03-14t13:04:05z", "2026-03-14 13:04:05+00"),
    *("2026-03-14T15:04:05+02:00", "2026-03-14T07:34:05-05:30", "2026-03-14 15:04:05 +0200", "2026-03-14T12:04:05-01"),
    *("2026/03/14 13:04:05.000", "2026-03-14 13:04:05,000", "2026.03.14 13:04:05", "2026-3-14 1:04:05 PM"),
    *("20260314T130405Z", "20260314T140405+0100", "2026-03-14 14:04:05 CET", "2026-03-14 13:04:05 UTC"),
    *("2026-03-14 14:04:05 +0100 CET", "2026-03-14T14:04:05+01:00[Europe/Paris]", "2026-03-14 15:04:05 GMT+2"),
    *("14/Mar/2026:06:04:05 -0700", "[14/Mar/2026:13:04:05 +0000]", "Sat, 14 Mar 2026 13:04:05 GMT"),
    *("14-MAR-2026 13:04:05", "March 14, 2026 1:04:05 p.m.", "Mar 14, 2026 @ 13:04:05.000", "Sat Mar 14 13:04:05 2026"),
    *("Sat Mar 14 09:04:05 EDT 2026", "14.03.2026 13:04:05", "14/3/2026, 1:04:05 pm"),
    *("1773493445", "1773493445.000", "1773493445000", "1773493445000000", "1773493445000000000"),
]


def test_every_spelling_in_one_column_however_deep_it_first_appears():
    assert set(starts([SPELLINGS[0]] * 1000 + SPELLINGS)) == {MOMENT}


@pytest.mark.parametrize("text", ["3/14/2026 1:04:05 PM", "20260314130405", "1773493445", "1773493445000,0"])
def test_spellings_that_stand_alone(text):
    assert starts([text]) == [MOMENT]


def test_midnight_and_noon_with_am_and_pm():
    assert starts(["2026-03-14 12:00 AM", "2026-03-14 12:00 PM"]) == [MOMENT.floor("D"), MOMENT.floor("12h")]


@pytest.mark.parametrize(
    "times",
    [
        pa.array([MOMENT], pa.timestamp("s")),
        pa.array([MOMENT], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([MOMENT], pa.timestamp("ns", "UTC")),
        pa.array([1773493445.0]),
        pa.array([1773493445000]),
        pa.array([Decimal("1773493445.00")]),
    ],
    ids=lambda times: str(times.type),
)
def test_typed_columns(times):
    assert starts(times) == [MOMENT]


@pytest.mark.parametrize(
    ("times", "bound"),
    [
        (["0.1", "0.4"], "0.3"),
        ([0.1, 0.4], "0.3"),
        (pa.array([0.1, 0.4], pa.float32()), "0.3"),
        ([1773493445.1, 1773493445.4], "300ms"),
        ([12345678.1, 12345678.4], "0.3"),
        (["1773493445.000000001", "1773493445.000000004"], "3ns"),
        ([1773493445000000001, 1773493445000000004], "3ns"),
        (["2026-03-14T13:04:05.000000001+01:00", "2026-03-14 12:04:05,000000004"], "3ns"),
        ([50_000_000_001, 50_000_000_004], "3"),
        (["-1e-1", "2e-1"], "0.3"),
        (["9:59:59.9", "10:00:00.2"], "300ms"),
        ([date(2026, 2, 27), date(2026, 3, 2)], "3d"),
    ],
    ids=str,
)
def test_a_difference_is_exact_as_written(times, bound):
    assert verdict(times, f"F<={bound} done") == "satisfied"
    assert verdict(times, f"F<{bound} done") == "violated"


def test_units():
    with pytest.raises(UserError, match="--time-unit"):
        verdict([0, 90], "F<=2min done")
    assert verdict([0, 90], "F=90min done", time_unit="min") == "satisfied"
    assert verdict([0, 90], "(F=90ms done) & (F=90 done)", "Elapsed (ms)") == "satisfied"
    assert verdict([0, 1.5], "F=36h done", time_unit="d") == "satisfied"
    with pytest.raises(UserError, match="plain numbers"):
        verdict([MOMENT], "F<=2 done", time_unit="ms")


def test_what_a_bare_duration_counts_is_said():
    for times, words in (([MOMENT], "counts seconds"), ([1773493445000], "milliseconds since 1970")):
        assert words in " ".join(blackbox.verify(log_of(times), "P=? [ F<=5 true ]").to_dict()["notes"])


def test_huge_windows_and_a_counter_that_outgrows_the_sample():
    assert verdict([0, 1], "F<=1e30 done") == "satisfied"
    assert verdict([0, 1], "F[1e20,1e30] done") == "unknown"
    assert verdict([*range(1000), 9 * 10**12], "F=9e12 done") == "satisfied"


@pytest.mark.parametrize("rows", ["events", "states"])
def test_traces_too_long_to_share_one_axis(rows):
    years = [datetime(1990, 1, 1), datetime(2020, 1, 1), datetime(2050, 1, 1)] * 20
    log = log_of(years, [f"{place // 3:02}" for place in range(60)], done=[False, True, False, False, False, True] * 10)
    result = blackbox.verify(log, "P=? [ F[9000d,12000d] done ]", rows=rows)
    assert list(result.verdicts["verdict"]) == ["satisfied", "violated"] * 10


def test_day_and_month():
    with pytest.raises(UserError, match=r"01/02/2026.*--date-order"):
        starts(["01/02/2026", "03/02/2026"])
    assert starts(["01/02/2026"], date_order="mdy")[0].month == 1
    assert starts(["01/02/26"], time_format="%d/%m/%y")[0].month == 2
    assert starts(["01/02/2026"] * 1000 + ["02/13/2026"])[0].month == 1
    with pytest.raises(UserError, match="day first"):
        starts(["13/02/2026", "02/13/2026"])


def test_syslog_crosses_the_new_year():
    assert verdict(["Dec 31 23:59:59", "Jan  1 00:00:01"], "F=2s done") == "satisfied"
    assert verdict(["Feb 28 12:00:00", "Feb 29 12:00:00", "Mar  1 12:00:00"], "F=2d done") == "satisfied"


def test_a_date_column_joins_a_time_of_day():
    log = log_of(["23:59:59", "00:00:01"], ["t", "t"], "Time", Date=["2026-03-14", "2026-03-15"], done=[False, True])
    for options in ({}, {"time": "Date+Time"}):
        assert blackbox.verify(log, "P=? [ F=2s done ]", **options).verdicts["verdict"][0] == "satisfied"
    assert "midnight" in blackbox.verify(log.drop_columns("Date"), "P=? [ F done ]").warnings[0]


def test_the_machines_zone_plays_no_part(monkeypatch):
    monkeypatch.setenv("TZ", "America/Denver")
    time.tzset()
    try:
        assert starts(["2026-03-14 13:04:05"], since="2026-03-14 13:04:05", until="2026-03-14T13:04:06") == [MOMENT]
    finally:
        monkeypatch.undo()
        time.tzset()


@pytest.mark.parametrize("convert", [str, datetime.fromisoformat, lambda text: text + ",0"])
def test_daylight_saving(convert):
    def paris(*times):
        return verdict([convert(each) for each in times], "F<=1h done", timezone="Europe/Paris")

    assert paris("2026-03-29 01:30:01", "2026-03-29 03:30:00") == "satisfied"
    assert paris("2026-10-25 01:59:01", "2026-10-25 03:00:00") == "violated"
    assert paris("2026-10-25 01:45:01", "2026-10-25 02:15:01") == "unknown"
    with pytest.raises(UserError, match="skipped"):
        paris("2026-03-29 01:30:01", "2026-03-29 02:30:01")


def test_an_offset_settles_the_repeated_hour():
    times = ["2026-10-25 02:45:00+02:00", "2026-10-25 02:15:00+01:00"]
    assert verdict(times, "F=30min done", timezone="Europe/Paris") == "satisfied"
    with pytest.raises(UserError, match="Europe/Paris"):
        verdict(times, "F done", timezone="europe/pari")


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        *(("2026-03-14 13:04:05", bad) for bad in ("2026-03-14 13:04:05 IST", "2026-02-30 13:04:05", "2026-03-14 13:")),
        *(("2026-03-14 13:04:05", bad) for bad in ("infinity", "9999-12-31 00:00:00", "2026-03-14 13:61", "17")),
        *(("1773493445", "0"), ("5", "soon"), ("5", "nan"), ("5", "1e30")),
        *((5.0, float("inf")), (datetime(2026, 1, 1), datetime(9999, 1, 1))),
    ],
    ids=str,
)
def test_a_bad_time_is_named_with_its_row(good, bad):
    with pytest.raises(UserError, match=f'row 1001, column "time": "{bad}"'):
        starts([good] * 1000 + [bad])
    skipped = blackbox.verify(log_of([good] * 1000 + [bad]), "P=? [ F true ]", on_error="skip").to_dict()
    assert (skipped["inputs"]["rows_skipped"], skipped["operators"][0]["unknown"]) == (1, 1)


@pytest.mark.parametrize("ending", ["", ".000", "Z", ".0+00:00", "+00"])
@pytest.mark.parametrize("stray", ["epoch", "infinity", "26-03-14 13:04:05{}", "2026-03-14 13:04:05{} or so"])
def test_the_shortcut_for_a_common_spelling_takes_nothing_else(ending, stray):
    usual = [f"2026-03-14 13:04:05{ending}"] * 600
    with pytest.raises(UserError, match="row 601"):
        starts([*usual, stray.format(ending)])


@pytest.mark.parametrize("text", ["2026-03-14T09:34:05.000000001-03:30", "2026/03/14 14:04:05.000000001+01:00"])
def test_the_shortcut_keeps_offsets_and_nanoseconds(text):
    assert starts([text]) == [MOMENT + pd.Timedelta(1, "ns")]


def test_an_underscore_makes_no_time():
    with pytest.raises(UserError, match='"1_0"'):
        starts(["1", "2", "1_0"])
