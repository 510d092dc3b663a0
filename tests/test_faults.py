"""`bbverify faults` against exact probabilities, and what it refuses."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from blackbox.faults import sampling, study
from blackbox.faults.answer import answer_faults
from blackbox.faults.cubes import Search, whole_space
from blackbox.faults.distributions import read_input
from blackbox.faults.fault_map import MOST_BOXES
from blackbox.faults.options import FaultOptions
from blackbox.faults.parse import load_program, parse_program
from blackbox.options import read_options
from reports.fault_map import render_svg

UNIFORM = "//@dist u=uniform(min=0,max=1)"


def model(body, dists=UNIFORM):
    """The body starts on line 4."""
    return f'{dists}\nvoid model() {{\ndouble u = INPUT_D("u");\n{body}\n}}\n'


@pytest.fixture
def faults(cli, tmp_path):
    def run(text, *flags):
        (tmp_path / "model.c").write_text(text)
        return cli("faults", tmp_path / "model.c", "--seed", 1, "--json", *flags)

    return run


def operator_of(program, seed=1, relative_error=0.1, **own):
    options = read_options({"seed": seed, "relative_error": relative_error})
    return answer_faults(program, FaultOptions(**own), options).to_dict()["operators"][0]


@pytest.mark.parametrize(("name", "exact"), [("fault_box", 0.001896), ("ten_uniforms", 1014 / math.factorial(10))])
def test_examples_give_their_exact_values(cli, root, name, exact):
    ran = cli("faults", root / "examples" / f"{name}.c", "--seed", 1, "--json")
    operator = ran.document["operators"][0]
    low, high = operator["interval"]
    assert (ran.status, ran.document["source"], ran.document["verdict"]) == (0, "program", "estimate")
    assert low <= exact <= high <= operator["sampling"]["p_star"]
    assert (high - low) / 2 <= 0.1 * operator["estimate"]
    assert operator["estimate"] == pytest.approx(operator["sampling"]["p_star"] * operator["sampling"]["raw_rate"])


@pytest.mark.parametrize("name", ["fault_box", "air_hockey"])
def test_a_hundred_times_fewer_runs_than_plain_sampling(root, name):
    program = load_program(root / "examples" / f"{name}.c")
    semantic, plain = operator_of(program), operator_of(program, depth=0)
    assert semantic["sampling"]["relative_error"] <= plain["sampling"]["relative_error"] <= 0.1
    assert plain["traces"] > 100 * (semantic["traces"] + semantic["sampling"]["search_runs"])
    assert semantic["estimate"] == pytest.approx(plain["estimate"], rel=0.2)


def test_failing_inputs_do_fail(root):
    failures = operator_of(load_program(root / "examples" / "fault_box.c"))["sampling"]["failing_inputs"]
    assert len(failures) == 10
    for failure in failures:
        a, b = failure["inputs"]["a"], failure["inputs"]["b"]
        assert math.sin(a + b) * math.cos((a - b) / 2) >= 0.995


def test_both_savings_are_counted_and_lose_nothing(root):
    program = load_program(root / "examples" / "fault_box.c")

    def search(**settings):
        searching, cubes = Search(program, 100, np.random.default_rng(0), **settings), whole_space(program.inputs)
        for _ in range(18):
            cubes = searching.deepen(cubes)
        return sorted(searching.finish(cubes).position.T.tolist()), searching

    cubes, neither = search(use_siblings=False, use_counterexamples=False)
    same, witnesses = search(use_siblings=False)
    also_same, both = search()
    assert cubes == same == also_same
    assert neither.solver_calls - witnesses.solver_calls == witnesses.saved_by_counterexample > 0
    assert both.solver_calls < witnesses.solver_calls and both.saved_by_sibling > 0


@pytest.mark.parametrize("rate", [0.01, 0.5, 0.97])
def test_the_interval_at_the_last_failure_is_exact(rate):
    wanted = sampling.failures_needed(0.4, 0.05)
    runs = np.arange(wanted, int(4 * wanted / rate))
    chances = stats.nbinom.pmf(runs - wanted, wanted, rate)
    tallies = [sampling.Tally(wanted, int(count), sampling.Counter({1: wanted})) for count in runs]
    low, high = np.array([tally.interval(0.05) for tally in tallies]).T
    estimates = np.array([tally.rate for tally in tallies])
    assert chances[low > rate].sum() <= 0.025 and chances[high < rate].sum() <= 0.025
    assert chances @ estimates == pytest.approx(rate)
    assert ((high - low) / 2 <= 0.4 * estimates).all()


@pytest.mark.parametrize(
    ("declaration", "reference"),
    [
        ("uniform(min=-1,max=3)", stats.uniform(-1, 4)),
        ("normal(mean=3,std=2)", stats.norm(3, 2)),
        ("normal(mean=3,std=1,min=0,max=5)", stats.truncnorm(-3, 2, 3, 1)),
        ("normal(mean=0,std=1,min=10)", stats.truncnorm(10, np.inf)),
        ("exponential(rate=4)", stats.expon(0, 0.25)),
        ("exponential(mean=2,min=1,max=7)", stats.truncexpon(3, 1, 2)),
    ],
)
def test_quantiles_match_scipy_in_both_tails(declaration, reference):
    declared, tail = read_input(f"x={declaration}", "here"), np.array([1e-12, 1e-5, 0.2, 0.5])
    np.testing.assert_allclose(declared.quantile(tail, 1 - tail), reference.ppf(tail), rtol=1e-9)
    np.testing.assert_allclose(reference.sf(declared.quantile(1 - tail[1:], tail[1:])), tail[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("body", "dist", "exact"),
    [
        ("ASSERT(u < 7);", "normal(mean=0,std=1)", stats.norm.sf(7)),
        ("ASSERT(u > -7);", "normal(mean=0,std=1)", stats.norm.sf(7)),
        ("int n = 0; while (u > 1) { u -= 1; n++; } ASSERT(n < 25);", "exponential(mean=1)", math.exp(-25)),
        ("ASSERT(sqrt(u - 1e-9) >= 0);", "uniform(min=0,max=1)", 1e-9),
        ("int n = u * 1000; ASSERT(n / 2 != 7 / 2);", "uniform(min=0,max=1)", 0.002),
        ("float f = u; ASSERT(f < 1);", "uniform(min=0,max=1)", 2.0**-25),
        ("double y; if (u < 0.5) y = u; else return; ASSERT(y > 1e-6);", "uniform(min=0,max=1)", 1e-6),
    ],
)
def test_tiny_probabilities(faults, body, dist, exact):
    operator = faults(model(body, f"//@dist u={dist}"), "--confidence", 0.999).document["operators"][0]
    assert operator["verdict"] == "estimate"
    assert operator["interval"][0] <= exact <= operator["interval"][1]


@pytest.mark.parametrize(("threshold", "status"), [(2e-6, 0), (5e-7, 1), (1e-6, 3)])
def test_a_threshold_is_decided_from_the_interval(faults, threshold, status):
    assert faults(model("ASSERT(u > 1e-6);"), "--threshold", threshold).status == status


def test_zero_is_reported_only_when_proved(faults):
    proved = faults(model("ASSERT(u * u <= 1);"))
    assert (proved.status, proved.document["operators"][0]["interval"]) == (0, [0, 0])
    unseen = faults(model("ASSERT(u > 1e-9);"), "--depth", 0, "--max-runs", 1000)
    operator = unseen.document["operators"][0]
    assert (unseen.status, operator["estimate"], operator["traces"]) == (3, None, 1000)
    assert operator["interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 1000)])
    assert "--depth" in " ".join(unseen.document["advice"])


def test_a_run_count_and_a_seed(faults):
    first, second = (faults(model("ASSERT(u > 0.01);"), "--runs", 777, "--depth", 3) for _ in range(2))
    assert first.document == second.document
    assert (first.status, first.document["operators"][0]["traces"]) == (0, 777)


def test_a_timeout_ends_a_long_loop(faults):
    ran = faults(model("for (;;) u = sin(u); ASSERT(u < 0);"), "--loop-limit", 10**12, "--timeout", 0.05)
    assert (ran.status, ran.document["operators"][0]["sampling"]["stopped_by"]) == (3, "timeout")


def test_an_interrupt_keeps_what_is_proved(faults, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "sample_more", interrupt)
    ran = faults(model("ASSERT(u > 0.01);"), "--depth", 4)
    assert (ran.status, ran.document["operators"][0]["interval"]) == (3, [0, 1 / 16])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("double a[3];", "an array"),
        ("double *p;", "a pointer"),
        ("long n = 1;", "the type long"),
        ("int n = 1 << 2;", "the operator <<"),
        ("int n = 3000000000;", "does not fit an int"),
        ("int n = 1u;", "the constant"),
        ("int n = 0; u = n++;", "++ inside an expression"),
        ("if (u = 1) u = 2;", "an assignment inside"),
        ("switch (1) { }", "switch"),
        ("goto end; end: ;", "goto"),
        ("u = rand();", "//@dist"),
        ("u = sinn(u);", 'Did you mean "sin'),
        ("u = pow(u);", "takes 2 arguments"),
        ("u = u % 2;", "fmod"),
        ("u = v;", "not declared"),
        ("double y; if (u > 0.5) y = 1; u = y;", "before it is set"),
        ("double y; while (u > 2) y = 1; u = y;", "before it is set"),
        ("const int n = 1; n = 2;", "const"),
        ("static int n = 1;", "static"),
        ("u < 1;", "no effect"),
        ("break;", "outside any loop"),
        ('u = INPUT_D("w");', "no distribution"),
        ("u = = 1;", "can't read"),
        ("u = 1 $ @;", "can't read"),
        ("#if 0", "not supported"),
        ("#define TWICE(x) 2 * x", "without parameters"),
        ('#include "other.h"', "not supported"),
        ("/* open", "never closed"),
        ("//@dist w=gamma(shape=1)", "no distribution"),
        ("//@dist w=normal(mean=1)", "needs std"),
        ("//@dist w=normal(mean=1,std=0)", "above 0"),
        ("//@dist w=uniform(min=2,max=1)", "min below max"),
        ("//@dist w=uniform(min=0,max=nan)", "finite"),
        ("//@dist w=exponential(2)", "NAME=NUMBER"),
        ("//@dist u=uniform(min=0,max=2)", "twice"),
        ("int n = u * 1000; u = 5 / n;", "divided by zero, for the input u=0.000"),
        ("int n = 65536; n *= n;", "does not fit an int"),
        ("int n = sqrt(u - 0.5);", "does not fit an int"),
        ("while (u > 0.5) { }", "--loop-limit"),
    ],
)
def test_refusals_name_the_line(faults, body, expected):
    ran = faults(model(body + "\nASSERT(1);"), "--loop-limit", 50)
    assert (ran.status, ran.out) == (2, "")
    assert "model.c, line 4: " in ran.err and expected in ran.err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "no ASSERT"),
        ("void f() { ASSERT(1); }", "no random input"),
        (model("ASSERT(1);") + "void g() {}", "one function"),
        (model("ASSERT(1);") + "}", "line 6"),
        (model("ASSERT(1); {"), "line 5"),
        ("void f(double x) { ASSERT(x); }", "parameters"),
        (model("ASSERT(" + "u + " * 3000 + "1);"), "levels deep"),
        ("".join(f"#define A{n} A{n + 1} A{n + 1}\n" for n in range(40)) + model("A0"), "expand"),
    ],
    ids=range(8),
)
def test_refusals_of_the_whole_file(faults, text, expected):
    ran = faults(text)
    assert ran.status == 2 and expected in ran.err


@pytest.mark.parametrize("flags", [("--depth", -1), ("--threshold", 2), ("--relative-error", 0), ("--map", "u,w")])
def test_bad_options(faults, flags):
    ran = faults(model("ASSERT(u > 0.5);"), *flags)
    assert ran.status == 2 and flags[0] in ran.err


def test_likely_slips_are_pointed_out(faults):
    body = 'for (int i = 0; i < 3; i++) u += INPUT_D("u"); ASSERT(abs(u) < 3);'
    warnings = " ".join(faults(model(body, UNIFORM + "\n//@dist w=uniform(min=0,max=1)")).document["warnings"])
    assert "same value" in warnings and "fabs" in warnings and "w is never read" in warnings


def test_comments_and_constants():
    text = "#define LIMIT (HALF * 2) /* a\nb */\n#define HALF 1e-3\n" + model("/* ASSERT(0); */ assert(u > LIMIT);")
    assert operator_of(parse_program(text, "m.c"))["sampling"]["assertions"][0]["line"] == 7


def test_the_fault_map_is_bounded_and_holds_its_failures(root):
    fault_map = operator_of(load_program(root / "examples" / "air_hockey.c"), depth=20)["sampling"]["fault_map"]
    assert 50 < len(fault_map["boxes"]) <= MOST_BOXES
    for x, y in fault_map["failures"]:
        assert any(x0 <= x <= x1 and y0 <= y <= y1 for x0, x1, y0, y1 in fault_map["boxes"])
    fault_map["x"]["name"] = "<b>$x_$"
    svg = render_svg(fault_map)
    assert "<b>$x_$" in "".join(ElementTree.fromstring(svg).itertext())
    assert len(svg) < 120_000 and "currentColor" in svg and "#000000" not in svg and "<style" not in svg


def test_a_tiny_region_is_zoomed_and_runs_are_failing_or_passing(faults, tmp_path):
    text = model('ASSERT(u + INPUT_D("v") < 1.999);', UNIFORM + "\n//@dist v=uniform(min=0,max=1)")
    assert faults(text, "--report", tmp_path / "page.html").status == 0
    page = (tmp_path / "page.html").read_text()
    assert "u (zoomed in, from 0 to 1)" in page and ">0.9995" in page
    assert "<dd>386</dd><dt>failing runs" in page and "passing runs" in page and "satisfied</dt>" not in page


def test_a_safe_program_has_the_probability_exactly_zero(cli, tmp_path):
    (tmp_path / "safe.c").write_text(model("ASSERT(u < 2);"))
    assert "Probability  exactly 0\n" in cli("faults", tmp_path / "safe.c").out


def test_a_threshold_may_be_a_percentage(faults):
    text = model("ASSERT(u > 0.5);")
    assert faults(text, "--threshold", "0.7%").document["operators"][0]["threshold"] == 0.007
    for wrong in ("101%", "%", "nan", "often", "1e9999999"):
        ran = faults(text, "--threshold", wrong)
        assert ran.status == 2 and "such as 1e-6 or 0.1%" in ran.err


def test_the_report_has_the_map_and_spares_the_model(cli, faults, root, tmp_path):
    ran = cli("faults", root / "examples" / "fault_box.c", "--seed", 1, "--report", tmp_path / "page.html")
    assert ran.status == 0 and "p* = " in ran.out
    assert 'aria-label="Fault map"' in (tmp_path / "page.html").read_text()
    assert faults(model("ASSERT(u > 0.5);"), "--report", tmp_path / "model.c").status == 2
    assert "ASSERT" in (tmp_path / "model.c").read_text()
