import csv
import json
import os
import runpy
import shlex
import signal
import subprocess
import sys

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import blackbox
from ingest import general, reader
from tests.plans import plan

FILLS = "P>=0.1[true U<=5 full]"


@pytest.fixture(autouse=True)
def in_root(root, monkeypatch):
    monkeypatch.chdir(root)


def test_the_main_job(cli):
    ran = cli("sample_logs/queue", FILLS)
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.startswith("HOLDS  P>=0.1 [ true U<=5 full ]")
    assert all(words in ran.out for words in ("37 satisfied, 63 violated, 0 unknown", "27.6% to 47.2%", "5.48e-13"))
    assert len(ran.out.splitlines()) <= 10
    assert cli("check", FILLS, "sample_logs/queue").out == ran.out


def test_the_document(cli):
    document = cli("sample_logs/queue", FILLS, "--json").document
    assert document == blackbox.verify("sample_logs/queue", FILLS).to_dict()
    assert (document["schema"], document["answer"], document["verdict"], document["warnings"]) == (1, True, "holds", [])
    assert document["log10_p_value"] == pytest.approx([-12.2612] * 2, abs=1e-4)
    assert document["operators"][0]["estimate"] == 0.37
    estimate = cli("sample_logs/queue_truncated", "P=? [ F<=5 full ]", "--json").document
    assert (estimate["verdict"], estimate["answer"], estimate["p_value"]) == ("estimate", None, None)
    assert estimate["operators"][0]["estimate"] == (26 + 52 / 2) / 100


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["sample_logs/queue", "P>=0.9 [ F<=5 full ]"], 1, "FAILS"),
        (["sample_logs/queue", "P>=0.35 [ F<=5 full ]"], 3, "more traces would settle it"),
        (["sample_logs/queue_truncated", "P>=0.4 [ F<=5 full ]"], 3, "In 52 traces the recording stops too soon"),
        (["sample_logs/queue", "P>=1 [ F true ]"], 3, "exactly 100%"),
        (["sample_logs/queue", "P>=0 [ F full ]", "--where", "q>9"], 3, "no traces"),
        (["sample_logs/queue", "P=? [ F full ]", "--start-when", "q>9"], 3, "100 never started"),
        (["sample_logs/queue", "P=? [ G F full ]"], 0, "Rows are read as events"),
        (["--version"], 0, f"bbverify {blackbox.__version__}"),
        (["--help"], 0, "What a trace means"),
        ([], 2, "Usage"),
        (["sample_logs/queue"], 2, "A formula is missing"),
        ([FILLS], 2, "The logs are missing"),
        (["nowhere", FILLS], 2, "nowhere"),
        (["inspec", "sample_logs/queue"], 2, '"inspect"'),
        (["sample_logs/queue", "F<=5 full"], 2, "P>=0.99 [ F<=5 full ]"),
        (["sample_logs/queue", FILLS, "--complet"], 2, "--complete"),
        (["sample_logs/queue", FILLS, "--alpha", "5"], 2, "--alpha is 5"),
        (["sample_logs/queue", FILLS, "--alpha", "x"], 2, "--alpha"),
        (["sample_logs/queue", FILLS, "--missing", "zero"], 2, '"hold"'),
        (["sample_logs/queue", FILLS, "--seed", "1"], 2, "is for simulators"),
        (["sample_logs/queue", FILLS, "--memory-limit", "lots"], 2, "2GB"),
        (["sample_logs/queue", FILLS, "--verdicts", "sample_logs/queue/runs.csv"], 2, "would be overwritten"),
        (["sample_logs/queue", "P>0.5 [ F P>0.5 [ F full ] ]"], 2, "step model"),
        (["sample_logs/queue", "P>0.5 [ F Y full ]", "--rows", "states"], 2, "Y has no meaning"),
        (["sample_logs/queue", "P>0.5 [ F X full ]", "--rows", "states"], 2, "X can't stand inside"),
    ],
)
def test_statuses_and_messages(cli, arguments, status, words):
    ran = cli(*arguments)
    assert (ran.status, "Traceback" in ran.err) == (status, False)
    assert words in ran.out + ran.err


