"""The logs as the client sees them: every file's columns and caveats, put together from the workers' surveys."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ingest import s3
from ingest.cluster import holding
from ingest.cluster.connection import Cluster, Pending
from ingest.cluster.holding import Recipe, Survey, View
from ingest.cluster.shares import Share, share_out
from ingest.file_options import FileOptions
from ingest.formats.finding import Found, FoundFile, find_files, natural_key, nothing_in
from ingest.formats.opening import twin_warnings
from ingest.formats.union import Union
from ingest.session import Session
from ingest.source import SkippedFile
from monitors.errors import UserError

_WITHOUT = "Save it to files on storage that the workers share, or run without --cluster."

# Gives a source's columns a name that queries can use.
NameView = Callable[["ClusterSource", Sequence[str], bool], View]


@dataclass(frozen=True)
class Held:
    holding: Pending
    survey: Survey


class ClusterSource(Union):
    def __init__(
        self,
        session: Session,
        cluster: Cluster,
        name_view: NameView,
        held: Sequence[Held],
        skipped: Sequence[SkippedFile],
        warnings: Sequence[str],
    ) -> None:
        self.cluster, self.held = cluster, held
        self._with = functools.partial(ClusterSource, session, cluster, name_view, skipped=skipped, warnings=warnings)
        self._name_view = name_view
        # Each slice of a file reports the whole file.
        parts = {part.file.name: part for each in held for part in each.survey.parts}
        super().__init__(session, list(parts.values()), holding.not_here, skipped, warnings)
        self.in_file_order = all(each.survey.in_file_order for each in held)
        self._whole = cluster.common(self.parts)

    def select(self, columns: Sequence[str], *, positions: bool = False) -> str:
        return f"SELECT * FROM {self._name_view(self, columns, positions).name}"

    def on_shares(
        self, function: Callable[..., Any], *inputs: Pending, shares: slice = slice(None), **values: Any
    ) -> list[Pending]:
        """Call `function(holding, whole, *inputs, **values)` where each share is open."""
        return [
            self.cluster.submit(function, each.holding, self._whole, *inputs, near=each.survey.worker, **values)
            for each in self.held[shares]
        ]

    def line_numbers(self, file: int, rows: Sequence[int]) -> list[int]:
        place = self._share_of[self.parts[file].file.name]
        [pending] = self.on_shares(holding.line_numbers, shares=slice(place, place + 1), file=file, rows=list(rows))
        numbers: list[int] = self.cluster.result(pending)
        return numbers

    def recover(self, error: Exception) -> "ClusterSource":
        held = _after(self.cluster, holding.recover, self.held)
        if all(new.survey.recovered == old.survey.recovered for new, old in zip(held, self.held, strict=True)):
            raise error
        return self._with(held)

    @functools.cached_property
    def _share_of(self) -> dict[str, int]:
        return {part.file.name: place for place, each in enumerate(self.held) for part in each.survey.parts}


def find_shared_files(logs: object) -> Found:
    """With paths that mean the same in a worker's folder."""
    items = logs if isinstance(logs, list | tuple) else [logs]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise UserError(f"A cluster's workers can't read a table in this process's memory. {_WITHOUT}")
    found, here = find_files(items), Path.cwd()
    files = [file if s3.is_address(file.path) else _shared(file, here) for file in found.files]
    return replace(found, files=files)


def open_shared_files(
    session: Session, cluster: Cluster, name_view: NameView, found: Found, options: FileOptions
) -> ClusterSource:
    def open_shares(shares: Sequence[Share], known: frozenset[str]) -> list[Held]:
        places = [cluster.slots[place % len(cluster.slots)] for place in range(len(shares))]
        recipes = [Recipe(share, options, cluster.task_resources, known) for share in shares]
        holdings = [
            cluster.submit(holding.hold, near=place, recipe=recipe)
            for place, recipe in zip(places, recipes, strict=True)
        ]
        return _surveyed(cluster, holdings, places)

    held = open_shares(share_out(found.files, len(cluster.slots)), holding.UNDECIDED)
    _check_same_files(found.files, held)
    # Whether a doubtful file is a log depends on the columns of all the others.
    sure = {part.columns for each in held for part in each.survey.parts if part.format != "text"}
    known = frozenset(name.lower() for columns in sure for name in columns)
    settled = iter(_after(cluster, holding.settle, [each for each in held if each.survey.skipped], known=known))
    held = [next(settled) if each.survey.skipped else each for each in held]

    passed_over = {file.path: file for each in held for file in each.survey.skipped}
    warnings = list(dict.fromkeys(warning for each in held for warning in each.survey.warnings))
    if len(warnings) > 1:
        # One sentence names the unread files of all shares.
        [together] = open_shares([Share(tuple(file for file in found.files if file.name in passed_over))], known)
        warnings = list(together.survey.warnings)
    names = [part.file.name for each in held for part in each.survey.parts]
    skipped = [*found.skipped, *passed_over.values(), *_skipped_stores(session, held)]
    skipped.sort(key=lambda file: natural_key(file.path))
    if not names:
        raise nothing_in(found.names, skipped)
    held = [each for each in held if each.survey.parts]
    return ClusterSource(session, cluster, name_view, held, skipped, [*warnings, *twin_warnings(names)])


def _shared(file: FoundFile, here: Path) -> FoundFile:
    if file.stream:
        what = "standard input" if file.name == "-" else f"the pipe {file.name}"
        raise UserError(f"A cluster's workers can't read {what}. {_WITHOUT}")
    return replace(file, path=os.path.join(here, file.path))  # noqa: PTH118


def _after(cluster: Cluster, step: Callable[..., Any], held: Sequence[Held], **values: Any) -> list[Held]:
    holdings = [cluster.submit(step, each.holding, near=each.survey.worker, **values) for each in held]
    return _surveyed(cluster, holdings, [each.survey.worker for each in held])


def _surveyed(cluster: Cluster, holdings: Sequence[Pending], places: Sequence[str]) -> list[Held]:
    surveys = [cluster.submit(holding.survey, each, near=place) for each, place in zip(holdings, places, strict=True)]
    # Taken in order, so that of several faults the first is reported.
    return [Held(each, cluster.result(survey)) for each, survey in zip(holdings, surveys, strict=True)]


def _check_same_files(files: Sequence[FoundFile], held: Sequence[Held]) -> None:
    """Each machine may have a /var/log/app.log of its own. A file that has only grown has grown here too."""
    by_name = {file.name: file for file in files}
    for each in held:
        for name, (size, modified) in each.survey.changed.items():
            path = Path(by_name[name].path)
            now = path.stat() if path.exists() else None
            if now is None or size > now.st_size or modified > now.st_mtime + holding.TIME_SLACK:
                raise holding.another_file(each.survey.worker, by_name[name])


def _skipped_stores(session: Session, held: Sequence[Held]) -> Iterator[SkippedFile]:
    others = [part for each in held for part in each.survey.parts][:1]
    for store in {store.name: store for each in held for store in each.survey.stores}.values():
        if store.named or not others:
            raise UserError(
                f"{store.name} is a store: one file, which can't be shared out among workers. "
                "Name the logs themselves, or run without --cluster."
            )
        from ingest.store.reading import open_stores

        yield from open_stores(session, [store], others)[1]
