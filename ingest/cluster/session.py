"""A session whose logs are on a cluster. This module is light, since the reader always imports it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import duckdb

from ingest.options import ResourceOptions
from ingest.session import Session

if TYPE_CHECKING:
    from ingest.cluster.remote import Remote


@dataclass(frozen=True)
class ClusterSession(Session):
    remote: "Remote"


@contextmanager
def on_cluster(session: Session, resources: ResourceOptions) -> Iterator[ClusterSession]:
    from ingest.cluster.remote import Remote

    with ExitStack() as stack:
        remote = Remote(session, resources, stack)
        yield ClusterSession(**{**vars(session), "connection": cast(duckdb.DuckDBPyConnection, remote)}, remote=remote)
