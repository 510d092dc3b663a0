"""The kept cubes and some failing inputs, seen along two inputs, small enough for the result document."""

from typing import Any

import numpy as np

from blackbox.faults.cubes import Cubes
from blackbox.faults.program import Program
from blackbox.faults.sampling import Tally
from monitors.errors import UserError, listed, shown

MOST_BOXES = 512
_SHOWN_TAIL = 1e-4


def map_axes(program: Program, chosen: str | None) -> list[int] | None:
    names = [declared.name for declared in program.inputs]
    if chosen is None:
        return [0, 1] if len(names) > 1 else None
    pair = [name.strip() for name in chosen.split(",")]
    if len(pair) != 2 or len(set(pair) & set(names)) != 2:
        raise UserError(f"--map is {shown(chosen)}; it must be two of the inputs {listed(names)}, as in --map a,b.")
    return [names.index(name) for name in pair]


def fault_map(cubes: Cubes, tally: Tally, axes: list[int]) -> dict[str, Any]:
    failures = [[point[axis] for axis in axes] for _, point in tally.examples]
    views = []
    for column, axis in enumerate(axes):
        declared = cubes.inputs[axis]
        ends = [declared.low, declared.high]
        if declared.family != "uniform":
            tails = np.array([_SHOWN_TAIL, 1 - _SHOWN_TAIL])
            seen = declared.quantile(tails, tails[::-1]).tolist() + [point[column] for point in failures]
            margin = (max(seen) - min(seen)) / 20
            ends = [max(min(seen) - margin, declared.low), min(max(seen) + margin, declared.high)]
        views.append({"name": declared.name, "range": ends})
    return {
        "x": views[0],
        "y": views[1],
        "boxes": _boxes(cubes, axes),
        "failures": failures,
        "projected": len(cubes.inputs) > 2,
    }


def _boxes(cubes: Cubes, axes: list[int]) -> list[list[float]]:
    """Each is x from, x to, y from, y to. Neighbours are merged until few enough are left."""
    cells = cubes.position[axes[0]] + 1j * cubes.position[axes[1]]
    while True:
        distinct, group = np.unique(cells, return_inverse=True)
        if len(distinct) <= MOST_BOXES:
            break
        cells = cells.real // 2 + 1j * (cells.imag // 2)
    sides = []
    for axis in axes:
        low, high = np.full(len(distinct), np.inf), np.full(len(distinct), -np.inf)
        np.minimum.at(low, group, cubes.low[axis])
        np.maximum.at(high, group, cubes.high[axis])
        sides += [low, high]
    boxes: list[list[float]] = np.transpose(sides).tolist()
    return boxes
