"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ssg_env.errors import InputError
from ssg_env.runtime.compression import SUFFIX, WRITERS, unpacked
from ssg_env.runtime.text import Source

PathLike = str | os.PathLike[str]

MOST_MODEL_BYTES = 256 * 2**20
MOST_STORED_BYTES = 4 * 2**30

_LEGACY = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(InputError):
    """A file is binary."""


def _legacy_byte(match: re.Match[str]) -> str:
    """Code pages agree on the non-breaking space, and on little else."""
    return "\u00a0" if match[0] == "\udca0" else "\ufffd"


def read_source(path: PathLike, most_bytes: int = MOST_MODEL_BYTES) -> Source:
    """Read a text file in any usual encoding and with any line ending, compressed or not."""
    try:
        with open(path, "rb") as file:
            text = decode(unpacked(file, str(path), most_bytes), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return Source(str(path), text)


def decode(data: bytes, name: str) -> str:
    """Decode text. A byte of a legacy code page becomes U+FFFD, which readers accept in comments only."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise NotText(f"{name}: not a text file, or truncated: it is no valid {encoding}") from None
    if "\0" in text:
        raise NotText(f"{name}: not a text file")
    text = (text if text.isascii() else _LEGACY.sub(_legacy_byte, text)).lstrip("\ufeff").rstrip("\x1a")
    text = re.sub(r"\r++\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    return text.replace("\r", "\n").replace("\u2028", "\n").replace("\u2029", "\n")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Write beside `path`, and move the result there once it is complete. A `.gz` or `.xz` is compressed."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot write there: it is not a regular file")
    partial = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb") as file:
            if target.suffix in WRITERS:
                with WRITERS[target.suffix](file) as compressed:
                    yield compressed
            else:
                yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def has_suffix(path: str, *suffixes: str) -> bool:
    """Whether a name ends in one of these, in any case, and perhaps in that of a compression after it."""
    return re.search(rf"(?i)(?:{'|'.join(map(re.escape, suffixes))}){SUFFIX}$", path) is not None


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "replace"))


def parse_json(source: Source, **hooks: Any) -> Any:
    """Parse JSON, with errors that give the place and recognise a truncated file."""
    if "\ufffd" in source.text:
        raise source.error(source.text.index("\ufffd"), "this character is not UTF-8; save the file as UTF-8")
    # Word processors and web pages put other spaces between tokens. Inside strings they are part of a name.
    text = source.text
    if not text.isascii():
        text = re.sub(r'("(?:[^"\\\n]|\\.)*+"?)|[^\S\n]|\u200b', lambda match: match[1] or " ", text)
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        if "\n" not in text[error.pos :].rstrip() and not text.rstrip().endswith("}"):
            raise source.error(error.pos, "the JSON ends too early: the file is truncated") from None
        raise source.error(error.pos, f"not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source.name}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{source.name}: {error}") from None


def check_format(document: Any, name: str, what: str, version: int) -> None:
    """Refuse a document that is not an `ssg-<what>` of at most the given version."""
    if not isinstance(document, dict) or document.get("format") != f"ssg-{what}":
        own = document.get("format") if isinstance(document, dict) else None
        is_ours = isinstance(own, str) and re.fullmatch("ssg-[a-z]{1,20}", own)
        cause = f'it has "format": "{own}"' if is_ours else f'it lacks "format": "ssg-{what}"'
        raise InputError(f"{name}: not a {what} file: {cause}")
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise InputError(f'{name}: "version" must be a whole number, such as {version}')
    if found > version:
        raise InputError(
            f"{name}: this {what} file has version {found}, from a newer ssg-env; this one reads up to {version}"
        )


def read_document(path: PathLike, what: str, version: int) -> dict[str, Any]:
    """Read one of this project's stored JSON formats."""
    document = parse_json(read_source(path, MOST_STORED_BYTES))
    check_format(document, str(path), what, version)
    return document


def write_document(path: PathLike, what: str, version: int, fields: dict[str, Any]) -> None:
    """Write one of this project's stored JSON formats, with a field to a line, and a row to a line in tables."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def layout(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list | tuple | dict):
            return "[\n" + ",\n".join("  " + encode(row) for row in value) + "\n ]"
        if isinstance(value, dict) and value and all(isinstance(row, dict) for row in value.values()):
            return "{\n" + ",\n".join(f"  {encode(key)}: {encode(row)}" for key, row in value.items()) + "\n }"
        return encode(value)

    document = {"format": f"ssg-{what}", "version": version, **fields}
    write_text(path, "{\n" + ",\n".join(f" {encode(key)}: {layout(v)}" for key, v in document.items()) + "\n}\n")


@contextlib.contextmanager
def reading(name: PathLike, what: str) -> Iterator[None]:
    """Turn the errors of picking apart a document with missing or mistyped fields into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{name}: the {what} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{name}: the {what} is damaged: {error}") from None