def test_a_crash_never_looks_like_fails(cli, monkeypatch):
    monkeypatch.delenv("BBVERIFY_DEBUG")
    monkeypatch.setattr(reader, "run_flat", lambda *arguments: 1 / 0)
    ran = cli("sample_logs/queue", FILLS)
    assert (ran.status, ran.out, "Traceback" in ran.err) == (4, "", False)


def test_a_log_with_only_a_header(cli, tmp_path):
    (tmp_path / "log.csv").write_text("trace_id,time,event\n")
    for path in ("F<=2d done", "G F<=2d done"):
        ran = cli(
            tmp_path,
            f"P<=1 [ {path} ]",
            "--json",
            "--since",
            "2026-01-01",
            "--by",
            "event",
            "--observed-until",
            "log-end",
        )
        assert (ran.status, ran.document["answer"], ran.counts) == (3, None, (0, 0, 0))


def test_verdict_files(cli, tmp_path):
    for name in ("v.csv", "v.parquet"):
        cli("sample_logs/queue", f"{FILLS} & P<0.9 [ G F<=1 q>0 ]", "--verdicts", tmp_path / name)
    table = pd.read_parquet(tmp_path / "v.parquet")
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "v.csv"), check_dtype=False)
    assert list(table) == ["trace_id", "operator", "verdict", "start", "decided_at"]
    assert table[table["operator"] == 0]["verdict"].value_counts().to_dict() == {"violated": 63, "satisfied": 37}
    assert len(table) == 200


def test_users_text_stays_text(cli, tmp_path):
    ids = ["=1+1", "-5", "@a", "\x1b[31mred", "'; DROP TABLE x; --"]
    pd.DataFrame({"run": ids, "time": 0, 'it"s\x1b': ids}).to_parquet(tmp_path / "log.parquet")
    ran = cli(
        tmp_path / "log.parquet",
        'P>0.5 [ F `it"s\x1b`="\'; DROP TABLE x; --" ]',
        "--by",
        'it"s\x1b',
        "--verdicts",
        tmp_path / "v.csv",
    )
    assert "1 satisfied" in ran.out
    assert "\x1b" not in ran.out + ran.err + cli("inspect", tmp_path / "log.parquet").out
    with (tmp_path / "v.csv").open(newline="") as file:
        assert {row["trace_id"] for row in csv.DictReader(file)} == {"'=1+1", "-5", "'@a", *ids[3:]}


def test_a_property_file_shares_one_read(cli, tmp_path, monkeypatch):
    props = tmp_path / "queue.props"
    props.write_text('const T;\n"fills": P>=0.1 [ F<=T "big" ];\n"stays away": !"fills" | P>0.9 [ G F<=T !"big" ];')
    reads = []
    monkeypatch.setattr(reader, "run_general", lambda *arguments: reads.append(1) or general.run_general(*arguments))
    flags = ["--props", props, "--const", "T=5", "--label", "big=q>=5", "--json"]
    ran = cli("sample_logs/queue", *flags, "--complete")
    assert [(each["name"], each["verdict"]) for each in ran.document["properties"]] == [
        ("fills", "holds"),
        ("stays away", "fails"),
    ]
    assert (ran.status, reads) == (1, [1])
    assert cli("sample_logs/queue", "fills", *flags).counts == (37, 63, 0)
    assert "queue.props, line 2" in cli("sample_logs/queue", "--props", props).err


def test_the_api_takes_tables_and_checks_its_keywords():
    frame = pd.read_csv("sample_logs/queue/runs.csv")
    for logs in (frame, duckdb.sql("FROM 'sample_logs/queue/runs.csv'"), ["sample_logs/queue/*.csv"]):
        assert blackbox.verify(logs, FILLS).p_value == pytest.approx((5.48087e-13,) * 2, rel=1e-5)
    with pytest.raises(blackbox.UserError, match='Did you mean "complete"'):
        blackbox.verify(frame, FILLS, complet=True)
    with pytest.raises(TypeError, match="inconclusive"):
        bool(blackbox.verify(frame, FILLS))


