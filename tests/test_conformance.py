import json
from collections import defaultdict
from pathlib import Path

import pytest

from blackbox.decide.counts import decided_keys
from monitors import syntax
from monitors.parser import parse_path, parse_property
from tests.plans import LETTERS, plan, verdicts_of

CASES = Path(__file__).parent / "cases"


def read(name):
    return [json.loads(line) for line in (CASES / f"{name}.jsonl").read_text().splitlines()]


def keywords(flags):
    words = [*flags, "--"]
    return {
        word[2:].replace("-", "_"): True if words[place + 1].startswith("--") else words[place + 1]
        for place, word in enumerate(flags)
        if word.startswith("--")
    }


def looks_flat(path):
    until = syntax.outer_until(parse_path(path))
    return bool(until and syntax.is_condition(until.left) and syntax.is_condition(until.right))


@pytest.mark.parametrize("name", ["future", "past", "states"])
@pytest.mark.parametrize("forced", ["chosen", "general", "spilled", "runs"])
def test_every_case_on_every_plan(name, forced):
    # One formula that is not flat would take all that share its read off the flat plan.
    alike = defaultdict(list)
    for case in read(name):
        if forced != "chosen" or looks_flat(case["path"]):
            alike[tuple(case["options"])].append(case)
    with plan(forced):
        for flags, cases in alike.items():
            found = verdicts_of(CASES / "log.csv", [case["path"] for case in cases], **keywords(flags))
            letters = ["".join(LETTERS[each[trace]] for trace in sorted(each)) for each in found]
            assert letters == [case["verdicts"] for case in cases]


@pytest.mark.parametrize("case", read("decisions"), ids=lambda case: f"{case['bound']}-{case['satisfied']}")
def test_decisions(case):
    counts = [[case["satisfied"], case["violated"], case["unknown"]]]
    document = decided_keys(parse_property(f"{case['bound']} [ a ]"), counts, 0.05)
    assert (document["answer"], document["verdict"]) == (case["answer"], case["verdict"])
    assert document["p_value"] == pytest.approx(case["p_value"], rel=1e-7, abs=1e-310)
    assert document["log10_p_value"] == pytest.approx(case["log10_p_value"], abs=2e-6)
