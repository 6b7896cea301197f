"""The source of a package as it was when the package was imported, which is the code that this process runs.

Files may be edited, replaced or upgraded under a running process, with any dates. So they are read before any of them
is imported, and a digest is given only for files that nothing has touched since.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import SourceFileLoader

_IMPORT = re.compile(rb"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


@dataclass
class Source:
    """The file of one module."""

    module: str
    path: str
    stamp: tuple[int, ...]
    text: bytes

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self.text).digest()

    @cached_property
    def imports(self) -> list[str]:
        """The recorded modules that it imports, at its top or in a function."""
        return list(_imports(self.text))

    @cached_property
    def matches_bytecode(self) -> bool:
        """Python runs old bytecode for a file that was changed but kept its length and its date."""
        try:
            cached = SourceFileLoader(self.module, self.path).get_code(self.module)
            return cached == compile(self.text, self.path, "exec", dont_inherit=True)
        except (OSError, ImportError, SyntaxError):
            return False

    def is_untouched(self) -> bool:
        try:
            return _stamp(self.path) == self.stamp
        except OSError:
            return False


_recorded: dict[str, Source] = {}


def record(package: str, folders: Iterable[str]) -> None:
    """Call it from a package's `__init__`, as `record(__name__, __path__)`, before its modules are imported."""
    if package in _recorded:  # reloading a package does not reload its modules
        return
    for module, path in (found for folder in folders for found in _modules_in(package, folder)):
        with suppress(OSError), open(path, "rb") as file:
            _recorded[module] = Source(module, path, _stamp(path), file.read())


def reached_from(modules: Iterable[str]) -> list[Source] | None:
    """These modules and all that they import, in a fixed order. None unless all are recorded and untouched."""
    pending, found = list(modules), dict[str, Source]()
    while pending:
        name = pending.pop()
        if name not in found:
            source = _recorded.get(name)
            if source is None or not source.is_untouched():
                return None
            found[name] = source
            pending += source.imports
    return [found[name] for name in sorted(found)]


def _modules_in(package: str, folder: str) -> Iterator[tuple[str, str]]:
    with suppress(OSError):
        for name in os.listdir(folder):
            path = os.path.join(folder, name)
            if name.endswith(".py"):
                yield package if name == "__init__.py" else f"{package}.{name.removesuffix('.py')}", path
            elif name.isidentifier() and name != "__pycache__":
                yield from _modules_in(f"{package}.{name}", path)


def _stamp(path: str) -> tuple[int, ...]:
    """Tools that keep a file's date still change its inode, or the time at which that was last written."""
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _imports(text: bytes) -> Iterator[str]:
    for parent, listed in _IMPORT.findall(text):
        if parent.startswith(b"."):
            yield "a relative import"  # which names no module, so that there is no digest
        names = [(parent + b"." + name if parent else name).decode() for name in re.findall(rb"[\w.]+", listed)]
        # Each name is either a module, or something that the parent defines.
        for name in names:
            if name in _recorded:
                yield name
            elif parent.decode() in _recorded:
                yield parent.decode()
