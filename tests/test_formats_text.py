"""Delimited text. Small and large files take different routes, so each case runs by both."""

import bz2
import csv
import gzip
import io
import lzma
import sys
from types import SimpleNamespace

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.file_options import FileOptions
from ingest.formats import streams
from ingest.logs import open_logs
from ingest.options import ResourceOptions
from ingest.session import open_session
from monitors.errors import UserError
from tests.logfiles import read, write

HEADER = "id,time,event\n"
BODY = "a1,1,start\nb2,2,café\na1,3,end\nb2,4,end\n"
CLEAN = HEADER + BODY
QUOTED = '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1]
ROWS = [("a1", "1", "start"), ("b2", "2", "café"), ("a1", "3", "end"), ("b2", "4", "end")]


@pytest.fixture(params=["small", "large"])
def log(request, tmp_path, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(streams, "HEAD_BYTES", 36)
    return lambda content, name="log.csv": write(tmp_path / name, content)


SAVED_AS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("end\n", "end\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "end-of-file mark": CLEAN + "\x1a",
    "bom": CLEAN.encode("utf-8-sig"),
    "bom before each addition": CLEAN.replace("b2,4", "\ufeffb2,4"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "no-break space": CLEAN.replace("4,end", "4,\u00a0end"),
    "padding": " id , time,event \n" + BODY.replace(",", " ,  ").replace("\n", "\u00a0\n"),
    "all quoted": QUOTED,
    "quoted late": CLEAN.replace("b2,4,end", 'b2, "4","end"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty rows": "\n" + CLEAN.replace("end\n", "end\n\n,,\n , ,\n"),
    "blank line of spaces": CLEAN + "   \n",
    "title": "Orders, by the hour\nExported 2026-01-01 10:00\n\n" + CLEAN,
    "padded title": "Orders,,\nExported,2026-01-01,\n,,\n" + CLEAN,
    "title with another line end": "Orders\n" + QUOTED.replace("\n", "\r\n"),
    "title with quotes": '""Orders" of the day\n' + QUOTED,
    "quoted with a bom": QUOTED.encode("utf-8-sig"),
    "comments": "# seed, size, rate\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "repeated header": CLEAN.replace("a1,3", '\ufeff"ID", Time,event\na1,3'),
    "joined in another order": HEADER + "a1,1,start\nb2,2,café\nevent,time,id\nend,3,a1\nend,4,b2\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz of utf-16": lzma.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_rows(log, way):
    found = read(log(SAVED_AS[way]))
    assert (list(found.columns), found.rows) == (["id", "time", "event"], ROWS)
    assert ("Windows-1252" in found.warnings) == (way == "windows-1252")
    assert ("went unread" in found.warnings) == ("title" in way)


CELLS = st.sampled_from(
    ["", "NA", "null", "007", "7", 'say "hi"', "a,b", "x;y", "é", "two\nlines", "'); --", "\\", "#"]
)


@settings(max_examples=40)
@given(
    rows=st.lists(st.tuples(CELLS, CELLS, st.integers(0, 2)), min_size=1, max_size=12),
    separator=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    head=st.sampled_from([20, 60, 1 << 16]),
)
def test_what_the_csv_module_writes_comes_back_with_its_lines(tmp_path_factory, rows, separator, ending, quoting, head):
    text, expected, lines = io.StringIO(), [], []
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerow(["id", "time", "note"])
    for time, (first, last, blanks) in enumerate(rows):
        text.write(ending * (blanks // 2))
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow([first, time, last])
        expected.append((first or None, str(time), last or None))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "HEAD_BYTES", head)
        found = read(write(tmp_path_factory.mktemp("csv") / "log.csv", text.getvalue()))
    assert (found.rows, found.lines) == (expected, lines)


def test_a_carriage_return_inside_quotes_is_no_line_end(log):
    assert read(log(CLEAN.replace("start", '"a\rb"'))).rows == [("a1", "1", "a\rb"), *ROWS[1:]]


def test_decimal_commas_do_not_pass_for_the_separator(log):
    assert read(log("time;x, in m\n0,5;1,5\n1,5;2,25\n")).rows == [("0,5", "1,5"), ("1,5", "2,25")]


def test_a_cell_that_equals_its_column_name_is_kept(log):
    assert read(log(CLEAN + "id,5,event\n"), ["id", "event"]).rows[-1] == ("id", "event")


def test_a_row_is_kept_though_the_columns_in_use_are_empty(log):
    assert read(log(CLEAN + ",,lost\n"), ["id", "time"]).rows[4:] == [(None, None)]


def test_joined_files_may_add_a_column(log):
    found = read(log(CLEAN + "id,time,event,size\nc3,5,end,9\n"))
    assert found.rows[-2:] == [("b2", "4", "end", None), ("c3", "5", "end", "9")]


def test_names_that_clash_are_told_apart(log):
    found = read(log("id,x,X,x_2,,__file,file_index,ordinality\n1,2,3,4,5,6,7,8\n"))
    assert list(found.columns) == ["id", "x", "X_3", "x_2", "column5", "__file_2", "file_index", "ordinality"]
    assert found.rows == [tuple("12345678")]
    assert '"X_3"' in found.warnings


def test_a_header_alone_is_a_log_without_rows(log):
    found = read(log("trace_id;time;event_name_long\n"))
    assert (len(found.columns), found.rows) == (3, [])


def test_a_missing_header_is_refused_unless_the_line_is_named(log):
    path = log(BODY)
    with pytest.raises(UserError, match="has no header: line 1"):
        read(path)
    assert list(read(path, header_line=1).columns) == ["a1", "1", "start"]


def test_a_header_may_have_numbers_for_names(log):
    assert list(read(log("run,time,0,1\nr,1,5,6\nr,2,7,8\n")).columns) == ["run", "time", "0", "1"]


def test_an_unusual_separator_can_be_named(log):
    assert read(log(CLEAN.replace(",", "^")), separator="^").rows == ROWS


def test_other_code_pages_must_be_named(log):
    path = log(CLEAN.replace("café", "отправлен").encode("cp1251"))
    with pytest.raises(UserError, match=r"line 3.*--encoding"):
        read(path)
    assert read(path, encoding="cp1251").rows[1][2] == "отправлен"


def test_one_stray_byte_does_not_garble_the_rest(log):
    found = read(log(CLEAN.encode() + "c3,5,café\n".encode("cp1252")))
    assert [row[2] for row in found.rows].count("café") == 2
    assert "line 6" in found.warnings


BAD_ROWS = {
    "a1,5\n": ("has 2 cells where the header has 3", [("a1", "5", None)]),
    "a1,5,x,y\n": ("has 4 cells", [("a1", "5", "x")]),
    "5,end\n": ("has 2 cells", [(None, "5", "end")]),
    "a1,5,endb2,6,end\n": ("has 5 cells", [("a1", "5", "endb2"), ("endb2", "6", "end")]),
    'a1,5,"end\n': ("a quote opens and is not closed", [("a1", "5", "end")]),
    'a1,5,"en"d\n': ("text follows a closing quote", [("a1", "5", 'en"d')]),
    "Traceback (most recent call last):\n": ("has 1 cell", [(None, None, None)]),
    "Killed\n": ("has 1 cell", [(None, None, None)]),
}


@pytest.mark.parametrize("bad", BAD_ROWS)
def test_a_malformed_row_is_an_error_or_is_marked(log, bad):
    problem, saved = BAD_ROWS[bad]
    path = log(CLEAN + bad + 'c3,7,"a,b"\nc3,8,end\n')
    with pytest.raises(UserError, match=f"log.csv, line 6: .*{problem}.*--on-error skip"):
        read(path)
    found = read(path, on_error="skip")
    assert found.damaged == saved
    assert found.rows[-2:] == [("c3", "7", "a,b"), ("c3", "8", "end")]
    assert found.lines[-3:] == [6, 7, 8]


def test_an_id_after_the_fault_is_counted_from_the_right(log):
    text = "time,note,id\n1,ok,t-1\n2,fine,t-2\n3,oh, no,t-9\n"
    assert read(log(text), on_error="skip").damaged[0][::2] == ("3", "t-9")


@pytest.mark.parametrize("columns", [["id"], ["id", "event"]])
def test_two_stray_quotes_never_swallow_rows_silently(log, columns):
    found = read(log(CLEAN + 'c3,5,"a 3\nc3,6,end\nc3,7,of 27"\n'), columns)
    assert len(found.rows) == 7 or "lines 6 to 8" in found.warnings


def test_quotes_in_tab_separated_text_may_be_plain_characters(log):
    found = read(log(CLEAN.replace(",", "\t") + 'c3\t5\t"a" b\nc3\t6\t"c\nc3\t7\tend\n'))
    assert [row[2] for row in found.rows[4:]] == ['"a" b', '"c', "end"]


@pytest.mark.parametrize("tail", [b"a1,5", b"a", b"a1,5,sta", b'a1,5,"en', b'a1,5,"two\nlin', b'a1,5,"caf\xc3'])
def test_a_half_written_last_line_is_left_out_and_reported(log, tail):
    found = read(log(CLEAN.encode() + tail))
    assert (found.rows, found.damaged) == (ROWS, [])
    assert "half-written" in found.warnings
    assert "Windows" not in found.warnings


def test_a_last_line_with_every_cell_is_kept_and_doubted_only_with_reason(log):
    cut = read(log(CLEAN + "c3,5,new"))
    assert cut.rows[-1] == ("c3", "5", "new")
    assert '"new" may be cut short' in cut.warnings
    assert read(log(CLEAN + "c3,5,start")).warnings == ""


@pytest.mark.parametrize(
    ("above", "last", "kept"),
    [
        (["false"] * 3, "tr", False),
        (["false"] * 3, "true", True),
        (["120", "125", "129"], "12", True),
        ([f"2026-01-0{day} 10:00:00" for day in (1, 2, 3, 4)], "2026-01-05 10:0", False),
        (["1"] * 3, "", True),
        (["1"] * 30, "", False),
    ],
)
def test_the_cells_above_tell_whether_the_last_is_cut_short(log, above, last, kept):
    found = read(log("run,time,last\n" + "\n".join(f"run,{time},{cell}" for time, cell in enumerate([*above, last]))))
    assert (len(found.rows), "half-written" in found.warnings) == (len(above) + kept, not kept)


@pytest.mark.parametrize("codec", ["gzip", "zstd"])
@pytest.mark.parametrize("lost", [4, 200])
def test_a_compressed_file_that_is_cut_off_is_refused(tmp_path, codec, lost):
    text = HEADER + "".join(f"t{row},{row},end\n" for row in range(30_000))
    path = write(tmp_path / "log.csv.z", pa.compress(text.encode(), codec, asbytes=True)[:-lost])
    with pytest.raises(UserError, match=f"not a whole {codec} file"):
        read(path, on_error="skip")


def test_a_gzip_file_whose_checksum_fails_is_refused(tmp_path):
    text = HEADER + "".join(f"t{row},{row},end\n" for row in range(30_000))
    packed = gzip.compress(text.encode(), compresslevel=0).replace(b"t20000,", b"t20001,")
    with pytest.raises(UserError, match="not a whole gzip file"):
        read(write(tmp_path / "log.csv.gz", packed))


def test_clean_large_files_are_read_once_and_keep_their_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "HEAD_BYTES", 24)
    for run in range(12):
        write(tmp_path / f"run{run}.csv", CLEAN.replace("a1,3", "\n" * (run % 2) + "a1,3"))
    found = read(tmp_path)
    assert (found.recoveries, found.rows) == (0, ROWS * 12)
    assert found.lines == [2, 3, 4, 5, 2, 3, 5, 6] * 6


def test_a_log_may_grow_between_reads(log):
    path = log(CLEAN)
    with open_session(ResourceOptions()) as session:
        source = open_logs(session, path, FileOptions())
        write(path, CLEAN + "c3,5,end\nc3,")
        try:
            rows = session.connection.execute(source.select(["id"])).fetchall()
        except duckdb.Error as error:
            source = source.recover(error)
            write(path, CLEAN + "c3,5,end\nc3,6")
            rows = session.connection.execute(source.select(["id"])).fetchall()
    assert [row[0] for row in rows] in (["a1", "b2", "a1", "b2"], ["a1", "b2", "a1", "b2", "c3"])


def test_an_error_that_is_not_the_files_comes_back(log):
    with open_session(ResourceOptions()) as session:
        source = open_logs(session, log(CLEAN), FileOptions())
        with pytest.raises(duckdb.ConversionException):
            source.recover(duckdb.ConversionException("not about files"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(SAVED_AS["gzip"]), isatty=lambda: False))
    assert read("-").rows == ROWS


def test_a_prism_path(log):
    found = read(log("action step time s x\n- 0 0.0 0 false\n[serve] 1 0.25 1 true\n[] 2 1.5E-1 2 true\n", "path.txt"))
    assert (found.files[0].format, found.rows[1]) == ("prism", ("[serve]", "1", "0.25", "1", "true"))


def test_plain_text_has_the_one_column_line(log):
    lines = ["2026-01-01 10:00:00,123 INFO job=1 start", "2026-01-01 10:00:01,500 INFO job=1 done"]
    found = read(log("\n".join(lines) + "\n", "app.log"))
    assert (list(found.columns), found.rows) == (["line"], [(line,) for line in lines])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: CLEAN * 5000 + "a,1," + "x" * 3_000_000 + "\n", "line 25001: it is longer than 2,000,000"),
        (lambda: "x" * 3_000_000, "line 1: it is longer than 2,000,000"),
        (lambda: ",".join(f"c{place}" for place in range(50_000)) + "\n", "more than 10,000 columns"),
        (lambda: bytes(range(256)) * 10, "is not text"),
    ],
)
def test_limits(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(write(tmp_path / "log.csv", content()), on_error="skip")


@pytest.mark.parametrize(
    "given", [{"encoding": "klingon"}, {"encoding": "hex"}, {"separator": "ab"}, {"header_line": 0}]
)
def test_bad_options_are_named(given):
    with pytest.raises(UserError, match="--" + next(iter(given)).replace("_", "-")):
        FileOptions(**given)
