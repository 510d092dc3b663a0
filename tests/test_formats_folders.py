"""Finding files, and what the whole command makes of logs as people have them."""

import gzip
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.source import NoLogs
from monitors.errors import UserError
from tests.logfiles import read, write

CSV = "id,time\na,1\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def paths(logs):
    return [file.path for file in read(logs).files]


def test_files_come_once_each_in_natural_order(tmp_path):
    for name in ("run10.csv", "Run2.csv", "deep/run1.csv", "run1.csv"):
        write(tmp_path / "logs" / name, CSV)
    (tmp_path / "logs/again").symlink_to(tmp_path / "logs")
    everything = ["logs/deep/run1.csv", "logs/run1.csv", "logs/Run2.csv", "logs/run10.csv"]
    assert paths("logs") == paths(["logs/", "./logs/run1*.csv", "logs/Run2.csv"]) == everything
    assert paths("logs/*1*.csv") == ["logs/run1.csv", "logs/run10.csv"]


@pytest.mark.parametrize("name", ["a[1]*?.csv", "it's.csv", "back\\slash.csv", os.fsdecode(b"caf\xe9.csv"), "~x.csv"])
def test_a_name_is_not_taken_for_anything_else(tmp_path, name):
    write(tmp_path / "a1.csv", "id,time\nother,9\n")
    write(tmp_path / name, CSV + "b,2\n" * 20_000)
    assert read(name).rows[0] == ("a", "1")


def test_a_folder_may_mix_formats_and_hold_other_things(tmp_path, cli):
    logs = tmp_path / "logs"
    write(logs / "1.csv", "id,time,x\na,1,5\n")
    write(logs / "2.jsonl", '{"TIME": 2, "id": "b", "y": true}\n')
    write(logs / "3.csv.1.gz", gzip.compress(b"time;ID\n3;c\n"))
    pq.write_table(pa.table({"x": [8], "id": ["d"], "time": [4]}), logs / "4")
    write(logs / "5.log", "id,time\ne,5\n")
    write(logs / "6.json", '{"id": "f", "time": 6}')
    for name in ("result.json", "verdicts.csv", "verdicts.parquet"):
        ran = cli("logs", "P=? [ F x>6 ]", "--json", *(["--verdicts", logs / name] if "verdicts" in name else []))
        write(logs / "result.json", ran.out)
    assert cli("ingest", "logs", "--store", "logs/all.duckdb").status == 0
    others = {
        "README.md": "id,time\n",
        "_SUCCESS": "",
        "empty.csv": "\n",
        ".hidden.csv": CSV,
        "settings.json": '{"seed": 1, "runs": 5}',
        "notes.txt": "Copied from the old server, by hand.\n",
        "core": bytes(range(256)),
        "app.log": "Jan  1 10:00:00 host app: started\n",
    }
    for name, content in others.items():
        write(logs / name, content)
    found = read("logs")
    assert list(found.columns) == ["id", "time", "x", "y"]
    assert [row[:2] for row in found.rows] == list(zip("abcdef", "123456", strict=True))
    ours = {"result.json", "verdicts.csv", "verdicts.parquet", "all.duckdb"}
    assert set(found.skipped) == {f"logs/{name}" for name in {*others, *ours}}
    assert "logs/app.log" in found.warnings


def test_hive_keys_are_text_columns(tmp_path):
    for folder, number in (("site=007/day=1", 1), ("site=a%2Fb/day=__HIVE_DEFAULT_PARTITION__", 2)):
        (tmp_path / "logs" / folder).mkdir(parents=True)
        pq.write_table(pa.table({"x": [number]}), tmp_path / "logs" / folder / "part-0.parquet")
    found = read("logs")
    assert (list(found.columns), found.rows) == (["x", "site", "day"], [(1, "007", "1"), (2, "a/b", None)])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("log", 'no file or folder log. Did you mean "logs"'),
        ("*.csv", "No file matches"),
        ("logs", "README.md"),
        ("none.json", "no rows"),
    ],
)
def test_no_logs_is_its_own_error(tmp_path, name, message):
    write(tmp_path / "logs/README.md", "Soon.")
    write(tmp_path / "none.json", "[]")
    with pytest.raises(NoLogs, match=message):
        read(name)


def test_a_file_that_is_named_like_a_log_is_never_skipped_for_being_unreadable(tmp_path):
    write(tmp_path / "a.csv", CSV)
    write(tmp_path / "b.parquet", "<?xml version='1.0'?><Error>AccessDenied</Error>")
    with pytest.raises(UserError, match=r"b\.parquet"):
        read(tmp_path)


def test_small_files_keep_their_lines_whatever_their_comments(tmp_path):
    for run, comments in enumerate(["# seed 1\n", "# seed 2\n", "", "#\n#\n"]):
        write(tmp_path / f"run{run}.csv", f"{comments}time,x\n0,{run}\n1,{run}")
    found = read(tmp_path)
    assert found.rows == [(str(time), str(run)) for run in range(4) for time in range(2)]
    assert found.lines == [3, 4, 3, 4, 2, 3, 4, 5]


def test_many_different_headers(tmp_path):
    for run in range(30):
        write(tmp_path / f"run{run}.csv", f"time,x{run}\n{run},1\n")
    found = read(tmp_path, ["time", "x29"])
    assert found.rows == [(str(run), None) for run in range(29)] + [("29", "1")]


