"""The folder of the programs, and the secret that signs them. Loading a program runs it, so both must be private."""

import logging
import os
import secrets
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax

from qopt.disk.atomic import replacing
from qopt.errors import FileError

_SECRET_BYTES = 32


class Home(NamedTuple):
    folder: Path
    secret: bytes


class _Exposed(OSError):
    """Another user could change what a path holds."""


def find_home() -> Home | None:
    """None if programs are not kept: that is turned off, or there is no folder that is this user's alone."""
    settings = jax.config.values
    if os.environ.get("QOPT_CACHE", "").lower() in ("0", "off") or not settings["jax_enable_compilation_cache"]:
        return None
    try:
        chosen = settings["jax_compilation_cache_dir"]
        if chosen and "://" not in str(chosen):
            folder = _private(Path(chosen) / "qopt")
        else:
            folder = _private(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qopt" / "programs")
        return Home(folder, _secret(folder))
    except _Exposed as error:
        _warn_once(str(error))
    except (OSError, RuntimeError, FileError):
        pass
    return None


@cache
def _warn_once(path: str) -> None:
    logging.getLogger("qopt").warning(
        "warning: Compiled programs are not kept, so every run is slower: another user can change %s. Make that "
        "folder yours alone, set JAX_COMPILATION_CACHE_DIR to one that is, or set QOPT_CACHE=off.",
        path,
    )


def _secret(folder: Path) -> bytes:
    """It is kept apart from the programs, so that a folder which was made elsewhere does not bring its own."""
    with suppress(OSError, RuntimeError, FileError):
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        return _secret_in(_private(state / "qopt"))
    return _secret_in(folder)  # for an account that has no home to write to


def _secret_in(folder: Path) -> bytes:
    path = folder / "secret"
    with suppress(FileNotFoundError):
        status, secret = path.stat(), path.read_bytes()
        hidden = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)
        if hidden and len(secret) == _SECRET_BYTES:
            return secret
    with replacing(path) as temporary:
        temporary.touch(mode=0o600)
        temporary.write_bytes(secrets.token_bytes(_SECRET_BYTES))
    return path.read_bytes()


def _private(folder: Path) -> Path:
    """The folder without links, made if need be. Whoever can write to a parent can put another in its place."""
    folder = folder.resolve()
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            path.mkdir(mode=0o700, exist_ok=True)
        if os.name == "posix" and _others_can_change(path.lstat(), is_parent=path != folder):
            raise _Exposed(str(path))
    return folder


def _others_can_change(status: os.stat_result, is_parent: bool) -> bool:
    if status.st_uid not in (os.getuid(), 0):
        return True
    if is_parent and status.st_mode & stat.S_ISVTX:  # as in /tmp, where only its owner can move an entry
        return False
    by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return bool(by_group or status.st_mode & stat.S_IWOTH)


@cache
def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own name, and let it write to all that they make."""
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.getuid()), grp.getgrgid(number)
    except KeyError:
        return False
    # Containers run their users in the group of root.
    return number == user.pw_gid != 0 and group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}
