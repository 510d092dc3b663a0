"""Broken simulators, bad options and early ends: each gives a clear message, and leaves nothing behind."""

import json
import multiprocessing
import pickle
import shlex
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import blackbox
from blackbox.generator import function_runs, processes, step_runs
from monitors.errors import UserError

FORMULA = "P>=0.5 [ F<=5 q=1 ]"
HEADER = "import os, subprocess, sys, time\nimport numpy as np\n"


@pytest.fixture
def written(tmp_path):
    def write(source, name="model.py"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(HEADER + textwrap.dedent(source))
        return path

    return write


@pytest.fixture
def function(written):
    return lambda body: f"{written('def run(rng, horizon, size=1):' + textwrap.indent(chr(10) + body, '    '))}:run"


@pytest.fixture
def command(written):
    return lambda body: shlex.join([sys.executable, "-S", "-c", "import sys, time\n" + body]) + " {seed} {runs}"


def refused(ran, *pieces):
    assert (ran.status, ran.out) == (2, ""), ran.err
    for piece in pieces:
        assert piece in ran.err
    assert not multiprocessing.active_children()


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


ROW = 'yield {"time": 0, "q": 0}\n'


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (ROW + "1 / 0", "ZeroDivisionError at "),
        (ROW + "sys.exit(1)", "called exit(1)"),
        (ROW + "os._exit(1)", "exited with status 1"),
        (ROW + "os.kill(os.getpid(), 9)", "killed by signal 9"),
        (ROW + 'yield {"time": 2, "q": 0}\nyield {"time": 1.5, "q": 0}', "time 1.5 follows one at time 2"),
        ('return [{"time": t, "q": 1} for t in (0, 9, 3)]', "turned time back"),
        ('return {"time": [0, 2, 1], "q": [0, 0, 0]}', "turned time back"),
        ("while True: " + ROW, "never advances time"),
        ('yield {"time": 0, "Q": 0}', 'no column "q". Did you mean "Q"?'),
        (ROW + 'yield {"time": 1}', "--missing hold"),
        ('yield {"q": 0}', 'no column "time"'),
        ('yield {"time": float("nan"), "q": 0}', "the time nan"),
        ('yield {"time": "noon", "q": 0}', "must be a plain number"),
        ('yield {"time": 0, "q": "many"}', 'holds "many"'),
        ('yield {"time": 0, "q": [1, 2]}', "several values"),
        ("yield 0, 1", "must be a dict"),
        (ROW + "yield None", "must be a dict"),
        ("return []", "without rows"),
        ("return True", "must yield"),
        ('return {"time": 0, "q": 0}', "equally long"),
    ],
)
def test_a_broken_function(cli, function, body, message, monkeypatch):
    monkeypatch.setattr(function_runs, "MOST_ROWS_AT_ONCE", 100)
    refused(cli(FORMULA, "--simulator", function(body), "--seed", 7), message, "run 1.", "--seed 7")


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("state['r']", "KeyError"),
        ("-1.0, state", "turned time back"),
        ("np.nan, state", "delay nan"),
        ("0.0, state", "never advances time"),
        ("state", "(delay, next_state)"),
        ("np.ones(3), state", "shape (3,)"),
        ("1.0, {'q': np.zeros(3)}", "one entry for each run"),
        ("1.0, {'r': state['q']}", "same ones"),
        ("1.0, state, 0.1", "--method importance"),
    ],
)
def test_a_broken_step_model(cli, written, returned, message, monkeypatch):
    monkeypatch.setattr(step_runs, "MOST_STEPS_AT_ONCE", 100)
    path = written(f"""
        class Model:
            def initial(self, n, rng): return {{"q": np.zeros(n)}}
            def step(self, state, rng): return {returned}
    """)
    refused(cli(FORMULA, "--simulator", f"{path}:Model", "--seed", 7), message, "runs 1 to 256", "--seed 7")


EACH = "print('run,time,q')\nfor run in range(int(sys.argv[2])): "


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sys.exit('no licence')", "status 1. Its standard error ends:\n    no licence"),
        (EACH + "print(run, 0, 1, sep=',')\nsys.exit(3)", "status 3"),
        ("pass", "printed nothing"),
        ("print('run,time,q')", "printed 0 runs"),
        (EACH + "run and print(run, 0, 1, sep=',')", "printed 15 runs, not the 16"),
        (EACH + "print(run, 0, sep=',')", "not CSV"),
        (EACH + "print(run, '', 1, sep=',')", "the time nan"),
        (EACH + "print(run, 0, 'x', sep=',')", 'holds "x"'),
        (EACH + "print('%d,1,0' % run); print('%d,0,0' % run)", "turned time back"),
        ("print('run,time,q')\nwhile True: print('1,0,0\\n' * 999, end='')", "never advances time"),
        ("print('time,q\\n0,1')", "--trace"),
    ],
)
def test_a_broken_command(cli, command, body, message):
    refused(cli(FORMULA, "--simulator-cmd", command(body), "--seed", 7), message, "made by: ", "--seed 7")


