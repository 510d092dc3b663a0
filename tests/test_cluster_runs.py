"""On a cluster, simulators give exactly the documents and the messages that they give on one machine."""

import importlib
import shutil
import sys
import textwrap

import psutil
import pytest

from blackbox.generator import cluster as spreading
from blackbox.generator.shipping import pack
from tests.test_cluster_support import agreed, eventually, outcome, running

FULL = "P=? [ F<=5 q=5 ]"
COIN = "P=? [ F<=1 heads ]"


@pytest.fixture(scope="module")
def cluster():
    with running(1) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def in_the_checkout(root, monkeypatch):
    monkeypatch.chdir(root)


def coin(folder, body):
    """A simulator that runs `body` first, with a random number in `draw`."""
    folder.mkdir(exist_ok=True)
    head = "import os, signal, time\n\ndef run(rng, horizon):\n    draw = rng.random()\n"
    tail = "    yield {'time': 0, 'heads': draw < 0.5}\n"
    (folder / "coin.py").write_text(head + textwrap.indent(body, "    ") + "\n" + tail)
    return f"{folder / 'coin.py'}:run"


def all_ended(cluster):
    eventually(lambda: not cluster.scratch() and not psutil.Process(cluster.local.workers[0].pid).children(True))


def test_a_sequential_test_stops_at_the_same_run(cluster):
    [document] = agreed(cluster, None, ["P<=0.1 [ F<=5 q=5 ]"], simulator="examples/queue_model.py:run", seed=1)
    assert document["verdict"] == "holds"
    all_ended(cluster)


def test_splitting(cluster):
    options = {"simulator": "examples/queue_model.py:Queue", "param": {"capacity": 12}, "relative_error": 0.3}
    [document] = agreed(cluster, None, ["P=? [ F<=20 q=12 ]"], method="splitting", seed=2, **options)
    assert 0 < document["operators"][0]["estimate"] < 0.01


def test_a_command_runs_in_the_same_folder(cluster):
    command = f"{sys.executable} examples/queue_command.py --seed {{seed}} --runs {{runs}} --until {{horizon}}"
    assert agreed(cluster, None, [FULL], simulator_cmd=command, seed=3, max_runs=32)[0]["operators"][0]["traces"] == 32


def test_a_function_that_the_workers_cannot_import(cluster, tmp_path, monkeypatch):
    coin(tmp_path, "pass")
    monkeypatch.syspath_prepend(tmp_path)
    run = importlib.import_module("coin").run
    try:
        assert agreed(cluster, None, [COIN], simulator=run, seed=4, epsilon=0.1)[0]["verdict"] == "estimate"
    finally:
        del sys.modules["coin"]


def test_the_file_and_its_imports_are_shipped_and_errors_cite_the_original(cluster, tmp_path, monkeypatch):
    simulator = coin(tmp_path / "model", "import odds\nodds.check(draw)")
    (tmp_path / "model" / "odds.py").write_text("from limits import LEAST\n\ndef check(x):\n    assert x > LEAST\n")
    (tmp_path / "model" / "limits").mkdir()
    (tmp_path / "model" / "limits" / "__init__.py").write_text("LEAST = 0.003\n")
    (tmp_path / "model" / "unused.py").write_text("")
    expected = outcome(None, [COIN], simulator=simulator, seed=5)
    assert f"AssertionError at {tmp_path}/model/odds.py, line 4" in expected

    def pack_and_remove(*given):
        shipment = pack(*given)
        assert sorted(shipment.files) == ["coin.py", "limits/__init__.py", "odds.py"]
        shutil.rmtree(tmp_path / "model")
        return shipment

    monkeypatch.setattr(spreading, "pack", pack_and_remove)
    assert outcome(None, [COIN], simulator=simulator, seed=5, cluster=cluster.address) == expected


@pytest.mark.parametrize(("fault", "sign"), [("os._exit(7)", "status 7"), ("time.sleep(600)", "hung")])
def test_a_crash_or_a_hang_spares_the_worker(cluster, tmp_path, fault, sign):
    simulator = coin(tmp_path, f"if draw < 0.01: {fault}")
    workers = cluster.workers()
    assert sign in agreed(cluster, None, [COIN], simulator=simulator, seed=6, run_timeout=3)
    all_ended(cluster)
    assert cluster.workers() == workers


def test_a_timeout_stops_a_unit_that_is_under_way(cluster, tmp_path):
    simulator = coin(tmp_path, "time.sleep(600)")
    [document] = outcome(None, [COIN], simulator=simulator, timeout=1.5, run_timeout=600, cluster=cluster.address)
    assert document["operators"][0]["sampling"]["stopped_by"] == "timeout"
    all_ended(cluster)


def test_a_killed_worker_changes_nothing(cluster, tmp_path):
    with cluster.spare_worker() as spare:
        # In the middle of a unit, the simulator kills the worker that it runs on, if that is the spare one.
        on_spare = f"draw < 0.02 and __import__('psutil').Process(os.getppid()).ppid() == {spare.pid}"
        simulator = coin(tmp_path, f"if {on_spare}: os.kill({spare.pid}, signal.SIGKILL); time.sleep(600)")
        assert agreed(cluster, None, [COIN], simulator=simulator, seed=7, epsilon=0.02)[0]["verdict"] == "estimate"
        assert spare.poll() is not None
