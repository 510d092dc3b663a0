"""bbverify audit: many promises at once, with reports and a history."""

import contextlib
import json
import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from blackbox.audit.audit_file import AuditFile, read_audit_file
from blackbox.cli.flags import with_options
from blackbox.options import Options, flag
from monitors.errors import UserError, listed, shown
from reports.text import printable

DEFAULT_FILE = Path("audit.toml")
DEFAULT_OUT = Path("audit-out")


@with_options("columns", "shape", "files")
def command(
    options: Options,
    paths: Annotated[
        list[str] | None, typer.Argument(help="The audit file; with --init, the logs.", metavar="FILE.toml")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            help=f"The folder for the reports. Default: {DEFAULT_OUT}. With --init, the file to write: {DEFAULT_FILE}.",
            metavar="DIR",
        ),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            "--as-of",
            help="Audit the traces that started in one period: a date, yesterday, last, or FIRST..LAST to backfill.",
            metavar="DATE",
        ),
    ] = None,
    fail_on: Annotated[
        str,
        typer.Option(
            "--fail-on",
            help="The mildest outcome that gives a status other than 0: inconclusive, fails, "
            "cumulative (fails over all periods), error, or never.",
            metavar="OUTCOME",
        ),
    ] = "inconclusive",
    severity: Annotated[
        str | None,
        typer.Option("--severity", help="Only verdicts with these severities set the status.", metavar="NAME[,NAME]"),
    ] = None,
    history: Annotated[
        Path | None, typer.Option("--history", help="The history. Default: DIR/history.duckdb.", metavar="FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print result.json in place of the summary.")] = False,
    init: Annotated[
        bool, typer.Option("--init", help="Write a first audit file for these logs. The options below are for this.")
    ] = False,
) -> int:
    """Check many named promises in one read of the logs, and write a report, files for machines, and a history.

    `bbverify audit --init logs/`

    `bbverify audit audit.toml --out reports --as-of yesterday`

    Exit status: 0 all hold, 1 one fails, 2 one is broken or the logs are missing or stale, 3 one is inconclusive.
    """
    if init:
        from blackbox.audit.starter import write_starter

        target = out or DEFAULT_FILE
        written = target if target.suffix == ".toml" else target / DEFAULT_FILE
        write_starter(paths or [], options, written)
        print(printable(f"Wrote {written}. Edit its properties, then run:"))
        print(printable(f"  bbverify audit {shlex.quote(str(written))} --out {DEFAULT_OUT}"))
        return 0
    if given := list(options.given()):
        raise UserError(f"{flag(given[0])} is only for --init. Put {given[0]} under [logs] in the audit file.")
    if paths and len(paths) > 1:
        raise UserError(f"Name one audit file, not {listed(paths)}. To start one from logs, add --init.")

    from blackbox.audit.outputs import FAIL_ON, REPORT, exit_status
    from blackbox.cli.output import warn
    from reports.summary import render_plain, warnings_of

    if fail_on not in FAIL_ON:
        raise UserError(f"--fail-on is {shown(fail_on)}; it must be one of {listed(FAIL_ON)}.")
    audit = read_audit_file(Path(paths[0]) if paths else DEFAULT_FILE)
    severities = _severities(audit, severity)
    out = out or DEFAULT_OUT
    document = _audit(audit, as_of, out, history or out / "history.duckdb")
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False), flush=True)
    else:
        print(f"{render_plain(document)}\n\nReport: {printable(str(out / REPORT))}", flush=True)
    warn(warnings_of(document))
    return exit_status(document, fail_on, severities)


def _audit(audit: AuditFile, as_of: str | None, out: Path, history: Path) -> dict[str, Any]:
    from blackbox.audit.history import open_history, write_run
    from blackbox.audit.outputs import write_outputs
    from blackbox.audit.run import run_audit

    now = datetime.now(UTC)
    asked = None if as_of is None else audit.calendar.read(as_of, now)
    if out.is_file():
        raise UserError(f"--out is {shown(out)}, which is a file. Name a folder.")
    _refuse_writing_among_logs(audit, out, out / "result.json", history)
    folder, history = out.absolute(), history.absolute()
    # Every path in the audit file, down to those in a simulator's command, starts from that file's folder.
    with contextlib.chdir(audit.path.parent), open_history(history, audit.resources) as connection:
        document, series = run_audit(audit, asked, connection, now)
        repeat = ["--as-of", audit.calendar.spell(asked[-1])] if asked else []
        document["command"] = shlex.join(["bbverify", "audit", str(audit.path), "--out", str(out), *repeat])
        write_outputs(document, folder)
        # Last, so that a run which dies before its report is out does not swallow the news of a changed verdict.
        verdicts = {each["name"]: (series.get(each["name"]), each["verdict"]) for each in document["properties"]}
        write_run(connection, asked[-1] if asked else None, verdicts)
    return document


def _severities(audit: AuditFile, given: str | None) -> list[str]:
    chosen = [] if given is None else [each.strip() for each in given.split(",")]
    known = list(dict.fromkeys(entry.labels["severity"] for entry in audit.entries if "severity" in entry.labels))
    for each in chosen:
        if each not in known:
            raise UserError(f"No property has the severity {shown(each)}. {audit.path} has {listed(known) or 'none'}.")
    return chosen


def _refuse_writing_among_logs(audit: AuditFile, *targets: Path) -> None:
    for logs in audit.logs:
        place = (audit.path.parent / Path(logs).expanduser()).resolve()
        for target in targets:
            if target.resolve().is_relative_to(place) or target.resolve().match(str(place)):
                raise UserError(
                    f"{target} is inside the logs ({shown(logs)}), so the next run would read it as one. "
                    'Write elsewhere, or narrow the path to a pattern such as "logs/*.csv".'
                )
