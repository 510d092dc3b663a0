"""The reports, read back by independent parsers and by a browser."""

import copy
import csv
import hashlib
import html.parser
import json
import re
import runpy
import select
import shutil
import subprocess
from subprocess import DEVNULL, PIPE

import jsonschema
import junitparser
import pytest
from markdown_it import MarkdownIt
from prometheus_client.parser import text_string_to_metric_families

import blackbox
from blackbox.audit.fingerprint import add_hashes
from blackbox.cli.main import run
from reports.html import render_fragment, render_page
from reports.scale import scale_over
from reports.summary import render_plain
from reports.text import printable

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "a|b \\| `c` *d* _e_ ~~f~~ [g](h) ![i](j) $k$ &amp; {{ 7*7 }} ]]>",
    "\"double\" 'single' \\n back\\",
    "\x1b[31mred\x07\u202e\nbbverify_verdict 1",
]


@pytest.fixture(scope="module")
def demo(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    runpy.run_path(root / "examples/nightly/generate.py")["write_logs"](folder / "logs")
    shutil.copy(root / "examples/nightly/audit.toml", folder)
    assert run(["audit", f"{folder}/audit.toml", "--out", f"{folder}/out", "--as-of", "2026-03-01..2026-03-14"]) == 1
    return folder / "out"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """An audit whose names, ids, groups and cells are all AWKWARD. Its properties fail, hold, waver and break."""
    folder = tmp_path_factory.mktemp("awkward")
    with (folder / "<i>log.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "time", "event", "<b>"])
        for day, text in enumerate(AWKWARD, 1):
            writer.writerows([text, f"2026-03-0{day}T{hour}:00:00", text, text] for hour in (10, 12))
    formulas = [f'P>={bound} [ F<=1h event="=1+1" ]' for bound in (0.999, 0.001, 0.2)]
    formulas += ['P=? [ F<=1h event~"<script>" ]', "P>=0.5 [ F `<script>`>1 ]"]
    lines = [f"title = {json.dumps(AWKWARD[3])}", "[logs]", "path = '<i>log.csv'", "trace = 'id'", "by = '<b>'"]
    for text, formula in zip(AWKWARD, formulas, strict=True):
        lines += ["[[property]]", f"formula = {json.dumps(formula)}", "examples = 5"]
        lines += [f"{key} = {json.dumps(text)}" for key in ("name", "description", "severity")]
    (folder / "audit.toml").write_text("\n".join(lines))
    assert run(["audit", f"{folder}/audit.toml", "--out", f"{folder}/out"]) == 2
    return folder / "out"


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


class Parsed(html.parser.HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.ids, self.text = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, data):
        self.text += data


def test_the_demo_finds_the_planted_night_and_group_and_nothing_else(demo):
    properties = result_in(demo)["properties"]
    changes = [(each["name"], it["period"], it["group"]) for each in properties for it in each["history"]["changes"]]
    late = "Orders leave within 90 minutes"
    assert changes == [(late, "2026-03-14", None), (late, "2026-03-14", {"region": "west"})]
    assert (properties[2]["verdict"], properties[2]["history"]["cumulative"]["verdict"]) == ("inconclusive", "holds")
    top = Parsed((demo / "report.html").read_text()).text.partition("Recent days")[0]
    assert "2026-03-14 For region = west, the share that satisfies fell" in top


def test_the_schema_accepts_results_and_refuses_a_wrong_one(root, demo, awkward):
    schema = json.loads((root / "reports/result.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    validator, document = jsonschema.Draft202012Validator(schema), result_in(demo)
    for each in (document, document["properties"][0], result_in(awkward)):
        validator.validate(each)
    document["properties"][0]["history"]["periods"][0]["operators"][0]["violated"] = -1
    assert not validator.is_valid(document)


def test_awkward_values_stay_text_in_the_page(awkward):
    markup = (awkward / "report.html").read_text()
    page = Parsed(markup)
    assert not {"script", "img"} & set(page.tags) and "<i>log" not in markup
    assert not re.search("[\x00-\x09\x1b\u202e]", markup)
    for text in AWKWARD:
        assert page.text.count(printable(text, keep_lines=True)) >= 5
    assert len(page.ids) == len(set(page.ids))


def test_junit_is_read_by_another_parser(awkward):
    [suite] = junitparser.JUnitXml.fromfile(str(awkward / "junit.xml"))
    assert [case.name for case in suite] == list(map(printable, AWKWARD))
    kinds = [[type(result).__name__ for result in case.result] for case in suite]
    assert kinds == [["Failure"], [], ["Skipped"], [], ["Error"]]
    assert (suite.tests, suite.failures, suite.errors, suite.skipped) == (5, 1, 1, 1)


def test_metrics_are_read_by_another_parser(awkward):
    families = text_string_to_metric_families((awkward / "metrics.prom").read_text())
    samples = [sample for family in families for sample in family.samples]
    assert len({(sample.name, str(sample.labels)) for sample in samples}) == len(samples)
    raised = [sample.labels for sample in samples if sample.name == "bbverify_verdict" and sample.value]
    assert [labels["property"] for labels in raised] == list(map(printable, AWKWARD))
    assert [labels["verdict"] for labels in raised] == ["fails", "holds", "inconclusive", "estimate", "error"]
    assert [sample.value for sample in samples if sample.name == "bbverify_traces"][:3] == [1, 4, 0]


def test_awkward_values_stay_text_in_markdown_and_the_terminal(awkward):
    reader = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    rendered = reader.render((awkward / "summary.md").read_text())
    page = Parsed(rendered)
    assert set(page.tags) <= {"h2", "p", "strong", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    cells = [html.unescape(cell) for cell in re.findall("<td>(.*)</td>", rendered)]
    assert cells[1::6] == list(map(printable, AWKWARD))
    plain = render_plain(result_in(awkward))
    assert "\x1b" not in plain and all(printable(text) in plain for text in AWKWARD)


def test_report_renders_the_same_files_from_the_result_alone(awkward, tmp_path, cli):
    shutil.copy(awkward / "result.json", tmp_path)
    assert cli("report", tmp_path / "result.json", "--out", tmp_path).status == 0
    for name in ("report.html", "junit.xml", "summary.md", "metrics.prom"):
        assert (tmp_path / name).read_text() == (awkward / name).read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,time", "is not JSON"),
        ("[1]", "not a result"),
        ('{"schema": 2}', "Upgrade"),
        ('{"schema": 1}', "not a whole result"),
        ('{"schema": 1, "properties": []}', "not a whole result"),
    ],
)
def test_report_refuses_what_is_no_result(tmp_path, cli, text, words):
    (tmp_path / "result.json").write_text(text)
    ran = cli("report", tmp_path / "result.json")
    assert ran.status == 2 and words in ran.err and not (tmp_path / "report.html").exists()


def test_a_single_check_has_the_same_page_and_a_notebook_view_that_styles_only_itself(root, tmp_path, cli):
    logs, formula = root / "sample_logs/queue", "P>=0.1 [ F<=5 full ]"
    ran = cli(logs, formula, "--json", "--report", tmp_path / "check.html")
    page = Parsed((tmp_path / "check.html").read_text())
    assert ran.document["english"] in page.text and "svg" in page.tags and re.search("[0-9a-f]{64}", page.text)
    fragment = blackbox.verify(logs, formula)._repr_html_()
    assert not {"html", "body", "script"} & set(Parsed(fragment).tags)
    [style] = re.findall("<style.*?>(.*?)</style>", fragment, re.DOTALL)
    rules = re.findall(r"([^{}]+)\{", re.sub(r"/\*.*?\*/|\([^()]*\)", "", style))
    assert all(each.strip().startswith((".bbv", "@")) for rule in rules for each in rule.split(","))


def test_a_hash_is_of_the_bytes_that_were_read(tmp_path):
    (tmp_path / "log").write_text("read, then appended")
    path = str(tmp_path / "log")
    files = [{"path": path, "bytes": 4}, {"path": path, "bytes": 99}, {"path": path, "bytes": 4, "store": "x.duckdb"}]
    add_hashes({"inputs": {"files": files}})
    assert [file.get("sha256") for file in files] == [hashlib.sha256(b"read").hexdigest(), None, None]


def test_a_rare_event_shows_its_estimate_and_not_the_share_of_steered_runs(demo):
    checked = result_in(demo)["properties"][1]
    levels = [{"score": 1, "probability": 0.1, "reached": 0.1}, {"score": None, "probability": 0, "reached": 0}]
    sampling = {"method": "splitting", "guarantee": "Unbiased.", "seed": 12345, "levels": levels}
    figures = {"estimate": 1.5e-11, "interval": [1e-11, 2e-11], "comparison": "<=", "threshold": 1e-9}
    checked["operators"][0].update(figures, sampling=sampling, curve=None)
    checked = {key: value for key, value in checked.items() if key not in ("inputs", "history", "holm_p_value")}
    text = Parsed(render_fragment(checked | {"p_value": None})).text
    assert re.search(r"1\.5e-11\s+target at most 1e-09", text)
    assert all(words in text for words in ("logarithmic", "Unbiased.", "12345"))


@pytest.mark.parametrize("values", [[0, 1], [1, 1], [0, 0], [0, 3e-9], [1e-300, 1e-4], [0.99999, 0.999999], [0.3, 0.3]])
def test_a_scale_holds_its_values(values):
    scale = scale_over(values)
    assert scale.high >= max(values) and all(scale.low <= value for value in values if value)
    assert len({scale.label(tick) for tick in scale.ticks}) == len(scale.ticks) >= 2
    assert all(0 <= scale.place(value) <= 100 for value in values)


def test_the_page_stays_small_however_many_groups_and_files(demo):
    document = result_in(demo)
    checked = document["properties"][0]
    checked["groups"] = [checked["groups"][0] | {"key": {"host": f"host-{n}" * 50}} for n in range(5000)]
    checked["inputs"]["files"] *= 5000
    document["properties"] = [copy.copy(checked) | {"name": str(number)} for number in range(3)]
    assert len(render_page(document).encode()) < 3_000_000


class Browser:
    """Headless Chromium, driven through the DevTools protocol on a pair of pipes. It can resolve no host."""

    def __init__(self, profile):
        flags = [
            *("--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars", "--remote-debugging-pipe"),
            *("--disable-background-networking", "--disable-component-update", "--no-first-run", "--no-proxy-server"),
            *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}", "about:blank"),
        ]
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", CHROMIUM, *flags]
        self.process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, bufsize=0)
        self.unread, self.events, self.session = b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            block = self.process.stdout.read(1 << 20)
            assert block, "Chromium has stopped"
            self.unread += block
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params, **self.session}).encode() + b"\0"
        )
        while "id" not in (answer := self.receive()):
            pass
        return answer["result"]

    def open(self, path, width=1200, scheme="light"):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": scheme}])
        self.events = []
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"]["value"]

    def close(self):
        self.process.stdin.close()  # which asks it to quit
        self.process.wait(60)
        self.process.stdout.close()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def complaints(browser):
    return browser.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")


def requests(browser):
    return [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]


@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_a_browser_draws_the_page_with_no_error_and_no_request(browser, demo, awkward, width, scheme):
    for folder in (awkward, demo):
        browser.open(folder / "report.html", width, scheme)
        assert (complaints(browser), requests(browser)) == ([], [(folder / "report.html").as_uri()])
        assert browser.evaluate("document.documentElement.scrollWidth") == width
    charts = browser.evaluate("""[...document.querySelectorAll("svg.chart")].map(chart => [
        chart.getBoundingClientRect().width,
        [...chart.querySelectorAll("path[style*=accent]")].some(path => path.getBoundingClientRect().height > 3),
        getComputedStyle(chart.querySelector("text")).fill])""")
    assert len(charts) == 7
    for size, has_data, ink in charts:
        assert size > 280 and has_data
        assert (int(re.findall(r"\d+", ink)[0]) > 128) == (scheme == "dark")


def test_the_browser_check_notices_an_error_and_a_request(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>broken(</script>')
    browser.open(tmp_path / "bad.html")
    assert complaints(browser) and (tmp_path / "absent.png").as_uri() in requests(browser)
