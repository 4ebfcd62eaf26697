"""The outer layer of a JSON file: encoding, strict syntax, size limits, version and checksum."""

from __future__ import annotations

import codecs
import hashlib
import json
import math
import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NoReturn

from pwa_reach.errors import InputError, LimitError
from pwa_reach.limits import MAX_FILE_BYTES

PROGRAM, FORMAT = "pwa-reach", 3
REMEDY = "Restore the file from a copy, or compute and save it again."
MOST_VALUES = 3_000_000  # a parsed value takes far more memory than its text

_DEEPEST = 16  # more levels than the format has, and far fewer than Python's stack
_CHUNK = 2**20  # read or hashed at a time, so that no second copy fills the memory
_ESCAPED_PAIR = re.compile(r"\\u[dD][89abAB]")
_DOUBLE = struct.Struct("<d")


def too_large(what: str) -> LimitError:
    return LimitError(f"it is over the limit of {what}. Save a run's steps one by one, or use fewer cells.")


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise too_large(f"{MAX_FILE_BYTES / 2**20:g} MiB for a file")


def write_document(content: dict[str, Any], version: int) -> bytes:
    document = {"program": PROGRAM, "format": version, "checksum": checksum(content), "content": content}
    return "".join([*_laid_out(document, 0), "\n"]).encode("ascii")


def read_document(stream: BinaryIO) -> Any:
    """The checked content. Every number in it is a finite float."""
    document = _parse(_read_text(stream))
    if not isinstance(document, dict) or document.get("program") != PROGRAM:
        raise InputError("it is JSON, but was not written by pwa_reach. Choose a file made by save().")
    version = document.get("format")
    if not isinstance(version, float) or not version.is_integer() or version < 1:
        raise InputError(f"its format number is missing or damaged. {REMEDY}")
    if version > FORMAT:
        raise InputError(f"it has the newer format {version:g}, and this one reads up to {FORMAT}. Upgrade pwa-reach.")
    if document.get("checksum") != checksum(document.get("content")):
        raise InputError(f"its content does not match its checksum, so it was edited or damaged. {REMEDY}")
    return document.get("content")


def checksum(content: Any) -> str:
    """A hash of the values alone: layout, key order and the spelling of numbers do not enter."""
    digest = hashlib.sha256()
    update = digest.update

    def feed(value: Any, depth: int) -> None:
        if isinstance(value, str):
            update(b"s%d:" % len(value))
            for start in range(0, len(value), _CHUNK):
                update(value[start : start + _CHUNK].encode("utf-8", "surrogatepass"))
        elif isinstance(value, list | dict):
            if depth > _DEEPEST:
                _too_deep()
            update((b"a%d:" if isinstance(value, list) else b"o%d:") % len(value))
            for item in value if isinstance(value, list) else sorted(value):
                feed(item, depth + 1)
                if isinstance(value, dict):
                    feed(value[item], depth + 1)
        elif value is None or isinstance(value, bool):
            update(b"n" if value is None else b"t" if value else b"f")
        elif math.isfinite(value):
            update(b"d" + _DOUBLE.pack(value))
        else:
            raise InputError(f"it holds a number beyond the range of floats. {REMEDY}")

    feed(content, 0)
    return f"sha256:{digest.hexdigest()}"


def _laid_out(value: Any, depth: int) -> Iterator[str]:
    """The upper levels get a line per entry, and the rest is compact."""
    records = isinstance(value, list) and value and isinstance(value[0], dict)
    if depth > 3 or not (records or isinstance(value, dict)):
        yield json.dumps(value, separators=(",", ":"), allow_nan=False)
        return
    yield "[" if records else "{"
    for index, item in enumerate(value):
        yield ",\n"[not index :] + " " * (depth + 1) + ("" if records else f'"{item}": ')
        yield from _laid_out(item, 4) if records else _laid_out(value[item], depth + 1)
    yield "\n" + " " * depth + ("]" if records else "}")


def _read_text(stream: BinaryIO) -> str:
    """Decoded piece by piece, so that a file is refused before it fills the memory."""
    data = stream.read(_CHUNK)
    encoding = json.detect_encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)()
    parts, size, length, values, width = [], 0, 0, 0, 1
    try:
        while data:
            parts.append(decoder.decode(data))
            size, length = size + len(data), length + len(parts[-1])
            if not parts[-1].isascii() or _ESCAPED_PAIR.search(parts[-1]):
                width = 4  # one wide character widens the whole string in memory
            check_size(max(size, length * width))
            values += sum(map(parts[-1].count, ",:[{"))
            if values > MOST_VALUES:
                raise too_large(f"{MOST_VALUES:,} JSON values")
            data = stream.read(_CHUNK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        raise InputError(f"it is not valid {encoding.upper()} text. Save it as UTF-8, or restore a copy.") from None
    return "".join(parts)


def _parse(text: str) -> Any:
    if not text or text.isspace():
        raise InputError(f"it is empty. {REMEDY}")
    try:
        return json.loads(text, parse_int=float, parse_constant=_bare_constant, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        problem = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise InputError(f"it is truncated, or is not JSON ({problem}). {REMEDY}") from None
    except RecursionError:
        _too_deep()


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise InputError(f"the key {key[:40]!r} occurs twice in one object. {REMEDY}")
        entries[key] = value
    return entries


def _bare_constant(name: str) -> NoReturn:
    raise InputError(f"it holds {name}, which JSON does not allow. {REMEDY}")


def _too_deep() -> NoReturn:
    raise InputError(f"it nests deeper than any file of this format. {REMEDY}") from None
