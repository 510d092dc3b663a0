"""A result in about ten lines, for a person who knows no statistics."""

import textwrap
from collections.abc import Iterator, Sequence

from reports.text import Document, p_value, percent, percent_range, printable

MOST_GROUPS = 10
_COLOURS = {"holds": "1;32", "fails": "1;31", "inconclusive": "1;33", "estimate": "1;36"}
_LABEL_WIDTH = 12
# With these methods, the share of runs that hit is not the estimate.
_WEIGHTED = ("splitting", "importance", "semantic")


def render(document: Document, *, colour: bool = False, width: int | None = None) -> str:
    def paint(text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if colour else text

    def fill(text: str, lead: str = "") -> str:
        if not width:
            return lead + printable(text)
        indents = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
        return textwrap.fill(printable(text), max(width, 40), break_on_hyphens=False, **indents)  # type: ignore[arg-type]

    def labelled(rows: Iterator[tuple[str, str]]) -> list[str]:
        return [fill(text, f"  {label:<{_LABEL_WIDTH}} ") for label, text in rows]

    verdict, operators = document["verdict"], document["operators"]
    name = f"{printable(document['name'])}: " if document.get("name") else ""
    heading = paint(_verdict_words(document), _COLOURS.get(verdict, "1"))
    lines = [f"{heading}  {name}{printable(document['formula'])}", fill(document["english"]), ""]
    for operator in operators:
        if len(operators) > 1:
            lines.append(f"  {printable(operator['formula'])}: {_verdict_words(operator).lower()}")
        lines += labelled(_operator_rows(operator, document, alone=len(operators) == 1))
        lines += [""] * (len(operators) > 1)
    lines += labelled(_decision_rows(document))
    if document.get("groups"):
        lines += ["", *_group_table(document["groups"])]
    if any(operator.get("examples") for operator in operators):
        from reports.evidence import render_example

        for example in (example for operator in operators for example in operator.get("examples", ())):
            lines += ["", render_example(example, width=width)]
    if document["advice"]:
        lines += ["", *map(fill, document["advice"])]
    if document["notes"]:
        lines += ["", *(paint(fill(note), "2") for note in document["notes"])]
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()


def _verdict_words(document: Document) -> str:
    words: str = document["verdict"].upper()
    if document["verdict"] == "inconclusive" and document["answer"] is not None:
        return f"{words} (leans to {'holds' if document['answer'] else 'fails'})"
    return words


def _operator_rows(operator: Document, document: Document, *, alone: bool) -> Iterator[tuple[str, str]]:
    sampling = operator.get("sampling") or {}
    if sampling.get("method") in _WEIGHTED:
        yield "Runs", f"{operator['traces']:,}"
        yield "Probability", _weighted_probability(operator)
    else:
        yield "Runs" if sampling else "Traces", _counts(operator)
        if operator["traces"]:
            interval = f"{percent_range(operator['interval'])} ({percent(operator['confidence'])} confidence)"
            yield "Share", f"{percent_range(operator['range'])} satisfy; the true rate is about {interval}"
    if not alone and operator["p_value"]:
        yield "p-value", p_value(operator)
    if sampling:
        seed = f" Seed {sampling['seed']}." if sampling.get("seed") is not None else ""
        yield "Method", f"{sampling['method']}. {sampling['guarantee']}{seed}"


def _weighted_probability(operator: Document) -> str:
    if operator["interval"][1] == 0:
        return "exactly 0"
    low, high = map(percent, operator["interval"])
    bounds = f"about {low}" if low == high else f"between {low} and {high}"
    estimate = "" if operator["estimate"] is None or low == high else f"{percent(operator['estimate'])}; "
    return f"{estimate}{bounds} ({percent(operator['confidence'])} confidence)"


def _counts(operator: Document) -> str:
    text = f"{operator['traces']:,}: " + ", ".join(
        f"{operator[key]:,} {key}" for key in ("satisfied", "violated", "unknown")
    )
    apart = {"never_started": "never started", "outside_period": "outside the period"}
    others = [f"{operator[key]:,} {words}" for key, words in apart.items() if operator.get(key)]
    return text + (f" (not counted: {', '.join(others)})" if others else "")


def _decision_rows(document: Document) -> Iterator[tuple[str, str]]:
    if document["p_value"]:
        luck = (
            "look this good if the promise were broken"
            if document["answer"]
            else "look this bad if the promise were kept"
        )
        needed = f"; a verdict needs {document['alpha']:g} or less" if document["verdict"] == "inconclusive" else ""
        yield "p-value", f"{p_value(document)}: at most the chance that traces would {luck}{needed}"
    operators = document["operators"]
    curve = operators[0].get("curve") or {}
    if len(operators) == 1 and operators[0]["formula"] == document["formula"] and curve.get("summary"):
        yield "Exploratory", curve["summary"]


def _group_table(groups: Sequence[Document]) -> list[str]:
    single, tested = len(groups[0]["operators"]) == 1, groups[0]["p_value"] is not None
    header = [",".join(groups[0]["key"]), *["verdict"] * tested, "traces"]
    header += ["satisfied", "violated", "unknown", "true rate"] * single + ["p-value", "corrected (Holm)"] * tested
    rows = [header]
    for group in groups[:MOST_GROUPS]:
        first = group["operators"][0]
        key = ",".join("(empty)" if value is None else value for value in group["key"].values())
        row = [key, *[group["verdict"]] * tested, f"{first['traces']:,}"]
        if single:
            row += [
                *(f"{first[count]:,}" for count in ("satisfied", "violated", "unknown")),
                percent_range(first["interval"]),
            ]
        rows.append(row + ([p_value(group), p_value(group, "holm_p_value")] if tested else []))
    failing = sum(group["verdict"] == "fails" for group in groups)
    title = f"  {len(groups):,} group{'s' * (len(groups) > 1)}, " + (
        f"{failing:,} failing, worst first" if tested else "lowest share first"
    )
    rest = [f"  ... and {len(groups) - MOST_GROUPS:,} more; --json has all."] * (len(groups) > MOST_GROUPS)
    return [title + ":", *table(rows), *rest]


def table(rows: Sequence[Sequence[str]], most: int = 48) -> list[str]:
    """Aligned columns of users' text, each cell cut to `most` characters."""
    cells = [
        [text if len(text := printable(cell)) <= most else text[: most - 3] + "..." for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join(cell.ljust(size) for cell, size in zip(row, widths, strict=True)).rstrip() for row in cells
    ]
