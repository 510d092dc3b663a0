"""Evidence for the terminal: each trace's reason in words, then a line for each step."""

import textwrap

from reports.text import Document, printable


def render_explanation(document: Document, *, named: bool, width: int | None = None) -> str:
    """What `bbverify explain` prints for one property. With `named`, the user chose the traces."""
    name = f"{printable(document['name'])}: " if document.get("name") else ""
    blocks = [f"{document['verdict'].upper()}  {name}{printable(document['formula'])}\n"]
    blocks[0] += _filled(document["english"], "", width)
    for operator in document["operators"]:
        part = f"For {operator['formula']}: " * (len(document["operators"]) > 1)
        blocks.append(_filled(part + _overview(operator, named=named), "", width))
        blocks += [render_example(example, width=width) for example in operator.get("examples", ())]
    if document["notes"]:
        blocks.append("\n".join(_filled(note, "", width) for note in document["notes"]))
    return "\n\n".join(blocks)


def render_example(example: Document, *, width: int | None = None) -> str:
    rows = [_cells(step) for step in example["steps"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        [
            f"  Trace {printable(example['trace_id'])}: {example['verdict']}",
            _filled(example["summary"], "    ", width),
            *("      " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        ]
    )


def _overview(operator: Document, *, named: bool) -> str:
    traces, shown = operator["traces"], len(operator.get("examples", ()))
    if not traces:
        apart = {"never_started": "never met --start-when", "outside_period": "lie outside the period"}
        reasons = [f"{operator[key]:,} {words}" for key, words in apart.items() if operator.get(key)]
        return f"There is no trace to explain{': ' * bool(reasons)}{' and '.join(reasons)}."
    counts = ", ".join(f"{operator[key]:,} {key}" for key in ("satisfied", "violated", "unknown"))
    text = f"{traces:,} trace{'s' * (traces != 1)}: {counts}."
    if named:
        return text
    if shown:
        return f"{text} The worst {f'{shown:,} follow' if shown > 1 else 'follows'}; --id TRACE explains any other."
    against = "violated" if operator["satisfied"] else "satisfied"
    return (
        f"{text} No trace is {against} or unknown, so there is no worst one. To see why for any trace, add --id TRACE."
    )


def _cells(step: Document) -> list[str]:
    place = f"{step['file']}:{step['line']}" if step.get("file") else ""
    return [printable(step["time"]), printable(place), printable(step["text"])]


def _filled(text: str, indent: str, width: int | None) -> str:
    if not width:
        return indent + printable(text)
    return textwrap.fill(
        printable(text), max(width, 40), initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
