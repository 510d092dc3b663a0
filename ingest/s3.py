"""Logs at s3:// addresses: listed as folders are, and copied to scratch, where every format's reader can open them.

Credentials, the region and the endpoint are boto3's to find, as they are for the `aws` command.
"""

import fnmatch
import re
import secrets
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ingest.source import NoLogs
from monitors.errors import UserError

if TYPE_CHECKING:
    from ingest.formats.finding import FoundFile

SCHEME = "s3://"

_CONNECTIONS = 10
_PIECE_BYTES = 1 << 24
_BLOCK_BYTES = 1 << 20
_ATTEMPTS = 3
_WILDCARD = re.compile(r"[*?[]")
_CREDENTIALS = "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, as for the aws command."
_DENIED = ("403", "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken")

Span = tuple[int, int]  # of bytes: the first, and the one after the last


@dataclass(frozen=True)
class Listed:
    address: str
    size: int
    modified: float
    unnamed: Sequence[str]  # the last steps of its key, which the user did not spell out


def is_address(name: str) -> bool:
    return name.startswith(SCHEME)


def listing(address: str) -> list[Listed]:
    """The object of that name; else those under it, taken as a folder; else those that it matches as a glob."""
    bucket, key = _split(address)
    if not bucket or _WILDCARD.search(bucket):
        raise UserError(f"{address} does not name one bucket. Write it as s3://bucket/folder/.")
    wildcard = _WILDCARD.search(key)
    folder = key if not key or key.endswith("/") else key + "/"
    with _client(address) as client:
        if key != folder and (head := _head(client, bucket, key)):
            return [Listed(address, head["ContentLength"], head["LastModified"].timestamp(), ())]
        found = [
            _listed(bucket, item, item["Key"][len(folder) :].split("/")) for item in _objects(client, bucket, folder)
        ]
        if not found and wildcard:
            pattern = key.removesuffix("/").split("/")
            for item in _objects(client, bucket, key[: wildcard.start()]):
                steps = item["Key"].split("/")
                matched = _matched(pattern, steps[:-1] if key == folder else steps)
                found += [_listed(bucket, item, steps[matched - 1 :])] if matched else []
    if not found:
        raise NoLogs(f"No object matches {address}." if wildcard else f"There is no object or folder {address}.")
    return found


def fetched(scratch: Path, files: Sequence["FoundFile"]) -> list["FoundFile"]:
    """The same files, with those that are on S3 copied here."""
    copies = {file: blank_copy(scratch, file) for file in files if is_address(file.path)}
    if copies:
        fill([(file, copy, (0, file.size)) for file, copy in copies.items()])
    return [copies.get(file, file) for file in files]


def blank_copy(scratch: Path, file: "FoundFile") -> "FoundFile":
    """A file of the object's size, which takes no room until it is filled."""
    path = scratch / f"object-{secrets.token_hex(6)}"
    with path.open("wb") as copy:
        copy.truncate(file.size)
    return replace(file, path=str(path), stream=False)


def fill(wanted: Sequence[tuple["FoundFile", "FoundFile", Span]]) -> None:
    """Fetch each span of an object into the same place of its copy."""
    pieces = [
        (file, copy, (start, min(start + _PIECE_BYTES, stop)))
        for file, copy, (first, stop) in wanted
        for start in range(first, stop, _PIECE_BYTES)
    ]
    if not pieces:
        return
    given_up = threading.Event()
    with _client(pieces[0][0].name) as client, ThreadPoolExecutor(_CONNECTIONS) as pool:
        try:
            list(pool.map(lambda piece: _fetch(client, given_up, *piece), pieces))
        finally:
            given_up.set()


