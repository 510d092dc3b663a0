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
        (left, right), (bottom, top) = fault_map["x"]["range"], fault_map["y"]["range"]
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
        axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=x_name, ylabel=y_name)
        others = ", whatever the other inputs are" if fault_map.get("projected") else ""
        axes.set_title(f"Blank areas are proved safe{others}", fontsize="medium")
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
