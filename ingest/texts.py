"""A text that never occurs in the log is most likely mistyped, and would make a promise fail or hold for nothing."""

from ingest.rows import MOST_TEXTS_TRACKED, RowQuery
from ingest.session import Session
from ingest.sql import as_text, identifier, literal
from ingest.table import Table
from monitors.errors import UserError, did_you_mean, listed, shown

_MOST_VALUES = 2000


def absent_texts(
    session: Session, query: RowQuery, seen: int, assumed_events: set[tuple[str, str]]
) -> dict[tuple[str, str], str]:
    """A warning for each column and text that never occurs. For a name alone that is no event, an error."""
    table = query.layout.table
    doubtful: dict[str, list[str]] = {}
    for bit, (column, text) in enumerate(query.texts):
        if not seen >> bit & 1:
            doubtful.setdefault(column, []).append(text)
    warnings = {}
    for column, texts in doubtful.items():
        values = commonest_values(session, table, column, _MOST_VALUES, first=texts)
        for text in texts if query.shape.where else ():
            if text in values and (column, text) in query.texts[:MOST_TEXTS_TRACKED]:
                warnings[column, text] = (
                    f"--where drops every row whose {shown(column)} is {shown(text)}. It chooses single rows: "
                    "to choose whole traces, use --by or --start-when."
                )
        for text in [text for text in texts if text not in values]:
            if (column, text) in assumed_events:
                near = did_you_mean(text, [*table.listed_columns, *values]) or f" The events are {listed(values)}."
                raise UserError(
                    f"{shown(text)} is no label, no true-or-false column, and no value of {shown(column)}.{near} "
                    f"If it is an event that these logs happen not to have, write {column}={shown(text)}."
                )
            near = did_you_mean(text, values) or (f" It has {listed(values, 5)}." if values else " It is empty.")
            warnings[column, text] = f"{shown(text)} never occurs in the column {shown(column)}.{near}"
    return warnings


def commonest_values(
    session: Session, table: Table, column: str, most: int, first: list[str] | None = None
) -> dict[str, int]:
    """Values with their counts, commonest first. Those of `first` that occur are sure to be among them."""
    value = as_text(identifier(column), table.columns[column])
    wanted = f"value IN ({', '.join(map(literal, first))}) DESC, " if first else ""
    sql = (
        f"SELECT value, count(*) FROM (SELECT {value} AS value FROM ({table.select([column])})) WHERE value <> '' "
        f"GROUP BY value ORDER BY {wanted}count(*) DESC, value LIMIT {most + len(first or ())}"
    )
    return dict(session.connection.sql(sql).fetchall())
