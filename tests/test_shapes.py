from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

import blackbox
from blackbox import UserError
from tests.plans import verdicts_of

T, F, U = "satisfied", "violated", "unknown"


def verdicts(logs, path, **options):
    return verdicts_of(logs, [path], **options)[0]


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        (["Case ID", "Timestamp"], ("Case ID", "Timestamp")),
        (["run", "step", "order_id"], ("run", "step")),
        (["requestId", "step", "time_ms", "response_time"], ("requestId", "time_ms")),
        (["case:concept:name", "case", "time:timestamp", "time"], ("case:concept:name", "time:timestamp")),
    ],
)
def test_usual_names(columns, chosen):
    document = blackbox.verify(pd.DataFrame(dict.fromkeys(columns, (1, 2))), "P=? [ F true ]").to_dict()
    assert (document["inputs"]["trace_column"], document["inputs"]["time_column"]) == chosen
    assert all(name in document["notes"][0] for name in chosen)


@pytest.mark.parametrize(
    ("columns", "words"),
    [(["run", "case", "time"], "--trace"), (["run", "time", "timestamp"], "--time"), (["run", "when"], '"when"')],
)
def test_doubt_is_a_question(columns, words):
    with pytest.raises(UserError, match=words):
        blackbox.verify(pd.DataFrame(dict.fromkeys(columns, (1, 2))), "P=? [ F true ]")


def test_an_unknown_column_offers_the_nearest():
    frame = pd.DataFrame({"run": [1], "time": [0], "latency": [3], "event": ["done"]})
    for formula, words in (("latncy>1", 'Did you mean "latency"'), ("event=done", 'in quotes: "done"')):
        with pytest.raises(UserError, match=words):
            blackbox.verify(frame, f"P=? [ F {formula} ]")


@pytest.mark.parametrize("path", ["F ok", "F F ok"])
def test_a_file_without_ids_is_one_trace(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("time,ok\n0,no\n1,yes\n")
    (tmp_path / "b.csv").write_text("time,ok\n0,no\n")
    assert verdicts(["a.csv", "b.csv"], path) == {"a.csv": T, "b.csv": U}
    (tmp_path / "c.csv").write_text("run,time,ok\n1,0,yes\n,0,no\n")
    assert verdicts(["a.csv", "c.csv"], path) == {"a.csv": T, "1": T}
    (tmp_path / "d.csv").write_text("run,time,ok\n1,0,no\n")
    assert verdicts(["c.csv", "d.csv"], path, trace="file,run") == {"c.csv|1": T, "d.csv|1": U}


def test_compound_ids_never_collide():
    frame = pd.DataFrame({"a": ["x|y", "x", "x\\", "x"], "b": ["z", "y|z", "y|z", None], "time": 0})
    document = blackbox.verify(frame, "P=? [ F true ]", trace="a,b").to_dict()
    assert (document["operators"][0]["traces"], document["inputs"]["rows_without_id"]) == (3, 1)


def test_derived_columns():
    frame = pd.DataFrame({"time": [0, 1, 2], "message": ["order 7 took 5", "order 7 took 50", "restart"]})
    derive = [
        "id=regexp_extract(message, 'order (\\d+)', 1)",
        "took=regexp_extract(Message, '(\\d+)$', 1) -- text",
        "took=took::INT * 2",
    ]
    assert verdicts(frame, "F took=100", derive=derive, trace="id") == {"7": T}
    with pytest.raises(UserError, match=r'row 1, column "n".*--derive'):
        verdicts(frame, "F n>1", derive="n=message::INT")


@pytest.mark.parametrize(
    "sql",
    [
        "1; SELECT 2",
        "1) , (2",
        "1, 2",
        "1 FROM range(3)",
        "(SELECT 1)",
        "lag(time) OVER ()",
        "sum(time)",
        "nope",
        "1 AS b",
    ],
)
def test_a_derived_column_is_one_expression_over_its_row(sql):
    with pytest.raises(UserError, match="--derive n"):
        verdicts(pd.DataFrame({"time": [0]}), "F n>1", derive=f"n={sql}")


@pytest.mark.parametrize("path", ["F<=5 ok", "F<=5 F<=0 ok"])
def test_where_drops_rows_but_not_the_end_of_the_log(path):
    frame = pd.DataFrame({"run": list("aab"), "time": [0, 1, 9], "ok": [False, True, True], "level": [1, 0, 0]})
    assert verdicts(frame, path, where="level>0") == {"a": U}
    assert verdicts(frame, path, where="level>0", observed_until="log-end") == {"a": F}


def test_events_from():
    frame = pd.DataFrame({"job_id": list("abc"), "queued": [0, 0, 0], "started": [0, 9, None], "ended": [3, 12, None]})
    assert verdicts(frame, "F<=5 ended", events_from="queued,started,ended") == {"a": T, "b": F, "c": U}
    assert verdicts(frame, "X<=0 started", events_from=["queued", "started"]) == {"a": T, "b": F, "c": F}


STREAM = pd.DataFrame({"time": [0, 1, 2, 10, 13, 20, 21], "event": ["ok", "go", "ok", "go", "ok", "go", "no"]})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"split_on": "go"}, {"#1": T, "#2": F, "#3": U}),
        ({"split_gap": 3}, {"#1": T, "#2": F, "#3": U}),
        ({"split_gap": 2.9}, {"#1": T, "#2": U, "#3": T, "#4": U}),
        ({"split_every": 12}, {"#1": T, "#2": T}),
    ],
)
def test_splitting_a_stream(options, expected):
    assert verdicts(STREAM[::-1], "F<=2 ok", **options) == expected
    two = pd.concat([STREAM.assign(run="a"), STREAM.assign(run="b")])
    assert verdicts(two, "F<=2 ok", **options) == {run + name: each for run in "ab" for name, each in expected.items()}


