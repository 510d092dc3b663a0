"""On a cluster, logs give exactly the documents and the messages that they give on one machine."""

import contextlib
import gzip
import json
import os
import pickle
import shutil
from collections import defaultdict
from pathlib import Path
from unittest import mock

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import blackbox
from ingest.cluster import calls, connection, holding, plan, shares, shuffle, source
from ingest.formats import opening
from tests.plans import LETTERS, verdicts_of
from tests.test_cluster_support import FLAT, NESTED, agreed, as_csv, events, eventually, outcome, running
from tests.test_conformance import CASES, keywords, read


@pytest.fixture(scope="module")
def cluster():
    with running(2) as cluster:
        yield cluster


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """A relative path, which means nothing in the workers' folder."""
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    return Path("logs")


@pytest.fixture
def returned(monkeypatch):
    """All that the workers send to the client."""
    results, result = [], connection.Cluster.result
    monkeypatch.setattr(connection.Cluster, "result", lambda *given: results.append(result(*given)) or results[-1])
    return results


def write_csvs(folder, files=4, rows=100):
    for number in range(files):
        (folder / f"part{number}.csv").write_text(as_csv(events(rows, seed=number)))


@contextlib.contextmanager
def without_deciding_times():
    """On the workers, as `verdicts_of` does in this process."""

    def quicker(*given):
        from ingest.cluster.plan import _monitor

        with mock.patch("ingest.batches.deciding_times", lambda path, batch, *_: batch.observed):
            return _monitor(*given)

    with mock.patch.object(plan, "_monitor", quicker):
        yield


