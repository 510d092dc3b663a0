"""Any query over the logs, cut into a part that each share runs and a part that puts their answers together.

Choosing the layout, finding a bad cell and looking up examples are all plain SQL, written for one machine. Cutting it
here, on DuckDB's own parse tree, keeps it so. The largest SELECT of one of three kinds goes to the workers:

    row by row            the shares' rows follow one another
    the same with LIMIT   the shares are asked in order, until there are enough
    min, max, count...    each share aggregates, and the client aggregates those

The SELECT that names a view is itself row by row, so there is always a cut, and any query gets its exact answer.
"""

import functools
import json
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeAlias

import duckdb

from ingest.sql import literal

Tree: TypeAlias = dict[str, Any]
# Runs SQL on the shares, up to a number of rows if one is given, and names a local table with their answers.
Gather: TypeAlias = Callable[[str, int | None], str]

_MERGES = {
    "min": "min({})",
    "max": "max({})",
    "bool_or": "bool_or({})",
    "bool_and": "bool_and({})",
    "count": "sum({})::BIGINT",
    "count_star": "sum({})::BIGINT",
}
_UNGROUPED = {"group_expressions": [], "group_sets": [], "aggregate_handling": "STANDARD_HANDLING"}
_INCIDENTAL = ("alias", "query_location", "query_location_length")


class Splitter:
    def __init__(self, connection: duckdb.DuckDBPyConnection, views: Collection[str], gather: Gather) -> None:
        self._connection, self._views, self._gather = connection, views, gather

    def localised(self, sql: str) -> str:
        """Run the shares' part, and give the query that is left."""
        root = self._parse(sql)
        return self._write(_replaced(root, lambda node: self._cut(node, sql if node is root else None)))

    def _cut(self, node: Tree, text: str | None) -> Tree | None:
        if node.get("type") != "SELECT_NODE" or not self._reads_one_view(node):
            return None
        if not all(_is_row_by_row(inner) for inner in _queries(node) if inner is not node):
            return None
        limit = _limit(node)
        if _is_row_by_row(node if limit is None else {**node, "modifiers": []}):
            gathered = self._gather(text or self._write(node), limit)
            return {**self._parse(f"FROM {gathered}"), "modifiers": node["modifiers"]}
        return self._cut_aggregates(node)

    def _cut_aggregates(self, node: Tree) -> Tree | None:
        outputs = [node["select_list"], node["modifiers"]]
        aggregates = [part for part in _parts(outputs) if _is_aggregate(part)]
        keys = _group_keys(node)
        plain = _is_row_by_row({**node, **_UNGROUPED, "select_list": [], "modifiers": []})
        if keys is None or not plain or not (keys or aggregates) or not all(map(_can_merge, aggregates)):
            return None
        if any(part.get("class") in ("WINDOW", "SUBQUERY") for part in _parts(outputs)):
            return None
        partial = [{**each, "alias": f"bb__part{place}"} for place, each in enumerate([*keys, *aggregates])]
        grouping = {**_UNGROUPED, "aggregate_handling": "FORCE_AGGREGATES"}
        gathered = self._gather(self._write({**node, **grouping, "select_list": partial, "modifiers": []}), None)
        merges = ["{}"] * len(keys) + [_MERGES[each["function_name"]] for each in aggregates]
        names = [each["alias"] for each in partial]
        merged = ", ".join(f"{merge.format(name)} AS {name}" for merge, name in zip(merges, names, strict=True))
        rest = self._parse(f"SELECT {', '.join(names)} FROM (SELECT {merged} FROM {gathered} GROUP BY ALL)")
        references = {_essence(each): column for each, column in zip(partial, rest["select_list"], strict=True)}

        def reference(part: Tree) -> Tree | None:
            return references.get(_essence(part)) if "class" in part else None

        items = [
            {**_replaced(item, reference), "alias": item["alias"] or item.get("column_names", [""])[-1]}
            for item in node["select_list"]
        ]
        return {**rest, "select_list": items, "modifiers": _replaced(node["modifiers"], reference)}

    def _reads_one_view(self, node: Tree) -> bool:
        parts = list(_parts(node))
        tables = [part["table_name"] for part in parts if part.get("type") == "BASE_TABLE"]
        steps = {step["key"] for part in parts if "cte_map" in part for step in part["cte_map"]["map"]}
        outside = [table for table in tables if table not in steps]
        return len(outside) == 1 and outside[0] in self._views

    def _parse(self, sql: str) -> Tree:
        [(text,)] = self._connection.execute(f"SELECT json_serialize_sql({literal(sql)})").fetchall()
        tree = json.loads(text)
        if tree["error"]:
            raise duckdb.ParserException(tree["error_message"])
        node: Tree = tree["statements"][0]["node"]
        return node

    def _write(self, node: Tree) -> str:
        tree = json.dumps({"error": False, "statements": [{"node": node, "named_param_map": []}]})
        return str(self._connection.execute(f"SELECT json_deserialize_sql({literal(tree)})").fetchall()[0][0])


