"""The parts of the clustered plan that need no workers, and starting and reaching a cluster."""

import itertools
import socket
import sys
from collections import Counter

import duckdb
import numpy as np
import psutil
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.buckets import deal
from ingest.cluster import connection, plan, shuffle
from ingest.cluster.local import local_cluster
from ingest.cluster.queries import Splitter
from ingest.cluster.shares import SHARE_WEIGHT, share_out
from ingest.formats.finding import FoundFile
from tests.test_cluster_support import FLAT, MEMORY, as_csv, events, outcome

# Each with the most rows that may come back from 3 shares of 100.
QUERIES = {
    "SELECT x + 1, event FROM log WHERE x = 3": 30,
    "WITH a AS (SELECT * FROM log), b AS (SELECT *, x * 2 AS y FROM a) SELECT y FROM b WHERE y > 36": 30,
    "SELECT upper(event) FROM (SELECT event FROM (SELECT * FROM log) LIMIT 7)": 21,
    "FROM (SELECT x FROM log) WHERE x > 5 LIMIT 120": 300,
    "SELECT coalesce(max(time), 0) + min(x), count(*), count(nullif(x, 1)) FROM log": 3,
    "SELECT coalesce(max(time), -1), count(*) FROM log WHERE x > 99": 3,
    "SELECT event, count(*) FROM log GROUP BY event ORDER BY event IN ('ask') DESC, count(*) DESC LIMIT 2": 9,
    "SELECT x % 2, x % 3 AS third, min(event) FROM log GROUP BY ALL ORDER BY ALL": 18,
    "SELECT event, bool_or(x = 0), bool_and(x > 0) FILTER (time = 0) FROM log GROUP BY 1 ORDER BY 1": 9,
    "SELECT max(x) FROM log GROUP BY event, time ORDER BY event, time": 108,
    "SELECT event FROM log GROUP BY event ORDER BY length(event), event LIMIT 2": 9,
    "SELECT sum(n * n) FROM (SELECT event, count(*) AS n FROM log GROUP BY event)": 9,
    "SELECT count(DISTINCT x), median(x) FROM (SELECT * FROM log)": 300,
    "SELECT x + 1 AS x, count(*) FROM (SELECT * FROM log) GROUP BY x ORDER BY 1": 300,
    "SELECT event FROM (SELECT * FROM log) GROUP BY event HAVING count(*) > 100": 300,
    "SELECT x, row_number() OVER () FROM (SELECT * FROM log) LIMIT 3 OFFSET 150": 300,
    "SELECT DISTINCT event FROM (SELECT * FROM log) ORDER BY 1": 300,
    "SELECT x FROM (SELECT * FROM log) WHERE x = (SELECT max(x) FROM log)": 303,
    "WITH a AS (SELECT * FROM log) SELECT count(*) FROM a, a AS b WHERE a.x = b.x": 300,
}


@pytest.mark.parametrize("sql", QUERIES)
def test_a_query_cut_in_two_gives_the_answer_of_the_whole(sql):
    whole, sent = events(300), []
    client, worker = duckdb.connect(config={"threads": 1}), duckdb.connect(config={"threads": 1})

    def on(table, text):
        worker.register("log", table)
        return worker.sql(text)

    def gather(text, limit):
        sent.append(pa.concat_tables(on(whole.slice(first, 100), text).to_arrow_table() for first in (0, 100, 200)))
        client.register(f"gathered{len(sent)}", sent[-1])
        return f"gathered{len(sent)}"

    assert client.sql(Splitter(client, ["log"], gather).localised(sql)).fetchall() == on(whole, sql).fetchall()
    assert sum(map(len, sent)) <= QUERIES[sql]


@given(
    st.lists(st.tuples(st.integers(0, 3 * 10**9), st.sampled_from(["csv", "parquet"])), min_size=1), st.integers(1, 50)
)
def test_shares_cover_the_files_once_and_in_order(kinds, slots):
    files = [FoundFile(f"{place}.{kind}", "", size, 0, True) for place, (size, kind) in enumerate(kinds)]
    shares = share_out(files, slots)
    assert [file for share in shares if share.slice == 0 for file in share.files] == files
    for one, following in itertools.pairwise([*shares, None]):
        if one.slice + 1 < one.slices:
            assert (following.files, following.slice, following.slices) == (one.files, one.slice + 1, one.slices)
        if len(one.files) > 2:
            assert sum(file.size for file in one.files[1:-1]) <= SHARE_WEIGHT


