"""bbverify audit from the outside: the file, the outcomes, the exit status, and nights that follow one another."""

import hashlib
import json
import math
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import duckdb
import jsonschema
import pytest

from blackbox.audit import history, outputs
from blackbox.logs import check

SCHEMA = json.loads((Path(__file__).parent.parent / "reports" / "result.schema.json").read_text())
FAST = 'P>=0.5 [ F<=1h event="done" ]'


def at(hours):
    return (datetime(2026, 3, 1) + timedelta(hours=hours)).isoformat()


def trace(name, start, delay, region="eu"):
    return [(name, start, "begin", region), (name, start + delay, "done", region)]


def day(number, good, bad, region="eu"):
    delays = [0.5] * good + [2] * bad
    return [
        row
        for place, delay in enumerate(delays)
        for row in trace(f"{region}{number}-{place}", 24 * number + 12 + place / 64, delay, region)
    ]


def promise(name="fast", formula=FAST, more=""):
    return f"[[property]]\nname = '{name}'\nformula = '{formula}'\n{more}\n"


def counts(part):
    return tuple(part["operators"][0][key] for key in ("satisfied", "violated", "unknown"))


def nights(ran):
    return {period["period"][-2:]: counts(period) for period in ran.first["history"]["periods"]}


class Site:
    """A folder with logs and an audit file, which is not the working folder."""

    def __init__(self, folder, cli):
        self.folder, self.cli, self.out = folder, cli, folder / "out"
        self.file, self.log_file = folder / "audit.toml", folder / "log.csv"
        self.arguments = ["audit", self.file, "--out", self.out]
        self.describe(promise())

    def describe(self, properties, logs=""):
        self.file.write_text(f'[logs]\npath = "log.csv"\ntrace = "id"\nexamples = 0\n{logs}\n{properties}')

    def log(self, rows, since=-math.inf, until=math.inf):
        kept = [f"{name},{at(time)},{event},{region}\n" for name, time, event, region in rows if since <= time < until]
        self.log_file.write_text("id,time,event,region\n" + "".join(kept))

    def audit(self, *flags, on=None):
        ran = self.cli(*self.arguments, "--json", *flags, *([] if on is None else ["--as-of", at(24 * on)[:10]]))
        if ran.out:
            VALIDATOR.validate(ran.document)
            ran.first = ran.document["properties"][0]
            ran.verdicts = [each["verdict"] for each in ran.document["properties"]]
            ran.news = [change["kind"] for change in ran.document["changes"]]
        return ran


VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    # Drawing is most of a small audit's cost, and has tests of its own.
    monkeypatch.setitem(outputs.RENDERERS, outputs.REPORT, lambda document: document["verdict"])
    return Site(tmp_path, cli)


def test_one_read_answers_every_property_and_a_broken_one_spoils_nothing(site, monkeypatch):
    reads, check_with = [], check.check_with
    monkeypatch.setattr(check, "check_with", lambda *given, **named: reads.append(1) or check_with(*given, **named))
    site.log(day(0, 30, 2))
    broken = (
        promise("syntax", "P>=0.5 [ F") + promise("column", "P>=0.5 [ F sise>1 ]") + promise("risk", more="alpha = 3")
    )
    site.describe(
        promise(more="by = 'region'\nseverity = 'high'") + broken + promise("strict", FAST.replace("0.5", "0.999"))
    )
    ran = site.audit(on=0)
    assert (ran.status, ran.verdicts, len(reads)) == (2, ["holds", "error", "error", "error", "fails"], 1)
    assert "sise" in ran.document["properties"][2]["error"]
    assert ran.first["inputs"]["files"][0]["sha256"] == hashlib.sha256(site.log_file.read_bytes()).hexdigest()
    assert json.loads((site.out / "result.json").read_text()) == ran.document
    assert {file.name for file in site.out.iterdir()} == {"result.json", "history.duckdb", *outputs.RENDERERS}


def test_holm_runs_across_the_properties(site):
    site.log(day(0, 5, 0))
    site.describe(promise("a") + promise("b") + promise("c", FAST.replace("0.5", "0.1")))
    ran = site.audit()
    assert (ran.status, ran.verdicts) == (3, ["inconclusive", "inconclusive", "holds"])
    assert (ran.first["p_value"][1], ran.first["holm_p_value"][1]) == pytest.approx((1 / 32, 2 / 32))


