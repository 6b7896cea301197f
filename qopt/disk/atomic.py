"""Writing a file so that it is either whole or untouched.

A process that is killed leaves its temporary file behind. So each has a lock file beside it, which the system releases
when the writer ends in any way, and the next writer in that folder removes those that nobody holds.
"""

import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qopt.errors import FileError

_LOCK = ".qopt-lock"

_LONGEST_WRITE = 24 * 3600
"""Seconds after which a temporary file counts as abandoned, where the file system has no locks."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path, with the same suffix, that takes the place of `path` if the block succeeds."""
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(target.parent, target)
        with _temporary_for(target) as temporary:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            os.replace(temporary, target)
    except OSError as error:
        raise FileError(
            f"Cannot write {target}: {error.strerror or error}. Choose a folder that you can write to."
        ) from None


def remove_abandoned(folder: Path, target: Path | None = None) -> None:
    """Remove what killed writers left in a folder. One without a lock is known only by the name of its `target`."""
    hidden = []
    with suppress(OSError):
        hidden = [name for name in os.listdir(folder) if name.startswith(".")]
    for name in hidden:
        with suppress(OSError):
            if name.endswith(_LOCK):
                _remove_unless_held(folder / name.removesuffix(_LOCK))
            elif target and _is_temporary_for(target, name) and not _lock_of(folder / name).exists():
                (folder / name).unlink()


def require_writable(folder: str | os.PathLike[str]) -> None:
    """Fail before long work, and not after it, if results could not be kept."""
    nearest = next(path for path in (Path(folder).absolute(), *Path(folder).absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        cause = "is not writable" if nearest.is_dir() else "is a file"
        raise FileError(f"Cannot write to {folder}: {nearest} {cause}. Choose another folder.")


@contextmanager
def _temporary_for(target: Path) -> Iterator[Path]:
    """The lock is a file of its own, since writers such as HDF5 lock what they write."""
    while True:
        temporary = target.with_name(f".{target.stem}-{secrets.token_hex(4)}{target.suffix}")
        try:
            with _lock_of(temporary).open("xb") as lock:
                # Until it is held, another writer may take the lock for an abandoned one.
                if _take(lock) is not False and _lock_of(temporary).exists():
                    yield temporary
                    return
        finally:
            with suppress(OSError):
                _remove(temporary)


def _is_temporary_for(target: Path, name: str) -> bool:
    return bool(re.fullmatch(rf"\.{re.escape(target.stem)}-[0-9a-f]{{8}}{re.escape(target.suffix)}", name))


def _lock_of(temporary: Path) -> Path:
    return temporary.with_name(temporary.name + _LOCK)


def _remove(temporary: Path) -> None:
    temporary.unlink(missing_ok=True)
    _lock_of(temporary).unlink(missing_ok=True)


def _remove_unless_held(temporary: Path) -> None:
    if sys.platform == "win32":  # where a file that is open cannot be removed
        _lock_of(temporary).unlink()
        temporary.unlink()
        return
    with _lock_of(temporary).open("rb+") as lock:
        taken = _take(lock)
        if taken or (taken is None and time.time() - os.fstat(lock.fileno()).st_mtime > _LONGEST_WRITE):
            _remove(temporary)


def _take(lock: BinaryIO) -> bool | None:
    """Whether the lock was free, and is now held until the file is closed. None where there are no locks."""
    try:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True
