import pytest

from blackbox import UserError
from monitors.english import sentence
from monitors.parser import Definitions, parse_path, parse_property
from monitors.printer import show
from monitors.property_file import read_property_file


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("F<=5 a & b", "F<=5 (a & b)"),
        ("!x=1", "!(x=1)"),
        ("a | b & c", "a | (b & c)"),
        ("a => b => c", "a => (b => c)"),
        ("a <=> b => c | d", "(a <=> b) => (c | d)"),
        ("F a U b & c", "(F a) U (b & c)"),
        ("!F<=100 G<=1 rate=0", "!(F<=100 (G<=1 (rate=0)))"),
        ("a => F<=3 b | c", "a => (F<=3 (b | c))"),
        ("x+2*y>-z/2-1", "(x + (2 * y)) > (((-z) / 2) - 1)"),
        ("not a and b or c -> d", "((!a & b) | c) => d"),
        ("¬a ∧ ⊤ ∨ x ≤ 1 && y ≥ 2 || z==3", "(!a & true) | (x<=1 & y>=2) | z=3"),
        ("F<=5 s=1", "F<=5 (`s`=1)"),
        ("F<=5m ok", "F<=5min ok"),
        ("true U<=5full", "true U<=5 full"),
        ("concept:name='a b'", '`concept:name`="a b"'),
        ('"full"', "full"),
        ("'a'=e", 'e="a"'),
        ("e not in ('a', 'b')", '!(e in ("a", "b"))'),
        ("F<=(2*3s+1min) a", "F<=66s a"),
        ("within(5s, done)", "F<=5s done"),
        ("never(error)", "G !error"),
        ("responds(request, reply, 30s)", "G (request => F<=30s reply)"),
        ("precedes(approve, pay)", "!pay W approve"),
        ("precedes(approve, pay, 1d)", "G (pay => O<=1d approve)"),
        ("stays(healthy, 1h) & within(1, never(x>1))", "(G<=1h healthy) & (F<=1 G !(x>1))"),
    ],
)
def test_reading(written, meant):
    assert parse_path(written) == parse_path(meant)


