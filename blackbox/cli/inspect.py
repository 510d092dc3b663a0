"""`bbverify inspect`: what the logs hold, and a command to start from."""

import json
import shlex
from collections import Counter
from typing import Annotated, Any

import typer

from blackbox.cli.flags import with_options
from blackbox.cli.output import JsonFlag
from blackbox.logs.remarks import file_keys
from blackbox.options import Options, flag
from blackbox.result import EXIT_STATUS, SCHEMA
from ingest.overview import Overview, describe_logs
from monitors.errors import counted
from reports.terminal import table
from reports.text import printable

MOST_COLUMNS = 40


@with_options("columns", "shape", "files", "memory_limit", "threads", "temp_dir")
def command(
    options: Options,
    logs: Annotated[list[str], typer.Argument(metavar="LOGS...", help="Files, folders, globs, a store, or -.")],
    as_json: JsonFlag = False,
) -> int:
    """Show the columns, the chosen id and time, the traces, the problems found, and a command to start from."""
    overview = describe_logs(logs, options.files, options.columns, options.shape, options.resources)
    document = _document(overview, logs, options)
    print(json.dumps(document, indent=2) if as_json else "\n".join(_lines(document, overview)))
    return 0 if overview.layout else EXIT_STATUS["error"]


def _document(overview: Overview, logs: list[str], options: Options) -> dict[str, Any]:
    layout = overview.layout
    flags = [
        word
        for name, value in {**options.given(), **overview.needed}.items()
        for item in (value if isinstance(value, list) else [value])
        for word in ([flag(name)] if item is True else [flag(name), str(item)])
    ]
    return {
        "schema": SCHEMA,
        **file_keys(overview.files, overview.skipped),
        "columns": [{"name": each.name, "kind": each.kind, "examples": each.examples} for each in overview.columns],
        "trace_column": (",".join(layout.trace) or None) if layout else None,
        "time_column": layout.table.time_name if layout else None,
        "rows": overview.facts.rows if layout else None,
        "traces": overview.traces if layout else None,
        "events": overview.events,
        "problems": overview.problems,
        "command": shlex.join(["bbverify", *logs, overview.formulas[0], *flags]) if overview.formulas else None,
    }


def _lines(document: dict[str, Any], overview: Overview) -> list[str]:
    formats = ", ".join(f"{count:,} {name}" for name, count in Counter(file.format for file in overview.files).items())
    lines = [f"Files     {formats}"]
    lines += [f"          skipped {printable(file.path)}: {printable(file.reason)}" for file in overview.skipped[:10]]
    lines += [f"          and {len(overview.skipped) - 10:,} more skipped"] * (len(overview.skipped) > 10)
    if layout := overview.layout:
        clock, facts = layout.times.clock, overview.facts
        lines.append(f"Traces    {counted(overview.traces, 'trace')} in {counted(facts.rows, 'row')}")
        if overview.lengths:
            lines.append(
                "Length    {:,} to {:,} rows, typically {:,}".format(*(overview.lengths[at] for at in (0, 2, 1)))
            )
            lines.append(
                "Duration  {} to {}, typically {}".format(
                    *(clock.duration_text(overview.durations[at]) for at in (0, 2, 1))
                )
            )
        if facts.first_time <= facts.last_time:
            lines.append(f"Period    {clock.time_text(facts.first_time)} to {clock.time_text(facts.last_time)}")
        lines += map(printable, layout.notes())
    rows = [[column.name, column.kind, ", ".join(column.examples)] for column in overview.columns[:MOST_COLUMNS]]
    lines += ["", "Columns, as their first rows look:", *table(rows, 70)]
    lines += [f"  and {len(overview.columns) - MOST_COLUMNS:,} more; --json has all"] * (
        len(overview.columns) > MOST_COLUMNS
    )
    if layout and overview.events:
        lines += ["", f"Commonest values of {printable(layout.event[0])}:"]
        lines += table([[value, f"{count:,}"] for value, count in overview.events.items()], 70)
    lines += ["", "Problems:" if overview.problems else "No problems found in the files, ids and times."]
    lines += [f"  {printable(problem)}" for problem in overview.problems]
    if document["command"]:
        lines += ["", "A command to start from:", f"  {printable(document['command'])}"]
    return lines
