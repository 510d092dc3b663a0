"""Many files as one `Source`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from itertools import chain

from ingest.formats.finding import hive_keys
from ingest.formats.scan import TEXT, Caveat, Cell, Layout, Part, by_layout, check_width, column_names, union_all
from ingest.formats.typed import as_type, common_type
from ingest.session import Session
from ingest.source import DAMAGED, FILE, ROW, LogFile, SkippedFile
from ingest.sql import identifier, literal

_SHOWN_OF_A_KIND = 3

# Given the files and DuckDB's error, the same files opened more carefully.
Reopen = Callable[[Sequence[Part], Exception], Sequence[Part]]


class Union:
    def __init__(
        self,
        session: Session,
        parts: Sequence[Part],
        reopen: Reopen,
        skipped: Sequence[SkippedFile] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        self.parts = parts
        self.skipped = skipped
        self._session, self._reopen, self._own_warnings = session, reopen, warnings
        self._groups = by_layout(dict(enumerate(parts)))
        self._cells = {layout: {name.lower(): cell for name, cell in layout.cells.items()} for layout in self._groups}
        self._keys = [_keys(part) for part in parts]

        # A column is spelled as in the first file that has it.
        self._spelled: dict[str, str] = {}
        for name in chain(*dict.fromkeys(part.columns for part in parts), *self._keys):
            self._spelled.setdefault(name.lower(), name)
        check_width("The set of logs", len(self._spelled))
        self._key_names = {name.lower() for keys in self._keys for name in keys}
        self.columns = {name: self._type(folded) for folded, name in self._spelled.items()}

        self.estimated_rows = sum(part.rows for part in parts)
        stored = [sorted(group, key=lambda index: parts[index].slot) for group in self._groups.values()]
        # In a store, what a file gained later stands after the rows of other files.
        spread = len(parts) > 1 and any(part.store for part in parts)
        self.in_file_order = list(chain(*stored)) == list(range(len(parts))) and not spread
        self.may_be_damaged = any(part.damaged for part in parts)
        self.warnings = [*warnings, *summarised([caveat for part in parts for caveat in part.caveats])]

    @functools.cached_property
    def files(self) -> Sequence[LogFile]:
        spell = functools.cache(lambda names: tuple(self._spelled[name.lower()] for name in names))
        return [
            LogFile(
                part.file.name,
                part.format,
                None if part.format == "table" else part.file.size,
                spell((*part.columns, *keys)),
                part.unit,
                part.store,
            )
            for part, keys in zip(self.parts, self._keys, strict=True)
        ]

    def select(self, columns: Sequence[str], *, positions: bool = False) -> str:
        selects = []
        for layout, parts in self._groups.items():
            for scan in layout.scans(parts, positions):
                items = [
                    f"{self._cell(layout, name, scan.file)} AS {identifier(name)}" for name in dict.fromkeys(columns)
                ]
                items += [f"({scan.file})::INTEGER AS {FILE}", f"{scan.damaged} AS {DAMAGED}"]
                items += [f"({scan.row})::BIGINT AS {ROW}"] if positions else []
                selects.append(f"SELECT {', '.join(items)} FROM {scan.table} WHERE {scan.keep}")
        return union_all(selects)

    def line_numbers(self, file: int, rows: Sequence[int]) -> list[int]:
        layout = self.parts[file].layout
        return layout.line_numbers(self._session, self._groups[layout], file, rows)

    def recover(self, error: Exception) -> "Union":
        return Union(self._session, self._reopen(self.parts, error), self._reopen, self.skipped, self._own_warnings)

    def _type(self, folded: str) -> str:
        types = {cells[folded].type for cells in self._cells.values() if folded in cells}
        return TEXT if folded in self._key_names else common_type(types)

    def _cell(self, layout: Layout, name: str, file: str) -> str:
        folded, wanted = name.lower(), self.columns[name]
        sql = as_type(self._cells[layout].get(folded, Cell("NULL", "")), wanted)
        if folded not in self._key_names:
            return sql
        values = [next((value for key, value in keys.items() if key.lower() == folded), None) for keys in self._keys]
        listed = ", ".join("NULL" if value is None else literal(value) for value in values)
        return f"coalesce({sql}, ([{listed}]::VARCHAR[])[{file} + 1])"


def summarised(caveats: Sequence[Caveat]) -> list[str]:
    by_kind: dict[str, list[str]] = {}
    for caveat in dict.fromkeys(caveats):
        by_kind.setdefault(caveat.kind, []).append(caveat.text)
    sentences = []
    for texts in by_kind.values():
        few = len(texts) <= _SHOWN_OF_A_KIND
        sentences += texts if few else [f"{texts[0]} The same goes for {len(texts) - 1:,} other files."]
    return sentences


def _keys(part: Part) -> Mapping[str, str | None]:
    """A column in the file itself wins over a folder's name."""
    keys = hive_keys(part.file.name)
    if not keys:
        return keys
    own = {name.lower() for name in part.columns}
    return {
        name: value for name, value in zip(column_names(keys), keys.values(), strict=True) if name.lower() not in own
    }
