"""Simulators that run without an error and yet mislead, flags that would be ignored, and missing extras."""

import ast
import re
import shlex
import sys
import tomllib

import numpy as np
import pytest

import blackbox
from monitors.errors import UserError


class Counter:
    """`delay` and `rise` are called with the counts and the generator."""

    def __init__(self, delay=lambda n, rng: 1.0, rise=lambda n, rng: 1, start=lambda runs, rng: np.zeros(runs)):
        self.delay, self.rise, self.start = delay, rise, start

    def initial(self, runs, rng):
        return {"n": self.start(runs, rng)}

    def step(self, state, rng):
        n = state["n"]
        return self.delay(n, rng), {"n": n + self.rise(n, rng)}, 0.0


class RateOnSelf(Counter):
    def initial(self, runs, rng):
        rate = rng.uniform(0, 2)
        self.delay = lambda n, rng: rng.exponential(1 / rate, len(n))
        return super().initial(runs, rng)


def check(formula, simulator=None, **options):
    return blackbox.verify(formula, simulator=simulator, **{"seed": 1, **options}).to_dict()


@pytest.mark.parametrize("method", ["sprt", "splitting", "importance"])
@pytest.mark.parametrize(
    "model",
    [
        Counter(delay=lambda n, rng: rng.exponential(1)),
        Counter(delay=lambda n, rng: np.random.exponential(1)),
        Counter(delay=lambda n, rng: np.where(n == 3, rng.uniform(1, 2), 1.0)),
        Counter(rise=lambda n, rng: rng.random() < 0.5),
        Counter(rise=lambda n, rng: rng.random(1)),
        Counter(rise=lambda n, rng: rng.normal(size=len(n)) + rng.normal()),
        Counter(rise=lambda n, rng: rng.random(len(n)) + 9 * (rng.random() < 1e-6)),
        Counter(start=lambda runs, rng: np.full(runs, rng.integers(3))),
        RateOnSelf(),
    ],
)
def test_a_random_number_that_a_batch_shares_is_refused(model, method):
    with pytest.raises(UserError, match=r"not independent.*one number for each run"):
        check("P>=0.9 [ G<=5 n<7 ]", model, method=method)


@pytest.mark.parametrize(
    "model",
    [
        Counter(),
        Counter(rise=lambda n, rng: rng.random(len(n)) < 0.5),
        Counter(rise=lambda n, rng: np.array([rng.random() for _ in n])),
        Counter(rise=lambda n, rng: np.array([rng.random() if hit else 0 for hit in rng.random(len(n)) < 0.02])),
        Counter(rise=lambda n, rng: np.random.default_rng(rng.integers(2**32)).random(len(n))),
        Counter(rise=lambda n, rng: rng.spawn(1)[0].choice(2, len(n))),
    ],
)
def test_independent_and_deterministic_models_pass(model):
    assert check("P>=0.9 [ G<=5 n<7 ]", model)["verdict"] == "holds"


def arrivals(rng, horizon, until=None, table=False):
    times = np.cumsum([0, *rng.exponential(1, 40)])
    times = times[times <= (until or horizon)]
    if table:
        return {"time": times, "n": np.arange(len(times))}
    return ({"time": time, "n": n} for n, time in enumerate(times.tolist()))


def order(rng, horizon):
    yield {"time": 0, "n": 0}
    yield {"time": rng.exponential(0.2), "n": 7 * (rng.random() < 0.05)}


@pytest.mark.parametrize(
    ("path", "simulator", "options", "warned"),
    [
        ("F<=5 n>=7", arrivals, {"param": {"until": 3}}, True),
        ("F<=5 n>=7", arrivals, {"param": {"until": 3, "table": True}}, True),
        ("F<=5 n>=7", arrivals, {"param": {"until": 3}, "complete": True}, False),
        ("F<=5 n>=0", arrivals, {"param": {"until": 3}}, False),
        ("F<=5 n>=7", arrivals, {}, False),
        ("F<=5 n>=7", order, {}, False),
    ],
)
def test_a_function_that_stops_short_gets_a_warning(path, simulator, options, warned):
    warnings = check(f"P<=0.1 [ {path} ]", simulator, **options)["warnings"]
    assert any("seems to stop at time" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("until", "warned"), [("1", True), ("{horizon}", False)])
def test_a_command_that_stops_short_gets_a_warning(root, until, warned):
    program = shlex.join([sys.executable, "-S", str(root / "examples" / "queue_command.py")])
    document = check("P<=0.2 [ F<=5 q=5 ]", simulator_cmd=f"{program} --seed {{seed}} --runs {{runs}} --until {until}")
    assert any("up to {horizon}" in warning for warning in document["warnings"]) == warned


@pytest.mark.parametrize(
    ("question", "options", "method", "unused"),
    [
        ("P=?", {}, "relative", False),
        ("P=?", {"epsilon": 0.05}, "clopper-pearson", True),
        ("P=?", {"method": "chernoff"}, "chernoff", True),
        ("P=?", {"method": "relative", "epsilon": 0.2}, "relative", True),
        ("P>=0.9", {}, "sprt", True),
    ],
)
def test_a_relative_error_is_used_or_warned_of(question, options, method, unused):
    coin = Counter(rise=lambda n, rng: rng.random(len(n)) < 0.5)
    document = check(f"{question} [ F<=1 n=1 ]", coin, relative_error=0.1, **options)
    assert document["operators"][0]["sampling"]["method"] == method
    assert any("does not use --relative-error" in warning for warning in document["warnings"]) == unused


@pytest.mark.parametrize("module", ["defusedxml", "roadrunner"])
def test_sbml_without_its_extra_says_what_to_install(root, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "blackbox.generator.sbml", raising=False)
    with pytest.raises(UserError, match=re.escape("pip install '.[sbml]'")):
        check("P=? [ F<=1 APC>=5 ]", str(root / "examples" / "cell_cycle.xml"))


def test_every_import_is_a_dependency_or_in_its_extra(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    packages = ("blackbox", "ingest", "monitors", "reports")
    extras = {"sbml": "sbml", "faults/": "faults", "xlsx": "xlsx", "s3": "s3", "cluster|shipping": "cluster"}
    distributions = {"flint": "python-flint", "roadrunner": "libroadrunner"}
    for path in (path for package in packages for path in (root / package).rglob("*.py")):
        place = path.relative_to(root).as_posix()
        own = [project["optional-dependencies"][extra] for part, extra in extras.items() if re.search(part, place)]
        declared = {re.split("[<>=]", line)[0] for lines in (project["dependencies"], *own) for line in lines}
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]:
                    top = name.partition(".")[0]
                    if top not in sys.stdlib_module_names and top not in packages:
                        assert distributions.get(top, top) in declared, place
