"""Results as files: the verdict of each trace, and the HTML report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from blackbox.files import replacing, write_text
from blackbox.options import Options
from blackbox.result import SCHEMA, Result, verdict_table
from blackbox.version import VERSION
from monitors.errors import UserError


def joint_document(results: Sequence[Result]) -> dict[str, Any]:
    return {"schema": SCHEMA, "version": VERSION, "properties": [result.to_dict() for result in results]}


def check_verdicts_path(path: Path, logs: object, options: Options) -> None:
    """Before the work is done, not after."""
    if logs is None and options.sampling.attached and not options.sampling.save_traces:
        raise UserError("Simulated runs are not kept, so they have no ids for --verdicts. Add --save-traces DIR.")
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise UserError(f"--verdicts is {path}; the name must end in .csv or .parquet.")


def write_verdicts(path: Path, results: Sequence[Result]) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc

    _refuse_input(path, results)
    tables = [verdict_table(result) for result in results]
    if len(tables) > 1:
        names = [result._document.get("name", result._document["formula"]) for result in results]
        tables = [
            each.append_column("property", pa.repeat(name, len(each))) for each, name in zip(tables, names, strict=True)
        ]
    table = pa.concat_tables(tables)
    with replacing(path) as draft:
        if path.suffix.lower() == ".parquet":
            import pyarrow.parquet

            pyarrow.parquet.write_table(table, draft)
            return
        import pyarrow.csv

        for place, column in enumerate(table.schema):
            if column.type == pa.string():
                # A spreadsheet would run such a cell as a formula. The apostrophe is its mark for text.
                marked = pc.replace_substring_regex(table[place], r"^([=@\t\r]|[+-](?s:.)*[^0-9.])", r"'\1")
                table = table.set_column(place, column, marked)
        pyarrow.csv.write_csv(table, draft)


def write_report(path: Path, results: Sequence[Result]) -> None:
    from blackbox.audit.fingerprint import add_hashes
    from reports.html import render_page

    _refuse_input(path, results)
    document = joint_document(results)
    for each in document["properties"]:
        add_hashes(each)
    write_text(path, render_page(document if len(results) > 1 else document["properties"][0]))


def _refuse_input(path: Path, results: Sequence[Result]) -> None:
    files = {file["path"] for result in results for file in result._document.get("inputs", {}).get("files", ())}
    if path.exists() and any(Path(file).exists() and path.samefile(file) for file in files):
        raise UserError(f"{path} is one of the logs, and would be overwritten. Choose another name.")
