"""A first audit file, from what the logs hold."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from blackbox.files import write_text
from blackbox.options import Options
from ingest.overview import Overview, describe_logs
from monitors.clock import UNITS
from monitors.errors import UserError
from reports.text import printable

# A period with fewer traces than this shows little, so a longer one is proposed.
_ENOUGH_TRACES = 10


def write_starter(logs: Sequence[str], options: Options, target: Path) -> None:
    if not logs or "-" in logs:
        raise UserError("--init needs logs that a later run can read again, as in: bbverify audit --init logs/")
    if os.path.lexists(target):
        raise UserError(f"{target} exists, and was left alone. Name another file with --out, such as --out new.toml.")
    overview = describe_logs(list(logs), options.files, options.columns, options.shape, options.resources)
    if overview.layout is None:
        raise UserError(overview.problems[-1])
    layout, dated = overview.layout, overview.layout.times.clock.dated
    paths = [each if Path(each).is_absolute() else os.path.relpath(each, target.parent.resolve()) for each in logs]
    # The columns are written down, so that a column added to the logs later can't change the choice.
    settings = {"path": paths if len(paths) > 1 else paths[0], **options.given(), **overview.needed}
    if layout.trace:
        settings.setdefault("trace", ",".join(layout.trace))
    if "events_from" not in settings:
        settings.setdefault("time", layout.table.time_name)

    lines = [f"# Check this: {printable(problem)}" for problem in overview.problems]
    lines += ['title = "Audit"', "", "[logs]", *(f"{key} = {_toml(value)}" for key, value in settings.items())]
    lines += ['# observed_until = "log-end"  # a trace that is silent past its deadline is late, not unknown']
    if dated:
        lines += ['# max_age = "6h"  # logs that end longer ago than this are stale', ""]
        lines += ["[history]", f'period = "{_period(overview)}"', f"timezone = {_toml(options.columns.timezone)}"]
    lines += ["", "# These properties are guesses from the data. Replace them with your own promises."]
    for number, formula in enumerate(overview.formulas[:2], 1):
        lines += ["[[property]]", f'name = "Promise {number}"', f"formula = {_toml(formula)}"]
        lines += ['# description = "Why it matters."', '# severity = "critical"', '# by = "COLUMN"'] * (number == 1)
        lines += [""]
    write_text(target, "\n".join(lines))


def _period(overview: Overview) -> str:
    days = max(1, (overview.facts.last_time - overview.facts.first_time) / UNITS["d"])
    if days < 60 or overview.traces / days >= _ENOUGH_TRACES:
        return "day"
    return "week" if 7 * overview.traces / days >= _ENOUGH_TRACES else "month"


def _toml(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    # JSON's escapes are TOML's too, but it leaves this one character out.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
