"""The digest under which a program is filed: of its source, its arguments, JAX's settings and the machine."""

import hashlib
import importlib.metadata
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from qopt.runtime import sources

_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "optax"

_HARMLESS = re.compile("cache|log_|logging|traceback|pprint|default_device")
"""The settings of JAX that change no code. Any other counts, also one that a later JAX brings."""

_SETTINGS = sorted(name for name in jax.config.values if not _HARMLESS.search(name))
_pick_settings = itemgetter(*_SETTINGS)


class NotStorable(Exception):
    """The program depends on something that no digest can stand for."""


class Key(NamedTuple):
    digest: str
    sources: list[sources.Source]


def settings() -> tuple[Any, ...]:
    """JAX's settings on this thread, such as its precision and how hard it optimises."""
    return _pick_settings(jax.config.values)


def key_of(case: tuple[Any, ...], device: Any) -> Key | None:
    """The key of a function with its arguments, or None if the code that runs may not be that of the files."""
    modules: set[str] = set()
    described = _describe(case, modules)
    reached = sources.reached_from(modules - {"builtins"})
    if reached is None:
        return None
    code = [source.digest for source in reached]
    versions = [sys.version, sys.flags.optimize, *map(_version, _LIBRARIES)]
    whole = described, code, versions, _SETTINGS, settings(), _machine(device)
    return Key(hashlib.sha256(repr(whole).encode()).hexdigest()[:40], reached)


def _describe(value: Any, modules: set[str]) -> Any:
    """A value in a form that reads the same in every process. The modules that define it are added to `modules`."""
    if value is None or type(value) in (bool, int, float, complex, str) or isinstance(value, np.number | np.bool_):
        return repr(value)
    if isinstance(value, tuple | list):
        return _describe(type(value), modules), [_describe(item, modules) for item in value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _describe(value.node_data(), modules), _describe(value.children(), modules)
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    found = getattr(sys.modules.get(module), name, None)
    if value is type(None) or (found is not None and value is getattr(found, "_function", found)):
        modules.add(module)
        return module, name
    raise NotStorable


def _version(library: str) -> str:
    """That of the library in this process, which an upgrade on disk does not change. Importing one would be slow."""
    return getattr(sys.modules.get(library), "__version__", None) or _installed_version(library)


@cache
def _installed_version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


@cache
def _machine(device: Any) -> tuple[Any, ...]:
    """The hardware and the compiler's flags, as far as compiled code depends on them."""
    processor = [platform.machine(), platform.node()]
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = lines.read(20_000).partition("\n\n")[0]
        processor = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE) or processor
    hardware = device.id, device.device_kind, device.client.platform_version, processor, os.cpu_count()
    return hardware, os.environ.get("XLA_FLAGS")
