"""Evidence is true. Every check here goes back to the raw files and the slow reference, never to the monitors."""

import csv
import math
import re
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

from blackbox.cli.explain import explained
from blackbox.options import read_options
from blackbox.questions import read_question
from monitors import syntax
from monitors.batch import Batch, Truth
from monitors.clock import FOREVER, SECOND, Clock
from monitors.evidence import Absence, Fact, Fixed, Instances, NearMiss, Neighbour, Silence, findings
from monitors.parser import parse_path
from monitors.track import Track
from tests import reference
from tests.strategies import COLUMNS, generators, random_condition, random_log, random_path, random_trace
from tests.test_against_reference import random_options, samples

TENTH = Fraction(1, 10)
CODES = {False: 0, None: 1, True: 2}
TYPES = dict(zip(COLUMNS, [pa.string(), pa.float64(), pa.bool_(), pa.bool_(), pa.float64(), pa.string()], strict=True))


def random_rule(rng, rows):
    """Half of all formulas have a trigger, as real promises do."""
    if rng.random() < 0.5:
        return random_path(rng, rows)
    body = random_path(rng, rows, 1, outermost=False)
    outer = rng.choice(["G", "G<=0.4", "G[0.1,0.3]", "F", "F<0.4", "F H<=0.3"])
    return f"{outer} (({random_condition(rng)}) {rng.choice(['=>', '=>', '&'])} ({body}))"


def write_files(rng, folder, log):
    """In the CSV files a note may span lines, so that lines are not rows."""
    cuts = [0, *sorted(rng.sample(range(1, len(log)), 2)), len(log)]
    for number in range(3):
        part = [{**row, "time": float(row["time"])} for row in log[cuts[number] : cuts[number + 1]]]
        if rng.random() < 0.3:
            pq.write_table(pa.Table.from_pylist(part, pa.schema(TYPES)), folder / f"part{number}.parquet")
            continue
        with (folder / f"part{number}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, [*COLUMNS, "note"], lineterminator="\n")
            writer.writeheader()
            writer.writerows({**row, "note": rng.choice(["", "plain", "two\nlines"])} for row in part)


def typed(name, text):
    if text in (None, "") or TYPES[name] == pa.string():
        return text or None
    return str(text).lower() == "true" if TYPES[name] == pa.bool_() else Fraction(str(text))


def read_files(folder):
    """Every row, with the file and the line on which it begins."""
    log = []
    for path in sorted(folder.iterdir()):
        if path.suffix == ".parquet":
            numbered = list(enumerate(pq.read_table(path).to_pylist(), 1))
        else:
            with path.open(newline="") as file:
                reader = csv.DictReader(file)
                numbered = [(reader.line_num - row["note"].count("\n"), row) for row in reader]
        log += [
            {**{name: typed(name, row[name]) for name in COLUMNS}, "place": (str(path), at)} for at, row in numbered
        ]
    return log


def evaluator_for(path, trace, end, rows, missing):
    if rows == "events":
        return reference.events_evaluator(trace, end, missing)
    return reference.states_evaluator(syntax.Connective("&", (path, parse_path("F<=0.1 a"))), trace, end, missing)


def check_example(example, path, raw, trace, end, rows, missing):
    start, value = trace[0]["time"], evaluator_for(path, trace, end, rows, missing)
    assert example["verdict"] == reference.verdict(path, trace, end, rows, missing)
    assert Fraction(example["start"]) == start
    times = [Fraction(step["time"]) for step in example["steps"]]
    assert times == sorted(times)
    for time, step in zip(times, example["steps"], strict=True):
        assert step["offset"] == float(time - start)
        part = step["subformula"] and parse_path(step["subformula"])
        if step["kind"] == "end":
            assert time == (trace[-1]["time"] if end == math.inf else end)
        elif step["kind"] == "deadline":
            anchor = time + reference.ends(part.window)[1] * (1 if part.operator in "OHS" else -1)
            anchors = [place for place, row in enumerate(trace) if row["time"] == anchor]
            anchors = anchors if rows == "events" else [anchor, anchor + TENTH / 2]
            assert CODES[step["value"]] in [value(part, each) for each in anchors]
        else:
            written = raw[step["file"], step["line"]]
            assert (written["trace_id"], written["time"]) == (example["trace_id"], time)
            assert {name: typed(name, cell) for name, cell in step["cells"].items()} == {
                name: written[name] for name in syntax.columns(path)
            }
            if part:
                [row] = [row for row in trace if row["place"] == written["place"]]
                assert reference.events_evaluator([row], math.inf, missing)(part, 0) == CODES[step["value"]]
                check_words(step["text"], row)
                assert rows == "events" or row is [each for each in trace if each["time"] == time][-1]
            elif held := re.match(r'(\w+) is set to "(.*)", which holds', step["text"]):
                assert written[held[1]] == typed(held[1], held[2])


def check_words(text, row):
    for name, said in re.findall(r'\b(a|b|x|event) is (empty|true|false|[\d.]+\b|"\w+")', text):
        assert row[name] == (None if said == "empty" else typed(name, said.strip('"'))), text


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=4)
@given(rng=generators)
def test_cited_rows_exist_and_cited_conditions_have_the_cited_values(tmp_path_factory, rows, rng):
    folder, options = tmp_path_factory.mktemp("evidence"), random_options(rng)
    write_files(rng, folder, random_log(rng, 6))
    log = read_files(folder)
    traces, raw = samples(log, options), {row["place"]: row for row in log}
    paths = [random_rule(rng, rows) for _ in range(10)]
    questions = [read_question(f"P=? [ {path} ]", read_options({**options, "rows": rows})) for path in paths]
    for path, result in zip(paths, explained(folder, questions, list(traces)), strict=True):
        examples = result.to_dict()["operators"][0].get("examples", [])
        assert [example["trace_id"] for example in examples] == list(traces)
        for example in examples:
            check_example(example, parse_path(path), raw, *traces[example["trace_id"]], rows, options.get("missing"))


