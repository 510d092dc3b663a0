"""What a sampled result says: the switch from logs, unknown runs, warnings and the progress line."""

import io
import json
import sys

import jsonschema
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import blackbox
from blackbox.generator import progress
from monitors.errors import UserError

AUDIT = """
[[property]]
name = "Rarely full"
formula = "P<=0.1 [ F<=5 full ]"
simulator = "model.py:Queue"
seed = 1

[[property]]
name = "Rarely full with less room"
formula = "P<=0.1 [ F<=5 full ]"
simulator = "model.py:run"
param = { capacity = 2 }
seed = 1
"""


def coin(rng, horizon, chance=0.5):
    yield {"time": 0, "ok": rng.random() < chance}


def never_called(rng, horizon):
    raise AssertionError


def log(satisfied, violated):
    oks = [True] * satisfied + [False] * violated
    return pa.table({"trace_id": range(len(oks)), "time": [0] * len(oks), "ok": oks})


@pytest.mark.parametrize(
    ("formula", "counts", "verdict"),
    [("P>=0.9 [ ok ]", (100, 0), "holds"), ("P>=0.9 [ ok ]", (5, 15), "fails"), ("P=? [ ok ]", (999, 1), "estimate")],
)
def test_logs_that_decide_leave_the_simulator_alone(formula, counts, verdict):
    document = blackbox.verify(log(*counts), formula, simulator=never_called).to_dict()
    assert (document["source"], document["verdict"]) == ("logs", verdict)
    assert "not run" in document["notes"][-1]


@pytest.mark.parametrize(("chance", "verdict", "agrees"), [(0.96, "holds", True), (0.3, "fails", False)])
def test_inconclusive_logs_hand_over_without_pooling(chance, verdict, agrees, root):
    options = {"simulator": coin, "param": {"chance": chance}, "seed": 1}
    document = blackbox.verify(log(19, 1), "P>=0.9 [ ok ]", **options).to_dict()
    assert (document["source"], document["verdict"]) == ("simulator", verdict)
    jsonschema.validate(document, json.loads((root / "reports" / "result.schema.json").read_text()))
    operator = document["operators"][0]
    logs = operator["sampling"].pop("logs")
    assert operator == blackbox.verify("P>=0.9 [ ok ]", **options).to_dict()["operators"][0]
    assert (logs["traces"], logs["agrees"]) == (20, agrees)
    assert any("disagrees" in warning for warning in document["warnings"]) != agrees
    table = [[19, 1], [operator["satisfied"], operator["violated"]]]
    one_sided = min(stats.fisher_exact(table, alternative=side).pvalue for side in ("less", "greater"))
    assert logs["p_value"] == pytest.approx(min(1, 2 * one_sided))


def test_logs_and_simulator_keep_their_own_columns_and_units():
    def in_hours(rng, horizon):
        return [{"time": 0, "ok": False}, {"time": 1.5, "ok": True}]

    logs = pa.table({"order": ["a"], "at": ["2026-01-01T00:00:00Z"], "ok": [True]})
    options = {"simulator": in_hours, "trace": "order", "time": "at", "simulator_time_unit": "h"}
    verdicts = [blackbox.verify(logs, f"P>=0.9 [ F<={bound} ok ]", **options).verdict for bound in ("89min", "90min")]
    assert verdicts == ["fails", "holds"]
    with pytest.raises(UserError, match="no unit"):
        blackbox.verify(logs, "P>=0.9 [ F<=2 ok ]", **options)


def test_a_wide_estimate_from_logs_hands_over():
    document = blackbox.verify(log(10, 10), "P=? [ ok ]", simulator=coin, epsilon=0.1, seed=1).to_dict()
    assert (document["source"], document["verdict"]) == ("simulator", "estimate")


def test_runs_undecided_at_the_horizon_are_unknown():
    def job(rng, horizon):
        yield {"time": 0, "done": False}
        yield {"time": rng.exponential(), "done": True}

    def check(threshold, **options):
        return blackbox.verify(f"P>={threshold} [ F done ]", simulator=job, horizon=1, seed=1, **options).to_dict()

    assert check(0.4)["verdict"] == "holds"
    undecided = check(0.9)
    assert undecided["verdict"] == "inconclusive" and "raise --horizon" in undecided["advice"][0]
    assert undecided["operators"][0]["violated"] == 0


def test_a_run_that_ends_is_observed_to_the_horizon_or_complete():
    def counts(formula, **options):
        rows = [{"time": 0, "q": 0}]
        result = blackbox.verify(formula, simulator=lambda rng, horizon: rows, max_runs=1, **options)
        return [result.to_dict()["operators"][0][key] for key in ("satisfied", "violated", "unknown")]

    assert counts("P=? [ G<=5 q=0 ]") == [1, 0, 0]
    assert counts("P=? [ G q=0 ]", horizon=5) == [0, 0, 1]
    assert counts("P=? [ G q=0 ]", horizon=5, complete=True) == [1, 0, 0]


