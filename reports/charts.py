"""The page's charts, drawn by matplotlib as inline SVG that takes its colours and font from the page."""

import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from reports.scale import scale_over
from reports.text import Document, printable

# Stand-ins, each replaced by the page's variable of that name, so that one drawing serves light, dark and print.
_COLOURS = {
    name: f"#0000{index:02x}"
    for index, name in enumerate(("soft", "line", "accent", "ink", "card", "holds", "fails", "inconclusive"), 1)
}
_MARKERS = {"holds": "o", "fails": "X", "inconclusive": "D", "estimate": "o"}
_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 10,
    "axes.edgecolor": _COLOURS["line"],
    "axes.labelcolor": _COLOURS["soft"],
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": _COLOURS["line"],
    "grid.linewidth": 0.6,
    "xtick.color": _COLOURS["line"],
    "xtick.labelcolor": _COLOURS["soft"],
    "ytick.labelcolor": _COLOURS["soft"],
    "ytick.major.size": 0,
    **{f"axes.spines.{side}": False for side in ("top", "right", "left")},
}


def curve_chart(operator: Document, name: str) -> Markup:
    curve = operator["curve"]
    bounds = [point["bound"] for point in curve["points"]]
    intervals, ranges = ([point[key] for point in curve["points"]] for key in ("interval", "range"))
    with _axes([end for ends in intervals for end in ends], operator["threshold"]) as axes:
        for band, strength in ((intervals, 0.16), (ranges, 0.3)):
            lows, highs = zip(*band, strict=True)
            axes.fill_between(bounds, lows, highs, color=_COLOURS["accent"], alpha=strength, linewidth=0)
        axes.plot(bounds, [low for low, _ in ranges], color=_COLOURS["accent"], linewidth=1.6)
        if curve["bound"] is not None:
            axes.axvline(curve["bound"], color=_COLOURS["ink"], linewidth=1, linestyle=":")
        # A long tail would squeeze the formula's own bound against the axis.
        if curve["bound"] and max(bounds) > 30 * curve["bound"]:
            axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(curve["bound"])))
            axes.xaxis.set_minor_locator(NullLocator())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 6, 10]))
        axes.margins(x=0.01)
        unit = f" {printable(curve['unit'])}" if curve["unit"] else ""
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}{unit}"))
        return _svg(axes, name, "The probability for each time bound")


def trend_chart(history: Document, index: int, threshold: float | None, name: str) -> Markup:
    periods = history["periods"]
    places = [datetime.fromisoformat(period["start"]).timestamp() for period in periods]
    counts = [period["operators"][index] for period in periods]
    shares = [sum(each["range"]) / 2 for each in counts]
    changed = {change["period"] for change in history["changes"] if change["operator"] == index}
    # A period's verdict is the whole property's, and says nothing of one part among several.
    verdicts = [period["verdict"] if len(period["operators"]) == 1 else "estimate" for period in periods]
    size = 5 if len(periods) <= 31 else 3
    with _axes([end for each in counts for end in each["interval"]], threshold) as axes:
        lows, highs = zip(*(each["interval"] for each in counts), strict=True)
        axes.vlines(places, lows, highs, color=_COLOURS["accent"], alpha=0.3, linewidth=size * 0.7)
        for verdict, marker in _MARKERS.items():
            chosen = [at for at, own in enumerate(verdicts) if own == verdict]
            colour = _COLOURS.get(verdict, _COLOURS["accent"])
            axes.plot(
                [places[at] for at in chosen],
                [shares[at] for at in chosen],
                marker,
                color=colour,
                markersize=size * {"X": 1.5, "D": 0.8}.get(marker, 1),
                markerfacecolor=_COLOURS["card"] if verdict == "inconclusive" else colour,
                markeredgewidth=1 if verdict == "inconclusive" else 0,
                clip_on=False,
            )
        for period, place, share in zip(periods, places, shares, strict=True):
            if period["period"] in changed:
                axes.scatter(place, share, (size * 3) ** 2, "none", edgecolors=_COLOURS["ink"], lw=0.9, clip_on=False)
        labelled = _spread(places, 4 if len(periods[0]["period"]) <= 10 else 3)
        axes.set_xticks([places[at] for at in labelled], [printable(periods[at]["period"]) for at in labelled])
        return _svg(axes, name, "The share that satisfies in each period")


def levels_chart(levels: Sequence[Document], name: str) -> Markup:
    """The chance of getting as far as each level of a rare event's score."""
    chances = [level.get("reached", level["probability"]) for level in levels]
    with _axes(chances, None, logarithmic=True) as axes:
        shown = [(place, chance) for place, chance in enumerate(chances) if chance > 0]
        axes.plot(*zip(*shown, strict=True), "o-", color=_COLOURS["accent"], linewidth=1.4, markersize=3.5)
        labelled = _spread(range(len(levels)), 6)
        scores = [levels[at]["score"] for at in labelled]
        axes.set_xticks(labelled, ["event" if score is None else f"{score:.4g}" for score in scores])
        return _svg(axes, name, "The probability at each level of the score")


def _spread(places: Sequence[float], most: int) -> list[int]:
    """Indexes of at most so many places, the last among them, far enough apart to be labelled."""
    room, chosen = (places[-1] - places[0]) / (most - 0.5), [len(places) - 1]
    for at in reversed(range(len(places) - 1)):
        if places[chosen[-1]] - places[at] >= room:
            chosen.append(at)
    return chosen[::-1]


@contextmanager
def _axes(values: list[float], threshold: float | None, *, logarithmic: bool = False) -> Iterator[Axes]:
    scale = scale_over(values + ([] if threshold is None else [threshold]), logarithmic=logarithmic)
    with matplotlib.style.context(["default", _STYLE]):
        axes = Figure(figsize=(4.8, 2.1)).add_axes((0.135, 0.13, 0.79, 0.82))
        if scale.logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_minor_locator(NullLocator())
        axes.set_yticks(scale.ticks, [scale.label(tick) for tick in scale.ticks])
        axes.set_ylim(scale.low, scale.high)
        if threshold is not None:
            axes.axhline(threshold, color=_COLOURS["ink"], linewidth=1, linestyle=(0, (4, 3)))
        yield axes


def _svg(axes: Axes, name: str, description: str) -> Markup:
    """`name` keeps this chart's ids apart from those of others on the page."""
    text = io.StringIO()
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(text, format="svg", transparent=True)
    drawing = text.getvalue()
    box = re.findall(r'viewBox="([^"]*)"', drawing)[0]
    # The header has a style sheet that would apply to the whole page.
    drawing = drawing[drawing.index('<g id="figure_1">') :]
    numbers = itertools.count()
    for own in re.findall(r'<(?:path|clipPath) id="([^"]+)"', drawing):
        drawing = drawing.replace(own, f"{name}-{next(numbers)}")
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)
    drawing = re.sub(r"font(-family|-size)?: [^;\"]*;? ?", "", drawing)
    for variable, colour in _COLOURS.items():
        drawing = drawing.replace(colour, f"var(--{variable})")
    drawing = re.sub(
        r"\s+", " ", re.sub(r"(?<=[ \"]\d\.\d\d)\d{4}(?=[ \"])|(?<=\d\d\.\d\d)\d{4}(?=[ \"])", "", drawing)
    )
    return Markup(f'<svg class="chart" viewBox="{box}" role="img" aria-label="{escape(description)}">{drawing}')
