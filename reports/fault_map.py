"""Where a program fails, along two of its inputs."""

import io
import re
from collections.abc import Mapping
from typing import Any

_MOST_MARKS = 1000
# Mid tones, which show on a light page and on a dark one.
_SUSPECT, _FAILURE = "#3d8bd9", "#e5533d"
# Stands in for the page's own text colour, which matplotlib has no name for.
_INK = "#010203"
# An axis is zoomed if all that is drawn takes less than this share of it.
_SMALL = 0.1


def _view(fault_map: Mapping[str, Any], column: int) -> tuple[float, float]:
    """The part of one axis to show."""
    low, high = fault_map["xy"[column]]["range"]
    drawn = [end for box in fault_map["boxes"] for end in box[2 * column : 2 * column + 2]]
    drawn += [point[column] for point in fault_map["failures"]]
    first, last = min(drawn, default=low), max(drawn, default=high)
    if last - first < _SMALL * (high - low):
        # The ends must differ in a double.
        margin = max((last - first) / 50, 1e-12 * max(abs(first), abs(last)), 1e-200)
        return first - margin, last + margin
    return low, high


def render_svg(fault_map: Mapping[str, Any]) -> str:
    """An inline SVG of `sampling.fault_map`, with a clear background and text in the colour of the page's text."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    from reports.text import printable

    style = dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), _INK)
    fixed = {"svg.fonttype": "none", "svg.hashsalt": "fault-map", "text.parse_math": False, "text.usetex": False}
    settings: Any = style | fixed
    with matplotlib.rc_context(settings):
        figure = Figure(figsize=(6.4, 5.2), layout="constrained")
        axes = figure.add_subplot()
        whole = [tuple(fault_map[axis]["range"]) for axis in "xy"]
        views = [_view(fault_map, column) for column in (0, 1)]
        outlines = [
            Path([(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)], closed=True)
            for x0, x1, y0, y1 in fault_map["boxes"][:_MOST_MARKS]
        ]
        if outlines:
            # The outline keeps a box visible that is smaller than a pixel.
            shape = Path.make_compound_path(*outlines)
            axes.add_artist(
                PathPatch(shape, facecolor=(_SUSPECT, 0.35), edgecolor=_SUSPECT, linewidth=0.6, label="not proved safe")
            )
        if failures := fault_map["failures"][:_MOST_MARKS]:
            axes.plot(*zip(*failures, strict=True), ".", color=_FAILURE, markersize=2.5, label="failing input")
        x_name, y_name = (printable(str(fault_map[axis]["name"]))[:60] for axis in "xy")
        # The margin keeps a small box at the edge from hiding under the frame.
        x_limits, y_limits = ((low - (high - low) / 50, high + (high - low) / 50) for low, high in views)
        axes.set(xlim=x_limits, ylim=y_limits)
        for axis, name, view, ends in zip((axes.xaxis, axes.yaxis), (x_name, y_name), views, whole, strict=True):
            axis.set_label_text(name if view == ends else f"{name} (zoomed in, from {ends[0]:.4g} to {ends[1]:.4g})")
        if views != whole:
            # Ticks have more digits here.
            axes.locator_params(nbins=5)
        others = ", whatever the other inputs are" if fault_map.get("projected") else ""
        blank = "Blank areas" if views == whole else "Blank areas and the rest of the range"
        axes.set_title(f"{blank} are proved safe{others}", wrap=True, fontsize="medium")
        if outlines or failures:
            figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=3)
        drawing = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(drawing, format="svg", transparent=True, metadata=metadata)
    svg = drawing.getvalue()
    svg = svg[svg.index("<svg") :].replace(_INK, "currentColor")
    # Inside a page, matplotlib's style sheet would apply to the whole page.
    svg = re.sub(r"<style.*?</style>", "", svg, count=1, flags=re.DOTALL)
    return svg.replace("<svg", '<svg role="img" aria-label="Fault map" style="max-width:100%;height:auto"', 1)