def _fetch(client: Any, given_up: threading.Event, file: "FoundFile", copy: "FoundFile", span: Span) -> None:
    from botocore.exceptions import HTTPClientError, IncompleteReadError

    bucket, key = _split(file.path)
    start, stop = span
    failures = 0
    with _explained(file.name), Path(copy.path).open("r+b") as target:
        target.seek(start)
        while target.tell() < stop and not given_up.is_set():
            reply = client.get_object(Bucket=bucket, Key=key, Range=f"bytes={target.tell()}-{stop - 1}")
            with closing(reply["Body"]) as body:
                # Pieces of two versions would make a log that never was.
                size = int(reply.get("ContentRange", f"/{reply['ContentLength']}").rpartition("/")[2])
                if size != file.size or abs(reply["LastModified"].timestamp() - file.modified) >= 1:
                    raise _replaced(file.name)
                try:
                    while not given_up.is_set() and (block := body.read(_BLOCK_BYTES)):
                        target.write(block)
                except (HTTPClientError, IncompleteReadError):
                    # boto3 repeats a request that fails, but not a reply that breaks off.
                    if (failures := failures + 1) == _ATTEMPTS:
                        raise


def _replaced(address: str) -> UserError:
    return UserError(f"{address} was replaced or removed while it was being read. Run the command again.")


def _split(address: str) -> tuple[str, str]:
    bucket, _, key = address.removeprefix(SCHEME).partition("/")
    return bucket, key


def _head(client: Any, bucket: str, key: str) -> Any:
    from botocore.exceptions import ClientError

    try:
        return client.head_object(Bucket=bucket, Key=key)
    except ClientError:
        # Such a reply has no body. If more is wrong than a missing key, the listing that follows says what.
        return None


def _objects(client: Any, bucket: str, prefix: str) -> Iterator[Any]:
    for page in client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix):
        # Consoles make an empty object for each folder.
        yield from (item for item in page.get("Contents", ()) if not item["Key"].endswith("/"))


def _listed(bucket: str, item: Any, unnamed: Sequence[str]) -> Listed:
    return Listed(f"{SCHEME}{bucket}/{item['Key']}", item["Size"], item["LastModified"].timestamp(), unnamed)


def _matched(pattern: Sequence[str], steps: Sequence[str]) -> int:
    """The fewest leading steps that the pattern matches, or 0. As in a shell, a wildcard passes over hidden names."""
    reached = {0}
    for part in pattern:
        if part == "**":
            for place, step in enumerate(steps):
                if place in reached and not step.startswith("."):
                    reached.add(place + 1)
        else:
            reached = {
                place + 1
                for place, step in enumerate(steps)
                if place in reached and fnmatch.fnmatchcase(step, part) and (step[:1] != "." or part[:1] == ".")
            }
    return min(reached - {0}, default=0)


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        import boto3
        from botocore.config import Config
    except ImportError:
        raise UserError(f"Reading {address} needs boto3. From the checkout: pip install '.[s3]'") from None
    with _explained(address):
        try:
            client = boto3.Session().client("s3", config=Config(connect_timeout=5, max_pool_connections=_CONNECTIONS))
        except ValueError as error:
            raise UserError(f"Can't read {address}: {error}. Check AWS_ENDPOINT_URL and ~/.aws/config.") from None
        with closing(client):
            yield client


@contextmanager
def _explained(address: str) -> Iterator[None]:
    from botocore import exceptions

    try:
        yield
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
        raise UserError(f"Can't read {address}: no AWS credentials were found. {_CREDENTIALS}") from None
    except exceptions.ParamValidationError:
        raise UserError(f"{address} is no valid S3 address. Write it as s3://bucket/folder/.") from None
    except exceptions.ConnectionError as error:
        raise UserError(f"Can't reach {address}: {error}. Check the network, and AWS_ENDPOINT_URL.") from None
    except exceptions.BotoCoreError as error:
        raise UserError(f"Can't read {address}: {str(error).rstrip('.')}.") from None
    except exceptions.ClientError as error:
        code, message = (error.response.get("Error", {}).get(name) or "" for name in ("Code", "Message"))
        if code == "NoSuchBucket":
            raise NoLogs(f"There is no bucket {_split(address)[0]}, which {address} names.") from None
        if code in ("NoSuchKey", "InvalidRange"):
            raise _replaced(address) from None
        remedy = f" It takes the rights s3:ListBucket and s3:GetObject. {_CREDENTIALS}" if code in _DENIED else ""
        raise UserError(f"Can't read {address}: {message.rstrip('.')} ({code}).{remedy}") from None
