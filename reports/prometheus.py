"""Gauges in Prometheus's text format, for node_exporter's textfile collector or a Pushgateway."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from reports.outcomes import OUTCOMES, cumulative_of, failing_groups, name_of, properties_of, title_of
from reports.text import Document, printable

Sample = tuple[str, Mapping[str, str], float]

_HELP = {
    "run_timestamp_seconds": "When the audit ran.",
    "period_end_timestamp_seconds": "When the audited period ended.",
    "verdict": "1 for the property's verdict, 0 for the others.",
    "cumulative_verdict": "1 for the verdict of all periods together, 0 for the others.",
    "p_value": "The upper end of the p-value, after Holm's correction across the properties.",
    "failing_groups": "Groups for which the property fails.",
    "changes": "Significant changes from earlier periods in this run's period.",
    "traces": "Traces by their verdict.",
    "probability": "The estimate of the probability, and the ends of its interval.",
    "threshold": "The probability that the property names.",
}


def render_prometheus(document: Document) -> str:
    lines: dict[str, list[str]] = {name: [] for name in _HELP}
    for name, labels, value in _samples(document):
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in {"audit": title_of(document), **labels}.items())
        lines[name].append(f"bbverify_{name}{{{pairs}}} {value + 0!r}\n")
    return "".join(
        f"# HELP bbverify_{name} {_HELP[name]}\n# TYPE bbverify_{name} gauge\n{''.join(samples)}"
        for name, samples in lines.items()
        if samples
    )


def _samples(document: Document) -> Iterator[Sample]:
    if "generated_at" in document:
        yield "run_timestamp_seconds", {}, datetime.fromisoformat(document["generated_at"]).timestamp()
    if document.get("period"):
        yield "period_end_timestamp_seconds", {}, datetime.fromisoformat(document["period"]["end"]).timestamp()
    for checked in properties_of(document):
        own = {"property": name_of(checked), **({"severity": checked["severity"]} if checked.get("severity") else {})}
        for verdict in OUTCOMES:
            yield "verdict", {**own, "verdict": verdict}, checked["verdict"] == verdict
        if checked.get("error"):
            continue
        if cumulative := cumulative_of(checked):
            for verdict in ("holds", "fails", "inconclusive", "estimate"):
                yield "cumulative_verdict", {**own, "verdict": verdict}, cumulative["verdict"] == verdict
            history = checked["history"]
            yield "changes", own, sum(change["period"] == history["current"] for change in history["changes"])
        if ends := checked.get("holm_p_value") or checked["p_value"]:
            yield "p_value", own, float(ends[1])
        if "groups" in checked:
            yield "failing_groups", own, len(failing_groups(checked))
        for index, operator in enumerate(checked["operators"]):
            yield from _operator_samples(operator, {**own, "operator": str(index)})


def _operator_samples(operator: Document, own: Mapping[str, str]) -> Iterator[Sample]:
    for verdict in ("satisfied", "violated", "unknown"):
        yield "traces", {**own, "verdict": verdict}, int(operator[verdict])
    for figure, value in zip(("estimate", "low", "high"), (operator["estimate"], *operator["interval"]), strict=True):
        if value is not None:
            yield "probability", {**own, "figure": figure}, float(value)
    if operator["threshold"] is not None:
        yield "threshold", own, float(operator["threshold"])


def _escaped(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"')