@pytest.mark.parametrize(
    ("verdicts", "statuses"),
    [
        (["holds", "estimate"], [0, 0, 0, 0]),
        (["holds", "inconclusive"], [3, 0, 0, 0]),
        (["inconclusive", "fails"], [1, 1, 0, 0]),
        (["fails", "error"], [2, 2, 2, 0]),
        (["holds", "stale"], [2, 2, 2, 0]),
    ],
)
def test_the_status_follows_the_worst_outcome(verdicts, statuses):
    document = {"properties": [{"verdict": verdict} for verdict in verdicts]}
    assert [outputs.exit_status(document, on, ()) for on in ("inconclusive", "fails", "error", "never")] == statuses


def test_severity_and_cumulative_evidence_can_set_the_status(site):
    site.log(day(0, 60, 0) + day(1, 0, 9))
    site.describe(promise(more="severity = 'minor'") + promise("lax", FAST.replace("1h", "3h"), "severity = 'major'"))
    site.audit(on=0)
    choices = [[], ["--severity", "major"], ["--fail-on", "cumulative"], ["--severity", "mayor"]]
    assert [site.audit(*flags, on=1).status for flags in choices] == [1, 0, 0, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (promise(more="alpah = 0.1"), 'unknown key "alpah". Did you mean "alpha"'),
        ("complet_when = 'x'\n" + promise(), '[logs] has an unknown key "complet_when". Did you mean "complete_when"'),
        (promise().replace("property", "properties"), 'Did you mean "property"'),
        ("", "no [[property]]"),
        (promise() * 2, 'two properties are named "fast"'),
        ("max_age = 26\n" + promise(), 'such as "26h"'),
        ("[history]\ntimezone = 'Europe/Pariss'\n" + promise(), 'Did you mean "Europe/Paris"'),
        ('[[property]]\nformula = "P>=1 [ F e="x" ]"', "line 7"),
    ],
)
def test_a_bad_audit_file_is_refused_before_anything_is_written(site, text, words):
    site.describe(text)
    ran = site.audit()
    assert (ran.status, ran.out, site.out.exists()) == (2, "", False)
    assert words in ran.err


@pytest.mark.parametrize("path", [".", "*", "out/*.json"])
def test_reports_are_not_written_among_the_logs(site, path):
    site.file.write_text(f'[logs]\npath = "{path}"\n' + promise())
    assert "inside the logs" in site.audit().err


@pytest.mark.parametrize(
    ("rows", "logs", "on", "verdict"),
    [
        (None, "", None, "missing"),
        ([], "", None, "missing"),
        ([], "", 0, "missing"),
        (day(0, 9, 0) + day(2, 9, 0), "", 1, "missing"),
        (day(0, 9, 0), "", 1, "stale"),
        (day(0, 9, 0), "max_age = '6h'", 0, "stale"),
        (day(0, 9, 0), "max_age = '12h'", 0, "estimate"),
        (day(-4000, 9, 0), "max_age = '26h'", None, "stale"),
    ],
)
def test_missing_or_stale_logs_never_pass(site, rows, logs, on, verdict):
    site.describe(promise(formula=FAST.replace(">=0.5", "=?")), logs)
    if rows is not None:
        site.log(rows)
    ran = site.audit("--fail-on", "fails", on=on)
    assert (ran.verdicts, ran.status) == ([verdict], 0 if verdict == "estimate" else 2)


def test_a_period_needs_dates(site):
    site.log_file.write_text("id,time,event\na,1,done\n")
    site.describe(promise(formula='P>=0.5 [ F<=1 event="done" ]'))
    assert "--as-of needs dates" in site.audit(on=0).first["error"]
    assert site.audit().verdicts == ["inconclusive"]


