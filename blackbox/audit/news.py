"""What changed since the last run, as the audit document lists it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from blackbox.audit.history import LastRun
from reports.outcomes import OUTCOMES, amount, change_text

RECENT_PERIODS = 14

Document = Mapping[str, Any]


def list_changes(properties: Sequence[Document], series: Mapping[str, str], last: LastRun | None) -> list[Document]:
    """What got worse comes first; within that, the newest."""
    changes: list[Document] = []
    for checked in properties:
        changes += _since_last_run(checked, series.get(checked["name"]), last) if last else []
        changes += _in_history(checked) if "history" in checked else []
    names = {checked["name"] for checked in properties}
    for name in last.verdicts if last else ():
        if name not in names:
            changes.append(_change(name, "removed", "It is no longer in the audit."))
    changes.sort(key=lambda change: change["period"] or "~", reverse=True)
    return sorted(changes, key=lambda change: (True, False, None).index(change["worse"]))


def _since_last_run(checked: Document, series: str | None, last: LastRun) -> Iterator[Document]:
    name, verdict = checked["name"], checked["verdict"]
    if name not in last.verdicts:
        yield _change(name, "added", "It is new in the audit.")
        return
    series_before, before = last.verdicts[name]
    if series and series_before and series != series_before:
        yield _change(name, "redefined", "Its formula or options changed, so it starts a new series.")
    elif before != verdict:
        when = f"for {last.label}" if last.label else "in the last run"
        text = f"It {OUTCOMES[verdict].one} now. The outcome {when} was “{OUTCOMES[before].label.lower()}”."
        order = list(OUTCOMES)
        # To learn that a property fails is no improvement on not knowing.
        worse = verdict == "fails" or order.index(verdict) < order.index(before)
        yield _change(name, "verdict", text, worse=worse)


def _in_history(checked: Document) -> Iterator[Document]:
    history = checked["history"]
    labels = [period["period"] for period in history["periods"]]
    stop = labels.index(history["current"]) + 1 if history["current"] in labels else len(labels)
    for shift in history["changes"]:
        if shift["period"] in labels[max(0, stop - RECENT_PERIODS) : stop]:
            text = change_text(shift, history["length"], len(checked["operators"]))
            yield _change(checked["name"], "shift", text, shift["period"], shift["worse"])
    if history["settled"]:
        text = f"This run settled {amount(history['settled'], 'trace')} that an earlier one had left unknown."
        yield _change(checked["name"], "settled", text)


def _change(name: str, kind: str, text: str, period: str | None = None, worse: bool | None = None) -> Document:
    return {"property": name, "kind": kind, "period": period, "worse": worse, "text": text}
