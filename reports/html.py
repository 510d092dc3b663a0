"""The report as one HTML file without scripts or links to anything outside it, or as a fragment for a notebook."""

import functools
import hashlib
import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import jinja2
from markupsafe import Markup

from reports import charts, outcomes, text
from reports.scale import scale_for
from reports.summary import warnings_of
from reports.text import Document

# Limits for the whole page, shared among its properties, which keep it small. The result document has the rest.
MOST_GROUP_ROWS = 3000
MOST_EXAMPLES = 200
MOST_FILES = 1000
LONGEST_TEXT = 2000


def render_page(document: Document) -> str:
    """The page of an audit, or of a single check."""
    return _render("page.html", document, "r")


def render_fragment(document: Document) -> str:
    """The same content for a notebook. Its styles apply only inside it, and its ids differ from another result's."""
    digest = hashlib.sha256(json.dumps(document, default=str).encode()).hexdigest()
    return _render("fragment.html", document, f"bbv{digest[:8]}")


def _render(template: str, document: Document, prefix: str) -> str:
    properties = outcomes.properties_of(document)
    grouped = sum(len(checked["operators"]) for checked in properties if checked.get("groups"))
    operators = sum(len(checked["operators"]) for checked in properties)
    return (
        _environment()
        .get_template(template)
        .render(
            document=document,
            properties=properties,
            is_audit="properties" in document,
            anchors={outcomes.name_of(checked): f"{prefix}-{index}" for index, checked in enumerate(properties)},
            prefix=prefix,
            inputs=_distinct([checked.get("inputs") for checked in properties]),
            most_groups=max(10, MOST_GROUP_ROWS // max(grouped, 1)),
            most_examples=max(1, MOST_EXAMPLES // max(operators, 1)),
            most_files=MOST_FILES,
        )
    )


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"), autoescape=True, finalize=_shown, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(
        charts=charts,
        say=outcomes,
        text=text,
        scale_for=scale_for,
        warnings_of=warnings_of,
        fault_map=_fault_map,
        step_places=_step_places,
    )
    environment.filters.update(number=_number, size=_size, moment=_moment, plain=_plain)
    return environment


def _shown(value: object) -> object:
    """Every value passes through here, so that no control character reaches the page."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    cut = value if len(value) <= LONGEST_TEXT else value[:LONGEST_TEXT] + "…"
    return text.printable(cut, keep_lines=True)


def _distinct(inputs: Sequence[Document | None]) -> list[Document]:
    found: list[Document] = []
    for each in inputs:
        if each and each not in found:
            found.append(each)
    return found


def _fault_map(fault_map: Any) -> Markup:
    from reports.fault_map import render_svg

    return Markup(render_svg(fault_map))


def _step_places(steps: Sequence[Document]) -> list[tuple[float, int]]:
    """Where an example's steps fall along its timeline, in percent, and in which lane, so that close ones show."""
    offsets = [step["offset"] or 0 for step in steps]
    first, last = min(0, *offsets), max(0, *offsets)
    taken = dict.fromkeys((0, -1, 1), -100.0)
    places = []
    for offset in offsets:
        place = round(100 * (offset - first) / (last - first or 1), 2)
        lane = next((lane for lane in taken if place - taken[lane] > 6), min(taken, key=taken.__getitem__))
        taken[lane] = place
        places.append((place, lane))
    return places


def _number(value: float) -> str:
    if isinstance(value, int) or 1000 <= abs(value) < 1e15:
        return f"{value:,.0f}" if isinstance(value, float) else f"{value:,}"
    return f"{value:.4g}"


def _plain(value: object) -> str:
    """Any value of a document as text."""
    if isinstance(value, str):
        return value
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _size(size: int | None) -> str:
    if size is None:
        return "in memory"
    return f"{size:,} bytes"


def _moment(value: object) -> str:
    """An ISO 8601 time as people write it; anything else as it is."""
    if not isinstance(value, str) or "T" not in value:
        return _plain(value)
    try:
        datetime.fromisoformat(value)
    except ValueError:
        return value
    return value.replace("T", " ").replace("Z", " UTC").replace("+00:00", " UTC")
