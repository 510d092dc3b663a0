"""Logs on S3, against a server that runs in this process on the loopback interface."""

import gzip
import json
import os
import socket
import sys
import threading

import duckdb
import pyarrow.parquet as pq
import pytest

from ingest import s3
from ingest.cluster import shares
from ingest.formats.finding import find_files
from monitors.errors import UserError
from tests.test_cluster_support import FLAT, NESTED, agreed, as_csv, events, outcome, running


class Server:
    def __init__(self, application):
        self.application, self.fetches, self.refusal, self.break_off = application, [], None, 0

    def __call__(self, request, respond):
        if self.refusal:
            respond("403 Forbidden", [])
            return [f"<Error><Code>{self.refusal}</Code><Message>No.</Message></Error>".encode()]
        reply = self.application(request, respond)
        if request["REQUEST_METHOD"] == "GET" and "HTTP_RANGE" in request:
            first, last = map(int, request["HTTP_RANGE"].removeprefix("bytes=").split("-"))
            self.fetches.append((request["PATH_INFO"], last + 1 - first))
            if self.break_off:
                self.break_off -= 1
                return [b"".join(reply)[:100]]
        return reply


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Nothing of the real environment can reach boto3: it has made-up keys, and only this server to talk to."""
    folder = tmp_path_factory.mktemp("aws")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "BOTO_", "MOTO_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        settings = {
            "AWS_ACCESS_KEY_ID": "made-up",
            "AWS_SECRET_ACCESS_KEY": "made-up",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": folder / "config",
            "AWS_SHARED_CREDENTIALS_FILE": folder / "credentials",
            "BOTO_CONFIG": folder / "boto",
            "AWS_MAX_ATTEMPTS": 1,
        }
        for name, value in settings.items():
            patch.setenv(name, str(value))
        import boto3
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        server = Server(create_backend_app("s3"))
        listener = make_server("127.0.0.1", 0, server, threaded=True)
        endpoint = f"http://127.0.0.1:{listener.port}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        server.client = boto3.Session().client("s3")
        assert server.client.meta.endpoint_url == endpoint
        server.client.create_bucket(Bucket="logs")
        yield server
        listener.shutdown()


@pytest.fixture(scope="module")
def cluster(server):
    with running(2) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def mirrored(server, tmp_path_factory):
    """The same files in a folder and in the bucket."""
    root = tmp_path_factory.mktemp("mirror")
    texts = {
        "night/day=1/run10.csv": as_csv(events(6000, seed=1)) + '3,0,"ask",1\n',
        "night/day=1/run2 é+%20.csv": as_csv(events(60, seed=2)),
        "night/day=2/c.jsonl": "".join(json.dumps(row) + "\n" for row in events(60, seed=3).to_pylist()),
        "night/day=2/empty.csv": "",
        "night/day=2/_SUCCESS": "",
        "night/day=2/.half.csv": "no,log\n",
        "night/_temporary/0/d.csv": "no,log\n",
        "night/README.md": "Logs.\n",
        "nightly.csv": as_csv(events(60, seed=4)),
        "odd[1]/bad.csv": as_csv(events(60)) + "3,10,ask,many\n",
        "delta/_delta_log/0.json": "{}",
        "delta/a.csv": as_csv(events(5)),
    }
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "night/day=2/e.csv.gz").write_bytes(gzip.compress(as_csv(events(60, seed=5)).encode()))
    pq.write_table(events(60, seed=6), root / "night/day=2/f.parquet")
    for path in root.rglob("*"):
        # A console makes an object for each folder.
        key, body = (f"{path}/", b"") if path.is_dir() else (str(path), path.read_bytes())
        server.client.put_object(Bucket="logs", Key=key.removeprefix(f"{root}/"), Body=body)
    return root


def as_on_s3(found, root):
    return json.loads(json.dumps(found).replace(str(root), "s3://logs"))


@pytest.mark.parametrize(
    "name",
    [
        "night",
        "night/",
        "nightly.csv",
        "night/day=?",
        "night/*/*.csv",
        "night/**/*.csv*",
        "nig*",
        "night/d*/",
        "odd[1]",
    ],
)
def test_objects_are_found_as_files_are(mirrored, name):
    def found(path):
        found = find_files(path)
        return [[file.name, file.size, file.named] for file in found.files], [vars(file) for file in found.skipped]

    expected = as_on_s3(found(f"{mirrored}/{name}"), mirrored)
    if "**" in name:
        # A glob goes through the working folders that it names, here as there.
        assert any("_temporary" in file[0] for file in expected[0])
    assert list(found(f"s3://logs/{name}")) == expected


def test_results_and_errors_name_the_objects(mirrored, monkeypatch):
    monkeypatch.setattr(s3, "_PIECE_BYTES", 20_000)
    for name, sign in [("night", "s3://logs/night/day=1/run10.csv"), ("odd[1]", "s3://logs/odd[1]/bad.csv, line 62")]:
        expected = as_on_s3(outcome(mirrored / name, [FLAT, NESTED], by="event", examples=2), mirrored)
        assert outcome(f"s3://logs/{name}", [FLAT, NESTED], by="event", examples=2) == expected
        assert sign in str(expected)


def test_objects_go_into_a_store_once(mirrored, cli, tmp_path):
    for _ in range(2):
        assert cli("ingest", "s3://logs/night/day=1", "--store", tmp_path / "store.duckdb").status == 0
    assert cli(tmp_path / "store.duckdb", FLAT, "--json").document["inputs"]["rows"] == 6061


def test_each_object_is_fetched_once_on_a_cluster(server, mirrored, cluster, monkeypatch):
    expected = outcome("s3://logs/night", [FLAT, NESTED], by="day", examples=2)
    server.fetches.clear()
    monkeypatch.setattr(s3, "fill", None)
    assert outcome("s3://logs/night", [FLAT, NESTED], by="day", examples=2, cluster=cluster.address) == expected
    assert sorted(size for _, size in server.fetches) == sorted(
        file["bytes"] for file in expected[0]["inputs"]["files"]
    )


def test_each_worker_fetches_only_its_row_groups(server, cluster, tmp_path, monkeypatch):
    path = tmp_path / "all.parquet"
    # DuckDB writes Bloom filters, which lie outside the row groups.
    duckdb.from_arrow(events(200_000, traces=500)).write_parquet(str(path), row_group_size=20_480)
    server.client.put_object(Bucket="logs", Key="all.parquet", Body=path.read_bytes())
    monkeypatch.setattr(shares, "SMALLEST_SLICE", 1000)
    server.fetches.clear()
    agreed(cluster, "s3://logs/all.parquet", [FLAT, "P=? [ G<=20 (ask => X x > 2) ]"], examples=1, threads=1)
    # Once for one machine; and once by both workers together, but for the head and the footer.
    assert 2 <= sum(size for _, size in server.fetches) / path.stat().st_size < 2.25


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("s3://logs/nigh", "There is no object or folder s3://logs/nigh."),
        ("s3://logs/*.xes", "No object matches s3://logs/*.xes."),
        ("s3://absent/night", "There is no bucket absent"),
        ("s3://", "does not name one bucket"),
        ("s3://no good/night", "is no valid S3 address"),
        ("s3://logs/delta", "Delta or Hudi table"),
    ],
)
def test_bad_addresses(mirrored, cli, address, message):
    ran = cli(address, FLAT)
    assert (ran.status, message in ran.err) == (2, True)


def test_access_denied(server, mirrored, monkeypatch):
    monkeypatch.setattr(server, "refusal", "AccessDenied")
    assert "(AccessDenied). It takes the rights s3:ListBucket" in outcome("s3://logs/nightly.csv", [FLAT])


def test_an_unknown_profile_and_an_unreachable_endpoint(server, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
    assert outcome("s3://logs/night", [FLAT]).startswith("Can't reach s3://logs/night")
    monkeypatch.setenv("AWS_PROFILE", "absent")
    assert "(absent) could not be found" in outcome("s3://logs/night", [FLAT])


def test_a_reply_that_breaks_off_is_resumed(server, mirrored, tmp_path, monkeypatch):
    files = find_files("s3://logs/nightly.csv").files
    monkeypatch.setattr(server, "break_off", 2)
    [copy] = s3.fetched(tmp_path, files)
    assert (tmp_path / copy.path).read_bytes() == (mirrored / "nightly.csv").read_bytes()
    monkeypatch.setattr(server, "break_off", 3)
    with pytest.raises(UserError, match=r"Can't read s3://logs/nightly\.csv"):
        s3.fetched(tmp_path, files)


def test_an_object_that_is_replaced_meanwhile(server, tmp_path):
    server.client.put_object(Bucket="logs", Key="live.csv", Body=b"time\n1\n")
    files = find_files("s3://logs/live.csv").files
    server.client.put_object(Bucket="logs", Key="live.csv", Body=b"time\n12\n")
    with pytest.raises(UserError, match="was replaced or removed"):
        s3.fetched(tmp_path, files)


def test_without_the_extra(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    assert "pip install '.[s3]'" in outcome("s3://logs/night", [FLAT])
