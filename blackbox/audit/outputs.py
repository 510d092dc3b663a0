"""The files that an audit writes, and its exit status."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from blackbox.files import write_text
from blackbox.result import EXIT_STATUS
from reports.html import render_page
from reports.junit import render_junit
from reports.outcomes import UNCHECKED, cumulative_of, worst
from reports.prometheus import render_prometheus
from reports.summary import render_markdown

REPORT = "report.html"
RENDERERS = {
    "junit.xml": render_junit,
    "summary.md": render_markdown,
    "metrics.prom": render_prometheus,
    REPORT: render_page,
}

# The verdicts that give a status other than 0, for each value of --fail-on.
FAIL_ON = {
    "inconclusive": (*UNCHECKED, "fails", "inconclusive"),
    "fails": (*UNCHECKED, "fails"),
    "cumulative": (*UNCHECKED, "fails"),
    "error": UNCHECKED,
    "never": (),
}


def write_outputs(document: Mapping[str, Any], folder: Path) -> None:
    """All are rendered before any is replaced. The caller holds the history's lock, so drafts here are a dead run's."""
    texts = {"result.json": json.dumps(document, indent=1, allow_nan=False) + "\n"}
    texts |= {name: render(document) for name, render in RENDERERS.items()}
    for name, text in texts.items():
        write_text(folder / name, text)
        for draft in folder.glob(f".{name}.????????.tmp"):
            draft.unlink(missing_ok=True)


def exit_status(document: Mapping[str, Any], fail_on: str, severities: Collection[str]) -> int:
    """With `severities`, only such properties' verdicts count. One that could not be checked always does."""
    counted = ["holds"]
    for checked in document["properties"]:
        if checked["verdict"] in UNCHECKED:
            counted.append(checked["verdict"])
        elif not severities or checked.get("severity") in severities:
            counted.append(((fail_on == "cumulative" and cumulative_of(checked)) or checked)["verdict"])
    verdict = worst(counted)
    return EXIT_STATUS["error" if verdict in UNCHECKED else verdict] if verdict in FAIL_ON[fail_on] else 0
