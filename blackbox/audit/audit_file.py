"""Reading an audit file. A fault in its structure stops the audit; a bad value spoils only its property."""

import contextlib
import hashlib
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from blackbox.audit.periods import LENGTHS, Calendar
from blackbox.options import DECLARED, Options, read_options
from ingest.options import ResourceOptions
from monitors.clock import SECOND, Clock
from monitors.errors import UserError, did_you_mean, listed, shown
from monitors.parser import parse_duration

LARGEST_FILE = 5_000_000
DEFAULT_EXAMPLES = 3

_OWN_KEYS = ("name", "formula", "description", "severity")


@dataclass(frozen=True)
class Entry:
    """One [[property]]."""

    name: str
    formula: str
    labels: Mapping[str, str]  # its description and severity, where given
    options: Options | UserError
    own_simulator: bool = False  # it then reads no logs


@dataclass(frozen=True)
class AuditFile:
    path: Path
    sha256: str
    title: str
    logs: tuple[str, ...]  # relative to the file's folder
    max_age: timedelta | None
    resources: ResourceOptions
    calendar: Calendar
    entries: tuple[Entry, ...]


def read_audit_file(path: Path) -> AuditFile:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UserError(
            f"Can't read the audit file {path}: {error.strerror}. bbverify audit --init LOGS writes a first one."
        ) from None
    try:
        if len(content) > LARGEST_FILE:
            raise UserError("it is too large for an audit file. To start one from logs, add --init.")
        return _read(path, content)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UserError(
            f"{path} is not a TOML file: {error}. Put a formula that has \"text\" in 'single quotes'. "
            "To start an audit file from logs, add --init."
        ) from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _read(path: Path, content: bytes) -> AuditFile:
    top = _table(tomllib.loads(content.decode("utf-8-sig")), "the top level", ("title", "logs", "history", "property"))
    shared = _table(top.get("logs", {}), "[logs]", ("path", "max_age", *DECLARED))
    logs = shared.pop("path", [])
    logs = [logs] if isinstance(logs, str) else logs
    if not isinstance(logs, list) or not all(isinstance(each, str) and each for each in logs):
        raise UserError(
            f"path in [logs] is {shown(logs)}; it must be a file, a folder or a pattern, or a list of them."
        )
    max_age = _age(shared.pop("max_age")) if "max_age" in shared else None
    defaults = read_options(shared)
    if not defaults.sampling.attached:
        defaults = read_options({"examples": DEFAULT_EXAMPLES} | shared)

    tables = top.get("property")
    if not isinstance(tables, list) or not tables:
        raise UserError("there is no [[property]]. Add one, in double brackets, with a name and a formula.")
    entries = tuple(_entry(table, number, defaults) for number, table in enumerate(tables, 1))
    names = [entry.name for entry in entries]
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise UserError(
            f"two properties are named {shown(repeated[0])}. History goes by the name, so give each its own."
        )
    if not logs and any(
        isinstance(entry.options, Options) and not entry.options.sampling.attached for entry in entries
    ):
        raise UserError('[logs] has no path. Add one, relative to this file, such as path = "logs/*.csv".')

    history = _table(top.get("history", {}), "[history]", ("period", "timezone"))
    calendar = _calendar(history.get("period", "day"), history.get("timezone", defaults.columns.timezone))
    title = _text(top, "title", "the top level") or path.stem.capitalize()
    digest = hashlib.sha256(content).hexdigest()
    return AuditFile(path, digest, title, tuple(logs), max_age, defaults.resources, calendar, entries)


def _entry(table: object, number: int, defaults: Options) -> Entry:
    place = f"[[property]] number {number}"
    keys = _table(table, place, (*_OWN_KEYS, *DECLARED))
    name, formula, description, severity = (_text(keys, key, place) for key in _OWN_KEYS)
    if not name:
        raise UserError(f"{place} has no name. Give it one, by which its history is kept.")
    labels = {key: value for key, value in (("description", description), ("severity", severity)) if value}
    try:
        if not formula:
            raise UserError("It has no formula. Add one, such as formula = 'P>=0.99 [ F<=2d shipped ]'.")
        own = {key: value for key, value in keys.items() if key not in _OWN_KEYS}
        options = _inherit(defaults, own)
        return Entry(name, formula, labels, options, options.sampling.attached and not defaults.sampling.attached)
    except UserError as error:
        return Entry(name, formula, labels, error)


def _inherit(defaults: Options, own: dict[str, Any]) -> Options:
    checked = read_options(own)
    inherited = defaults.given()
    if checked.sampling.attached and not defaults.sampling.attached:
        inherited = {key: value for key, value in inherited.items() if DECLARED[key][0] == "formula" or key == "alpha"}
    # Lists of NAME=VALUE add to those of [logs], and a name that is given again replaces its namesake.
    for key, items in checked.given().items():
        if isinstance(items, list):
            again = {item.partition("=")[0].strip() for item in items}
            kept = [item for item in inherited.get(key, []) if item.partition("=")[0].strip() not in again]
            own[key] = kept + items
    return read_options(inherited | own)


def _table(value: object, place: str, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise UserError(f"{place} is {shown(value)}; it must be a table of keys and values.")
    table = {}
    for key, item in value.items():
        name = key.replace("-", "_")
        if name not in known:
            own = [each for each in known if each not in DECLARED or len(known) < len(DECLARED)]
            remedy = f" Its keys are {listed(own)}{', and the options of a check' * (len(own) < len(known))}."
            raise UserError(f"{place} has an unknown key {shown(key)}.{did_you_mean(name, known) or remedy}")
        if name in table:
            raise UserError(f"{place} has {name} twice, with a dash and with an underscore. Keep one.")
        table[name] = item
    return table


def _text(table: Mapping[str, object], key: str, place: str) -> str:
    value = table.get(key, "")
    if not isinstance(value, str):
        raise UserError(f"{key} in {place} is {shown(value)}; it must be text in quotes.")
    return value.strip()


def _age(value: object) -> timedelta:
    with contextlib.suppress(UserError):
        duration = parse_duration(str(value))
        if duration.unit and duration.amount > 0:
            return timedelta(seconds=Clock.in_unit("s").ticks(duration) / SECOND)
    raise UserError(f'max_age in [logs] is {shown(value)}; write a duration with a unit, such as "26h".')


def _calendar(length: object, timezone: object) -> Calendar:
    if length not in LENGTHS:
        raise UserError(f"period in [history] is {shown(length)}; it must be one of {listed(LENGTHS)}.")
    try:
        ZoneInfo(str(timezone))
    except (KeyError, ValueError, OSError):
        near = did_you_mean(str(timezone), available_timezones()) or " Write one such as Europe/Paris."
        raise UserError(f"there is no time zone {shown(timezone)}.{near}") from None
    return Calendar(str(length), str(timezone))
