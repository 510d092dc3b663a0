"""JSON, OTLP, XES, sheets, Parquet and tables in memory."""

import datetime
import gzip
import json
import sys

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.formats import json_rows, streams, text_files
from monitors.errors import UserError
from tests.logfiles import read, write

LINES = '{"id": "a", "t": 1, "http": {"ok": true}}\n{"id": "b", "t": 2.5, "http": {"ok": null}}\n'
ROWS = [("a", "1", "true"), ("b", "2.5", None)]
RECORDS = [json.loads(line) for line in LINES.splitlines()]


@pytest.fixture(params=["small", "large"])
def log(request, tmp_path, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(text_files, "_LARGE_JSON", 0)
        monkeypatch.setattr(json_rows, "BLOCK_BYTES", 7)
    return lambda content, name="log.json": write(tmp_path / name, content)


SAVED_AS = {
    "lines": (LINES, [1, 2]),
    "no last line end": (LINES[:-1], [1, 2]),
    "blank lines": (LINES.replace("\n", "\r\n\r\n"), [1, 3]),
    "empty objects": (LINES.replace("\n", "\n{}\n \n"), [1, 4]),
    "bom": (LINES.encode("utf-8-sig"), [1, 2]),
    "utf-16": (LINES.encode("utf-16"), [1, 2]),
    "gzip": (gzip.compress(LINES.encode()), [1, 2]),
    "other order and case": (LINES.replace('"id": "b", "t": 2.5', '"T": 2.5, "id": " b "'), [1, 2]),
    "array on one line": (json.dumps(RECORDS), [1, 2]),
    "indented array": (json.dumps(RECORDS, indent=1), [2, 9]),
    "indented objects": ("\n".join(json.dumps(record, indent=1) for record in RECORDS), [1, 8]),
    "wrapped": (json.dumps({"total": 2, "events": RECORDS}), [1, 2]),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_json_gives_the_same_rows(log, way):
    content, lines = SAVED_AS[way]
    found = read(log(content))
    assert (list(found.columns), found.rows, found.lines) == (["id", "t", "http.ok"], ROWS, lines)


@pytest.mark.parametrize(
    "number", ["12345678901234567890123", "1700000000123456789", "1700000000.123456789", "0.30000000000000004"]
)
def test_json_numbers_keep_their_digits(log, number):
    assert read(log(LINES.replace("2.5", number))).rows[1][1] == number


def test_a_field_may_come_late_or_change_its_kind(log):
    found = read(log(LINES * 50 + '{"id": "c", "tags": [1, "é"], "it\'s \\"x\\"": ""}\n{"id": "d", "http": 404}\n'))
    last = [dict(zip(found.columns, row, strict=True)) for row in found.rows[-2:]]
    assert (last[0]["tags"], last[0]['it\'s "x"'], last[1]["http"]) == ('[1,"é"]', None, "404")


def test_a_key_need_not_be_valid_unicode(log):
    assert list(read(log(LINES + '{"\\ud800": 1}\n')).columns)[-1] == "\\ud800"


def test_large_and_small_json_lines_agree(tmp_path, monkeypatch):
    extra = '{"t": -3, "id": "q\\"\\n", "http": {"ok": false, "b": {"c": [{"k": 1}]}}, "it\'s": "", "e": {}}\n'
    path = write(tmp_path / "log.jsonl", LINES + extra)
    small = read(path)
    monkeypatch.setattr(text_files, "_LARGE_JSON", 0)
    monkeypatch.setattr(json_rows, "read_json_lines", None)
    large = read(path, list(small.columns))
    assert (large.columns, large.rows, large.lines) == (small.columns, small.rows, small.lines)


def test_a_broken_json_line_is_an_error_or_is_marked(log):
    path = log(LINES + '{"id": "b", "t": 3, "http": {"ok": tr\n[1]\n' + LINES, "log.jsonl")
    with pytest.raises(UserError, match=r"log\.jsonl, line 3: it is not valid JSON"):
        read(path)
    found = read(path, on_error="skip")
    assert (found.damaged, found.rows[-2:]) == ([("b", "3", None), (None, None, None)], ROWS)


def test_a_half_written_json_line_is_left_out_and_reported(log):
    found = read(log(LINES + '{"id": "b", "t'))
    assert found.rows == ROWS
    assert "half-written line (line 3)" in found.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(RECORDS, indent=1)[:-2], "line 15: .*not closed"),
        (json.dumps(RECORDS, indent=1).replace("2.5", "2,5"), "line 11: it is not valid JSON"),
        ('[{"a":' * 5000, "nested too deeply"),
    ],
)
def test_a_broken_json_array_is_refused(log, content, message):
    with pytest.raises(UserError, match=message):
        read(log(content), on_error="skip")