def test_a_failed_run_is_never_replaced_and_its_seed_reproduces_it(cli, function):
    simulator = function("assert rng.random() > 0.02\nyield {'time': 0, 'q': 1}")
    first = cli("P=? [ q=1 ]", "--simulator", simulator, "--jobs", 2)
    refused(first, "AssertionError", "line 4")
    seed = first.err.partition("--seed ")[2].split()[0]
    assert cli("P=? [ q=1 ]", "--simulator", simulator, "--seed", seed).err.endswith(first.err.partition("error:")[2])


HANG = """child = subprocess.Popen(["sleep", "600"])
open(__file__ + ".tmp", "w").write(f"{os.getpid()} {child.pid}")
os.rename(__file__ + ".tmp", __file__ + ".pids")
time.sleep(600)
"""
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")


@needs_proc
def test_a_hang_is_an_error_and_leaves_no_process(cli, function, tmp_path):
    ran = cli(FORMULA, "--simulator", function(HANG), "--run-timeout", 1, "--seed", 7)
    refused(ran, "hung", "run 1.", "--seed 7")
    pids = tmp_path / "model.py.pids"
    eventually(lambda: not pids.exists() or all(map(is_gone, pids.read_text().split())))


def test_a_hanging_command_and_a_hanging_function_object(cli, command):
    refused(cli(FORMULA, "--simulator-cmd", command("time.sleep(600)"), "--run-timeout", 0.2), "hung", "made by: ")

    def stubborn(rng, horizon):
        while True:
            try:  # noqa: SIM105
                time.sleep(600)
            except Exception:
                pass

    with pytest.raises(UserError, match=r"(?s)hung.*--seed 7"):
        blackbox.verify(FORMULA, simulator=stubborn, run_timeout=0.2, seed=7)
    assert blackbox.verify(FORMULA, simulator=stubborn, timeout=0.1).verdict == "inconclusive"


@needs_proc
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_tells_what_is_known_and_even_a_kill_leaves_no_process(function, tmp_path, sent):
    body = (
        "run.made = getattr(run, 'made', 0) + 1\nprint('chatter')\nif run.made <= 10:\n    return [dict(time=0, q=1)]\n"
    )
    arguments = [sys.executable, "-m", "blackbox", "P=? [ q=1 ]", "--simulator", function(body + HANG), "--json"]
    pids = tmp_path / "model.py.pids"
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            eventually(pids.exists)
        finally:
            process.send_signal(sent)
        out = process.stdout.read()
    eventually(lambda: all(map(is_gone, pids.read_text().split())))
    if sent == signal.SIGINT:
        operator = json.loads(out)["operators"][0]
        assert (process.returncode, operator["sampling"]["stopped_by"]) == (3, "interrupt")
        assert operator["satisfied"] in (9, 10) and 0.5 < operator["interval"][0] < 0.7


@pytest.mark.parametrize("formula", ["P>=0.9 [ q=1 ]", "P=? [ q=1 ]"])
def test_max_runs_says_what_is_known(cli, function, formula):
    ran = cli(formula, "--simulator", function("yield {'time': 0, 'q': 1}"), "--max-runs", 50, "--json")
    assert (ran.status, ran.counts) == (3, (50, 0, 0))
    assert "did not finish" in ran.document["operators"][0]["sampling"]["guarantee"]
    assert "limit of 50 runs" in ran.document["advice"][0]
    assert any("all alike" in warning for warning in ran.document["warnings"])


