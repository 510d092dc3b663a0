"""A formula's names, looked up in one log."""

from dataclasses import dataclass, field, replace

from ingest.columns import find_column, require_column
from ingest.layout import Layout
from ingest.sql import is_timestamp
from monitors import syntax
from monitors.errors import UserError, did_you_mean, listed, shown
from monitors.syntax import Arithmetic, Column, Comparison, Flag, Formula, Matches, Term, TextIn


@dataclass
class Binder:
    layout: Layout
    # Names alone that were taken for events. Each is an error unless it turns out to occur.
    assumed_events: set[tuple[str, str]] = field(default_factory=set)

    def bind(self, formula: Formula, use: str = "The formula") -> Formula:
        return syntax.rewrite(formula, lambda part: self._atom(part, use))

    def _atom(self, atom: Formula, use: str) -> Formula:
        match atom:
            case Flag():
                return self._name_alone(atom, use)
            case TextIn() | Matches():
                return replace(atom, column=require_column(atom.column, self.layout.table.columns, use))
            case Comparison(operator, left, right):
                unquoted = operator in ("=", "!=") and isinstance(left, Column) and isinstance(right, Column)
                remedy = f" If it is text, put it in quotes: {shown(syntax.columns(right)[0])}." if unquoted else ""
                return Comparison(operator, self._term(left, use, ""), self._term(right, use, remedy))
        return atom

    def _name_alone(self, flag: Flag, use: str) -> Formula:
        layout = self.layout
        column = find_column(flag.name, layout.table.listed_columns)
        if column is not None and column not in layout.as_events:
            return Flag(column, flag.expected)
        if not flag.expected or not layout.event:
            near = did_you_mean(flag.name, layout.table.columns) or f" The columns are {listed(layout.table.columns)}."
            raise UserError(
                f"{use} names {shown(flag.name)}, which is no column or label.{near} For a value of a column, "
                f"write column={shown(flag.name)}, or name that column with --event."
            )
        if len(layout.event) > 1:
            raise UserError(f"Is {shown(flag.name)} a value of {listed(layout.event)}? Say which with --event.")
        self.assumed_events.add((layout.event[0], flag.name))
        return TextIn(layout.event[0], (flag.name,))

    def _term(self, term: Term, use: str, remedy: str) -> Term:
        if isinstance(term, Arithmetic):
            return replace(term, operands=tuple(self._term(operand, use, remedy) for operand in term.operands))
        if isinstance(term, Column):
            columns = self.layout.table.columns
            name = require_column(term.name, columns, use, remedy)
            if is_timestamp(columns[name]):
                raise UserError(
                    f"{use} uses {shown(name)} as a number, but it holds timestamps. Bound time with a window, as in "
                    "F<=2d, or compute a column with --derive."
                )
            return Column(name)
        return term
