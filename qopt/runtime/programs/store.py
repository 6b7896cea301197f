"""The files of the programs.

An entry is machine code inside the pickle that JAX makes of it, and no reader could make that harmless. So it starts
with a signature by this user's secret, and not a byte of it is interpreted unless that holds.
"""

import copyreg
import hmac
import os
import pickle
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from qopt.disk.atomic import replacing
from qopt.errors import FileError
from qopt.runtime.programs.home import Home

MOST_BYTES = 256e6
"""Beyond this size the folder loses the programs that have gone unused for longest."""

_SUFFIX = ".program"
_SIGNATURE_BYTES = 32

# JAX compares this marker in the types of arrays by identity, so it must be pickled by its name and not as a copy.
if _marker := getattr(sys.modules.get("jax._src.layout"), "AutoLayout", None):
    copyreg.pickle(type(_marker), lambda _: "AutoLayout")


def load(home: Home, name: str, device: Any) -> Any:
    """The executable of this name, or None if it is missing, damaged or another's."""
    path = home.folder / (name + _SUFFIX)
    try:
        content = path.read_bytes()
        signature, body = content[:_SIGNATURE_BYTES], content[_SIGNATURE_BYTES:]
        if not hmac.compare_digest(signature, _signature(home, name, body)):
            return None
        if b"lapack_" in body:
            _find_lapack()
        code, takes, gives = pickle.loads(body)
        executable = deserialize_and_load(code, takes, gives, backend=device.client, execution_devices=[device])
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return executable


def save(home: Home, name: str, executable: Any) -> None:
    try:
        body = pickle.dumps(serialize(executable))
    except Exception:
        return
    if re.search(rb"xla_(ffi_)?(partitioned_)?python_", body):  # a callback is an address in this process
        return
    with suppress(FileError, OSError):
        with replacing(home.folder / (name + _SUFFIX)) as temporary:
            temporary.write_bytes(_signature(home, name, body) + body)
        _prune(home.folder)


def _signature(home: Home, name: str, body: bytes) -> bytes:
    return hmac.digest(home.secret, name.encode() + b"\0" + body, "sha256")


def _find_lapack() -> None:
    """JAX finds LAPACK's routines while it lowers a call to them, which a stored program skips."""
    _factorise.lower(jax.ShapeDtypeStruct((1, 1), np.float32))


_factorise = jax.jit(jax.lax.linalg.lu)


def _prune(folder: Path) -> None:
    """Keep the newest programs that fit. Other processes rename and remove files here meanwhile."""
    entries = []
    for path in folder.glob(f"[!.]*{_SUFFIX}"):
        with suppress(FileNotFoundError):
            entries.append((path.stat(), path))
    room = MOST_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