def span(**changes):
    attributes = [
        {"key": "http.status", "value": {"intValue": "503"}},
        {"key": "name", "value": {"stringValue": "its own"}},
        {"key": "tags", "value": {"arrayValue": {"values": [{"stringValue": "a"}, {"boolValue": True}]}}},
        {"key": "db", "value": {"kvlistValue": {"values": [{"key": "rows", "value": {"doubleValue": 1.5}}]}}},
    ]
    times = {"startTimeUnixNano": "1700000000000000001", "endTimeUnixNano": 1700000001999999999}
    own = {"traceId": "0a", "spanId": "01", "name": "GET", "status": {"code": 2}, "attributes": attributes}
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]}
    return {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": [own | times | changes]}]}]}


@pytest.mark.parametrize("indent", [None, 2])
def test_a_span_gives_a_start_and_an_end(tmp_path, indent):
    found = read(write(tmp_path / "spans.json", json.dumps(span(), indent=indent)))
    start, end = (dict(zip(found.columns, row, strict=True)) for row in found.rows)
    assert found.files[0].format == "otlp"
    assert {name: cell for name, cell in start.items() if cell} == {
        "trace_id": "0a",
        "time": "2023-11-14T22:13:20.000000001Z",
        "event": "start",
        "name": "GET",
        "status": "error",
        "kind": "unspecified",
        "span_id": "01",
        "service.name": "shop",
        "http.status": "503",
        "attributes.name": "its own",
        "tags": '["a",true]',
        "db.rows": "1.5",
    }
    assert end == start | {"time": "2023-11-14T22:13:21.999999999Z", "event": "end"}


def test_a_span_without_an_end_is_a_bad_row(tmp_path):
    path = write(tmp_path / "spans.jsonl", json.dumps(span(endTimeUnixNano="0")) + "\n")
    with pytest.raises(UserError, match=r"line 1: .*endTimeUnixNano"):
        read(path)
    assert read(path, ["trace_id", "event"], on_error="skip").damaged == [("0a", "end")]


XES = """<?xml version="1.0" encoding="ISO-8859-1"?>
<log xmlns="http://www.xes-standard.org/">
  <global scope="event"><string key="concept:name" value="__INVALID__"/></global>
  <trace>
    <event><string key="concept:name" value="pay &amp; café"/>
      <date key="time:timestamp" value="2026-01-01T10:00:00+01:00"/>
      <container key="cost"><float key="net" value="1.50"/></container></event>
    <string key="concept:name" value="007"/>
  </trace>
  <trace><string key="concept:name" value="007"/><event><string key="concept:name" value="ship"/></event></trace>
  <trace><string key="concept:name" value="idle"/></trace>
</log>
"""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_xes(tmp_path, pack):
    found = read(write(tmp_path / "log.xes", pack(XES.encode("latin-1"))))
    assert list(found.columns) == ["case:concept:name", "concept:name", "time:timestamp", "cost.net"]
    assert found.rows == [("007", "pay & café", "2026-01-01T10:00:00+01:00", "1.50"), ("007 #2", "ship", None, None)]
    assert found.lines == [5, 10]
    assert "1 trace with no events" in found.warnings
    assert "kept apart" in found.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XES.replace("<log ", '<!DOCTYPE log [<!ENTITY x "y">]><log '), "line 2: .*entities are never expanded"),
        (XES[:-20], "line 11: it is not valid XML"),
        ("<?xml version='1.0'?><html/>", "not an XES log"),
    ],
)
def test_bad_xes_is_refused(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(write(tmp_path / "log.xes", content))


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return save


SHEET = [
    ["Orders"],
    [],
    ["id", "time", "x", "ok"],
    ["007", datetime.datetime(2026, 1, 2, 3, 4, 5), 0.1 + 0.2, True],
    [7],
]


def test_a_sheet(book):
    found = read(book(Notes=[["Read me"]], Data=SHEET))
    assert found.rows == [("007", "2026-01-02 03:04:05", "0.3", "true"), ("7", None, None, None)]
    assert (found.lines, found.files[0].unit) == ([4, 5], "row")


def test_of_several_tables_one_must_be_chosen(book):
    path = book(May=SHEET, June=SHEET[:-1])
    with pytest.raises(UserError, match=r'"May", "June".*--sheet'):
        read(path)
    assert len(read(path, sheet="june").rows) == 1


def test_the_xlsx_extra_is_named_when_absent(book, monkeypatch):
    path = book(Data=SHEET)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(UserError, match=r"pip install '\.\[xlsx\]'"):
        read(path)


def test_parquet_structs_and_odd_names(tmp_path):
    table = pa.table({"file_index": [5, 6], " id": ["", "x"], "a": [{"b": {"c": 1}}, None], "l": [[1], None]})
    for name in ("1", "2[x]*"):
        pq.write_table(table, tmp_path / f"{name}.parquet")
    found = read(tmp_path)
    assert found.columns == {"file_index": "BIGINT", "id": "VARCHAR", "a.b.c": "BIGINT", "l": "VARCHAR"}
    assert (found.rows, found.lines) == ([(5, None, 1, "[1]"), (6, "x", None, None)] * 2, [1, 2, 1, 2])


def test_files_whose_types_disagree_lose_nothing(tmp_path):
    zoned = pa.array([1700000000123456789], pa.timestamp("ns", "Asia/Tokyo"))
    pq.write_table(pa.table({"id": [7.0], "t": zoned, "ok": [True], "x": [0.1]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"id": [2**62 + 1], "t": [5], "ok": [None], "x": [2]}), tmp_path / "b.parquet")
    write(tmp_path / "c.csv", "X,OK,T,ID\n1,no,2,007\n")
    assert read(tmp_path).rows == [
        ("7", "2023-11-14 22:13:20.123456789+00", "true", "0.1"),
        (str(2**62 + 1), "5", None, "2"),
        ("007", "2", "no", "1"),
    ]


@pytest.mark.parametrize("spoil", [lambda data: data[:-30], lambda data: data[:8] + bytes(60) + data[68:]])
def test_damaged_parquet_is_named(tmp_path, spoil):
    for name in "ab":
        pq.write_table(pa.table({"id": list(range(50))}), tmp_path / f"{name}.parquet")
    write(tmp_path / "b.parquet", spoil((tmp_path / "b.parquet").read_bytes()))
    with pytest.raises(UserError, match=r"b\.parquet is not a whole Parquet file"):
        read(tmp_path)


TABLE = pa.table({"id": ["b", "a"], "t": [1, 2]})


@pytest.mark.parametrize(
    "make",
    [
        lambda: TABLE,
        TABLE.to_reader,
        TABLE.to_pandas,
        lambda: TABLE.to_pandas().set_index("t"),
        lambda: TABLE.to_pandas().astype({"id": "category"}),
        lambda: duckdb.connect().sql("SELECT * FROM (VALUES ('b', 1), ('a', 2)) AS log(id, t)"),
    ],
)
def test_tables_in_memory(make):
    found = read(make())
    assert (found.rows, found.lines, found.files[0].size) == ([("b", 1), ("a", 2)], [1, 2], None)


def test_a_frame_of_mixed_objects_is_not_bent_to_one_type():
    frame = pd.DataFrame({"id": [7, "007", None, 10**20], "x": pd.Series([1, 2.5, True, None], dtype=object)})
    assert read(frame).rows == [("7", "1"), ("007", "2.5"), (None, "True"), (str(10**20), None)]


def test_something_that_is_no_table_is_refused():
    with pytest.raises(UserError, match="of type int"):
        read(42)


def test_a_head_that_ends_inside_a_json_line(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "HEAD_BYTES", 20)
    assert read(write(tmp_path / "log.json", LINES)).rows == ROWS
