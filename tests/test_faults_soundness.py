"""Random programs: the vectorised run against gcc's, and the discarded cubes against both."""

import ctypes
import itertools
import random
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blackbox.faults.cubes import Search, whole_space
from blackbox.faults.execute import Execution
from blackbox.faults.intervals import Interval
from blackbox.faults.operations import FUNCTIONS, OPERATIONS
from blackbox.faults.parse import parse_program
from blackbox.faults.prove import _Proof, proved_safe

needs_gcc = pytest.mark.skipif(shutil.which("gcc") is None, reason="gcc is the reference, and is not installed")

LOOP_LIMIT = 40
VARIABLES = {"x": "double", "y": "double", "z": "double", "f": "float", "i": "int", "j": "int", "t": "bool"}
EXACT = ["fabs", "sqrt", "floor", "ceil", "trunc", "round", "fmod"]
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 3.0, -3.0, 1.5, np.pi / 2, np.pi, 710.0, -745.0, 2.0**31, 1e22]
SPECIAL += [5e-324, -5e-324, 1e-300, 1e300, -1e300, 1.7976931348623157e308, np.inf, -np.inf]
DISTRIBUTIONS = ["uniform(min=-3,max=5)", "uniform(min=0,max=1)", "normal(mean=0,std=2)", "exponential(rate=0.5)"]


class Writer:
    """Writes a random program. Overflow, NaN, division by zero and endless loops are all meant to happen."""

    def __init__(self, chance, functions):
        self.chance, self.pick, self.functions = chance, chance.choice, functions

    def whole(self, depth):
        if depth <= 0:
            return self.pick(["i", "j", "i", "j", "t", "1", "2", "3", "7", "0", "010", "0x1f", "(-2)", "1000000"])
        return self.pick(
            [
                lambda: f"({self.whole(depth - 1)} {self.pick('++--*/%')} {self.whole(depth - 1)})",
                lambda: f"({self.whole(depth - 1)} {self.pick('/%')} {self.pick(['2', '3', '(-2)'])})",
                lambda: f"((int){self.number(depth - 1)})",
                lambda: f"abs({self.whole(depth - 1)})",
                lambda: self.condition(depth - 1),
                lambda: self.whole(0),
            ]
        )()

    def number(self, depth):
        if depth <= 0:
            rare = ["0.0", "1e308", "1e-320", "0.1f", "16777217", "INFINITY", "NAN", "M_PI"]
            return self.pick([*"xyzf" * 5, "i", "0.5", "2.5", "0.1", "2", "3", self.pick(rare), self.pick(rare)])
        name = self.pick(self.functions)
        return self.pick(
            [
                *[lambda: f"({self.number(depth - 1)} {self.pick('+-*/')} {self.number(depth - 1)})"] * 3,
                *[lambda: f"{name}({', '.join(self.number(depth - 1) for _ in range(FUNCTIONS[name].operands))})"] * 2,
                lambda: f"({self.pick(['-', '(float)', '(double)', '(bool)'])}{self.number(depth - 1)})",
                lambda: f"({self.condition(depth - 1)} ? {self.number(depth - 1)} : {self.number(depth - 1)})",
                lambda: "({0} * {0})".format(self.number(depth - 1)),
                lambda: self.whole(depth - 1),
                lambda: self.number(0),
            ]
        )()

    def condition(self, depth):
        kind = self.chance.random()
        if depth > 0 and kind < 0.3:
            return f"({self.condition(depth - 1)} {self.pick(['&&', '||', '||'])} {self.condition(depth - 1)})"
        if kind < 0.4:
            return f"(!{self.condition(depth - 1)})"
        if kind < 0.45:
            return f"(!{self.pick(['isnan', 'isinf', 'isfinite'])}((double){self.number(depth)}))"
        sides = self.number(self.pick([0, depth])), self.number(self.pick([0, depth]))
        return f"({sides[0]} {self.pick(['<', '<=', '>', '>=', '<', '>', '==', '!='])} {sides[1]})"

    def block(self, depth, looping=False):
        return "{\n" + "\n".join(self.statement(depth, looping) for _ in range(self.chance.randint(1, 3))) + "\n}"

    def statement(self, depth, looping):
        simple = [
            *[lambda: f"{self.pick('xyzzf')} {self.pick(['=', '=', '+=', '-=', '*=', '/='])} {self.number(2)};"] * 4,
            lambda: f"{self.pick('ijt')} {self.pick(['=', '+=', '*='])} {self.pick([self.whole, self.number])(1)};",
            lambda: self.pick(["i++;", "--j;", "z++;", "i %= 3;", "{ double x = y; x += 1; z = x; }"]),
            lambda: f"if {self.condition(0)} {self.pick(['break', 'continue']) if looping else 'return'};",
            lambda: f"ASSERT({self.condition(1)} || {self.condition(1)});",
        ]
        nested = [
            *[lambda: f"if {self.condition(1)} {self.block(depth - 1, looping)} else {self.block(depth - 1, looping)}"]
            * 3,
            lambda: f"for (int k = 0; k < {self.pick(['3', 'x', 'i'])}; k++) {self.block(depth - 1, True)}",
            lambda: f"while (x > 1) {{ x -= 1.5; {self.block(depth - 1, True)} }}",
            lambda: f"do {{ y /= 2; {self.block(depth - 1, True)} }} while (y > 0.5);",
        ]
        return self.pick(simple + nested * (depth > 0))()

    def program(self):
        return "\n".join(
            [
                *(f"//@dist {name}={self.pick(DISTRIBUTIONS)}" for name in "ab"),
                *(f"static {kind} {name};" for name, kind in VARIABLES.items()),
                'void model(void) { x = INPUT_D("a"); y = INPUT_D("b"); z = x - y; f = y; i = x; j = 2; t = y > 1;',
                self.block(2),
                f"ASSERT({self.condition(2)});\n}}",
            ]
        )


