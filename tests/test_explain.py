import json

import jsonschema
import numpy as np
import pyarrow as pa
import pytest

import blackbox

LOG = """id,time,event,x
a,2026-03-01 12:00:00,open,1
a,2026-03-01 12:00:03,request,
a,2026-03-01 12:00:41,reply,7
b,2026-03-01 12:00:00,request,2
b,2026-03-01 12:00:10,reply,3
b,2026-03-01 12:01:00,request,9
b,2026-03-01 12:01:00,tick,4
c,2026-03-01 12:00:00,open,1
c,2026-03-02 12:00:00,close,1
"""
RESPONDS = "responds(request, reply, 30s)"


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


@pytest.fixture
def explain(cli, log):
    def invoke(path, trace_id, *options):
        ran = cli("explain", "log.csv", f"P=? [ {path} ]", "--id", trace_id, "--json", *options)
        return ran.document["operators"][0]["examples"][0]

    return invoke


def test_a_late_reply(cli, log):
    ran = cli("explain", "log.csv", f"P>=0.99 [ {RESPONDS} ]", "--id", "a")
    assert ran.status == 1
    assert ran.out.split("\n\n")[1:3] == [
        "3 traces: 0 satisfied, 1 violated, 2 unknown.",
        "  Trace a: violated\n"
        '    "request" at 2026-03-01 12:00:03; no "reply" by 12:00:33; the next came at 12:00:41, 8 s too late.\n'
        "      2026-03-01T12:00:00Z  log.csv:2  the trace starts\n"
        '      2026-03-01T12:00:03Z  log.csv:3  "request"\n'
        "      2026-03-01T12:00:33Z             the window of 30 s closes\n"
        '      2026-03-01T12:00:41Z  log.csv:4  "reply", 8 s too late',
    ]


@pytest.mark.parametrize(
    ("path", "trace_id", "options", "words"),
    [
        (RESPONDS, "b", [], "It had to be observed 30 s longer, until 12:01:30. Even then a later row could"),
        (RESPONDS, "b", ["--complete"], 'no "reply" by 12:01:30; the trace ends at 12:01:00 without one.'),
        (RESPONDS, "c", ["--complete"], "It passed only because the trigger never fired."),
        ("responds(request, x>2)", "b", ["--complete"], '"request" came 2 times by the time the trace ends'),
        ("G<=1min (x>0 => F<=2min close)", "a", [], "1 min 19 s longer, until 12:02:00 (2 min 19 s longer would"),
        ("G<=10s x<5", "a", [], "x is empty at 2026-03-01 12:00:03. That empty cell could decide it"),
        ("G<=10s x<5", "a", ["--missing", "false"], "x is empty (so x<5 counts as false)"),
        ("F<=20s x>8", "b", [], "(the closest was 3, at 12:00:10); that next happened at 12:01:00, 40 s too late."),
        ("G x<5", "b", ["--rows", "states", "--complete"], "(the closest was 4, at 12:01:00)"),
        ("F[5s,8s] x>1", "b", ["--rows", "states"], "at 2026-03-01 12:00:05 (as the row at 12:00:00 says)"),
        ("F>5s x>1", "b", ["--rows", "states"], "x is 2 (above 1) just after 2026-03-01 12:00:05"),
        (
            "precedes(request, reply, 20s)",
            "a",
            [],
            "from 12:00:21 up to then; the last came at 12:00:03, 18 s too early",
        ),
        ("precedes(tick, x>8)", "b", [], "one has the same time, but stands later in the log."),
        ("X<=5s request", "b", [], "The row after the first came at 2026-03-01 12:00:10, too late."),
        ("F (reply & Y request)", "a", [], '12:00:41; on the row before that: "request" at 12:00:03.'),
        ("F<=2d reply", "c", ["--timezone", "Asia/Tokyo"], "observed 1 d longer, until 2026-03-03 12:00:00."),
        ("F<3s request", "a", [], 'No "request" before 2026-03-01 12:00:03; the next came at 12:00:03, too late.'),
        ("G<=1s (request => reply)", "a", [], "It passed only because the trigger did not fire in that time."),
        ("(G<1s open) U !(G<1s open)", "a", ["--rows", "states"], "at all times from the start up to 12:00:02;"),
        ("G[41s,41s] (x>5 S open)", "a", ["--rows", "states", "--missing", "hold"], "just before 2026-03-01 12:00:41"),
        ("X F[1min,2min] x>0", "a", ["--rows", "states"], "what matters lies after the recording."),
        ("F<=999999w reply", "c", [], "A later row could still decide it"),
    ],
)
def test_wording(explain, path, trace_id, options, words):
    assert words in explain(path, trace_id, *options)["summary"]


def test_a_trigger_that_fired_is_not_called_silent(explain):
    assert "trigger" not in explain("F (request => x=2)", "b")["summary"]


