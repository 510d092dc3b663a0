"""Finding columns: by the name that the user gave, or by the names that logs usually have."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from ingest.sql import is_timestamp
from monitors.errors import UserError, did_you_mean, listed, shown

# Each tier is tried in turn. Two matches in one tier are a question for the user. Names are folded first.
_TRACE_TIERS = (
    "caseconceptname",
    "(trace|case|run)(id)?|re(q|quest)id",
    "(session|episode|trajectory|replication|simulation|sim)(id)?"
    "|(correlation|order|job|ticket|transaction|incident|instance|workflow|path)id"
    "|(case|order|job|ticket|incident)n(o|r|umber)",
    "id",
)
_UNIT = "(unix|epoch)?(ns|us|ms|s|secs?|seconds?|millis|micros|nanos?|min|minutes|hours|days|utc)?"
_TIME_TIERS = (
    "timetimestamp",
    f"(time|timestamp|ts|datetime|eventtime|eventtimestamp|unixtime|epoch){_UNIT}",
    f"t|step|tick|(elapsed|simtime){_UNIT}",
    "date|(created|occurred|logged|recorded)(at)?|.*timestamp",
)
_ID_LIKE = re.compile(
    r"(?i:(^|[^a-z])((uu)?id|n(o|r|umber)\.?)|^(order|ticket|job|incident|request|transaction))$|[a-z]I[Dd]$"
)
_EVENT_TIERS = ("conceptname", "event", "activity|activityname|eventname|eventtype", "action|eventid")


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The column with this name, give or take letter case and outer spaces."""
    if name in columns:
        return name
    return next((column for column in columns if _folded(column) == _folded(name)), None)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip()).casefold()


def require_column(name: str, columns: Collection[str], use: str, remedy: str = "") -> str:
    if (found := find_column(name, columns)) is None:
        near = did_you_mean(name, columns) or f" The columns are {listed(columns, 20)}."
        raise UserError(f"{use} names {shown(name)}, but the logs have no such column.{near}{remedy}")
    return found


def require_columns(names: str, separator: str, columns: Collection[str], use: str) -> tuple[str, ...]:
    """Several names joined by a separator, unless one column's own name contains it."""
    parts = [names] if find_column(names, columns) else names.split(separator)
    return tuple(dict.fromkeys(require_column(part, columns, use) for part in parts))


def trace_candidates(columns: Iterable[str]) -> list[str]:
    return _first_tier(_TRACE_TIERS, columns)


def time_candidates(columns: Mapping[str, str]) -> list[str]:
    return _first_tier(_TIME_TIERS, columns) or [name for name, kind in columns.items() if is_timestamp(kind)]


def event_candidates(columns: Iterable[str]) -> list[str]:
    return _first_tier(_EVENT_TIERS, columns)


def id_like(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if _ID_LIKE.search(name)]


def _first_tier(tiers: Iterable[str], columns: Iterable[str]) -> list[str]:
    folded = {name: re.sub(r"[\W_]", "", name.casefold()) for name in columns}
    matches = ([name for name, plain in folded.items() if re.fullmatch(tier, plain)] for tier in tiers)
    return next(filter(None, matches), [])