class Lenient(Execution):
    """Marks the runs that the product refuses, so that the others can still be compared."""

    def __init__(self, program, points):
        super().__init__(program, points, LOOP_LIMIT, lambda: None)
        self.refused = np.zeros(points.shape[1], bool)
        self.last = self.run(list(points))

    def refuse(self, lanes, line, what, remedy):
        self.refused |= lanes

    def go_round(self, loop, live, left, doubts):
        return super().go_round(loop, live, left, doubts) & (self.iterations <= LOOP_LIMIT)

    def operate(self, operation, operands, live):
        # One undefined result may hide another in the same call.
        result = super().operate(operation, operands, live)
        if operation.kind == "int":
            self.refused |= live & ~((result >= -(2**31)) & (result < 2**31))
        return result


def compile_library(folder, code):
    (folder / "all.c").write_text("#include <math.h>\n#include <stdlib.h>\n#include <stdbool.h>\n" + code)
    flags = ["-w", "-O0", "-fno-builtin", "-frounding-math", "-ffp-contract=off", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "all.c", "-o", "all.so", "-lm"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "all.so"))


def compile_programs(folder, texts):
    """For each program, a function from points to rows: the failing line, then each variable at the end."""
    code = [
        "static double *point; static int failed;",
        "#define INPUT_D(name) point[name[0] - 'a']",
        "#define ASSERT(holds) if (!(holds)) { failed = __LINE__; return; }",
    ]
    for number, text in enumerate(texts):
        kept = "".join(f"*out++ = {name};" for name in ["failed", *VARIABLES])
        code += [
            f"#define model model{number}\n#line 1\n{text}\n#undef model",
            f"void run{number}(double *in, double *out, int runs) {{",
            f"for (point = in; runs--; point += 2) {{ failed = 0; model{number}(); {kept} }} }}",
        ]
    library = compile_library(folder, "\n".join(code))

    def runner(number):
        def run(points):
            rows, out = np.ascontiguousarray(points.T), np.empty((points.shape[1], 1 + len(VARIABLES)))
            library[f"run{number}"](*(array.ctypes.data_as(ctypes.c_void_p) for array in (rows, out)), len(rows))
            return out.T

        return run

    return [runner(number) for number in range(len(texts))]


def some_inputs(program, rng, count=300):
    points = whole_space(program.inputs).draw(np.zeros(count, int), rng)
    # Round values reach the ties and zeros that random ones never do.
    points[:, ::3] = np.round(points[:, ::3] * 2) / 2
    return points


