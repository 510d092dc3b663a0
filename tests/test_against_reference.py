import math
from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

import blackbox
from monitors.parser import parse_condition, parse_path
from monitors.printer import show
from tests import reference
from tests.plans import plan, rows_of, verdicts_of
from tests.strategies import (
    generators,
    random_condition,
    random_flat_path,
    random_log,
    random_path,
    random_trace,
    write_csv,
)


def random_options(rng, *, flat=False):
    ends = [{}, {}, {"complete": True}, {"observed_until": "log-end"}, {"complete_when": random_condition(rng)}]
    if flat:
        return {**rng.choice(ends), "missing": rng.choice(["unknown", "false"])}
    ends.append({"observed_until": "0.9", "complete_when": "b"})
    start = rng.choice([{}, {}, {"start_when": random_condition(rng)}])
    return {**rng.choice(ends), **start, "missing": rng.choice(["unknown", "unknown", "false", "hold"])}


def samples(log, options):
    parsed = {name: parse_condition(value) if name.endswith("_when") else value for name, value in options.items()}
    if parsed.get("observed_until") == "0.9":
        parsed["observed_until"] = Fraction(9, 10)
    return reference.samples(log, **parsed)


def expected(log, path, rows, options):
    tree, missing = parse_path(path), options.get("missing", "unknown")
    return {name: reference.verdict(tree, *sample, rows, missing) for name, sample in samples(log, options).items()}


def saved(rng, folder, log):
    """Spread over CSV and Parquet files, whose natural order is the order of the rows."""
    cuts = [0, *sorted(rng.sample(range(1, len(log)), 2)), len(log)]
    for place, number in enumerate((2, 10, 11)):
        part = log[cuts[place] : cuts[place + 1]]
        if rng.random() < 0.5:
            write_csv(folder / f"part{number}.csv", part)
        else:
            types = {
                "trace_id": pa.string(),
                "time": pa.float64(),
                "a": pa.bool_(),
                "b": pa.bool_(),
                "x": pa.float64(),
                "event": pa.string(),
            }
            table = pa.Table.from_pylist([{**row, "time": float(row["time"])} for row in part], pa.schema(types))
            pq.write_table(table, folder / f"part{number}.parquet")
    return folder


@settings(max_examples=25)
@given(rng=generators)
def test_the_flat_plan(tmp_path_factory, rng):
    log, options = random_log(rng, 20), random_options(rng, flat=True)
    paths = [random_flat_path(rng) for _ in range(8)]
    folder = saved(rng, tmp_path_factory.mktemp("flat"), log)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("ingest.reader.run_general")
        assert verdicts_of(folder, paths, **options) == [expected(log, path, "events", options) for path in paths]


@pytest.mark.parametrize(("rows", "forced"), [("events", "general"), ("events", "runs"), ("states", "general")])
@settings(max_examples=12)
@given(rng=generators)
def test_the_general_plan(tmp_path_factory, rows, forced, rng):
    log, options = random_log(rng, 12 if rows == "events" else 6), random_options(rng)
    paths = [random_path(rng, rows) for _ in range(10)]
    with plan(forced):
        found = verdicts_of(saved(rng, tmp_path_factory.mktemp("general"), log), paths, rows=rows, **options)
    assert found == [expected(log, path, rows, options) for path in paths]


@settings(max_examples=6)
@given(rng=generators)
def test_all_plans_write_the_same_document(tmp_path_factory, rng):
    log = write_csv(tmp_path_factory.mktemp("same") / "log.csv", random_log(rng, 40))
    formulas = [f"P>=0.3 [ {random_flat_path(rng)} ]" for _ in range(5)]
    options = {**random_options(rng, flat=True), "by": "event,a", "since": "0"}
    found = []
    for forced in ("chosen", "spilled", "runs"):
        with plan(forced):
            results = blackbox.verify_all(log, formulas, **options)
        found.append([(result.to_dict(), result.verdicts.to_csv()) for result in results])
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=10)
@given(rng=generators)
def test_a_definite_verdict_survives_any_continuation(tmp_path_factory, rows, rng):
    log = []
    for place in range(10):
        prefix = random_trace(rng, f"{place}", Fraction(0), most=5)
        log += prefix
        for other in range(4):
            name, later = f"{place}+{other}", prefix[-1]["time"] + Fraction(rng.choice((1, 1, 2, 9)), 10)
            # Empty cells may be filled in, too.
            filled = [
                {**row, "trace_id": name, "a": rng.random() < 0.5 if row["a"] is None else row["a"]} for row in prefix
            ]
            log += filled + random_trace(rng, name, later) * (other > 0)
    file = write_csv(tmp_path_factory.mktemp("prefix") / "log.csv", log)
    paths = [random_path(rng, rows) for _ in range(10)]
    for cut, complete in zip(
        verdicts_of(file, paths, rows=rows), verdicts_of(file, paths, rows=rows, complete=True), strict=True
    ):
        for name in cut:
            assert cut[name.partition("+")[0]] in ("unknown", cut[name])
            assert cut[name.partition("+")[0]] in ("unknown", complete[name])


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=5)
@given(rng=generators)
def test_the_deciding_time_is_the_shortest_recording_that_decides(tmp_path_factory, rows, rng):
    log = random_log(rng, 6)
    paths = [random_path(rng, rows, depth=2) for _ in range(6)]
    found = rows_of(write_csv(tmp_path_factory.mktemp("deciding") / "log.csv", log), paths, rows=rows)
    for path, table in zip(paths, found, strict=True):
        for name, (trace, _) in samples(log, {}).items():
            assert table[name]["start"] == float(trace[0]["time"])
            if table[name]["verdict"] == "unknown":
                assert table[name]["decided_at"] is None
                continue
            decided = Fraction(math.ceil(round(table[name]["decided_at"] * 10, 10)), 10)
            for end, wanted in ((decided, table[name]["verdict"]), (decided - Fraction(1, 10), "unknown")):
                if prefix := [row for row in trace if row["time"] <= end]:
                    assert reference.verdict(parse_path(path), prefix, end, rows) == wanted


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=5)
@given(rng=generators)
def test_the_curve_gives_what_each_bound_would(tmp_path_factory, rows, rng):
    file = write_csv(tmp_path_factory.mktemp("curve") / "log.csv", random_log(rng, 30))
    template = rng.choice(["a U{} b", "G{} (a | F<=0.1 b)", "a W{} b", "!F{} x>2"]).format(
        rng.choice(["<=", "<"]) + "{}"
    )
    points = blackbox.verify(file, f"P=? [ {template.format(0.3)} ]", rows=rows).to_dict()["operators"][0]["curve"][
        "points"
    ]
    direct = blackbox.verify_all(file, [f"P=? [ {template.format(point['bound'])} ]" for point in points], rows=rows)
    assert len(points) > 2
    assert [point["range"] for point in points] == [each.to_dict()["operators"][0]["range"] for each in direct]


@given(rng=generators)
def test_a_formula_is_printed_as_text_that_parses_back(rng):
    formula = parse_path(random_path(rng))
    assert parse_path(show(formula)) == formula