ROWS = [
    {"time": 0, "event": "placed", "q": 1},
    {"time": 1, "event": "packed", "q": None},
    {"time": 2, "event": "shipped", "q": 1},
]


@pytest.mark.parametrize("form", [list, iter, pd.DataFrame, pa.Table.from_pylist])
@pytest.mark.parametrize(
    ("path", "options", "verdict"),
    [
        ("F<=2 shipped", {}, "satisfied"),
        ('F<=1 event="shipped"', {}, "violated"),
        ('F<=3 (event~"^p" & time>0)', {}, "satisfied"),
        ("G<=2 q=1", {}, "unknown"),
        ("G<=2 q=1", {"missing": "false"}, "violated"),
        ("G<=2 q=1", {"missing": "hold"}, "satisfied"),
        ("F<=2min shipped", {"time_unit": "h"}, "violated"),
    ],
)
def test_rows_in_every_form(form, path, options, verdict):
    result = blackbox.verify(f"P=? [ {path} ]", simulator=lambda rng, horizon: form(ROWS), max_runs=1, **options)
    assert result.to_dict()["operators"][0][verdict] == 1


@pytest.mark.parametrize(
    ("formula", "rows", "options", "warning"),
    [
        ("P>=0.9 [ G<=2 !shiped ]", ROWS, {}, 'No run had "shiped"'),
        ("P>=0.9 [ F<=2 shipped ]", ROWS[1:], {}, "no row at time 0"),
        ("P>=1 [ F<=2 shipped ]", ROWS, {}, "can't prove a probability of 0 or 1"),
        ("P>=0.9 [ F<=2 shipped ]", ROWS, {"epsilon": 0.1}, "does not use --epsilon"),
    ],
)
def test_warnings(formula, rows, options, warning):
    result = blackbox.verify(formula, simulator=lambda rng, horizon: rows, **options)
    assert any(warning in each for each in result.warnings)


def test_a_verdict_inside_the_indifference_region_is_flagged():
    result = blackbox.verify("P>=0.5 [ ok ]", simulator=coin, delta=0.1, method="ssp", seed=1)
    assert result.verdict != "inconclusive" and "either way" in result.warnings[0]


def test_no_hit_gives_an_upper_bound_and_points_to_the_rare_methods():
    document = blackbox.verify("P=? [ ok ]", simulator=coin, param="chance=0", epsilon=0.1, seed=1).to_dict()
    assert "upper bound of 3.48%" in document["advice"][0] and "--method splitting" in document["advice"][0]


def test_parameters_are_parsed():
    seen = {}

    def simulator(rng, horizon, **parameters):
        seen.update(parameters, horizon=horizon)
        return ROWS

    given = ["a=3", "b=1e-3", "c=true", "d=fast", "e=[1, 2]", "f='007'"]
    blackbox.verify("P=? [ F<=2 G<=0.5 q=1 ]", simulator=simulator, param=given, max_runs=1)
    assert repr(seen) == repr({"a": 3, "b": 0.001, "c": True, "d": "fast", "e": [1, 2], "f": "007", "horizon": 2.5})


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_the_estimate_on_terminals_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_FOR", 0)
    monkeypatch.setattr(progress, "_REDRAW_EVERY", 0)
    blackbox.verify("P=? [ ok ]", simulator=coin, param="chance=1", epsilon=0.1)
    shown = screen.getvalue()
    assert ("10 runs of 104: 100% (" in shown and shown.endswith("\r\x1b[K")) if terminal else shown == ""


def test_a_generator_of_its_own_is_pointed_out():
    own = np.random.default_rng(1)

    def warnings(draw):
        result = blackbox.verify(
            "P=? [ ok ]", simulator=lambda rng, horizon: coin(draw(rng), horizon), epsilon=0.2, jobs=2
        )
        return " ".join(result.warnings)

    assert "repeat the others' runs" in warnings(lambda rng: own)
    for draw in (lambda rng: rng, lambda rng: rng.spawn(1)[0], lambda rng: np.random):
        assert "of its own" not in warnings(draw)


def test_a_simulator_in_an_audit_file(cli, root, tmp_path):
    (tmp_path / "model.py").write_text((root / "examples" / "queue_model.py").read_text())
    (tmp_path / "audit.toml").write_text(AUDIT)
    ran = cli("audit", tmp_path / "audit.toml", "--out", tmp_path / "out", "--json")
    assert [each["verdict"] for each in ran.document["properties"]] == ["holds", "fails"]
    assert ran.status == 1


@pytest.mark.parametrize("seeds_itself", [True, False])
def test_runs_that_only_look_alike_are_not_taken_for_a_fixed_seed(seeds_itself):
    def reliable(rng, horizon):
        if seeds_itself:
            np.random.seed(42)
        yield {"time": 0, "ok": np.random.random() > 1e-9}

    result = blackbox.verify("P>=0.9 [ G<=5 ok ]", simulator=reliable, seed=1)
    assert any("all alike" in warning for warning in result.warnings) == seeds_itself