def _parts(tree: Any) -> Iterator[Tree]:
    waiting = [tree]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict):
            yield part
        waiting += part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()


def _queries(tree: Tree) -> Iterator[Tree]:
    return (part for part in _parts(tree) if "modifiers" in part)


def _replaced(tree: Any, replacement: Callable[[Tree], Tree | None]) -> Any:
    """With the outermost parts for which there is a replacement replaced."""
    if isinstance(tree, list):
        return [_replaced(child, replacement) for child in tree]
    if isinstance(tree, dict):
        return replacement(tree) or {key: _replaced(child, replacement) for key, child in tree.items()}
    return tree


def _essence(expression: Tree) -> str:
    """Equal for expressions that differ only in their name and their place in the text."""

    def bare(part: Tree) -> Tree | None:
        kept = {key: _replaced(child, bare) for key, child in part.items() if key not in _INCIDENTAL}
        return kept or {"": None}

    return json.dumps(bare(expression))


def _is_row_by_row(node: Tree) -> bool:
    """Of this SELECT's own clauses, whatever it selects from."""
    if node["type"] != "SELECT_NODE" or node["from_table"]["type"] not in ("BASE_TABLE", "SUBQUERY"):
        return False
    if any(node[clause] != empty for clause, empty in _UNGROUPED.items()) or node["from_table"]["sample"]:
        return False
    if any(node[clause] for clause in ("modifiers", "having", "qualify", "sample")):
        return False
    expressions = _parts([node["select_list"], node["where_clause"]])
    return not any(part.get("class") in ("WINDOW", "SUBQUERY") or _is_aggregate(part) for part in expressions)


def _limit(node: Tree) -> int | None:
    """The number of rows, where a LIMIT with a plain number is all that follows the SELECT."""
    match node["modifiers"]:
        case [{"type": "LIMIT_MODIFIER", "limit_type": "ROW_COUNT", "offset": None, "limit": limit}]:
            return _integer(limit)
    return None


def _integer(expression: Tree | None) -> int | None:
    match expression:
        case {"class": "CONSTANT", "literal": {"kind": "INTEGER", "text": text}}:
            return int(text)
    return None


def _group_keys(node: Tree) -> list[Tree] | None:
    items = node["select_list"]
    if len(node["group_sets"]) > 1 or any(part.get("class") == "STAR" for part in _parts(items)):
        return None
    if node["aggregate_handling"] == "FORCE_AGGREGATES":
        return [item for item in items if item["class"] != "CONSTANT" and not any(map(_is_aggregate, _parts(item)))]
    keys = [items[place - 1] if (place := _integer(key)) else key for key in node["group_expressions"]]
    # A name that the SELECT itself gives would mean nothing on the shares.
    given = {item["alias"].lower() for item in items}
    named = (name for part in _parts(keys) for name in part.get("column_names", ()))
    return None if any(name.lower() in given for name in named) else keys


def _can_merge(aggregate: Tree) -> bool:
    return aggregate["function_name"] in _MERGES and not aggregate["distinct"] and len(aggregate["arguments"]) <= 1


def _is_aggregate(part: Tree) -> bool:
    return part.get("class") == "FUNCTION" and part["function_name"].lower() in _aggregate_names()


@functools.cache
def _aggregate_names() -> frozenset[str]:
    with duckdb.connect() as connection:
        sql = "SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'"
        return frozenset(name for (name,) in connection.execute(sql).fetchall())