@pytest.mark.parametrize(
    "text", ["""`a ``b"`="it's ""so"" \\" """, "`X`>1 & `true` & `P`=false", "-(x - 1)<2 / (3 * y)"]
)
def test_awkward_names_and_texts_are_printed_faithfully(text):
    assert show(parse_path(text)) == text.strip()


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("P>=0.9 [ F<=5 a & ]", "]", "Expected a condition"),
        ("P>=0.9 [ F<=1 a & F<=2 b ]", "& F", "(F<=1 a) & (F<=2 b)\n    F<=1 (a & F<=2 b)"),
        ("P>=0.9 [ G a => !F b ]", "=> !", "G (a => !F b)"),
        ("P>=0.9 [ a U b U c ]", "U c", "don't chain"),
        ("P>=0.9 [ X>3 ]", "]", "`X`"),
        ("P>=0.9 [ F S=1 ]", "S=1", "`S`"),
        ("P>=0.9 [ F<=5 sec ok ]", "ok", "touches its number"),
        ("P>=0.9 [ F Case ID='a' ]", "ID", "backticks"),
        ("P>=0.9 [ F e=“a” ]", "“", "straight quotes"),
        ("P>=0.9 [ F e='a ]", "'a", "never closed"),
        ("P>=99 [ F a ]", "99", "between 0 and 1"),
        ("P=0.5 [ F a ]", "0.5", "P=?"),
        ("P>=0.9 [ F[3,2] a ]", "[3", "ends before it begins"),
        ("P>=0.9 [ a W>=2 b ]", ">=2", "<=t or <t"),
        ("P>=0.9 [ F<=T a ]", "T a", "--const T="),
        ("P>=0.9 [ F x<5ms ]", "5ms", "Units belong to windows"),
        ("P>=0.9 [ F x+1 ]", "x+1", "a condition is needed"),
        ("P>=0.9 [ F 1<x<3 ]", "<3", "don't chain"),
        ("P>=0.9 [ withn(5, a) ]", "withn", '"within"'),
        ("P>=0.9 [ within(a, 5s) ]", "a, 5s", "within(5s, done)"),
        ("P>=0.9 [ F e~'(' ]", "'('", "regular expression"),
        ("P>=0.9 [ F id=12345678901234567890 ]", "id=", "quotes"),
        ("P>=0.9 [ F<=1e999999 a ]", "1e", "out of range"),
    ],
)
def test_an_error_points_at_its_place(text, place, words):
    with pytest.raises(UserError) as caught:
        parse_property(text)
    lines = str(caught.value).splitlines()
    assert lines[1][lines[2].index("^") :].startswith(place)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("F<=5 a", r"P>=0.99 \[ F<=5 a \]"),
        ("P>=0.5 [ a ] & b", "go inside a P"),
        ("!P=? [ a ]", "must stand alone"),
        ("", "empty"),
        ("P>=0.5 [ " + "(" * 5000 + "a" + ")" * 5000 + " ]", "100 levels"),
        ("P>=0.5 [ " + "x+" * 5000 + "x>1 ]", "100 levels"),
        ("P>=0.5 [ " + "a|" * 100_000 + "a ]", "limit is 20,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(UserError, match=words):
        parse_property(text)


def test_labels_can_neither_loop_nor_explode():
    with pytest.raises(UserError, match="a uses b uses a"):
        parse_path("a", Definitions(labels={"a": "b", "b": "!a"}))
    with pytest.raises(UserError, match="too large"):
        parse_path("n40", Definitions(labels={f"n{n + 1}": f"n{n} & n{n}" for n in range(40)}))


def test_a_property_file():
    text = """
        // A comment; with a semicolon
        const double T = 2.5;  const int K;
        const string_like = "a // b";
        label "full" = q>=K
            & e=string_like;
        "fills": P>=0.1 [ F<=(2*T) "full" ]   // no semicolon
        "never fills" : !"fills";
        P=? [
            G "full"
        ]
    """
    file = read_property_file(text, "x.props")
    known = Definitions({**file.definitions.constants, "K": "5"}, file.definitions.labels)
    assert [(each.name, each.line, show(parse_property(each.text, known))) for each in file.properties] == [
        ("fills", 7, 'P>=0.1 [ F<=5 (q>=5 & e="a // b") ]'),
        ("never fills", 8, '!P>=0.1 [ F<=5 (q>=5 & e="a // b") ]'),
        (None, 9, 'P=? [ G (q>=5 & e="a // b") ]'),
    ]
    with pytest.raises(UserError, match=r'x\.props, line 2: "T" is defined twice'):
        read_property_file("const T=1;\nconst T=2;", "x.props")


@pytest.mark.parametrize(
    ("formula", "english"),
    [
        ("P>=0.99 [ within(2d, e='x') ]", 'In at least 99% of traces, e is "x" within 2 days of the start.'),
        ("P<0.001 [ never(q>5) ]", "In fewer than 0.1% of traces, it never happens that q is above 5."),
        ("P>0.9 [ responds(a, b, 1s) ]", "In more than 90% of traces, whenever a is true, b is true within 1 second."),
        ("P=? [ stays(a, 1h) ]", "The share of traces in which a is true at all times within 1 hour of the start."),
        ("P<=1 [ precedes(a, b) ]", "In at most 100% of traces, it does not happen that b is true before a is true."),
        (
            "P>=0.5 [ G (a => O[1,2] !b) ]",
            "In at least 50% of traces, whenever a is true, b is not true at some point between 1 time unit and "
            "2 time units earlier.",
        ),
    ],
)
def test_english(formula, english):
    assert sentence(parse_property(formula)) == english