@needs_gcc
def test_runs_agree_with_gcc_to_the_last_bit(tmp_path):
    texts = [Writer(random.Random(seed), EXACT).program() for seed in range(120)]
    rng, compared, failed, not_numbers = np.random.default_rng(0), 0, 0, 0
    for text, reference in zip(texts, compile_programs(tmp_path, texts), strict=True):
        program = parse_program(text, "random.c")
        points = some_inputs(program, rng)
        points = points[:, ~Lenient(program, points).refused]
        ours, (lines, *values) = Lenient(program, points), reference(points)
        assert (ours.failed_at == lines).all(), text
        if (ended := ours.last.live).any():
            for number, (name, theirs) in enumerate(zip(VARIABLES, values, strict=True), 1):
                mine = np.broadcast_to(ours.last.values[f"{name}#{number}"], ended.shape)
                np.testing.assert_array_equal(mine[ended], theirs[ended], err_msg=text)
                not_numbers += np.isnan(theirs[ended]).sum()
        compared, failed = compared + len(lines), failed + np.count_nonzero(lines)
    assert compared > 24_000 and 0.2 < failed / compared < 0.8 and not_numbers > 100


def cubes_with_points(program, depth, rng):
    """Every cube of a level, and for each its corners and some inner points, as (inputs, points, cubes)."""
    cubes = whole_space(program.inputs)
    for _ in range(depth):
        cubes = cubes.halves()
    inner = [cubes.draw(np.arange(len(cubes)), rng) for _ in range(6)]
    rounded = [np.clip(np.round(point * 2) / 2, cubes.low, cubes.high) for point in inner[:3]]
    corners = [
        np.array([first[0], second[1]]) for first in (cubes.low, cubes.high) for second in (cubes.low, cubes.high)
    ]
    return cubes, np.stack(inner + rounded + corners, axis=1)


@needs_gcc
def test_gcc_never_fails_in_a_cube_proved_safe(tmp_path):
    texts = [Writer(random.Random(seed), list(FUNCTIONS)).program() for seed in range(1000, 1090)]
    rng, safe_cubes, mixed, agreed, compared = np.random.default_rng(0), 0, 0, 0, 0
    for text, reference in zip(texts, compile_programs(tmp_path, texts), strict=True):
        program = parse_program(text, "random.c")
        cubes, points = cubes_with_points(program, 6, rng)
        safe = proved_safe(program, cubes.low, cubes.high, LOOP_LIMIT, lambda: None)[0]
        ours = Lenient(program, points.reshape(2, -1))
        assert not ours.refused.reshape(-1, len(cubes))[:, safe].any(), text
        assert not reference(points[:, :, safe].reshape(2, -1))[0].any(), text
        lines = reference(ours.points[:, ~ours.refused])[0]
        agreed, compared = agreed + (lines == ours.failed_at[~ours.refused]).sum(), compared + len(lines)
        safe_cubes, mixed = safe_cubes + safe.sum(), mixed + (safe.any() and lines.any())
    assert safe_cubes > 1000 and mixed > 15
    # Two maths libraries may differ in the last bit, which can tip a comparison.
    assert agreed / compared > 0.999


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 8))
def test_no_failing_input_lies_in_a_discarded_cube(seed, depth):
    program = parse_program(Writer(random.Random(seed), list(FUNCTIONS)).program(), "random.c")
    rng = np.random.default_rng(seed)

    class Forgiving(Search):
        def _probe(self, cubes):
            try:
                return super()._probe(cubes)
            except ValueError:
                return cubes

    search, kept = Forgiving(program, LOOP_LIMIT, rng), whole_space(program.inputs)
    for _ in range(depth):
        kept = search.deepen(kept)
    kept = search.finish(kept)
    points = cubes_with_points(program, depth, rng)[1].reshape(2, -1)
    run = Lenient(program, points)
    bad = points[:, (run.failed_at > 0) | run.refused, None]
    assert ((kept.low[:, None] <= bad) & (bad <= kept.high[:, None])).all(axis=0).any(axis=1).all()


@settings(max_examples=80)
@given(st.integers(0, 2**32))
def test_intervals_hold_every_variable_at_the_end(seed):
    text = Writer(random.Random(seed), list(FUNCTIONS)).program().replace("ASSERT(", "t = (")
    program = parse_program(text.removesuffix("}") + "ASSERT(1); }", "random.c")
    cubes, points = cubes_with_points(program, 4, np.random.default_rng(seed))
    proof, run = _Proof(program, len(cubes), LOOP_LIMIT, lambda: None), Lenient(program, points.reshape(2, -1))
    last = proof.run([Interval(*ends, np.zeros(1, bool)) for ends in zip(cubes.low, cubes.high, strict=True)])
    ended = run.last.live.reshape(-1, len(cubes)) & ~proof.suspect
    assert (last.live | ~ended).all(), text
    for key in last.values.keys() & run.last.values.keys() if ended.any() else ():
        bounds, value = last.values[key], np.broadcast_to(run.last.values[key], ended.size).reshape(ended.shape)
        held = np.where(np.isnan(value), bounds.nan, (bounds.low <= value) & (value <= bounds.high))
        assert held[ended].all(), (key, text)


