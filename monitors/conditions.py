"""Conditions on columns held in memory. `ingest.conditions` gives the same values in SQL."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from monitors import syntax
from monitors.batch import Booleans, Truth
from monitors.errors import UserError
from monitors.syntax import (
    Arithmetic,
    Column,
    Comparison,
    Connective,
    Constant,
    Flag,
    Formula,
    Matches,
    Not,
    Number,
    Probability,
    Temporal,
    Term,
    TextIn,
)

# Equally long arrays. Numbers and booleans are empty where NaN; text is an array of str, or an Arrow array.
Columns = Mapping[str, Any]

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_FOLDS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda left, right: np.divide(left, np.where(right == 0, np.nan, right)),
    "min": np.minimum,
    "max": np.maximum,
}


def evaluate(condition: Formula, columns: Columns, rows: int, *, missing_is_false: bool = False) -> Truth[Booleans]:
    def value(part: Formula) -> Truth[Booleans]:
        match part:
            case Constant(constant):
                return _known(np.full(rows, constant))
            case Not(operand):
                return ~value(operand)
            case Connective(connective, operands):
                return functools.reduce(lambda left, right: left.combine(connective, right), map(value, operands))
            case TextIn() | Matches():
                return _known(_test_text(part, columns[part.column]))
            case Flag(name, expected):
                cells = np.asarray(columns[name])
                return numeric(part, (cells != 0) == expected, [cells])
            case Comparison(comparison, left, right):
                sides = [evaluate_term(left, columns), evaluate_term(right, columns)]
                # A plain Python number takes the column's type; an array of one would widen the whole column.
                holds = _COMPARISONS[comparison](*(side if side.ndim else side.item() for side in sides))
                return numeric(part, holds if np.ndim(holds) else np.full(rows, holds), sides)
            case Temporal() | Probability():
                raise ValueError("not a condition")
        assert_never(part)

    def numeric(atom: Formula, holds: Booleans, sides: list[NDArray[Any]]) -> Truth[Booleans]:
        unknown = _any_nan(sides)
        if not np.any(unknown):
            return _known(holds)
        holds = holds & ~unknown
        if missing_is_false:
            unknown = unknown & ~_any_nan([np.asarray(columns[name]) for name in syntax.columns(atom)])
        return Truth(holds, holds | unknown)

    return value(condition)


def evaluate_term(term: Term, columns: Columns) -> NDArray[Any]:
    """NaN where a cell is empty or a divisor is zero. Without any column in it, a single value."""
    match term:
        case Number(value):
            # A whole number stays one, so that whole columns are compared without a conversion.
            return np.asarray(int(value) if value == int(value) and abs(value) < 2**31 else float(value))
        case Column(name):
            return np.asarray(columns[name])
        case Arithmetic(function, operands):
            values = [evaluate_term(operand, columns).astype(np.float64, copy=False) for operand in operands]
            with np.errstate(all="ignore"):
                if len(values) == 1:
                    return np.asarray(np.abs(values[0]) if function == "abs" else -values[0])
                return np.asarray(functools.reduce(_FOLDS[function], values))
    assert_never(term)


def value_without_cells(condition: Formula) -> bool | None:
    """A condition's value where no column is known: None for unknown."""

    def value(part: Formula) -> Truth[Booleans]:
        if isinstance(part, Not):
            return ~value(part.operand)
        if isinstance(part, Connective):
            return functools.reduce(lambda left, right: left.combine(part.operator, right), map(value, part.operands))
        if isinstance(part, Probability) or syntax.columns(part):
            return Truth(np.array([False]), np.array([True]))
        return evaluate(part, {}, 1)

    truth = value(condition)
    return bool(truth.surely[0]) if truth.surely[0] == truth.possibly[0] else None


def regex_problem(pattern: str) -> str | None:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        pc.match_substring_regex(pa.nulls(1, pa.string()), pattern)
    except (pa.ArrowInvalid, UnicodeError) as error:
        return str(error).removeprefix("Invalid regular expression: ")
    return None


def _test_text(atom: TextIn | Matches, cells: Any) -> Booleans:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        texts = (cells if isinstance(cells, pa.Array) else pa.array(cells, from_pandas=True)).cast(pa.string())
    except pa.ArrowException:
        raise UserError(
            f'The column "{atom.column}" is compared with text, but mixes text with other values.'
        ) from None
    texts = pc.fill_null(texts, "")
    if isinstance(atom, Matches):
        found = pc.match_substring_regex(texts, atom.pattern)
    else:
        found = pc.is_in(texts, pa.array(atom.spellings, pa.string()))
    return np.asarray(found, dtype=np.bool_)


def _known(rows: Booleans) -> Truth[Booleans]:
    return Truth(rows, rows)


def _any_nan(arrays: list[NDArray[Any]]) -> Any:
    return functools.reduce(operator.or_, (np.isnan(array) for array in arrays if array.dtype.kind == "f"), np.False_)