class Case:
    """The findings on one trace, and the reference to hold them against."""

    def __init__(self, path, trace, end, rows):
        self.path, self.trace, self.end, self.rows = path, trace, end, rows
        conditions = {}
        value = reference.events_evaluator(trace, end)
        for part in filter(syntax.is_condition, syntax.walk(path)):
            codes = np.array([value(part, row) for row in range(len(trace))])
            conditions[part] = Truth(codes == 2, codes > 0)
        ticks = np.array([int(row["time"] * SECOND) for row in trace])
        observed = np.array([FOREVER if end == math.inf else int(end * SECOND)])
        self.track = Track(path, Batch(np.array([0, len(trace)]), ticks, observed, conditions), Clock(), rows)
        self.found = findings(self.track, path)
        self.value = evaluator_for(path, trace, end, rows, "unknown")

    def time(self, moment):
        """Nothing changes between two tenths, so their middle stands for just after the first."""
        time = Fraction(moment // 2, SECOND)
        return time if moment % 2 == 0 else time - time % TENTH + TENTH / 2

    def at(self, position):
        return position if self.rows == "events" else self.time(position)

    def covered(self, absence):
        """Where the words claim it: they name times, which leaves open only the order of tied rows."""
        begin, end = self.time(absence.begin), self.time(absence.end)
        if self.rows == "states":
            if absence.ending == "recording" and self.end == math.inf:
                end += 3
            grid = (step * TENTH / 2 for step in range(math.ceil(begin * 20), math.floor(end * 20) + 1))
            return [time for time in grid if time < end or not absence.open_end]
        loose = [begin, end] if absence.begin % 2 == 0 else [begin - TENTH / 2, end]
        named = [
            place for place, row in enumerate(self.trace) if begin <= row["time"] < end and row["time"] not in loose
        ]
        assert all(absence.low <= place <= absence.high for place in named)
        assert all(loose[0] <= self.trace[place]["time"] <= end for place in range(absence.low, absence.high + 1))
        if absence.open_end and absence.ending == "window" and absence.low <= absence.high:
            assert self.trace[absence.high]["time"] < end
        return range(absence.low, absence.high + 1)

    def holds(self, finding, value):
        """Whether a finding is true of the trace that `value` evaluates."""
        match finding:
            case Fact(part, position) | Fixed(part, position):
                return value(part, self.at(position)) == CODES[self.track.value(part, position)]
            case Absence(formula):
                return all(value(formula, at) == 0 for at in self.covered(finding))
            case Instances(trigger, outcome, whole, count):
                fired = {at: value(trigger, at) for at in self.covered(whole)}
                marks = "".join(map(str, fired.values()))
                counted = len(re.findall("2" if self.rows == "events" else "2+", marks))
                return counted == count and all(value(outcome, at) == 2 for at, code in fired.items() if code)
            case NearMiss(part, position):
                return value(part, self.at(position)) == 2
            case Silence(part, position):
                last = self.trace[-1]["time"] if self.end == math.inf else self.end
                later = [step * TENTH / 2 for step in range(int(last * 20) + 1)]
                later = range(len(self.trace)) if self.rows == "events" else later
                return all(value(part, at) == 0 for at in later if at >= self.at(position))
            case Neighbour(formula, anchor, position) if self.rows == "events":
                there = anchor + (1 if formula.operator == "X" else -1)
                return position == (there if 0 <= there < len(self.trace) else None)
        return True


def random_case(rng, rows):
    trace = random_trace(rng, "t", Fraction(0))
    end = rng.choice([math.inf, trace[-1]["time"], trace[-1]["time"] + 2 * TENTH])
    return Case(parse_path(random_rule(rng, rows)), trace, end, rows)


@pytest.mark.parametrize(("rows", "cases"), [("events", 40), ("states", 15)])
@settings(max_examples=10)
@given(rng=generators)
def test_findings_are_true_and_leave_no_room_for_another_verdict(rows, cases, rng):
    for _ in range(cases):
        case = random_case(rng, rows)
        assert case.found
        assert [each for each in case.found if not case.holds(each, case.value)] == []
        verdict = case.value(case.path, 0)
        for _ in range(3 * (verdict != 1)):
            # Any other trace of which the same findings are true has the same verdict.
            other = [
                {**rng.choice([row, row, random_trace(rng, "t", 0)[0]]), "time": row["time"]} for row in case.trace
            ]
            value = evaluator_for(case.path, other, case.end, rows, "unknown")
            if all(case.holds(each, value) for each in case.found):
                assert value(case.path, 0) == verdict


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=2)
@given(rng=generators)
def test_observing_for_as_long_as_is_asked_settles_the_trace(tmp_path_factory, rows, rng):
    folder = tmp_path_factory.mktemp("longer")
    filled = [
        {name: 1 if cell is None and name == "x" else cell for name, cell in row.items()} for row in random_log(rng, 8)
    ]
    write_files(rng, folder, filled)
    traces = samples(read_files(folder), {})
    paths = ["F<=0.9 x>2", "x<3 U<0.8 x=0", "G<=0.5 (x>1 => F<=0.6 x=0)", "F[0.3,0.7] G<=0.4 x>0", "F<0.5 x=9 | x=0"]
    paths += ["(F<=0.4 x=3) | (G<=0.9 x>0)", "X<=0.9 x>0"]
    questions = [read_question(f"P=? [ {path} ]", read_options({"rows": rows})) for path in paths]
    checked = 0
    for path, result in zip(map(parse_path, paths), explained(folder, questions, list(traces)), strict=True):
        for example in result.to_dict()["operators"][0]["examples"]:
            asked = re.findall(r"([\d.]+) time units? longer", example["summary"])
            assert bool(asked) == (example["verdict"] == "unknown")
            if asked:
                trace, end = traces[example["trace_id"]]
                assert reference.verdict(path, trace, end + Fraction(asked[-1]), rows) != "unknown"
                checked += 1
    assert checked


@pytest.mark.parametrize("rows", ["events", "states"])
@settings(max_examples=2)
@given(rng=generators)
def test_the_closest_value_is_the_closest_in_the_window(tmp_path_factory, rows, rng):
    folder, options = tmp_path_factory.mktemp("closest"), {"missing": "hold", "complete": True}
    write_files(rng, folder, random_log(rng, 20))
    traces = samples(read_files(folder), options)
    question = read_question("P=? [ F[0.2,0.5] x>9 ]", read_options({**options, "rows": rows}))
    for example in explained(folder, [question], list(traces))[0].to_dict()["operators"][0]["examples"]:
        trace, end = traces[example["trace_id"]]
        if example["verdict"] == "violated":
            reached = [
                x
                for x in range(4)
                if reference.verdict(parse_path(f"F[0.2,0.5] x={x}"), trace, end, rows) == "satisfied"
            ]
            assert re.findall(r"the closest was (\d)", example["summary"]) == [str(x) for x in reached[-1:]]
