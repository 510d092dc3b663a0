"""A simulator's values as the columns that conditions read. As in a log, the formula says what each must be."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blackbox.generator.faults import SimulatorError
from blackbox.options import Options
from monitors import syntax
from monitors.batch import Booleans, Truth
from monitors.conditions import Columns, evaluate
from monitors.errors import did_you_mean, listed, shown
from monitors.syntax import Comparison, Flag, Formula, TextIn

_WORDS = {"true": 1.0, "false": 0.0, "": np.nan}


class Reader:
    """Its methods raise `SimulatorError`."""

    def __init__(self, formulas: Iterable[Formula], options: Options) -> None:
        parts = [part for formula in formulas for part in syntax.walk(formula)]
        self.names = list(dict.fromkeys(name for part in parts for name in syntax.columns(part)))
        self._compared = {name for part in parts if isinstance(part, Comparison) for name in syntax.columns(part)}
        self._flags = {part.name for part in parts if isinstance(part, Flag)}
        self._texts = {part.column for part in parts if isinstance(part, TextIn | syntax.Matches)}
        self._event = options.columns.event or "event"
        self._missing_is_false = options.traces.missing == "false"
        # Each (column, text) that the formula asks for, and whether any run has had it: a misspelt one never matches.
        self.sightings = {
            (part.column, text): False for part in parts if isinstance(part, TextIn) for text in part.values
        }
        if both := sorted(self._texts & (self._compared | self._flags)):
            raise SimulatorError(f"The formula uses {shown(both[0])} both as text and as a number. Choose one.")

    def sources(self, available: Collection[str]) -> list[str]:
        """Which of a simulator's columns are read."""
        return list(dict.fromkeys(self._source(name, available) for name in self.names))

    def columns(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` has a NumPy array, an Arrow array or a list for each of the simulator's columns."""
        columns = {}
        for name in self.names:
            if (source := self._source(name, values)) != name:
                columns[name] = self._sighted(source, name, values)
            elif name in self._texts:
                columns[name] = _flat(name, values[name]) if isinstance(values[name], np.ndarray) else values[name]
            else:
                columns[name] = numbers(name, values[name])
                if name in self._flags and columns[name].dtype != np.bool_:
                    _check_flag(name, columns[name])
        for (column, text), seen in self.sightings.items():
            if not seen and column in self._texts:
                self._sighted(column, text, values)
        return columns

    def truth(self, condition: Formula, columns: Columns, rows: int) -> Truth[Booleans]:
        return evaluate(condition, columns, rows, missing_is_false=self._missing_is_false)

    def _source(self, name: str, available: Collection[str]) -> str:
        if name in available:
            return name
        if self._event in available and name in self._flags and name not in self._compared:
            return self._event
        raise lacks_column(name, available)

    def _sighted(self, column: str, text: str, values: Mapping[str, Any]) -> Booleans:
        found = evaluate(TextIn(column, (text,)), values, len(values[column])).surely
        self.sightings[column, text] = self.sightings.get((column, text), False) or bool(found.any())
        return found


def lacks_column(name: str, available: Collection[str], remedy: str = "") -> SimulatorError:
    names = [str(other) for other in available]
    return SimulatorError(
        f"The simulator gives no column {shown(name)}.{did_you_mean(name, names)} "
        f"It gives {listed(names) or 'none'}.{remedy}"
    )


def numbers(name: str, values: Any) -> NDArray[Any]:
    """Empty cells become NaN."""
    if hasattr(values, "to_pylist"):
        import pyarrow as pa

        try:
            return np.asarray(values.cast(pa.float64(), safe=False))
        except pa.ArrowException:
            values = values.to_pylist()
    try:
        array = _flat(name, np.asarray(values))
    except SimulatorError:
        raise
    except ValueError:
        raise SimulatorError(f"The column {shown(name)} holds lists; a formula can only read single values.") from None
    if array.dtype.kind in "biuf":
        return array
    return np.array([_number(name, cell) for cell in array.tolist()], dtype=np.float64)


def _number(name: str, cell: Any) -> float:
    if cell is None:
        return np.nan
    if isinstance(cell, str) and (word := cell.strip().lower()) in _WORDS:
        return _WORDS[word]
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        raise SimulatorError(
            f"The column {shown(name)} holds {shown(cell)}, where a number, true or false is needed. "
            "To compare it with text, put the text in quotes."
        ) from None


def _flat(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim != 1:
        raise SimulatorError(
            f"The variable {shown(name)} has several values for each run; a formula can only read one. "
            "Add a variable that holds the value of interest."
        )
    return array


def _check_flag(name: str, cells: NDArray[Any]) -> None:
    odd = cells[(cells != 0) & (cells != 1) & (cells == cells)]
    if len(odd):
        raise SimulatorError(
            f"{shown(name)} stands alone in the formula, so it must be true or false, but it is {odd[0]:g}. "
            f"Compare it, as in {name}>0."
        )
