"""One trace's evidence for the terminal: the reason in words, then a line for each step."""

import textwrap

from reports.text import Document, printable


def render_example(example: Document, *, width: int | None = None) -> str:
    summary = printable(example["summary"])
    lines = [f"  Trace {printable(example['trace_id'])}: {example['verdict']}"]
    if width:
        lines += textwrap.wrap(summary, max(width, 40), initial_indent="    ", subsequent_indent="    ")
    else:
        lines.append(f"    {summary}")
    rows = [_cells(step) for step in example["steps"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["      " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


def _cells(step: Document) -> list[str]:
    place = f"{step['file']}:{step['line']}" if step.get("file") else ""
    return [printable(step["time"]), printable(place), printable(step["text"])]
