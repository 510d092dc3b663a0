"""OpenTelemetry traces in OTLP JSON. A span gives two rows, one for its start and one for its end."""

import functools
from datetime import UTC, datetime
from typing import Any

from ingest.formats.json_rows import as_json
from ingest.formats.spool import Sink
from monitors.errors import shown

# The collector's and the protocol's spellings, and Grafana Tempo's.
BATCH_KEYS = ("resourceSpans", "resource_spans", "batches")

_STATUSES = ("unset", "ok", "error")
_KINDS = ("unspecified", "internal", "server", "client", "producer", "consumer")
_OWN = ("trace_id", "time", "event", "name", "status", "kind", "span_id", "parent_span_id")


def take_spans(line: int, batch: dict[str, Any], sink: Sink) -> None:
    sink.declare(_OWN)
    if batch and not any(key in batch for key in (*BATCH_KEYS, "resourceLogs", "resourceMetrics")):
        sink.bad_row(line, 'an OTLP batch must have "resourceSpans", and this has none.')
        return
    try:
        for resource in _field(batch, *BATCH_KEYS) or []:
            shared = _attributes(resource.get("resource") or {})
            for scope in _field(resource, "scopeSpans", "scope_spans", "instrumentationLibrarySpans") or []:
                for span in scope.get("spans") or []:
                    _take_span(line, span, shared, sink)
    except (AttributeError, TypeError, KeyError):
        sink.refuse(line, "the batch is not laid out as OTLP: resourceSpans, then scopeSpans, then spans.")


def _take_span(line: int, span: dict[str, Any], shared: dict[str, str], sink: Sink) -> None:
    status = span.get("status") or {}
    cells = {
        "trace_id": _text(_field(span, "traceId", "trace_id")),
        "time": "",
        "event": "",
        "name": _text(span.get("name")),
        "status": _word(status.get("code"), _STATUSES),
        "kind": _word(span.get("kind"), _KINDS),
        "span_id": _text(_field(span, "spanId", "span_id")),
        "parent_span_id": _text(_field(span, "parentSpanId", "parent_span_id")),
    }
    if status.get("message"):
        cells["status_message"] = _text(status["message"])
    for key, value in (shared | _attributes(span)).items():
        cells[f"attributes.{key}" if key.lower() in (*_OWN, "status_message") else key] = value
    for event in ("start", "end"):
        written = _text(_field(span, f"{event}TimeUnixNano", f"{event}_time_unix_nano"))
        sound = written.isascii() and written.isdigit() and len(written) < 20 and int(written) > 0
        cells.update(time=_iso(int(written)) if sound else "", event=event)
        if sound:
            sink.row(line, tuple(cells), list(cells.values()))
        else:
            problem = f"span {shown(cells['span_id'])} has {shown(written)} for {event}TimeUnixNano, which is no time."
            sink.bad_row(line, problem, tuple(cells), list(cells.values()))


def _attributes(owner: dict[str, Any], member: str = "attributes", prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for pair in owner.get(member) or []:
        value = pair.get("value") or {}
        if inner := _field(value, "kvlistValue", "kvlist_value"):
            cells |= _attributes(inner, "values", f"{prefix}{pair['key']}.")
        else:
            cells[prefix + pair["key"]] = _text(_plain(value))
    return cells


def _plain(value: dict[str, Any]) -> Any:
    inner = next(iter(value.values()), None)
    if isinstance(inner, dict) and _field(value, "arrayValue", "array_value") is not None:
        return [_plain(item) for item in inner.get("values") or []]
    return inner


def _field(owner: dict[str, Any], *spellings: str) -> Any:
    return next((owner[key] for key in spellings if key in owner), None)


def _text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else as_json(value)


def _word(code: Any, words: tuple[str, ...]) -> str:
    """An enumeration comes as a number, as a name such as STATUS_CODE_ERROR, or not at all."""
    text = _text(code) or "0"
    return {str(number): word for number, word in enumerate(words)}.get(text, text.rpartition("_")[2].lower())


def _iso(nanoseconds: int) -> str:
    seconds, rest = divmod(nanoseconds, 10**9)
    return f"{_second(seconds)}.{rest:09d}Z"


@functools.lru_cache(maxsize=4096)
def _second(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