def test_a_held_value_is_cited_where_it_was_written_even_before_the_start(explain):
    steps = explain("x=1", "a", "--missing", "hold", "--start-when", "request")["steps"]
    assert [(step["line"], step["offset"], step["cells"]) for step in steps] == [
        (2, -3, {"x": "1"}),
        (3, 0, {"x": None}),
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,2026-03-01 12:00:50,tick,abc", 'log.csv:11: x is "abc", which is not a number.'),
        ("a,soon,tick,1", "log.csv:11: the row is damaged, or its time can't be read."),
    ],
)
def test_a_lost_row_is_named(explain, log, row, words):
    log.write_text(f"{LOG}{row}\n")
    example = explain("G x<5", "a", "--on-error", "skip")
    assert example["verdict"] == "unknown"
    assert example["summary"].startswith(words)


def test_a_piece_of_a_split_stream(explain):
    example = explain("F<=5s reply", "b#2", "--split-on", "request", "--complete")
    assert (example["verdict"], example["steps"][0]["line"]) == ("violated", 7)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--id", "A"], 'There is no trace "A". Did you mean "a"?'),
        (["--id", "'; --"], 'Ids look like "a", "b", "c".'),
        (["--id", "c", "--start-when", "request"], '"c" never started'),
        (
            ["--id", "c", "--since", "2026-03-02"],
            "starts at 2026-03-01T12:00:00Z, outside the period that --since sets",
        ),
        (["--id", "c", "--where", "x>1"], "among the rows that --where keeps"),
        (["--id", "b", "--split-on", "request"], 'The split gives "b#1" to "b#2".'),
        (["--id", "c#1", "--split-on", "request"], 'No row of "c" meets --split-on.'),
        (["--id", "a", "--examples", "2"], "Drop one."),
        (["--id", "\udcff"], "not UTF-8"),
    ],
)
def test_an_id_without_a_verdict(cli, log, options, words):
    ran = cli("explain", "log.csv", "P=? [ F reply ]", *options)
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err


def test_without_an_id_the_worst_come_first(cli, log, root):
    document = cli("explain", "log.csv", "P>0.1 [ F<=5s reply ] & P>0.1 [ F x>0 ]", "--json").document
    found = [[example["trace_id"] for example in operator["examples"]] for operator in document["operators"]]
    assert found == [["c", "a", "b"], []]
    jsonschema.validate(document, json.loads((root / "reports" / "result.schema.json").read_text()))
    assert "No trace is violated or unknown" in cli("explain", "log.csv", "P>0.1 [ F x>0 ]").out


def test_under_a_ceiling_the_worst_are_those_that_satisfy(cli, log):
    examples = cli("explain", "log.csv", "P<=0.1 [ F<=1min reply ]", "--json").document["operators"][0]["examples"]
    assert [(each["trace_id"], each["verdict"]) for each in examples] == [("b", "satisfied"), ("a", "satisfied")]
    assert "No trace is satisfied or unknown" in cli("explain", "log.csv", "P<=0.1 [ F<=0s reply ]").out


def test_each_file_may_be_a_trace(cli, tmp_path):
    (tmp_path / "run.csv").write_text("time,q\n0,1\n2,5\n")
    ran = cli("explain", tmp_path, "P=? [ F q=5 ]", "--id", tmp_path / "run.csv")
    assert "q is 5 at time 2." in ran.out


def test_text_from_the_log_cannot_steer_the_terminal(cli, log):
    log.write_text('id,time,event\n"\x1b[2J\n",1,"\x1b]0;x\u202e"\n')
    for command in ("explain", "check"):
        out = cli(command, "log.csv", 'P=? [ G event="" ]', "--examples", "1").out
        assert "\\x1b[2J\\n" in out
        assert not {"\x1b", "\u202e"} & set(out)


@pytest.mark.parametrize("rows", ["events", "states"])
def test_the_reason_does_not_grow_with_the_trace(rows):
    times = np.arange(100_000)
    table = pa.table({"id": np.zeros_like(times), "time": times, "x": times % 2})
    result = blackbox.verify(table, "P=? [ G (x=0 => F<=1 x=1) ]", rows=rows, examples=1)
    [example] = result.to_dict()["operators"][0]["examples"]
    assert len(example["steps"]) < 8
    assert "50,000" in example["summary"]


def test_a_public_log(cli, public_logs):
    columns = ["--trace", "Case ID", "--time", "Complete Timestamp"]
    ran = cli(
        "explain",
        public_logs / "sepsis.csv",
        'P=? [ F<=1h Activity="IV Antibiotics" ]',
        *columns,
        "--id",
        "A",
        "--json",
    )
    late = ran.document["operators"][0]["examples"][0]["steps"][-1]
    assert "IV Antibiotics" in (public_logs / "sepsis.csv").read_text().splitlines()[late["line"] - 1]
