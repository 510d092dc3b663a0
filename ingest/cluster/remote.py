"""Stands in for the client's DuckDB connection, so that the reader's queries run where the rows are."""

import functools
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import duckdb
import pyarrow as pa

from ingest.cluster import holding
from ingest.cluster.connection import Cluster, connect
from ingest.cluster.holding import View
from ingest.cluster.plan import run_on_cluster
from ingest.cluster.queries import Splitter
from ingest.cluster.source import ClusterSource, find_shared_files, open_shared_files
from ingest.file_options import FileOptions
from ingest.options import ResourceOptions
from ingest.progress import Progress
from ingest.rows import RowQuery
from ingest.session import Session
from ingest.tasks import Facts, Summarise, Summary


class Remote:
    def __init__(self, session: Session, resources: ResourceOptions, stack: ExitStack) -> None:
        self._session, self._resources, self._stack = session, resources, stack
        # Random, so that no text of the user's can pass for a view.
        self._stem = f"bb__rows_{secrets.token_hex(8)}_"
        self._views: dict[str, tuple[ClusterSource, View]] = {}
        self._gathered = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session.connection, name)

    def sql(self, query: str, **settings: Any) -> duckdb.DuckDBPyRelation:
        return self._session.connection.sql(self._localised(query), **settings)

    def execute(self, query: str, *parameters: Any) -> duckdb.DuckDBPyConnection:
        return self._session.connection.execute(self._localised(query), *parameters)

    def open_logs(self, logs: object, options: FileOptions) -> ClusterSource:
        # A mistyped path is refused before any cluster is started.
        found = find_shared_files(logs)
        return open_shared_files(self._session, self._cluster, self._name_view, found, options)

    def run(
        self, query: RowQuery, summarise: Summarise[Summary], log_end: int | None, progress: Progress
    ) -> tuple[Facts, list[list[Summary]]]:
        return run_on_cluster(query, summarise, log_end, progress, self._views_in)

    @functools.cached_property
    def _cluster(self) -> Cluster:
        return self._stack.enter_context(connect(self._resources, self._session))

    def _name_view(self, source: ClusterSource, columns: Sequence[str], positions: bool) -> View:
        view = View(f"{self._stem}{len(self._views)}", tuple(columns), positions)
        self._views[view.name] = source, view
        return view

    def _views_in(self, sql: str) -> list[View]:
        return [self._views[name][1] for name in dict.fromkeys(re.findall(rf"{self._stem}\d+", sql))]

    def _localised(self, sql: str) -> str:
        if self._stem not in sql:
            return sql
        return Splitter(self._session.connection, self._views, self._gather).localised(sql)

    def _gather(self, sql: str, limit: int | None) -> str:
        tables, rows = [], 0
        for table in self._answers(sql, limit):
            tables.append(table)
            rows += len(table)
            if limit is not None and rows >= limit:
                break
        self._gathered += 1
        name = f"bb__gathered{self._gathered}"
        self._session.connection.register(name, pa.concat_tables(tables))
        return name

    def _answers(self, sql: str, limit: int | None) -> Iterator[pa.Table]:
        """In input order. With a limit the first share mostly has enough, so the others are asked only after it."""
        views = self._views_in(sql)
        source = self._views[views[0].name][0]
        text = self._cluster.common(sql)
        for shares in [slice(None)] if limit is None else [slice(1), slice(1, None)]:
            yield from map(self._cluster.result, source.on_shares(holding.query, text, shares=shares, views=views))