@pytest.mark.parametrize(
    ("body", "safe"),
    [
        ("if (r < 0.5) return; ASSERT(r >= 0.5);", False),
        ("if (r < 0.5) ASSERT(r < 0.5);", True),
        ("double y = u + 1; if (y < r + 1) return; ASSERT(y >= 1);", False),
        ("ASSERT(fmin(r, 5) <= 1);", False),
        ("ASSERT(fmin(r, 5) <= 5);", True),
        ("ASSERT(r == r);", False),
        ("ASSERT(!(r > 1));", True),
        ("double big = 1e308 * (u + 3); ASSERT(!isnan(big - big));", False),
        ("ASSERT(u + 1e17 + 1 > 1e17 - 1);", False),
        ("float f = 16777216.5 + u / 4; ASSERT(f > 16777216);", False),
        ("int n = u * 0.99; ASSERT(n == 0);", True),
        ("int n = u; ASSERT(1 / n != 2);", False),
        ("int n = u * 3; if (n > 0) ASSERT(6 / n >= 2);", True),
        ("int n = 2147483647 + (u > 0.9); ASSERT(1);", False),
        ("ASSERT(INT_MIN % -1 == 0);", False),
    ],
)
def test_proofs_mind_nan_rounding_and_overflow(body, safe):
    text = f'//@dist u=uniform(min=-1,max=1)\nvoid f() {{ double u = INPUT_D("u"), r = sqrt(u); {body} }}'
    assert proved_safe(parse_program(text, "m.c"), np.array([[-1.0]]), np.array([[1.0]]), 9, lambda: None)[0] == safe


def awkward_values(rng, count):
    scattered = rng.normal(size=count) * 10.0 ** rng.integers(-2, 3, count)
    return np.where(rng.random(count) < 0.4, rng.choice(SPECIAL, count), scattered)


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"%"}))
def test_each_interval_operation_holds_every_result(name):
    rng, meaning, count = np.random.default_rng(1), OPERATIONS[name], 1500
    boxes, samples = [], []
    for _ in range(meaning.operands):
        first, second = awkward_values(rng, count), awkward_values(rng, count)
        second = np.select(
            [rng.random(count) < 0.25, rng.random(count) < 0.3], [first, first + rng.random(count)], second
        )
        low, high, nan = np.minimum(first, second), np.maximum(first, second), rng.random(count) < 0.1
        inside = [np.clip(awkward_values(rng, count), low, high) for _ in range(6)]
        inside += [np.clip(value, low, high) for value in (0.0, -0.0, np.round(low) + 1, np.nextafter(low, high))]
        boxes.append(Interval(low, high, nan))
        samples.append([low, high, np.where(nan, np.nan, low), *inside])
    with np.errstate(all="ignore"):
        bounds = meaning.on_intervals(*boxes)
        assert (bounds.low <= bounds.high).all()
        assert np.mean(np.isfinite(bounds.high - bounds.low)) > 0.3
        for operands in itertools.product(*samples):
            result = meaning.on_numbers(*operands)
            held = np.where(np.isnan(result), bounds.nan, (bounds.low <= result) & (result <= bounds.high))
            assert held.all(), [operand[~held][0] for operand in operands]


@needs_gcc
def test_each_function_is_within_four_last_places_of_the_c_library(tmp_path):
    code = "\n".join(
        f"double call_{name}(double x, double y) {{ return {name}({'x, y' if meaning.operands == 2 else 'x'}); }}"
        for name, meaning in FUNCTIONS.items()
    )
    library, rng = compile_library(tmp_path, code), np.random.default_rng(2)
    pairs = np.array([*itertools.product([*SPECIAL, np.nan], repeat=2), *awkward_values(rng, 1000).reshape(-1, 2)])
    for name, meaning in FUNCTIONS.items():
        function = library[f"call_{name}"]
        function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * 2
        with np.errstate(all="ignore"):
            ours = meaning.on_numbers(*pairs.T[: meaning.operands])
        np.testing.assert_allclose(ours, [function(*pair) for pair in pairs], rtol=2.0**-50, atol=2e-323, err_msg=name)
