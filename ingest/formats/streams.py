"""A file's bytes, whatever its compression, and its text, whatever its encoding."""

import codecs
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from ingest.formats.finding import FoundFile
from ingest.session import is_disk_full
from monitors.errors import UserError

HEAD_BYTES = 1 << 16
BLOCK_BYTES = 1 << 20

_COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",
    b"\xfd7zXZ\x00": "xz",
    **{b"BZh%d1AY" % level: "bz2" for level in range(1, 10)},
}
_MAGIC = tuple(_COMPRESSIONS)
# UTF-32 first, since its mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

# A byte that does not decode becomes the lone surrogate U+DC00 + byte, to be judged line by line.
_KEEP_BYTES = "bbverify-keep-bytes"
UNDECODED = re.compile("[\udc00-\udcff]")
CUT_CHARACTER = re.compile("([\udcc2-\udcdf]|[\udce0-\udcf4][\udc80-\udcbf]+)\\Z")  # where a live log ends
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}
# Western European words have few accents in a row; other scripts have little else.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{4}|[\udc00-\udc7f\udc81\udc8d\udc8f\udc90\udc9d]"
    "|[\udc80-\udcff][\u0100-\ud7ff]|[\u0100-\ud7ff][\udc80-\udcff]"
)


def _keep_bytes(error: Any) -> tuple[str, int]:
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_KEEP_BYTES, _keep_bytes)


@dataclass(frozen=True)
class Head:
    """The start of a file, after decompression."""

    file: FoundFile
    data: bytes
    compression: str | None
    encoding: str

    @property
    def whole(self) -> bool:
        return len(self.data) < HEAD_BYTES

    @property
    def text(self) -> str:
        return self.data.decode(self.encoding, _KEEP_BYTES).lstrip("\ufeff")


def peek(file: FoundFile, encoding: str | None) -> Head:
    try:
        with open(file.path, "rb") as stream:  # noqa: PTH123
            data = stream.read(HEAD_BYTES)
    except OSError as error:
        raise UserError(f"Can't read {file.name}: {error.strerror}.") from None
    compression = _compression(data)
    if compression:
        with open_bytes(file) as unpacked:
            data = unpacked.read(HEAD_BYTES)
    return Head(file, data, compression, _encoding(data, encoding))


@contextmanager
def open_bytes(file: FoundFile) -> Iterator[IO[bytes]]:
    compression = None
    faults: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error)
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open(file.path, "rb"))  # noqa: PTH123
            match compression := _compression(stream.peek(8)):
                case "gzip":
                    import gzip

                    stream = gzip.GzipFile(fileobj=stream)
                case "bz2":
                    import bz2

                    stream = bz2.BZ2File(stream)
                case "xz":
                    import lzma

                    stream, faults = stack.enter_context(lzma.open(stream)), (*faults, lzma.LZMAError)
                case "zstd":
                    import pyarrow

                    stream = io.BufferedReader(pyarrow.CompressedInputStream(stream, "zstd"))
            yield stream
    except faults as error:
        if is_disk_full(error):
            raise
        if compression is None:
            raise UserError(f"Can't read {file.name}: {getattr(error, 'strerror', error)}.") from None
        raise UserError(
            f"{file.name} is not a whole {compression} file: it is damaged, or still being written ({error}). "
            "Replace it, or leave it out."
        ) from None


@contextmanager
def open_text(head: Head) -> Iterator[IO[str]]:
    """Line ends are kept as they are, and so is a byte-order mark in UTF-8."""
    with open_bytes(head.file) as stream:
        try:
            yield io.TextIOWrapper(stream, head.encoding, _KEEP_BYTES, newline="")
        except UnicodeError as error:
            raise UserError(f"{head.file.name} is not {head.encoding} ({error}). Correct --encoding.") from None


def as_western(text: str) -> str | None:
    """Text whose undecoded bytes are read as Windows-1252, or None if they don't look like it."""
    return None if _NOT_WESTERN.search(text) else text.translate(_WESTERN)


def _compression(data: bytes) -> str | None:
    if not data.startswith(_MAGIC):
        return None
    return next(name for magic, name in _COMPRESSIONS.items() if data.startswith(magic))


def _encoding(data: bytes, named: str | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: mostly Latin letters, whose other byte is zero.
    if b"\0" in data[:16]:
        even, odd = data[0:200:2], data[1:200:2]
        for encoding, letters, zeros in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
            if b"\0" not in letters and 2 * zeros.count(0) > len(zeros):
                return encoding
    return codecs.lookup(named).name.removesuffix("-sig") if named else "utf-8"
