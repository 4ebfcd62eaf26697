"""Paths and files: checks with clear errors, and atomic writing."""

from __future__ import annotations

import os
import reprlib
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pwa_reach.errors import InputError, LimitError

_REMEDIES = {FileNotFoundError: "Check the path.", PermissionError: "Check its permissions, or choose another path."}


def as_path(value: Any) -> Path:
    try:
        text = os.fsdecode(value)
        if b"\0" in os.fsencode(text):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"path must be a file name, such as 'graph.json'; got {reprlib.repr(value)}.") from None
    return Path(os.path.expanduser(text))


@contextmanager
def naming(action: str, path: Path) -> Iterator[None]:
    """Make every refusal, the operating system's too, a `PwaError` that names the file."""
    start = f"cannot {action} {str(path)!r}"
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(type(error), "Check the path and the disk.")
        raise InputError(f"{start}: {error.strerror or error}. {remedy}") from error
    except (InputError, LimitError) as error:
        raise (LimitError if isinstance(error, LimitError) else InputError)(f"{start}: {error}") from None


def file_status(path: Path) -> os.stat_result:
    """Refuses folders, and also pipes and devices, which could block for ever."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"it is {'a folder' if path.is_dir() else 'not a regular file'}. Name a file.")
    return status


def check_writable(path: Path, endings: Sequence[str]) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"its ending names no format. Use {', '.join(endings)}.")
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"the folder {str(target.parent)!r} does not exist. Create it first.")
    with suppress(FileNotFoundError):
        file_status(target)
        if not os.access(target, os.W_OK):
            raise InputError("it is read-only. Change its permissions, or choose another name.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError("there is no permission to write in its folder. Choose another folder.")


def write_atomically(path: Path, data: bytes) -> None:
    """Readers see the old file or the whole new one. A link is followed, and an old file's permissions stay."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".pwa-reach-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as stream:
            with suppress(FileNotFoundError, PermissionError):  # some file systems have no permissions
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
