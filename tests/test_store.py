"""The store holds each row once, whatever happens to the logs or to a load."""

import gzip
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.formats import streams, text_files
from tests.logfiles import read, write

STORE = "logs.duckdb"


def table(*numbers):
    return "id,time\n" + "".join(f"t{number},{number}\n" for number in numbers)


def objects(*numbers):
    return "".join(json.dumps({"id": f"t{number}", "time": number}) + "\n" for number in numbers)


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    return Path("logs")


@pytest.fixture
def ingest(cli):
    """Load the folder, and give the times in the store."""

    def run(*options):
        run.last = cli("ingest", "logs", "--store", STORE, *options)
        assert run.last.status == 0, run.last.err
        return sorted(int(time) for (time,) in read(STORE, ["time"], on_error="skip").rows if time is not None)

    return run


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(streams, "HEAD_BYTES", 12)
        monkeypatch.setattr(text_files, "_LARGE_JSON", 0)


def test_a_store_reads_as_its_files_do(logs, ingest, size):
    write(logs / "run10.csv", 'id,time,note\n\na,1,"x\ny"\nb,2,\n')
    ingest()
    write(logs / "site=eu/run2.jsonl", '{"ID": "c", "time": 3, "deep": {"x": 1}}\n\n{"ID": "c", "time": 4}\n')
    pq.write_table(pa.table({"id": [7], "time": [5], "ok": [True]}), logs / "run1.parquet")
    write(logs / "run3.csv", "time,more\n")
    ingest()
    direct, stored = read("logs"), read(STORE)
    assert (stored.columns, stored.rows, stored.places) == (direct.columns, direct.rows, direct.places)
    assert [(file.format, file.size) for file in stored.files] == [(file.format, file.size) for file in direct.files]