def test_a_trace_open_at_midnight_is_settled_later_and_counted_once(site):
    rows = day(0, 9, 0) + trace("late", 23.75, 0.5) + day(1, 0, 9)
    site.log(rows, until=24)
    assert nights(site.audit(on=0)) == {"01": (9, 0, 1)}
    site.log(rows)
    ran = site.audit(on=1)
    assert nights(ran) == nights(site.audit(on=1)) == {"01": (10, 0, 0), "02": (0, 9, 0)}
    assert counts(ran.first["history"]["cumulative"]) == (10, 9, 0)
    assert ran.news == ["verdict", "shift", "settled"]


def test_rotation_neither_adds_a_trace_nor_loses_a_verdict(site):
    rows = day(0, 9, 0) + trace("slow", 22, 3) + [("slow", 23.5, "wait", "eu")] + day(1, 4, 1)
    rows += trace("evening", 23, 0.25, "us")
    site.describe(promise(more="by = 'region'\nexamples = 2"))
    site.log(rows, until=24)
    site.audit(on=0)
    site.log(rows, since=22.5)
    rerun = site.audit(on=0)
    assert (counts(rerun.first), rerun.verdicts) == ((10, 1, 0), ["holds"])
    assert {group["key"]["region"]: counts(group) for group in rerun.first["groups"]} == {
        "eu": (9, 1, 0),
        "us": (1, 0, 0),
    }
    site.log(rows, since=24)
    ran = site.audit(on=1)
    assert nights(ran) == {"01": (10, 1, 0), "02": (4, 1, 0)}
    assert counts(ran.first) == (4, 1, 0) and "curve" in ran.first["operators"][0]
    assert "first rows of 1 trace" in ran.err
    assert counts(site.audit(on=0).first) == (10, 1, 0)


def test_pieces_of_a_stream_keep_their_place_when_rotation_renumbers_them(site):
    rows = [("host", hours, "done", "eu") for start in (1, 9, 17, 25, 33) for hours in (start, start + 0.5)]
    site.describe(promise(), "split_gap = '2h'")
    site.log(rows, until=24)
    site.audit()
    site.log(rows, since=9.25)
    assert nights(site.audit()) == {"01": (3, 0, 0), "02": (2, 0, 0)}


def test_a_trace_with_no_readable_time_counts_once(site):
    site.describe(promise(), "on_error = 'skip'")
    site.log(day(0, 9, 0) + day(1, 9, 0))
    with site.log_file.open("a") as file:
        file.write("lost,noon,done,eu\n")
    site.audit(on=0)
    ran = site.audit(on=1)
    assert nights(ran) == {"01": (9, 0, 1), "02": (9, 0, 0)} and counts(ran.first) == (9, 0, 0)


def test_periods_follow_the_stated_zone(site):
    site.log(trace("a", 14.9, 0.5) + trace("b", 15, 2))
    site.describe("[history]\ntimezone = 'Asia/Tokyo'\n" + promise())
    assert nights(site.audit("--as-of", "2026-03-01..2026-03-02")) == {"01": (1, 0, 0), "02": (0, 1, 0)}


def test_the_history_keeps_to_since_and_until(site):
    site.log(day(0, 0, 9) + day(1, 5, 0) + day(2, 0, 9))
    site.describe(promise(), "since = 2026-03-02\nuntil = 2026-03-03")
    assert nights(site.audit()) == {"02": (5, 0, 0)}


def test_new_options_start_a_new_series_and_a_new_description_does_not(site):
    site.log(day(0, 9, 0) + day(1, 9, 0) + day(2, 9, 0))
    site.audit(on=0)
    site.describe(promise(more="description = 'Why'\nthreads = 1"))
    assert list(nights(site.audit(on=1))) == ["01", "02"]
    site.describe(promise(more="complete = true") + promise("other"))
    ran = site.audit(on=2)
    assert (list(nights(ran)), ran.news) == (["03"], ["redefined", "added"])


def test_a_change_in_one_group_is_found_where_the_whole_hides_it(site):
    shares = {"eu": [(18, 2)] * 3 + [(4, 16), (18, 2)], "us": [(6, 14)] * 3 + [(20, 0), (6, 14)], "in": [(9, 9)] * 5}
    site.log([row for region, days in shares.items() for at, pair in enumerate(days) for row in day(at, *pair, region)])
    site.describe(promise(more="by = 'region'"))
    found = [(each["period"], each["group"], each["worse"]) for each in site.audit().first["history"]["changes"]]
    assert sorted(found, key=str) == [("2026-03-04", {"region": "eu"}, True), ("2026-03-04", {"region": "us"}, False)]


