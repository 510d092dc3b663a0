"""Small pieces of SQL. Users' text goes through `identifier` or `literal`, and so stays text."""

import re
from collections.abc import Iterable, Mapping

_DECIMAL = re.compile(r"DECIMAL\(\d+, ?\d+\)")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    quoted = "'" + text.replace("'", "''") + "'"
    # A NUL would end the statement early, so it is spelled as a function call.
    return "(" + quoted.replace("\0", "' || chr(0) || '") + ")" if "\0" in text else quoted


def let(name: str, value: str, body: str) -> str:
    """`body` with `name` standing for `value`, which is written and computed once."""
    return f"list_transform([{value}], lambda {name}: {body})[1]"


def any_of(conditions: Iterable[str]) -> str:
    return "(" + (" OR ".join(conditions) or "false") + ")"


def selection(columns: Mapping[str, str]) -> str:
    return ", ".join(f"{expression} AS {identifier(name)}" for name, expression in columns.items())


def is_whole(column_type: str) -> bool:
    return column_type.endswith(("INT", "INTEGER"))


def is_number(column_type: str) -> bool:
    return is_whole(column_type) or column_type in ("DOUBLE", "FLOAT") or bool(_DECIMAL.fullmatch(column_type))


def is_timestamp(column_type: str) -> bool:
    return column_type == "DATE" or (column_type.startswith("TIMESTAMP") and not column_type.endswith("]"))


def as_text(value: str, column_type: str) -> str:
    if column_type in ("DOUBLE", "FLOAT"):
        # pandas turns whole numbers into floats as soon as one is missing; 200.0 is still "200".
        whole = f"{value} = trunc({value}) AND abs({value}) < 1e18"
        return f"CASE WHEN {whole} THEN {value}::BIGINT::VARCHAR WHEN NOT isnan({value}) THEN {value}::VARCHAR END"
    return value if column_type == "VARCHAR" else f"{value}::VARCHAR"