@pytest.mark.parametrize(("shares", "buckets", "parts"), [(1, 1, 1), (1, 30, 30), (30, 5, 1), (11, 300, 23), (9, 9, 9)])
def test_rows_meet_by_bucket_in_input_order(monkeypatch, shares, buckets, parts):
    monkeypatch.setattr(shuffle, "FAN", 3)
    monkeypatch.setattr(shuffle, "ROWS_PER_CHUNK", 40)
    numbers = np.random.default_rng(0).integers(0, buckets, shares * 50).astype(np.uint16)
    rows = pa.record_batch({"id": np.arange(len(numbers)), "bucket": numbers})
    halves = [shuffle.pack(deal(rows.slice(first, 25), buckets)) for first in range(0, len(rows), 25)]
    parcels = [shuffle.Parcel(range(buckets), halves[2 * share] + halves[2 * share + 1]) for share in range(shares)]
    arrived = list(
        shuffle.exchange(lambda task, *inputs, **values: task(*inputs, **values), parcels, range(buckets), parts)
    )
    assert len(arrived) == parts
    found = [
        [row for parcel in own for chunk in parcel.chunks() for row in chunk.piece(place)["id"].to_pylist()]
        for own in arrived
        for place in range(len(own[0].buckets))
    ]
    assert found == [np.flatnonzero(numbers == bucket).tolist() for bucket in range(buckets)]


def test_tasks_grow_far_slower_than_shares_times_buckets():
    tasks = Counter()
    list(shuffle.exchange(lambda task, *_, **__: tasks.update([task]), [None] * 2000, range(4000), 2000))
    assert tasks.total() < 50 * 2000


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(events(200)))
    return tmp_path / "log.csv"


def test_local_listens_on_loopback_only_and_leaves_nothing(log, tmp_path, monkeypatch):
    before, listening = set(psutil.Process().children(True)), []

    def exchange(*given):
        for process in set(psutil.Process().children(True)) - before:
            listening.extend(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN")
        return shuffle.exchange(*given)

    monkeypatch.setattr(plan, "exchange", exchange)
    assert outcome(log, [FLAT], cluster="local", threads=1, temp_dir=str(tmp_path)) == outcome(log, [FLAT])
    # One port for the scheduler and one for the worker, so none for a dashboard.
    assert listening == ["127.0.0.1"] * 2
    assert set(psutil.Process().children(True)) <= before
    assert list(tmp_path.iterdir()) == [log]


def test_a_scheduler_without_workers_and_one_that_goes_away(log, monkeypatch):
    monkeypatch.setattr(connection, "JOIN_PATIENCE", 0)
    with local_cluster(0, MEMORY) as local:
        assert "has no workers. Start some" in outcome(log, [FLAT], cluster=local.address)
        # The only worker leaves after the first check, and so does the scheduler.
        worker = {"tcp://127.0.0.1:1": {"nthreads": 1, "memory_limit": MEMORY}}
        monkeypatch.setattr(connection, "_await_workers", lambda *_: worker)
        monkeypatch.setattr(connection, "RETURN_PATIENCE", 0)
        assert "Every worker of the cluster has gone" in outcome(log, [FLAT], cluster=local.address)
        monkeypatch.setattr(connection, "_check_software", lambda *_: (local.scheduler.kill(), local.scheduler.wait()))
        assert "went away" in outcome(log, [FLAT], cluster=local.address)


def test_an_unreachable_scheduler(log, cli, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_PATIENCE", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    ran = cli(log, FLAT, "--cluster", address)
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert f"No Dask scheduler answers at {address}" in ran.err


@pytest.mark.parametrize("address", ["", "locl", "tcp://127.0.0.1", "127.0.0.1:99999", "http://127.0.0.1:1"])
def test_what_is_no_address(log, address):
    assert "it must be local, or an address" in outcome(log, [FLAT], cluster=address)


def test_without_the_extra(log, root, monkeypatch):
    for name in ("distributed", "cloudpickle"):
        monkeypatch.setitem(sys.modules, name, None)
    simulator = f"{root}/examples/queue_model.py:run"
    assert "pip install '.[cluster]'" in outcome(log, [FLAT], cluster="local")
    assert "pip install '.[cluster]'" in outcome(None, ["P=? [ F<=5 q=5 ]"], cluster="local", simulator=simulator)