@pytest.mark.parametrize("text", [table, objects])
def test_a_live_log_cut_anywhere_ends_with_each_row_once(logs, ingest, size, text):
    whole, first = text(1, 22, 333, 4444), len(text(1))
    for end in [*range(first, len(whole), max(4, len(whole) // 5)), len(whole) - 2, len(whole)]:
        write(logs / "app.log", whole[:end])
        ingest()
    assert ingest() == [1, 22, 333, 4444]
    assert "Added 0 rows" in ingest.last.out
    assert (read(STORE).places, read(STORE).warnings) == (read("logs").places, "")


def rename(old, new):
    old.rename(new)


def compress(old, new):
    write(new.with_name(new.name + ".gz"), gzip.compress(old.read_bytes()))
    old.unlink()


def copy_and_truncate(old, new):
    shutil.copy(old, new)
    write(old, "")


@pytest.mark.parametrize("rotate", [rename, compress, copy_and_truncate])
@pytest.mark.parametrize("name", ["app.csv.1", "2026-01-01.csv"])
def test_a_rotated_log_is_not_counted_twice(logs, ingest, rotate, name):
    write(logs / "app.csv", table(1, 2))
    ingest()
    write(logs / "app.csv", table(1, 2, 3))
    rotate(logs / "app.csv", logs / name)
    write(logs / "app.csv", table(4))
    assert ingest() == [1, 2, 3, 4]
    assert read(STORE).places == read("logs").places


def test_a_rotated_log_may_turn_up_later_and_then_be_deleted(logs, ingest):
    write(logs / "app.csv", table(1, 2))
    ingest()
    write(logs / "app.csv", table(4))
    assert ingest() == [1, 2, 4]
    assert [file.path for file in read(STORE).files] == ["logs/app.csv (earlier 1)", "logs/app.csv"]
    write(logs / "app.csv.1", table(1, 2, 3))
    assert ingest() == [1, 2, 3, 4]
    compress(logs / "app.csv.1", logs / "app.csv.2")
    rename(logs / "app.csv", logs / "app.csv.1")
    assert ingest() == [1, 2, 3, 4]
    (logs / "app.csv.2.gz").unlink()
    assert ingest() == [1, 2, 3, 4]


def test_a_log_that_was_just_emptied_is_no_error(logs, ingest):
    write(logs / "app.csv", table(1))
    ingest()
    for content in ("", "id,ti", table(2)):
        write(logs / "app.csv", content)
        times = ingest()
    assert (times, list(read(STORE).columns)) == ([1, 2], ["id", "time"])


def test_a_copy_beside_its_original_waits_for_the_rotation_to_end(logs, ingest):
    write(logs / "app.csv", table(1, 2))
    ingest()
    write(logs / "app.csv.1.gz", gzip.compress(table(1, 2).encode()))
    assert ingest() == [1, 2]
    write(logs / "app.csv", table(3))
    assert ingest() == [1, 2, 3]


def test_runs_that_are_alike_are_still_different_runs(logs, ingest, cli):
    write(logs / "run1.csv", "time,x\n1,0\n")
    ingest()
    write(logs / "run2.csv", "time,x\n1,0\n")
    write(logs / "run3.csv", "time,x\n1,0\n2,1\n")
    assert ingest() == [1, 1, 1, 2]
    shutil.rmtree(logs)
    write(logs / "run4.csv", "time,x\n1,0\n")
    assert ingest() == [1, 1, 1, 1, 2]
    assert cli(STORE, "P=? [ F x=1 ]", "--complete", "--json").counts == (1, 3, 0)


@pytest.mark.parametrize(
    ("export", "expected", "said"),
    [
        ([1, 2, 3, 4, 5], [1, 2, 3, 4, 5], "1 grown"),
        ([4, 3, 2, 1], [1, 2, 3, 4], "1 unchanged"),
        ([3, 4, 5, 6], [1, 2, 3, 4, 5, 6], "1 grown"),
        ([1, 9, 3, 4], [1, 3, 4, 9], "was edited"),
        ([7, 8], [1, 2, 3, 4, 7, 8], "1 new"),
        ([1, 8], [1, 1, 2, 3, 4, 8], "1 row alike"),
    ],
)
def test_a_file_that_is_exported_again(logs, ingest, export, expected, said):
    pq.write_table(pa.table({"time": [1, 2, 3, 4]}), logs / "all.parquet")
    ingest()
    pq.write_table(pa.table({"time": pa.array(export, pa.int32()), "added": export}), logs / "all.parquet")
    assert ingest() == expected
    assert said in ingest.last.out + ingest.last.err
    assert ingest() == expected


def test_a_file_that_lost_rows_changes_nothing(logs, ingest, cli):
    write(logs / "a.csv", table(1, 2, 3, 4))
    ingest()
    write(logs / "a.csv", table(1, 2, 4))
    write(logs / "b.csv", table(5))
    ran = cli("ingest", "logs", "--store", STORE)
    assert (ran.status, len(read(STORE).rows)) == (2, 4)
    assert "a.csv has lost rows" in ran.err


def test_a_bad_row_stops_the_whole_load_and_can_be_corrected_later(logs, ingest, cli, size):
    write(logs / "a.csv", table(1))
    ingest()
    write(logs / "a.csv", table(1, 2))
    write(logs / "b.csv", table(3, 4) + "t5\nt6,6\n")
    ran = cli("ingest", "logs", "--store", STORE)
    assert (ran.status, read(STORE).rows) == (2, [("t1", "1")])
    assert "b.csv, line 4" in ran.err
    assert ingest("--on-error", "skip") == [1, 2, 3, 4, 6]
    assert read(STORE, on_error="skip").damaged == [("t5", None)]
    assert "b.csv, line 4: the row was malformed" in cli(STORE, "P=? [ F true ]").err
    write(logs / "b.csv", table(3, 4, 5, 6))
    assert (ingest(), read(STORE).damaged) == ([1, 2, 3, 4, 5, 6], [])


def test_a_file_is_read_again_under_other_options(logs, ingest):
    write(logs / "a.csv", "id,time\nяд,1\n".encode("cp1251"))
    ingest()
    ingest("--encoding", "cp1251")
    assert (read(STORE).rows, read(STORE).warnings) == ([("яд", "1")], "")


def test_a_store_inside_its_folder_is_not_loaded_into_itself(logs, cli):
    write(logs / "a.csv", table(1))
    for _ in range(2):
        assert cli("ingest", "logs", "--store", logs / STORE).status == 0
    assert read(logs / STORE).rows == read("logs").rows == [("t1", "1")]
    assert "count twice" in read([logs / STORE, logs / "a.csv"]).warnings


def test_a_newer_format_is_refused(logs, ingest, cli):
    write(logs / "a.csv", table(1))
    ingest()
    with duckdb.connect(STORE) as connection:
        connection.execute("UPDATE bbverify SET format = 2")
    for ran in (cli("ingest", "logs", "--store", STORE), cli(STORE, "P=? [ F true ]")):
        assert ran.status == 2
        assert "has format 2" in ran.err


def test_a_damaged_store_is_named(logs, ingest, cli):
    write(logs / "a.csv", table(1))
    ingest()
    data = bytearray(Path(STORE).read_bytes())
    data[20_000::4096] = bytes([7]) * len(data[20_000::4096])
    write(Path(STORE), bytes(data))
    for ran in (cli("ingest", "logs", "--store", STORE), cli(STORE, "P=? [ F true ]")):
        assert (ran.status, "If it is damaged" in ran.err) == (2, True)


def test_another_file_is_never_overwritten(logs, cli):
    write(logs / "a.csv", table(1))
    with duckdb.connect("mine.duckdb") as connection:
        connection.execute("CREATE TABLE precious AS SELECT 1")
    for name in ("logs/a.csv", "mine.duckdb"):
        before = Path(name).read_bytes()
        ran = cli("ingest", "logs", "--store", name)
        assert (ran.status, Path(name).read_bytes()) == (2, before)
        assert "not a store" in ran.err


def test_a_second_writer_is_told(logs, ingest, cli):
    write(logs / "a.csv", table(1))
    ingest()
    holder = f"import duckdb; held = duckdb.connect({STORE!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        refused = [cli("ingest", "logs", "--store", STORE), cli(STORE, "P=? [ F true ]")]
        other.communicate(b"\n")
    assert [(ran.status, "is in use" in ran.err) for ran in refused] == [(2, True)] * 2


# Stops a load before the first statement that has a given text, or when a file would pass a given size.
DOOMED_LOAD = """
import os, resource, signal, sys
import duckdb
from blackbox.cli.main import run

how, when = sys.argv[1:]
if how == "statement":
    execute = duckdb.DuckDBPyConnection.execute
    def doomed(connection, sql, *rest):
        if when in sql:
            os.kill(os.getpid(), signal.SIGKILL)
        return execute(connection, sql, *rest)
    duckdb.DuckDBPyConnection.execute = doomed
else:
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if how == "write" else signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(when), int(when)))
sys.exit(run(["ingest", "logs", "--store", "logs.duckdb", "--temp-dir", "."]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits on the size of files")
@pytest.mark.parametrize(
    ("how", "when", "first_load", "committed"),
    [
        ("write", "5000", True, False),
        ("statement", "BEGIN", True, False),
        ("statement", ".cells (log", False, False),
        ("statement", ".logs SELECT", False, False),
        ("statement", "COMMIT", False, False),
        ("statement", "DETACH store", False, True),
        ("write", "100000", False, False),
        ("full disk", "100000", False, False),
    ],
)
def test_a_load_that_is_cut_short_leaves_the_earlier_state(logs, ingest, how, when, first_load, committed):
    earlier, everything = [0, 1], list(range(20_000))
    if not first_load:
        write(logs / "a.csv", table(*earlier))
        ingest()
    write(logs / "a.csv", table(*everything[:-1]))
    write(logs / "b.jsonl", json.dumps({"time": everything[-1], "new": "column"}) + "\n")
    ran = subprocess.run([sys.executable, "-B", "-c", DOOMED_LOAD, how, when], capture_output=True, text=True)
    assert ran.returncode == {"statement": -signal.SIGKILL, "write": -signal.SIGXFSZ, "full disk": 2}[how], ran.stderr
    assert ("disk is full" in ran.stderr) == (how == "full disk")
    if not first_load:
        assert [int(time) for (time,) in read(STORE, ["time"]).rows] == (everything if committed else earlier)
    assert ingest() == everything
