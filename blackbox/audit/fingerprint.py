"""Hashes of the inputs, so that an auditor can tell whether a file is the one that was read."""

import hashlib
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any


def add_hashes(document: MutableMapping[str, Any]) -> None:
    """Fill in `sha256` for the local files of a check or an audit. Each file is read once."""
    known: dict[tuple[str, int], str | None] = {}
    for part in (document, *document.get("properties", ())):
        for file in (part.get("inputs") or {}).get("files", ()):
            # For rows from a store, the file now at that path may be another one.
            if file.get("bytes") is None or file.get("store"):
                continue
            key = file["path"], file["bytes"]
            if key not in known:
                known[key] = _hash_start(Path(key[0]), key[1])
            if known[key] is not None:
                file["sha256"] = known[key]


def _hash_start(path: Path, size: int) -> str | None:
    """The hash of the first `size` bytes: a live log may have grown since it was read."""
    digest = hashlib.sha256()
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            while size > 0 and (block := file.read(min(size, 1 << 20))):
                digest.update(block)
                size -= len(block)
    except (OSError, ValueError):
        return None
    return None if size else digest.hexdigest()