def test_rows_before_the_first_split_are_counted_apart():
    assert blackbox.verify(STREAM, "P=? [ F ok ]", split_on="go").to_dict()["operators"][0]["never_started"] == 1


def test_days_split_at_local_midnight():
    frame = pd.DataFrame({"time": pd.date_range("2026-03-28 23:00Z", periods=30, freq="h")})
    result = blackbox.verify(frame, "P=? [ F true ]", split_every="1d", timezone="Europe/Paris")
    assert list(result.verdicts["start"]) == [pd.Timestamp("2026-03-28 23:00Z"), pd.Timestamp("2026-03-29 22:00Z")]


@pytest.mark.parametrize("path", ["F ok", "F F ok"])
def test_since_and_until_choose_whole_traces_by_their_start(path):
    now = datetime.now(UTC)
    frame = pd.DataFrame(
        {"run": list("aabb"), "time": [now - timedelta(hours=h) for h in (30, 1, 20, 2)], "ok": [False, True] * 2}
    )
    assert verdicts(frame, path, since="24h") == {"b": T}
    assert verdicts(frame, path, until="1d") == {"a": T}
    assert verdicts(frame, path, since=frame["time"][0], until=frame["time"][2]) == {"a": T}
    with pytest.raises(UserError, match="age such as 24h"):
        verdicts(frame, path, since="24")


@pytest.mark.parametrize("path", ["F ok", "F F ok"])
def test_a_trace_belongs_to_its_first_value(path):
    frame = pd.DataFrame(
        {"run": list("aaabbc"), "time": [2, 0, 1, 0, 0, 0], "ok": True, "site": ["x", "", "y", "z", "x", None]}
    )
    groups = blackbox.verify(frame, f"P>=0.5 [ {path} ]", by="site").to_dict()["groups"]
    assert [group["key"] for group in groups] == [{"site": None}, {"site": "y"}, {"site": "z"}]