def test_verdicts_of_a_large_log_are_read_on_demand(monkeypatch, tmp_path):
    monkeypatch.setattr("blackbox.logs.check._FEW_ROWS", 0)
    (tmp_path / "log.csv").write_text("run,time\n1,0\n")
    first, second = (blackbox.verify(tmp_path, "P=? [ F true ]") for _ in range(2))
    assert list(first.verdicts["verdict"]) == ["satisfied"]
    (tmp_path / "log.csv").write_text("run,time\n1,0\n2,0\n")
    with pytest.raises(blackbox.UserError, match="have changed"):
        _ = second.verdicts


def test_inspect_gives_a_command_that_works(cli, tmp_path):
    shown = cli("inspect", "sample_logs/orders").out
    assert all(words in shown for words in ("1,500 traces in 7,324 rows", '"order_id"', "shipped    1,447"))
    (tmp_path / "jobs.csv").write_text(
        "run,case,opened,closed\n1,a,2026-01-01,2026-01-03\n2,b,2026-01-01,soon\n" + "3,c,2026-01-01,\n"
    )
    for logs in ("sample_logs/orders", "sample_logs/queue", tmp_path):
        document = cli("inspect", logs, "--json").document
        assert cli(*shlex.split(document["command"])[1:]).status in (0, 1, 3)
    assert "Which column is the trace id" in document["problems"][0]


def test_the_sample_logs_are_what_their_script_makes(tmp_path, root):
    runpy.run_path("examples/make_sample_logs.py")["main"](tmp_path)
    for name in ("queue/runs.csv", "queue_truncated/runs.csv"):
        assert (tmp_path / name).read_text() == (root / "sample_logs" / name).read_text()
    assert pq.read_table(tmp_path / "orders").equals(pq.read_table(root / "sample_logs" / "orders"))


@pytest.mark.parametrize(
    ("trouble", "status", "words"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(28, "full"), 2, "disk is full")],
)
def test_spilled_rows_are_removed_after_trouble(cli, tmp_path, monkeypatch, trouble, status, words):
    def fail(job, pieces):
        assert any(tmp_path.rglob("buckets.arrow"))
        raise trouble

    monkeypatch.setattr("ingest.batches.Job.run", fail)
    with plan("spilled"):
        ran = cli("sample_logs/queue", FILLS, "--temp-dir", tmp_path)
    assert (ran.status, list(tmp_path.iterdir())) == (status, [])
    assert words in ran.err


@pytest.mark.parametrize("path", ["F<=5 x>1", "G F<=5 x>1"])
def test_a_terminal_shows_progress_and_ctrl_c_cleans_up(tmp_path, path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    duckdb.sql(f"COPY (SELECT range % 999 AS run, range % 7 AS time FROM range(8e6::INT)) TO '{tmp_path}/log.parquet'")
    slow = "x=length(sha256(repeat((run + time)::VARCHAR, 200)))"
    ours, theirs = os.openpty()
    words = [tmp_path / "log.parquet", f"P>0.5 [ {path} ]", "--derive", slow, "--temp-dir", scratch, "--threads", "1"]
    with subprocess.Popen([sys.executable, "-m", "blackbox", *words], stderr=theirs, stdout=subprocess.PIPE) as process:
        os.close(theirs)
        seen = b""
        while b"%" not in seen:
            seen += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(ours)
    assert b"Reading" in seen
    assert list(scratch.iterdir()) == []


def test_the_sample_run_imports_nothing_heavy():
    script = f"import sys, blackbox.cli.main as m; m.run(['sample_logs/queue', {FILLS!r}]); print(list(sys.modules))"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    imported = json.loads(output.splitlines()[-1].replace("'", '"'))
    assert "duckdb" in imported
    assert not {"pandas", "scipy.stats", "matplotlib", "jinja2", "pydantic", "pyarrow.compute"} & set(imported)
