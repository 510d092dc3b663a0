"""JUnit XML: a test case for each property. Only `holds` and estimates pass; an inconclusive one is skipped."""

from xml.etree import ElementTree

from reports.outcomes import OUTCOMES, UNCHECKED, attention, finding, name_of, p_value_text, properties_of, title_of
from reports.text import Document, printable

_ELEMENTS = {"fails": "failure", "inconclusive": "skipped", **dict.fromkeys(UNCHECKED, "error")}


def render_junit(document: Document) -> str:
    properties = properties_of(document)
    kinds = [_ELEMENTS.get(checked["verdict"]) for checked in properties]
    title = printable(title_of(document))
    totals = {
        "name": title,
        "tests": str(len(properties)),
        "failures": str(kinds.count("failure")),
        "errors": str(kinds.count("error")),
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, skipped=str(kinds.count("skipped")))
    if "generated_at" in document:
        suite.set("timestamp", printable(document["generated_at"][:19]))
    reasons = {id(checked): sentences for checked, sentences in attention(document)}
    for checked, kind in zip(properties, kinds, strict=True):
        case = ElementTree.SubElement(suite, "testcase", name=printable(name_of(checked)), classname=title)
        summary = f"{OUTCOMES[checked['verdict']].label}: {finding(checked)}"
        lines = [
            checked["formula"],
            checked.get("english"),
            *([checked["error"]] if checked.get("error") else reasons.get(id(checked), [finding(checked)])),
        ]
        lines += [f"p-value: {p_value_text(checked)}" if p_value_text(checked) else None, *checked.get("warnings", [])]
        detail = printable("\n".join(filter(None, lines)), keep_lines=True)
        if kind:
            ElementTree.SubElement(case, kind, message=printable(summary), type=checked["verdict"]).text = detail
        else:
            ElementTree.SubElement(case, "system-out").text = detail
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
