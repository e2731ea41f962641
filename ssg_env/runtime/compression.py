"""Unpacking a file in memory: gzip, xz, and the tar archive of one file that Storm puts inside those."""

import gzip
import lzma
import tarfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from ssg_env.errors import InputError

SUFFIX = r"(\.gz|\.xz)?"  # The pattern of what may follow a file's own suffix.

WRITERS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 3, file, mtime=0),
    ".xz": lambda file: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
}
_READERS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"\xfd7zXZ\0": ("xz", lzma.LZMAFile),
}
_BLOCK = 2**20
_ROOM_FOR_HEADERS = 2**16
_MOST_ENTRIES = 100


class SeveralFiles(InputError):
    """An archive holds more than one file. `names` are those of the first two."""

    names: tuple[str, ...] = ()


class _Limited:
    """A stream whose first bytes can be looked at, and which refuses to give too many."""

    def __init__(self, stream: Any, most_bytes: int, refusal: InputError) -> None:
        self.head: bytes = stream.read(tarfile.BLOCKSIZE)
        self._stream, self._left, self._refusal = stream, most_bytes, refusal

    def read(self, size: int) -> bytes:
        block, self.head = self.head[:size] or self._stream.read(size), self.head[size:]
        self._left -= len(block)
        if self._left < 0:
            raise self._refusal
        return block


def unpacked(file: Any, name: str, most_bytes: int) -> bytes:
    """The content of an open file, whose packing is told by its first bytes. Nothing is written anywhere."""
    too_large = InputError(f"{name}: the file is over the limit of {most_bytes // 2**20} MB")
    start = file.peek(6)
    kind, reader = next((found for mark, found in _READERS.items() if start.startswith(mark)), ("", None))
    try:
        stream = _Limited(reader(file) if reader else file, most_bytes + _ROOM_FOR_HEADERS, too_large)
        if stream.head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in stream.head[:257]:
            data = _only_file(stream, name, most_bytes, too_large)
            while stream.read(_BLOCK):  # The checksum comes last.
                pass
        else:
            data = _rest(stream)
    except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError) as error:
        raise InputError(f"{name}: the {kind} file is truncated or damaged ({error})") from None
    if len(data) > most_bytes:
        raise too_large
    return data


def _rest(stream: Any) -> bytes:
    return b"".join(iter(lambda: stream.read(_BLOCK), b""))


def _only_file(stream: Any, name: str, most_bytes: int, too_large: InputError) -> bytes:
    names, data = [], b""
    try:
        with tarfile.open(fileobj=stream, mode="r|", bufsize=_BLOCK) as archive:
            for count, entry in enumerate(archive):
                if count == _MOST_ENTRIES:
                    raise InputError(f"{name}: the archive has over {count} entries; it must hold just one file")
                # A sparse file is larger than what is stored of it, and tarfile skips to any offset, even past the end.
                if entry.size > most_bytes or archive.offset > most_bytes + _ROOM_FOR_HEADERS:
                    raise too_large
                if not entry.isfile() or PurePosixPath(entry.name).name.startswith("._"):  # macOS adds those.
                    continue
                names.append(entry.name)
                if len(names) > 1:
                    error = SeveralFiles(f"{name}: the archive holds several files; unpack it, and name one of them")
                    error.names = tuple(names)
                    raise error
                data = _rest(archive.extractfile(entry))
    except InputError:
        raise
    except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{name}: the tar archive is truncated or damaged ({error})") from None
    if not names:
        raise InputError(f"{name}: the archive holds no file")
    return data
