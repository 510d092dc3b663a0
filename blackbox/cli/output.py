"""Results to standard output, warnings to standard error, and the exit status."""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from blackbox.outputs import joint_document, write_report
from blackbox.result import EXIT_STATUS, Result
from reports.terminal import render
from reports.text import printable

PANEL = "Output"
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result document as JSON.", rich_help_panel=PANEL)]
ReportFlag = Annotated[
    Path | None, typer.Option("--report", help="Also write a report page.", metavar="FILE.html", rich_help_panel=PANEL)
]

_WORST_FIRST = ("error", "fails", "inconclusive", "holds", "estimate")


def present(results: Sequence[Result], *, as_json: bool, report: Path | None = None, as_list: bool = False) -> int:
    """With `as_list`, the JSON has a list of properties even if there is only one."""
    if report:
        write_report(report, results)
    if as_json:
        print(json.dumps(joint_document(results), indent=2, allow_nan=False) if as_list else results[0].to_json())
    else:
        terminal = sys.stdout.isatty()
        colour = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        width = shutil.get_terminal_size().columns if terminal else None
        said: set[str] = set()
        for place, result in enumerate(results):
            notes = [note for note in result._document["notes"] if note not in said]
            said.update(notes)
            print("\n" * bool(place) + render({**result._document, "notes": notes}, colour=colour, width=width))
    sys.stdout.flush()
    everywhere = set.intersection(*(set(result.warnings) for result in results))
    warn(
        warning if warning in everywhere else f"{result._document.get('name')}: {warning}"
        for result in results
        for warning in result.warnings
    )
    return EXIT_STATUS[min((result.verdict for result in results), key=_WORST_FIRST.index)]


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)
