import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import blackbox
from tests.plans import plan, verdicts_of


@pytest.fixture
def log(tmp_path):
    def write(*values, name="log.csv", column="x"):
        rows = "".join(f"{name}{place:06};0;{value}\n" for place, value in enumerate(values))
        (tmp_path / name).write_text(f"trace_id;time;{column}\n{rows}")
        return tmp_path

    return write


def letters(logs, condition, **options):
    """The condition's value on each one-row trace, which both plans must agree on."""
    found = [verdicts_of(logs, [path], complete=True, **options)[0] for path in (f"F ({condition})", condition)]
    assert found[0] == found[1]
    return "".join({"satisfied": "T", "violated": "F", "unknown": "U"}[each] for each in found[0].values())


def test_booleans(log):
    assert letters(log("true", "YES", "1", "1.0", "False", "no", "0", "", "NaN"), "x") == "TTTTFFFUU"


def test_empty_cells_and_division_by_zero(log):
    folder = log("2", "0", "", "nan")
    assert letters(folder, "4/x>1") == "TUUU"
    assert letters(folder, "4/x>1", missing="false") == "TUFF"
    assert letters(folder, "max(x, 1)>0 & 1/(1/x)>0") == "TUUU"
    assert letters(folder, 'x=""') == "FFTF"


def test_typed_cells():
    table = pa.table({"trace_id": [1, 2, 3], "time": [0, 0, 0], "x": pa.array([0.1, 200, math.nan], pa.float32())})
    assert letters(table, "x<=0.1") == "TFU"
    assert letters(table, 'x="200"') == "FTF"


@pytest.mark.parametrize(
    "values",
    [("1234,5", "1,234"), ("1.234,5", "1,234"), ("1 234,5", "1,234"), ("1,234.5", "1.234"), ("1234.5", "1.234")],
)
def test_decimal_marks_follow_the_file(log, values):
    assert letters(log(*["7"] * 600, *values), "x in (1234.5, 1.234)")[-3:] == "FTT"


def test_each_file_keeps_its_own_decimal_mark(log):
    log("0,5", "1.234", name="de.csv")
    assert letters(log("0.5", "1.234", name="en.csv"), "x>1000") == "FTFF"


def test_other_columns_show_that_a_point_groups_thousands(tmp_path):
    (tmp_path / "log.csv").write_text("trace_id;time;price;x\na;0;0,25;1.234\nb;0;3,5;999\n")
    assert letters(tmp_path, "x>1000") == "TF"


def test_a_number_with_two_readings_is_a_question(log):
    folder = log("1,234", "7")
    with pytest.raises(blackbox.UserError, match=r'line 2.*"1,234" can be read two ways.*--decimal'):
        letters(folder, "x>1000")
    assert (letters(folder, "x>1000", decimal="point"), letters(folder, "x>1000", decimal="comma")) == ("TF", "FF")


@pytest.mark.parametrize("forced", ["chosen", "general"])
@pytest.mark.parametrize(("value", "condition"), [("oops", "x>0"), ("1_0", "x>0"), ("2", "x"), ("NA", "x>0")])
def test_a_bad_cell_deep_in_a_file(log, cli, forced, value, condition):
    folder = log(*["1"] * 30_000, value, "1")
    with plan(forced):
        stopped = cli(folder, f"P>=0.5 [ F {condition} ]")
        skipped = cli(folder, f"P>=0.5 [ F {condition} ]", "--on-error", "skip", "--json")
    assert (stopped.status, stopped.out) == (2, "")
    assert f'log.csv, line 30002, column "x": "{value}"' in stopped.err
    assert skipped.counts == (30_001, 0, 1)
    assert "line 30002" in skipped.err


def test_accents_match_however_they_are_stored(log):
    assert letters(log("re\u0301gle\u0301", "réglé", "regle", column="e\u0301tat"), "état='réglé'") == "TTF"


def test_a_long_list_of_texts_keeps_ties_in_input_order(tmp_path):
    rows = 400_000
    table = pa.table(
        {"run": np.arange(rows) % 50, "time": np.zeros(rows), "e": np.where(np.arange(rows) < 50, "a", "z")}
    )
    pq.write_table(table, tmp_path / "log.parquet", row_group_size=10_000)
    assert set(letters(tmp_path, "e in ('a', 'b', 'c', 'd', 'e', 'f', 'g', 'h')", threads=4)) == {"T"}


def test_a_word_for_empty(log):
    assert letters(log("1", "NA", "-"), "x>0", empty=["NA", "-"]) == "TUU"


@pytest.mark.parametrize("forced", ["chosen", "general"])
def test_a_lost_row_makes_its_trace_unknown_only_where_it_matters(forced):
    frame = pd.DataFrame({"run": list("aabbc"), "time": ["0", "1", "0", "?", "0"], "x": list("1?111"), "y": [True] * 5})
    with plan(forced):
        by_x, by_y = verdicts_of(frame, ["F x>0", "F y"], on_error="skip")
    assert (list(by_x.values()), list(by_y.values())) == (
        ["unknown", "unknown", "satisfied"],
        ["satisfied", "unknown", "satisfied"],
    )


def test_a_name_alone_is_a_label_then_a_boolean_column_then_an_event():
    frame = pd.DataFrame(
        {"run": [1, 2], "time": 0, "event": ["error", "ok"], "error": ["disk full", None], "ok": [True, False]}
    )
    assert letters(frame, "ok") == "TF"
    assert letters(frame, "ok", label={"ok": "event='ok'"}) == "FT"
    assert letters(frame, "error") == "TF"
    with pytest.raises(blackbox.UserError, match='Did you mean "error"'):
        letters(frame, "eror")


def test_a_text_that_never_occurs_gets_the_nearest():
    frame = pd.DataFrame({"run": range(50), "time": 0, "event": [f"step {n}" for n in range(49)] + ["shipped"]})
    steps = ", ".join(f"'step {n}'" for n in range(49))
    for path in ("F event='Shiped'", f"G (event in ({steps}) => X event='Shiped')"):
        warnings = [each for each in blackbox.verify(frame, f"P>0.5 [ {path} ]").warnings if "never occurs" in each]
        assert warnings == ['"Shiped" never occurs in the column "event". Did you mean "shipped"?']
