"""Questions that a newcomer asks by mistake get a warning, and the ones that were meant get none."""

import json
import os
import shlex
import subprocess
import sys
from datetime import timedelta

import pandas as pd
import pytest

import blackbox
from blackbox import UserError
from reports.text import percent

REQUESTS = pd.DataFrame(
    {
        "run": list("aabbcc"),
        "time": [0, 1] * 3,
        "event": ["start", "done"] * 3,
        "path": ["/pay", None] * 3,
        "status": [None, 200] * 3,
    }
)
ORDERS = pd.DataFrame(
    {"order_id": list("abc"), "ordered": ["2026-03-02 10:00"] * 3, "shipped": ["2026-03-03 10:00", None, None]}
)
DOOR = pd.DataFrame({"time": range(6), "event": ["open", "shut"] * 3})


def document(logs, path, **options):
    return blackbox.verify(logs, f"P=? [ {path} ]", **options).to_dict()


@pytest.mark.parametrize(
    ("logs", "mistaken", "meant", "words"),
    [
        (REQUESTS, ("done", {}), ("F done", {}), "only the first row"),
        (REQUESTS, ("done", {}), ("done", {"split_on": "true"}), "only the first row"),
        (REQUESTS, ("F done", {"where": 'path="/pay"'}), ("F done", {"by": "path"}), "--where drops every row"),
        (
            REQUESTS,
            ("G status<500", {"missing": "false"}),
            ("never(status>=500)", {"missing": "false"}),
            "empty cell violates status<500",
        ),
        (
            DOOR,
            ("responds(open, shut, 2)", {"split_every": 3, "observed_until": "log-end"}),
            ("F<=2 shut", {"split_on": "open"}),
            "next piece",
        ),
        (pd.DataFrame({"time": range(200)}), ("F time>5", {}), ("F time>5", {"split_every": 9}), "--split-on true"),
        (ORDERS.set_axis(["ref", "time", "x"], axis=1), ("F true", {}), ("F true", {"trace": "file"}), "Each file"),
    ],
)
def test_a_likely_mistake_is_named(logs, mistaken, meant, words):
    assert words in " ".join(document(logs, mistaken[0], **mistaken[1])["warnings"])
    assert document(logs, meant[0], **meant[1])["warnings"] == []


def test_the_sentence_says_when_and_in_what_unit():
    assert document(REQUESTS, "status<500")["english"].endswith("status is below 500 at the start.")
    assert "within 5 seconds" in document(REQUESTS, "F<=5 done", time_unit="s")["english"]
    assert document(REQUESTS, "F done", start_when="start")["english"].endswith('starts when event is "start".')


def test_a_share_just_below_its_target_is_not_rounded_onto_it():
    assert [percent(share, 0.95) for share in (2564 / 2700, 0.95, 0.9)] == ["94.96%", "95%", "90%"]


@pytest.mark.parametrize(
    ("ordered", "shipped", "rows"),
    [("2026-03-02 10:00", "1900-01-01", 1), (None, "2026-03-09", 1), ("2026-03-02 10:00", "2026-03-02", 1)],
)
def test_a_clock_that_starts_at_the_goal_is_named(ordered, shipped, rows):
    logs = pd.concat([ORDERS, pd.DataFrame({"order_id": ["d"], "ordered": [ordered], "shipped": [shipped]})])
    [warning] = document(logs, "F<=2d shipped", events_from="ordered,shipped")["warnings"]
    assert warning.startswith(f'In {rows} row "ordered"')


def test_a_named_placeholder_starts_no_clock():
    found = document(ORDERS.fillna("1900-01-01"), "F<=2d shipped", events_from="ordered,shipped", empty="1900-01-01")
    assert (found["warnings"], found["operators"][0]["satisfied"]) == ([], 1)
    assert 'The clock starts at "ordered"' in " ".join(found["notes"])


def test_a_file_of_cases_is_never_taken_for_one_trace():
    with pytest.raises(UserError, match='--trace "Bestell-Nr'):
        document(ORDERS.rename(columns={"order_id": "Bestell-Nr."}), "F shipped", events_from="ordered,shipped")
    found = document(ORDERS.rename(columns={"order_id": "Order No"}), "F shipped", events_from="ordered,shipped")
    assert found["operators"][0]["traces"] == 3


TICKETS = pd.DataFrame({"ref": [f"T-{number // 2}" for number in range(80)], "time": "2026-03-02 10:00"})
SPANS = pd.DataFrame(
    {"trace_id": "t", "time": [0, 1, 2, 9], "event": ["start", "start", "end", "end"], "parent_span_id": ["", "p"] * 2}
)


@pytest.mark.parametrize(
    ("logs", "words"),
    [
        (ORDERS.rename(columns={"order_id": "Auftrag"}), "--events-from ordered,shipped --trace Auftrag"),
        (ORDERS.rename(columns={"ordered": "timestamp"}), "--events-from timestamp,shipped"),
        (TICKETS, "--trace ref"),
        (SPANS, 'event="end" & parent_span_id=""'),
        (REQUESTS.drop(columns="event").assign(pid=1, level=["info", "error"] * 3), 'never(level="error"'),
    ],
)
def test_inspect_proposes_a_sensible_command(cli, tmp_path, logs, words):
    logs.to_csv(tmp_path / "log.csv", index=False)
    command = json.loads(cli("inspect", tmp_path / "log.csv", "--json").out)["command"]
    assert words in command
    assert cli(*shlex.split(command)[1:]).status in (0, 1, 3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["log.csv", "inspect"], "goes first"),
        (["log.csv", "P", "[", "done", "]"], "needs quotes"),
        (["log.csv", "my.props"], "after --props"),
        (["log.csv", "fsat", "--props", "my.props"], 'Did you mean "fast"'),
        (["log.csv", "P>=0,9 [ F done ]"], "decimal point"),
        (["log.csv", "shipped & paid"], "P>=0.99 [ F shipped & paid ]"),
        (["log.csv", "P=? [ F shipped ]", "--time", "ordered"], "--events-from ordered,shipped"),
        (["app.log", "P=? [ F true ]"], "--derive"),
        (["app.log", "P=? [ F true ]", "--derive", 'time=replace(line, "x", "y")'], "single quotes"),
    ],
)
def test_a_slip_gets_its_remedy(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    ORDERS.to_csv("log.csv", index=False)
    (tmp_path / "my.props").write_text('"fast": P>=0.9 [ F<=1 done ];')
    (tmp_path / "app.log").write_text("[14/Mar/2026:13:04:05 +0000] up\n[14/Mar/2026:13:04:06 +0000] went down again\n")
    ran = cli(*arguments)
    assert (ran.status, words in ran.err) == (2, True), ran.err


def test_a_duration_may_be_a_timedelta():
    logs = pd.DataFrame({"time": pd.date_range("2026-03-01", periods=6, freq="30min")})
    assert document(logs, "F true", split_every=timedelta(hours=1))["operators"][0]["traces"] == 3


def test_arguments_that_the_locale_could_not_decode(cli, root, tmp_path):
    (tmp_path / "log.csv").write_text("run,time,event\n1,0,café\n", encoding="utf-8")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    arguments = [tmp_path / "log.csv", 'P=? [ F event="café" ]', "--verdicts", tmp_path / "é.csv"]
    subprocess.run([sys.executable, "-m", "blackbox", *arguments], env=ascii_only, cwd=root, check=True)
    assert "satisfied" in (tmp_path / "é.csv").read_text()
    ran = cli(tmp_path / "log.csv", 'P=? [ F event="caf\udce9" ]')
    assert (ran.status, "UTF-8" in ran.err) == (2, True)