def test_every_conformance_case(cluster, logs):
    header, *rows = (CASES / "log.csv").read_text().splitlines(keepends=True)
    # Each trace's rows are dealt over both files in their order, so no worker has a trace whole.
    by_trace = defaultdict(list)
    for row in rows:
        by_trace[row.partition(",")[0]].append(row)
    (logs / "a.csv").write_text(header + "".join(row for own in by_trace.values() for row in own[: len(own) // 2]))
    (logs / "b.csv").write_text(header + "".join(row for own in by_trace.values() for row in own[len(own) // 2 :]))
    alike = defaultdict(list)
    for case in [*read("future"), *read("past"), *read("states")]:
        alike[tuple(case["options"])].append(case)
    assert sum(map(len, alike.values())) == 450
    for flags, cases in alike.items():
        paths = [case["path"] for case in cases]
        with without_deciding_times():
            found = verdicts_of(logs, paths, cluster=cluster.address, verdicts="verdicts.parquet", **keywords(flags))
        letters = ["".join(LETTERS[each[trace]] for trace in sorted(each)) for each in found]
        assert letters == [case["verdicts"] for case in cases]


def test_mixed_formats_columns_and_types(cluster, logs):
    (logs / "region=eu").mkdir()
    (logs / "region=us").mkdir()
    pq.write_table(events(150, seed=1), logs / "region=eu" / "a.parquet")
    (logs / "region=eu" / "b.csv.gz").write_bytes(gzip.compress(as_csv(events(150, seed=2), ";").encode()))
    pq.write_table(events(150, seed=3).drop_columns("x"), logs / "region=eu" / "c.parquet")
    (logs / "region=us" / "d.jsonl").write_text("".join(json.dumps(row) + "\n" for row in events(99).to_pylist()))
    (logs / "region=us" / "e.csv").write_text(as_csv(events(9, seed=5).drop_columns("trace_id")))
    book = openpyxl.Workbook()
    for row in [events(1).column_names, *(list(row.values()) for row in events(50, seed=6).to_pylist())]:
        book.active.append(row)
    book.save(logs / "region=us" / "f.xlsx")
    documents = agreed(cluster, logs, by="region", examples=3, observed_until="log-end")
    assert len(documents[0]["inputs"]["files"]) == 6
    assert documents[1]["operators"][0]["examples"]


def test_ids_meet_whether_a_share_has_them_as_numbers_or_as_text(cluster, logs):
    pq.write_table(events(200, seed=1), logs / "a.parquet")
    (logs / "b.csv").write_text(as_csv(events(900, seed=2)))
    assert agreed(cluster, logs)[0]["operators"][0]["traces"] == 40


@pytest.mark.parametrize(
    "options",
    [
        {"where": "x > 3", "observed_until": "log-end", "derive": "kind=x::INTEGER % 3", "by": "kind"},
        {"split_gap": "15", "rows": "states", "missing": "hold", "start_when": "x > 9", "examples": 2},
    ],
)
def test_options(cluster, logs, options):
    write_csvs(logs)
    assert agreed(cluster, logs, [FLAT, "P=? [ G<=60 (ask => F<=20 x > 9) ]"], **options)[0]["operators"][0]["traces"]


def test_each_file_as_a_trace(cluster, logs):
    for number in range(12):
        (logs / f"run{number}.csv").write_text(as_csv(events(9, seed=number).drop_columns("trace_id")))
    assert agreed(cluster, logs, examples=12)[0]["operators"][0]["traces"] == 12


def test_no_worker_reads_everything_and_only_counts_come_back(cluster, logs, returned, monkeypatch):
    for number in range(4):
        pq.write_table(events(50_000, traces=30_000, seed=number), logs / f"part{number}.parquet")
    formulas = [FLAT, NESTED, 'P=? [ F event="crash" ]']
    expected = outcome(logs, formulas, examples=2)
    monkeypatch.setattr(opening, "peek", None)
    assert outcome(logs, formulas, examples=2, cluster=cluster.address) == expected
    assert any("never occurs" in warning for warning in expected[2]["warnings"])
    read_by = {each.worker: len(each.parts) for each in returned if isinstance(each, holding.Survey)}
    assert read_by == dict.fromkeys(cluster.workers(), 2)
    assert len(pickle.dumps(returned)) < 100_000
    eventually(lambda: not cluster.scratch())


def test_one_parquet_file_is_shared_out_and_rows_go_in_stages(cluster, logs, returned, monkeypatch):
    pq.write_table(events(3000, traces=300), logs / "all.parquet", row_group_size=250)
    monkeypatch.setattr(shares, "SMALLEST_SLICE", 1000)
    monkeypatch.setattr(shares, "SHARE_WEIGHT", 20_000)
    monkeypatch.setattr(shuffle, "FAN", 2)
    monkeypatch.setattr(plan, "ROWS_PER_PART", 600)
    agreed(cluster, logs, examples=4)
    rows = [each.rows for each in returned if isinstance(each, plan.Facts)]
    assert len(rows) > 4
    assert (sum(rows), max(rows) <= 750) == (3000, True)


LONG = as_csv(events(6000, seed=7))
ODD_FILES = {
    "a bad cell": (LONG + "3,10,ask,many\n", {}, "part9.csv, line 6002"),
    "a bad cell, skipped": (LONG + "3,10,ask,many\n", {"on_error": "skip", "examples": 40}, "part9.csv, line 6002"),
    "too many cells": (LONG + "3,10,ask,1,2,3\n4,10,ask,1\n", {}, "line 6002"),
    "too many cells, skipped": (LONG + "3,10,ask,1,2,3\n4,10,ask,1\n", {"on_error": "skip"}, "Skipped 1"),
    "late quotes": (LONG + '3,0,"ask",1\n3,0,"a\nb",1\n' + LONG, {"examples": 40}, "part9.csv"),
    "a half-written line": (LONG + "3,1", {}, "half-written"),
    "decimal commas": ("trace_id;time;event;x\n3;0;ask;1,5\n3;0;wait;1.234\n", {}, "decimal comma"),
    "no Parquet": ("PAR1 and no more", {}, "not a whole Parquet file"),
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_an_odd_file_in_the_last_share(cluster, logs, name):
    content, options, sign = ODD_FILES[name]
    (logs / "part1.csv").write_text(LONG)
    (logs / "part9.csv").write_text(content)
    assert sign in str(agreed(cluster, logs, [NESTED], **options))


def test_one_share_tells_the_day_from_the_month_for_all(cluster, logs):
    (logs / "a.csv").write_text("id,time,event\n1,02/03/2026 10:00,ask\n2,02/03/2026 10:00,ask\n")
    (logs / "b.csv").write_text("id,time,event\n1,02/04/2026 09:00,done\n2,02/13/2026 10:00,done\n")
    [document] = agreed(cluster, logs, ["P=? [ F<=1d done ]"])
    assert (document["operators"][0]["satisfied"], document["operators"][0]["violated"]) == (1, 1)


def test_a_misspelt_event(cluster, logs):
    write_csvs(logs)
    assert 'Did you mean "done"' in agreed(cluster, logs, ["P=? [ F doen ]"])


def test_files_that_the_whole_log_decides_on(cluster, logs):
    (logs / "a.zip.arrow").write_bytes(b"ARROW1" + bytes(100))
    (logs / "b.csv").write_text(as_csv(events(9000)))
    (logs / "b.csv.gz").write_bytes(gzip.compress(as_csv(events(50, seed=1)).encode()))
    (logs / "c.json").write_text(json.dumps({"rows": events(50, seed=2).to_pylist()}))
    (logs / "d.json").write_text(json.dumps({"colour": "red"}))
    (logs / "e.log").write_text("started at 10:00\nstopped at 10:05\n")
    (logs / "f.csv").write_text("")
    document = agreed(cluster, logs)[0]
    assert [len(document["inputs"][key]) for key in ("files", "skipped_files")] == [3, 4]
    assert [warning.split()[0] for warning in document["warnings"][:2]] == ["Not", "Both"]
    # With no other log in its share, it is still known by its columns.
    assert len(agreed(cluster, [logs / "b.csv", f"{logs}/c*"])[0]["inputs"]["files"]) == 2


def test_plain_text_alone(cluster, logs):
    for name in "ab":
        (logs / f"{name}.log").write_text(f"at 10:00:01 job {name} began\nat 10:00:03 job {name} ended well\n")
    derive = ["time=substr(line, 4, 8)", "event=split_part(line, ' ', 5)"]
    assert agreed(cluster, logs, ["P=? [ F<=2s ended ]"], derive=derive)[0]["operators"][0]["satisfied"] == 2


def test_a_killed_worker_changes_nothing(cluster, logs, returned, monkeypatch):
    # Each share has to be opened twice over, as its quotes come late.
    for number in range(3):
        (logs / f"part{number}.csv").write_text(as_csv(events(6000, traces=900, seed=number)) + '3,0,"ask",1\n')
    expected = outcome(logs, [FLAT, NESTED], examples=5)
    with cluster.spare_worker() as spare:

        def exchange(*given):
            """The rows are dealt, and the first are on their way."""
            for parcels in shuffle.exchange(*given):
                yield parcels
                spare.kill()

        monkeypatch.setattr(plan, "exchange", exchange)
        assert outcome(logs, [FLAT, NESTED], examples=5, cluster=cluster.address) == expected
        assert spare.wait() < 0
    assert any(each.worker == spare.address and each.recovered for each in returned if isinstance(each, holding.Survey))


def test_explain_and_verdicts(cluster, logs, cli):
    write_csvs(logs)
    here = cli("explain", logs, NESTED, "--id", "7")
    assert "logs/part" in here.out
    assert cli("explain", logs, NESTED, "--id", "7", "--cluster", cluster.address) == here
    assert blackbox.verify(logs, NESTED, cluster=cluster.address).verdicts.equals(
        blackbox.verify(logs, NESTED).verdicts
    )


def replace_with(change):
    def open_shared_files(*given):
        change()
        return source.open_shared_files(*given)

    return open_shared_files


def test_a_path_that_workers_cannot_see(cluster, logs, monkeypatch):
    write_csvs(logs)
    monkeypatch.setattr("ingest.cluster.remote.open_shared_files", replace_with(lambda: shutil.rmtree(logs)))
    message = outcome(logs, [FLAT], cluster=cluster.address)
    assert f"can't read {Path.cwd()}/logs/part0.csv: No such file" in message
    assert "shared storage" in message


def test_another_file_at_the_same_path(cluster, logs, monkeypatch):
    write_csvs(logs)
    shorter = replace_with(lambda: os.truncate(logs / "part3.csv", 22))
    monkeypatch.setattr("ingest.cluster.remote.open_shared_files", shorter)
    assert "sees another file at" in outcome(logs, [FLAT], cluster=cluster.address)


def test_a_file_that_only_grows_is_read(cluster, logs, monkeypatch):
    write_csvs(logs)
    longer = replace_with(lambda: (logs / "part3.csv").write_text(as_csv(events(200))))
    monkeypatch.setattr("ingest.cluster.remote.open_shared_files", longer)
    assert outcome(logs, [FLAT], cluster=cluster.address)[0]["inputs"]["rows"] == 500


def test_what_cannot_be_shared_out(cluster, logs, cli):
    assert "table in this process's memory" in outcome(pa.table({"time": [1]}), [FLAT], cluster=cluster.address)
    assert "can't read standard input" in outcome("-", [FLAT], cluster=cluster.address)
    write_csvs(logs)
    assert cli("ingest", logs, "--store", logs / "all.duckdb").status == 0
    assert "is a store" in outcome(logs / "all.duckdb", [FLAT], cluster=cluster.address)
    assert len(agreed(cluster, logs)[0]["inputs"]["skipped_files"]) == 1


def test_another_version(cluster, logs, monkeypatch):
    write_csvs(logs)
    monkeypatch.setattr(calls, "VERSIONS", {**calls.VERSIONS, "bbverify": "99"})
    assert "but this machine has 99" in outcome(logs, [FLAT], cluster=cluster.address)
    # A worker that joins later is not seen by the first check.
    monkeypatch.setattr(connection, "_check_software", lambda *_: None)
    assert "but this machine has 99" in outcome(logs, [FLAT], cluster=cluster.address)


def test_a_worker_without_bbverify(cluster, logs):
    write_csvs(logs)
    worker = cluster.workers()[-1:]
    hide = "import sys; sys.kept = sys.modules[{0!r}]; sys.modules[{0!r}] = None".format(calls.__name__)  # noqa: UP032
    cluster.client.run(exec, hide, {}, workers=worker)
    try:
        message = outcome(logs, [FLAT], cluster=cluster.address)
    finally:
        cluster.client.run(exec, f"import sys; sys.modules[{calls.__name__!r}] = sys.kept", {}, workers=worker)
    assert message.startswith(f"The worker {worker[0]} can't load bbverify")