def test_a_timeout_before_any_run(cli, function):
    ran = cli(FORMULA, "--simulator", function("time.sleep(600)"), "--timeout", 0.1)
    assert ran.status == 3 and "--timeout stopped the sampling after 0 runs" in ran.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["P>=0.5 [ F q=1 ]"], "--horizon"),
        (["P>=0.5 [ F<=1e10 q=1 ]"], "too far ahead"),
        (["P>=0.5 [ F<=5s q=1 ]"], "--time-unit"),
        (["P>=0.5 [ F<=5 P>0.5 [ F<=1 q=1 ] ]"], "needs a step model"),
        (["P>=0.5 [ F<=5 q ]"], "must be true or false"),
        (["P=? [ q=1 ]", "--method", "sprt"], "tests a threshold"),
        ([FORMULA, "--method", "wilson"], "estimates a probability"),
        (["P>=1 [ q=1 ]", "--method", "bayes"], "nothing to weigh"),
        ([FORMULA, "--horizon", "soon"], "--horizon"),
        ([FORMULA, "--param", "sise=2"], 'Did you mean "size"'),
        ([FORMULA, "--param", "size"], "NAME=VALUE"),
        ([FORMULA, "--by", "q"], "--by can't be applied"),
        ([FORMULA, "--jobs", 0], "--jobs is 0"),
        ([FORMULA, "--confidence", 95], "--confidence is 95"),
        ([FORMULA, "--delta", "nan"], "--delta is nan"),
        ([FORMULA, "--simulator-cmd", "true"], "Keep one"),
    ],
)
def test_bad_usage(cli, function, arguments, message):
    refused(cli(*arguments, "--simulator", function("yield {'time': 0, 'q': 2}")), message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("no-such-simulator {seed}", "not an executable"),
        ("true {sead}", 'Did you mean "seed"'),
        ("true {seed} | sort", "without a shell"),
        ("true '{seed}", "can't be split"),
    ],
)
def test_bad_commands(cli, text, message):
    refused(cli(FORMULA, "--simulator-cmd", text), message)


SBML = '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>{}</model></sbml>'


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.py", "def run(rng, horizon): ...", 'It defines "run"'),
        ("m.py:ran", "def run(rng, horizon): ...", 'Did you mean "run"'),
        ("m.py:run", "def run(rng): ...", "is called as run(rng, horizon"),
        ("m.py:run", "def run(:", "SyntaxError"),
        ("m.py:run", "import absent_package", "line 1: No module named"),
        ("m.py:run", "run = 3", "must be a function"),
        ("m.py:Model", "class Model: ...", "no method initial"),
        ("m.txt", "", "FILE.py:NAME"),
        ("m.xml", "<sbml", "not plain XML"),
        ("m.xml", "<log/>", "not SBML"),
        ("m.xml", SBML.format("<listOfEvents><event/></listOfEvents>"), "has events"),
    ],
)
def test_bad_files(cli, tmp_path, name, text, message):
    refused(cli(FORMULA, "--simulator", tmp_path / name), "FILE.py" if name == "m.txt" else "Can't read")
    (tmp_path / name.partition(":")[0]).write_text(text)
    refused(cli(FORMULA, "--simulator", tmp_path / name), message)


def test_saving_never_overwrites_and_leaves_nothing_after_an_error(cli, function, tmp_path):
    refused(cli(FORMULA, "--simulator", function(ROW), "--save-traces", tmp_path), "new or empty folder")
    refused(cli(FORMULA, "--simulator", function("1 / 0"), "--save-traces", tmp_path / "runs"), "ZeroDivision")
    assert [path.name for path in tmp_path.iterdir()] == ["model.py"]


def test_a_users_modules_and_ours_do_not_hide_each_other(written):
    import ingest

    for folder, value in (("one", 1), ("two", 0)):
        written(f"VALUE = {value}", f"{folder}/ingest.py")
        written(f"VALUE = {value}", f"{folder}/helper_of_model.py")
        path = written(
            """
            import ingest, helper_of_model
            def run(rng, horizon):
                yield {"time": 0, "q": ingest.VALUE + helper_of_model.VALUE - 1}
            """,
            f"{folder}/queue.py",
        )
        assert blackbox.verify("P>=0.9 [ q=1 ] | P>=0.9 [ q=0 ]", simulator=f"{path}:run").answer is bool(value)
        assert sys.modules["ingest"] is ingest and hasattr(sys.modules["queue"], "Queue")


def test_work_survives_being_sent_to_a_fresh_process(root, monkeypatch):
    def operators():
        simulator = f"{root}/examples/queue_model.py:Queue"
        formula = "P>=0.5 [ F<=5 P>=0.3 [ F<=2 full ] ]"
        return blackbox.verify(formula, simulator=simulator, param={"capacity": 3}, seed=1).to_dict()["operators"]

    forked = operators()
    monkeypatch.setattr(processes, "START_METHOD", "spawn")
    assert operators() == forked
    with pytest.raises(UserError, match="can't be sent"):
        blackbox.verify(FORMULA, simulator=lambda rng, horizon: [], jobs=2)


def test_a_lost_run_keeps_its_number_when_pickled():
    assert pickle.loads(pickle.dumps(processes.Lost("gone", 17))).run == 17