def test_a_simulator_is_found_beside_the_audit_file(site):
    site.log(day(0, 9, 0))
    (site.folder / "coin.py").write_text("def run(rng, horizon):\n    yield {'time': 0, 'up': rng.random() < 0.9}\n")
    site.describe(promise() + promise("model", "P>=0.5 [ up ]", "simulator = 'coin.py:run'\nseed = 1\njobs = 1"))
    ran = site.audit(on=0)
    assert [(each["source"], each["verdict"]) for each in ran.document["properties"]] == [
        ("logs", "holds"),
        ("simulator", "holds"),
    ]


def test_init_writes_a_file_that_runs_and_overwrites_nothing(site, cli, monkeypatch):
    monkeypatch.chdir(site.folder)
    site.log(day(0, 40, 0))
    site.log_file.write_text(site.log_file.read_text().replace("done", "it's \\ done"))
    assert cli("audit", "--init", "log.csv", "--out", "sub/new.toml").status == 0
    ran = cli("audit", "sub/new.toml", "--json")
    assert (ran.status, counts(ran.document["properties"][0])) == (0, (40, 0, 0))
    before = site.file.read_text()
    assert (cli("audit", "--init", "log.csv").status, site.file.read_text()) == (2, before)


@pytest.mark.parametrize(
    ("change", "words"),
    [("UPDATE bbverify_history SET version = 2", "has version 2"), ("DROP TABLE bbverify_history", "not a history")],
)
def test_a_newer_or_foreign_history_is_left_alone(site, change, words):
    site.log(day(0, 9, 0))
    site.audit()
    with duckdb.connect(site.out / "history.duckdb") as connection:
        connection.execute(change)
    before = {file: file.read_bytes() for file in site.out.iterdir()}
    ran = site.audit()
    assert ran.status == 2 and words in ran.err
    assert {file: file.read_bytes() for file in site.out.iterdir()} == before
    assert "not a history" in site.audit("--history", site.file).err


def test_a_second_writer_is_turned_away(site, monkeypatch):
    site.log(day(0, 9, 0))
    site.audit()
    monkeypatch.setattr(history, "PATIENCE", 0)
    hold = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", hold, site.out / "history.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        ran = site.audit()
    assert ran.status == 2 and "is in use" in ran.err
    assert site.audit().status == 0


# Kills itself just after the given function has returned.
_KILLED = """
import os, pkgutil, signal, sys
from blackbox.cli.main import run
place, _, name = sys.argv[1].rpartition(".")
owner = pkgutil.resolve_name(place)
original = getattr(owner, name)
setattr(owner, name, lambda *given, **named: (original(*given, **named), os.kill(os.getpid(), signal.SIGKILL)))
run(sys.argv[2:])
"""


@pytest.mark.parametrize(
    ("after", "stored"), [("blackbox.audit.tracking.merge", (9, 0, 1)), ("blackbox.files.os.fsync", (10, 9, 0))]
)
def test_a_kill_leaves_the_last_report_and_the_history_whole(site, after, stored):
    rows = day(0, 9, 0) + trace("late", 23.75, 0.5) + day(1, 0, 9)
    site.log(rows, until=24)
    site.audit(on=0)
    before = {name: (site.out / name).read_bytes() for name in ("result.json", *outputs.RENDERERS)}
    site.log(rows)
    killed = subprocess.run([sys.executable, "-c", _KILLED, after, *site.arguments, "--as-of", "2026-03-02"])
    assert killed.returncode == -signal.SIGKILL
    assert {name: (site.out / name).read_bytes() for name in before} == before
    with duckdb.connect(site.out / "history.duckdb") as connection:
        assert connection.sql("SELECT sum(satisfied), sum(violated), sum(unknown) FROM counts").fetchall() == [stored]
    ran = site.audit(on=1)
    assert nights(ran) == {"01": (10, 0, 0), "02": (0, 9, 0)} and "verdict" in ran.news
    assert not list(site.out.glob(".*"))
