"""An audit in a few lines: Markdown for a CI summary or a chat message, and plain text for a terminal or a mail."""

import re

from reports.outcomes import (
    OUTCOMES,
    UNCHECKED,
    attention,
    cumulative_of,
    finding,
    headline,
    name_of,
    p_value_text,
    period_text,
    properties_of,
    share,
    target,
    title_of,
)
from reports.text import Document, printable

MOST_CHANGES = 10


def render_markdown(document: Document) -> str:
    lines = [f"## {_literal(_heading(document))}", ""]
    if urgent := attention(document):
        lines += ["**Needs attention**", ""]
        lines += [f"- **{_literal(name_of(each))}**: {_literal(' '.join(reasons))}" for each, reasons in urgent] + [""]
    if changes := _changes(document):
        lines += ["**What changed**", "", *(f"- {_literal(change)}" for change in changes), ""]
    lines += ["| Verdict | Property | Measured | Target | p-value | Cumulative |", "|---|---|---|---|---|---|"]
    for checked in properties_of(document):
        operators = [] if checked["verdict"] in UNCHECKED else checked["operators"]
        cumulative = cumulative_of(checked)
        cells = [
            _verdict(checked),
            name_of(checked),
            "; ".join(map(share, operators)),
            "; ".join(map(target, operators)),
            p_value_text(checked),
            _verdict(cumulative) if cumulative else "",
        ]
        lines.append(f"| {' | '.join(map(_literal, cells))} |")
    if warnings := warnings_of(document):
        lines += ["", "**Warnings**", "", *(f"- {_literal(warning)}" for warning in warnings)]
    return "\n".join(lines) + "\n"


def render_plain(document: Document) -> str:
    reasons = {id(checked): sentences for checked, sentences in attention(document)}
    lines = [_heading(document), ""]
    for checked in properties_of(document):
        lines.append(f"{OUTCOMES[checked['verdict']].label.upper():<13} {name_of(checked)}")
        sentences = checked["error"].split("\n") if checked.get("error") else reasons.get(id(checked))
        lines += [f"{'':<13} {sentence}" for sentence in sentences or [finding(checked)]]
    if changes := _changes(document):
        lines += ["", "What changed:", *(f"  {change}" for change in changes)]
    return "\n".join(map(printable, lines))


def warnings_of(document: Document) -> list[str]:
    """Each warning once, with the property's name unless all share it."""
    checked = [each for each in properties_of(document) if "warnings" in each]
    found = list(document.get("warnings", [])) if "properties" in document else []
    for each in checked:
        for warning in each["warnings"]:
            shared = all(warning in other["warnings"] for other in checked if other["operators"])
            found.append(warning if shared else f"{name_of(each)}: {warning}")
    return list(dict.fromkeys(found))


def _heading(document: Document) -> str:
    return f"{', '.join(filter(None, [title_of(document), period_text(document)]))}: {headline(document)}"


def _changes(document: Document) -> list[str]:
    changes = [
        f"{change['property']}{', ' + change['period'] if change['period'] else ''}: {change['text']}"
        for change in document.get("changes", [])
    ]
    rest = len(changes) - MOST_CHANGES
    return changes[:MOST_CHANGES] + ([f"{rest:,} more are in the report."] if rest > 0 else [])


def _verdict(checked: Document) -> str:
    outcome = OUTCOMES[checked["verdict"]]
    return f"{outcome.mark} {outcome.label}"


def _literal(text: str) -> str:
    """Text that Markdown shows as it is: no markup, no link, no list, and no mention that would call someone."""
    escaped = re.sub(r"[\\`*_\[\]|~#$]|^[-+]|(?<=www)\.|:(?=//)", r"\\\g<0>", printable(text).strip())
    escaped = re.sub(r"^(\d+)([.)])(?=\s|$)", r"\1\\\2", escaped)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "@&#8203;")
