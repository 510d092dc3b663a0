"""A slow evaluator that follows docs/logic.md clause by clause, sharing nothing with the monitors but the syntax tree.

Values are 0 (false), 1 (unknown) and 2 (true). A trace is a list of dicts in order, each with an exact `time`.
"""

import functools
import math
import operator
import re
from fractions import Fraction

from monitors import syntax
from monitors.syntax import (
    TRUE,
    Column,
    Comparison,
    Connective,
    Constant,
    Flag,
    Matches,
    Not,
    Number,
    Temporal,
    TextIn,
)

FALSE_, UNKNOWN_, TRUE_ = 0, 1, 2
NAMES = ("violated", "unknown", "satisfied")
COMPARE = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
FUNCTIONS = {"+": operator.add, "*": operator.mul, "abs": abs, "min": min, "max": max}


def term_value(term, row):
    if isinstance(term, Number):
        return float(term.value)
    if isinstance(term, Column):
        return row[term.name]
    values = [term_value(operand, row) for operand in term.operands]
    if None in values:
        return None
    if term.operator == "/":
        return values[0] / values[1] if values[1] else None
    if term.operator == "-":
        return values[0] - values[1] if len(values) == 2 else -values[0]
    return FUNCTIONS[term.operator](*values)


def atom_value(atom, row, missing="unknown"):
    """`row` is None after the recording."""
    if row is None and syntax.columns(atom):
        return UNKNOWN_
    if isinstance(atom, TextIn):
        return 2 * ((row[atom.column] or "") in atom.values)
    if isinstance(atom, Matches):
        return 2 * bool(re.search(atom.pattern, row[atom.column] or ""))
    if any(row[name] is None for name in syntax.columns(atom)):
        return FALSE_ if missing == "false" else UNKNOWN_
    if isinstance(atom, Flag):
        return 2 * (row[atom.name] == atom.expected)
    left, right = term_value(atom.left, row), term_value(atom.right, row)
    return UNKNOWN_ if None in (left, right) else 2 * COMPARE[atom.operator](left, right)


def ends(window):
    return Fraction(window.low.amount) if window.low else 0, Fraction(window.high.amount) if window.high else math.inf


def inside(window, delay):
    low, high = ends(window)
    return (delay > low if window.low_open else delay >= low) and (delay < high if window.high_open else delay <= high)


def derived(formula):
    first, last, window = formula.operands[0], formula.operands[-1], formula.window
    return {
        "F": Temporal("U", window, (TRUE, last)),
        "O": Temporal("S", window, (TRUE, last)),
        "G": Not(Temporal("F", window, (Not(last),))),
        "H": Not(Temporal("O", window, (Not(last),))),
        "R": Not(Temporal("U", window, (Not(first), Not(last)))),
        "W": Not(Temporal("U", window, (Not(last), Connective("&", (Not(first), Not(last)))))),
    }[formula.operator]


def evaluator(atom, temporal):
    @functools.cache
    def value(formula, at):
        if isinstance(formula, Constant):
            return 2 * formula.value
        if isinstance(formula, Flag | Comparison | TextIn | Matches):
            return atom(formula, at)
        if isinstance(formula, Not):
            return 2 - value(formula.operand, at)
        if isinstance(formula, Connective):
            parts = [value(operand, at) for operand in formula.operands]
            implies = max(2 - parts[0], parts[1])
            both_ways = min(implies, max(parts[0], 2 - parts[1]))
            return {"&": min(parts), "|": max(parts), "=>": implies, "<=>": both_ways}[formula.operator]
        return temporal(formula, at) if formula.operator in "USXY" else value(derived(formula), at)

    return value


