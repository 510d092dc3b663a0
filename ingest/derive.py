"""Columns that the user computes with a SQL expression."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import duckdb

from ingest.columns import find_column
from ingest.session import Session
from ingest.sql import literal, selection
from monitors.errors import UserError, listed, shown

_EXAMPLE = "--derive \"order=regexp_extract(message, 'order (\\d+)', 1)\""
_CLAUSES = ("where_clause", "group_expressions", "having", "qualify", "modifiers", "sample")


@dataclass(frozen=True)
class Derived:
    name: str
    sql: str
    needs: tuple[str, ...]
    type: str


def read_derived(session: Session, assignment: str, columns: Mapping[str, str]) -> Derived:
    name, _, text = (part.strip() for part in assignment.partition("="))
    if not name or not text:
        raise UserError(f"--derive is {shown(assignment)}; write a name and an expression, as in {_EXAMPLE}.")
    nodes = list(_nodes(_parse(session, name, text)))
    # These would read other rows or other files, or change the rows and their order.
    if any(node["class"] in ("SUBQUERY", "WINDOW", "STAR") or node.get("function_name") == "unnest" for node in nodes):
        alone = " To make each row a trace, use --split-on true." * ("row_number" in text.lower())
        raise UserError(f"--derive {name} must be computed from its own row: no subquery, window, * or unnest.{alone}")
    named = (part for node in nodes if node["class"] == "COLUMN_REF" for part in node["column_names"])
    needs = tuple(dict.fromkeys(filter(None, (find_column(part, columns) for part in named))))
    sql = f"({text}\n)"
    nulls = selection({column: f"NULL::{kind}" for column, kind in columns.items()})
    try:
        kind = session.connection.sql(f"DESCRIBE SELECT try({sql}) FROM (SELECT {nulls})").fetchall()[0][1]
    except duckdb.Error as error:
        reason = str(error).split("\n\n")[0].split("\tCandidate functions")[0].strip()
        cast = " Cells of text files are text: write x::DOUBLE for a number." if "VARCHAR" in reason else ""
        if "Referenced column" in reason:
            quotes = " Text goes in single quotes; double ones name a column." * ('"' in text)
            absent = reason.partition("Referenced column ")[2].partition(" not found")[0].removesuffix(" was")
            raise UserError(
                f"--derive {name} names {absent}, which is no column.{quotes} The columns are {listed(columns, 20)}."
            ) from None
        raise UserError(f"--derive {name} can't be computed: {reason}{cast}") from None
    return Derived(find_column(name, columns) or name, sql, needs, kind)


def _parse(session: Session, name: str, text: str) -> dict[str, Any]:
    """Parsed alone first, so that the text can't be anything but one expression where it is used."""
    query = f"SELECT json_serialize_sql({literal('SELECT ' + text)})"
    tree = json.loads(session.connection.sql(query).fetchall()[0][0])
    if tree["error"]:
        raise UserError(f"--derive {name} is not valid SQL: {tree['error_message']}. One looks like {_EXAMPLE}.")
    node = tree["statements"][0]["node"]
    alone = len(tree["statements"]) == 1 and len(node.get("select_list", ())) == 1
    if not alone or node["from_table"]["type"] != "EMPTY" or any(node.get(clause) for clause in _CLAUSES):
        raise UserError(f"--derive {name} must be one SQL expression, as in {_EXAMPLE}.")
    expression: dict[str, Any] = node["select_list"][0]
    return expression


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict) and "class" in tree:
        yield tree
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(child)