@pytest.fixture(params=["directly", "through a store"])
def check(request, cli):
    def run(logs, *arguments):
        if request.param != "directly":
            loaded = cli(
                "ingest", logs, "--store", "s.duckdb", *(["--on-error", "skip"] if "skip" in arguments else [])
            )
            assert loaded.status == 0, loaded.err
        return cli(logs if request.param == "directly" else "s.duckdb", *arguments, "--json")

    return run


IDS = ["007", "7", "7.0", "NA", "null", "12345678901234567890", "12345678901234567891"]


@pytest.mark.parametrize("line", ["{},1,true\n", '{{"id": "{}", "time": 1, "ok": true}}\n'])
def test_ids_stay_distinct(tmp_path, check, line):
    path = write(tmp_path / "log", "id,time,ok\n" * (line[1] == "}") + "".join(map(line.format, IDS)))
    assert check(path, "P=? [ F ok ]", "--trace", "id").counts == (len(IDS), 0, 0)


def test_a_column_of_whole_numbers_may_turn_fractional(tmp_path, check):
    rows = "".join(f"r{row // 1000},{row},2\n" for row in range(100_000))
    path = write(tmp_path / "log.csv", f"run,time,x\n{rows}r99,100000,2.5\n")
    assert check(path, "P=? [ F x=2.5 ]", "--complete").counts == (1, 99, 0)


@pytest.mark.parametrize("padding", [0, 20_000])
def test_quotes_and_sql_stay_text(tmp_path, check, padding):
    name, value = """x"'); DROP TABLE cells; --{0}""", "'); SELECT 1; --"
    header = 'run,time,"{}"\n'.format(name.replace('"', '""'))
    path = write(tmp_path / "it's.csv", f"{header}o'1,1,{value}\n" + "o2,1,no\n" * (padding + 1))
    assert check(path, f'P=? [ F `{name}`="{value}" ]', "--complete").counts == (1, 1, 0)


def test_a_trace_that_lost_a_row_is_unknown(tmp_path, check):
    path = write(tmp_path / "log.csv", "run,time,x\na,1,0\nb,1,0\nc,1,1\nb,2\nb,3,1\n")
    ran = check(path, "P=? [ F x=1 ]", "--complete", "--on-error", "skip")
    assert (ran.counts, ran.document["inputs"]["rows_skipped"]) == ((1, 1, 1), 1)


def test_a_bad_value_deep_in_a_file_has_its_line(tmp_path, check):
    rows = "".join(f'r,{row},1,"two\nlines"\n\n' for row in range(5000))
    ran = check(write(tmp_path / "log.csv", f"run,time,x,note\n{rows}r,9,oops,\n"), "P=? [ F x=2 ]")
    assert ran.status == 2
    assert 'log.csv, line 15002, column "x": "oops"' in ran.err


def test_each_file_is_a_trace_and_ties_follow_the_order_of_files(tmp_path, check):
    write(tmp_path / "logs/run10.csv", "id,time,x\nt,1,0\n")
    write(tmp_path / "logs/run2.jsonl", '{"id": "t", "time": 1, "x": 1}\n')
    assert check("logs", "P=? [ x=1 & X x=0 ]", "--trace", "id").counts == (1, 0, 0)


SEPSIS = ["--trace", "Case ID", "--time", "Complete Timestamp"]
TRIAGE = [*SEPSIS, "--start-when", 'Activity="ER Sepsis Triage"']
RECEIPT = 'F<=7d concept:name="T05 Print and send confirmation of receipt"'
ANTIBIOTICS = 'F<=1h Activity="IV Antibiotics"'
MACHINES = ["--derive", "vm=regexp_extract(Content, 'instance: ([0-9a-f-]{36})', 1)", "--trace", "vm"]
PUBLIC = {
    "receipt.parquet": [([], RECEIPT, (1140, 170, 124)), (["--observed-until", "log-end"], RECEIPT, (1140, 291, 3))],
    "sepsis.csv": [
        (SEPSIS, ANTIBIOTICS, (277, 675, 98)),
        (TRIAGE, ANTIBIOTICS, (342, 589, 118)),
        ([*TRIAGE, "--complete"], ANTIBIOTICS, (342, 707, 0)),
    ],
    "roadtraffic100traces.xes": [([], 'F<=180d concept:name="Payment"', (33, 51, 16))],
    "OpenStack_2k.log_structured.csv": [
        ([*MACHINES, "--time", "Date+Time", "--start-when", 'EventId="E1"'], 'F<=21s EventId="E12"', (16, 5, 0))
    ],
    "08_50_trace.csv": [
        (
            ["--trace", "TraceID", "--events-from", "StartTimeUnixNano,EndTimeUnixNano"],
            'F<=500ms (event="EndTimeUnixNano" & ParentID="root")',
            (66, 5, 0),
        )
    ],
    "out_jobs.csv": [
        (
            ["--trace", "job_id", "--events-from", "submission_time,starting_time,finish_time"],
            'F<=120 event="finish_time"',
            (442, 359, 0),
        )
    ],
    "otlp-traces.json": [([], 'F event="end"', (2, 0, 0))],
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_logs(public_logs, check, name):
    for options, path, counts in PUBLIC[name]:
        ran = check(public_logs / name, f"P=? [ {path} ]", *options)
        assert ran.counts == counts
        assert ran.document["operators"][0]["never_started"] == ("--start-when" in options)
    inputs = ran.document["inputs"]
    assert inputs["rows_without_id"] == (1465 if name.startswith("OpenStack") else 0)
    assert inputs["rows"] == 372 or not name.startswith("otlp")