def events_evaluator(rows, end, missing="unknown"):
    """value(formula, row number). `end` is infinite for a complete trace."""
    times = [row["time"] for row in rows]

    def temporal(formula, i):
        p, q, window = formula.operands[0], formula.operands[-1], formula.window
        is_open = end != math.inf and times[i] + ends(window)[1] > end
        if formula.operator == "Y":
            return value(p, i - 1) if i else FALSE_
        if formula.operator == "X":
            if i + 1 == len(rows):
                return UNKNOWN_ if is_open else FALSE_
            return value(p, i + 1) if inside(window, times[i + 1] - times[i]) else FALSE_
        options = [FALSE_]
        for j in range(i, len(rows)) if formula.operator == "U" else range(i + 1):
            if inside(window, abs(times[j] - times[i])):
                between = range(i, j) if formula.operator == "U" else range(j + 1, i + 1)
                options.append(min([value(q, j), *(value(p, k) for k in between)]))
        if formula.operator == "U" and is_open:
            options.append(min([UNKNOWN_, *(value(p, k) for k in range(i, len(rows)))]))
        return max(options)

    value = evaluator(lambda atom, i: atom_value(atom, rows[i], missing), temporal)
    return value


def states_evaluator(path, rows, end, missing="unknown"):
    """value(formula, time), by trying times an eighth of a step apart, where all times and bounds are whole steps."""
    start = rows[0]["time"]
    bounds = [bound for part in syntax.walk(path) if isinstance(part, Temporal) for bound in ends(part.window)]
    bounds = [bound for bound in bounds if bound != math.inf]
    known = rows[-1]["time"] if end == math.inf else end
    step = Fraction(
        1, math.lcm(*(Fraction(each).denominator for each in [known, *bounds, *(row["time"] for row in rows)]))
    )
    settled = known + sum(bounds) + step
    eighth = step / 8

    def value(formula, time):
        # Between two whole steps nothing changes, so the middle stands for all.
        time = min(time, settled)
        return cached(formula, time if time % step == 0 else time - time % step + step / 2)

    def atom(formula, time):
        return atom_value(formula, None if time > end else [row for row in rows if row["time"] <= time][-1], missing)

    def temporal(formula, time):
        p, q, window = formula.operands[0], formula.operands[-1], formula.window
        if formula.operator == "X":
            later = [row["time"] for row in rows if row["time"] > time]
            if not later:
                return UNKNOWN_ if end != math.inf and time + ends(window)[1] > end else FALSE_
            return value(p, later[0]) if inside(window, later[0] - time) else FALSE_
        sign = 1 if formula.operator == "U" else -1
        furthest = min(ends(window)[1], max(settled - time, ends(window)[0]) + step if sign > 0 else time - start)
        best, so_far, delay = FALSE_, TRUE_, 0
        while delay <= furthest and so_far > best:
            if inside(window, delay):
                best = max(best, min(so_far, value(q, time + sign * delay)))
            if delay < furthest:
                so_far = min(so_far, value(p, time + sign * delay), value(p, time + sign * (delay + eighth)))
            delay += 2 * eighth
        return best

    cached = evaluator(atom, temporal)
    return value


def verdict(path, rows, end, semantics="events", missing="unknown"):
    if semantics == "events":
        return NAMES[events_evaluator(rows, end, missing)(path, 0)]
    return NAMES[states_evaluator(path, rows, end, missing)(path, rows[0]["time"])]


def samples(log, complete=False, complete_when=None, observed_until=None, start_when=None, missing="unknown"):
    """Each trace's rows and end, from rows in input order. The conditions are syntax trees."""

    def meets(condition, row):
        return events_evaluator([row], math.inf, missing)(condition, 0) == TRUE_

    limit = max(row["time"] for row in log) if observed_until == "log-end" else observed_until
    found = {}
    for trace_id in dict.fromkeys(row["trace_id"] for row in log):
        rows = sorted((dict(row) for row in log if row["trace_id"] == trace_id), key=lambda row: row["time"])
        for place in range(1, len(rows)) if missing == "hold" else ():
            rows[place].update({name: rows[place - 1][name] for name, cell in rows[place].items() if cell is None})
        rows = [row for row in rows if limit is None or row["time"] <= limit]
        while start_when and rows and not meets(start_when, rows[0]):
            rows.pop(0)
        if rows:
            finished = complete or (complete_when and any(meets(complete_when, row) for row in rows))
            found[trace_id] = rows, math.inf if finished else rows[-1]["time"] if limit is None else limit
    return found
