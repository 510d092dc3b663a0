"""bbverify report: render a saved result again."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from blackbox.files import write_text
from blackbox.result import SCHEMA
from monitors.errors import UserError, listed, shown
from reports.text import printable


def command(
    result: Annotated[Path, typer.Argument(help="An audit's result.json, or what --json printed.", metavar="RESULT")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            help="A file ending in .html, .md, .xml or .prom, or a folder for all four. "
            "Default: report.html beside the result.",
            metavar="PATH",
        ),
    ] = None,
) -> int:
    """Render a saved result again, without the logs."""
    import jinja2

    from blackbox.audit.outputs import RENDERERS, REPORT

    document = _read(result)
    out = out or result.with_name(REPORT)
    by_suffix = {Path(name).suffix: render for name, render in RENDERERS.items()}
    if out.is_dir() or not out.suffix:
        wanted = {out / name: render for name, render in RENDERERS.items()}
    elif out.suffix.lower() in by_suffix:
        wanted = {out: by_suffix[out.suffix.lower()]}
    else:
        raise UserError(f"--out is {shown(out)}; it must be a folder, or end in one of {listed(by_suffix)}.")
    if any(path.resolve() == result.resolve() for path in wanted):
        raise UserError(f"That would overwrite {result}. Name another file with --out.")
    try:
        texts = {path: render(document) for path, render in wanted.items()}
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, jinja2.TemplateError) as error:
        raise UserError(
            f"{result} is not a whole result document ({type(error).__name__}: {error}). Write it again with bbverify."
        ) from None
    for path, text in texts.items():
        write_text(path, text)
        print(printable(str(path)))
    return 0


def _read(path: Path) -> dict[str, Any]:
    remedy = "Give an audit's result.json, or the output of --json."
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise UserError(f"Can't read {path}: {error.strerror}. {remedy}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not JSON: {error}. {remedy}") from None
    if not isinstance(document, dict) or not isinstance(document.get("schema"), int):
        raise UserError(f"{path} is not a result of bbverify. {remedy}")
    if document["schema"] > SCHEMA:
        raise UserError(f"{path} has schema {document['schema']}, and this bbverify knows {SCHEMA}. Upgrade bbverify.")
    return document
