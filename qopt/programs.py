"""`jax.jit` whose compiled programs are kept on disk, so that a new process neither traces nor compiles them.

A program is filed under a digest of all that it depends on: the source that it can reach through imports, its static
arguments, the shapes of the others, the libraries and the processor. Whatever goes wrong with the folder costs only
the time to compile.
"""

import hashlib
import math
import os
import pickle
import platform
import re
import secrets
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import cache, partial, update_wrapper
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, overload

import jax
import numpy as np
import psutil
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from qopt.atomic import replacing
from qopt.errors import FileError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

MOST_BYTES = 256e6
"""Beyond this size the folder loses the programs that have gone unused for longest."""

QUICKLY = {"xla_cpu_use_fusion_emitters": False}
"""Options for programs that are compiled anew for each size. XLA's older code generator takes half the time."""

_config: Any = jax.config
_SUFFIX = ".program"
_IMPORT = re.compile(rb"^[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_least_time_to_cache: Any = getattr(
    sys.modules.get("jax._src.config"), "persistent_cache_min_compile_time_secs", nullcontext
)
"""A setting of JAX's own cache, as a context for one thread."""


class _NotStorable(Exception):
    """The program depends on something that no digest can stand for."""


class Program(Generic[Arguments, Value]):
    """A function under `jax.jit` that runs a stored executable when its arguments are concrete."""

    def __init__(
        self,
        function: Callable[Arguments, Value],
        static: tuple[int, ...],
        donated: tuple[int, ...],
        options: Mapping[str, Any],
    ) -> None:
        update_wrapper(self, function)
        self._function, self._static, self._donated, self._options = function, static, donated, dict(options)
        self._jitted = jax.jit(function, static_argnums=static, donate_argnums=donated)
        self._ready: dict[Any, Callable[..., Value] | None] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        executable = None if kwargs else self.prepare(*args)
        if executable is None:
            return self._jitted(*args, **kwargs)
        return executable(*(arg for place, arg in enumerate(args) if place not in self._static))

    def prepare(self, *args: Any) -> Callable[..., Value] | None:
        """Load or compile the executable for these arguments, of which arrays may be `jax.ShapeDtypeStruct`s.

        Returns None where the call is left to `jax.jit`: under a trace, or with arrays on another device.
        """
        static = tuple(arg for place, arg in enumerate(args) if place in self._static)
        leaves, tree = jax.tree.flatten([arg for place, arg in enumerate(args) if place not in self._static])
        device = _default_device()
        if _config.jax_disable_jit or not all(_is_at_hand(leaf, device) for leaf in leaves):
            return None
        precision = _config.jax_enable_x64, _config.jax_default_matmul_precision
        types = tuple(map(_type_of, leaves))
        signature = static, tuple(map(type, static)), tree, types, precision, device
        if signature not in self._ready:
            with self._locks.setdefault(signature, threading.Lock()):
                if signature not in self._ready:
                    self._ready[signature] = self._obtain(args, (static, tree, str(types), precision), device)
        return self._ready[signature]

    def _obtain(self, args: tuple[Any, ...], case: tuple[Any, ...], device: Any) -> Callable[..., Value] | None:
        try:
            path = self._path(case, device)
        except _NotStorable:
            return None
        executable = path and _load(path, device)
        if not executable:
            executable = self._compile(args, self._options if device.platform == "cpu" else {})
            if path:
                _store(path, executable)
        return executable

    def _compile(self, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Compile past JAX's own cache, since an executable that comes from there loses its code when stored again."""

        def unique(*arguments: Any) -> Any:
            return self._function(*arguments)  # type: ignore[call-arg]

        unique.__name__ = f"{self._function.__name__}_{secrets.token_hex(8)}"
        lowered = jax.jit(unique, static_argnums=self._static, donate_argnums=self._donated).lower(*args)
        with _least_time_to_cache(math.inf):
            # XLA's options come and go with its versions.
            with suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options or None)
            return lowered.compile()

    def _path(self, case: tuple[Any, ...], device: Any) -> Path | None:
        """Where the program is filed, or None if programs are not kept."""
        modules: set[str] = set()
        described = _describe((self._function, self._donated, tuple(self._options.items()), case), modules)
        home = folder()
        sources = home and _digest_of_sources(modules, self._function.__module__.partition(".")[0])
        if not (home and sources):
            return None
        digest = hashlib.sha256(repr((described, sources, _machine(device))).encode()).hexdigest()
        return home / f"{self._function.__name__.strip('_')}-{digest[:40]}{_SUFFIX}"


@overload
def program(
    function: Callable[Arguments, Value],
    *,
    static_argnums: int | Sequence[int] = (),
    donate_argnums: int | Sequence[int] = (),
    compiler_options: Mapping[str, Any] | None = None,
) -> Program[Arguments, Value]: ...


@overload
def program(
    *,
    static_argnums: int | Sequence[int] = (),
    donate_argnums: int | Sequence[int] = (),
    compiler_options: Mapping[str, Any] | None = None,
) -> Callable[[Callable[Arguments, Value]], Program[Arguments, Value]]: ...


def program(
    function: Any = None, *, static_argnums: Any = (), donate_argnums: Any = (), compiler_options: Any = None
) -> Any:
    """Use it as `jax.jit`, on a function at the top of its module: `@program` or `@program(static_argnums=0)`.

    A program is stored if its arguments are given by position, and its static ones are numbers, strings, functions
    at the top of a module, or tuples of these. `compiler_options` are XLA's for the CPU, and hold outside a trace.
    """
    static, donated = ((x,) if isinstance(x, int) else tuple(x) for x in (static_argnums, donate_argnums))
    decorate = partial(Program, static=static, donated=donated, options=compiler_options or {})
    return decorate if function is None else decorate(function)


def folder() -> Path | None:
    """Where programs are kept, or None if that is turned off or no folder is this user's alone."""
    if os.environ.get("QOPT_CACHE", "").lower() in ("0", "off") or not _config.jax_enable_compilation_cache:
        return None
    try:
        chosen = _config.jax_compilation_cache_dir
        if chosen and "://" not in str(chosen):
            home = Path(chosen) / "qopt"
        else:
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qopt" / "programs"
        home.mkdir(parents=True, exist_ok=True, mode=0o700)
        status = home.stat()
    except (OSError, RuntimeError):
        return None
    # Loading a program runs it, so nobody else may be able to put one there.
    private = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return home if private else None


def _default_device() -> Any:
    chosen = _config.jax_default_device
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _is_at_hand(leaf: Any, device: Any) -> bool:
    if isinstance(leaf, jax.core.Tracer):
        return False
    return not isinstance(leaf, jax.Array) or leaf.sharding.device_set == {device}


def _type_of(leaf: Any) -> tuple[Any, ...]:
    kind = leaf if isinstance(leaf, np.ndarray | np.generic | jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return kind.shape, kind.dtype, getattr(kind, "weak_type", False)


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
    raise _NotStorable


def _digest_of_sources(modules: set[str], package: str) -> str | None:
    """The digest of these modules and of all that they import from the package, or None if it cannot be trusted."""
    pending, files = [name for name in modules if name != "builtins"], dict[str, Path]()
    try:
        while pending:
            name = pending.pop()
            if name not in files:
                path = _file_of(name, package)
                if path is None:
                    return None
                files[name] = path
                pending += _read(path, package)[1]
        # A file that has changed since the process began may no longer be the code that runs.
        if any(path.stat().st_mtime > _started() for path in files.values()):
            return None
        return hashlib.sha256(b"".join(_read(files[name], package)[0] for name in sorted(files))).hexdigest()
    except OSError:
        return None


@cache
def _started() -> float:
    return float(psutil.Process().create_time())


@cache
def _file_of(module: str, package: str) -> Path | None:
    top, *inner = module.split(".")
    origin = getattr(sys.modules.get(package), "__file__", None)
    if top != package or origin is None:
        return None
    stem = Path(origin).parent.joinpath(*inner)
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@cache
def _read(path: Path, package: str) -> tuple[bytes, list[str]]:
    """The digest of a source file, and the modules of the package that it imports."""
    source = path.read_bytes()
    return hashlib.sha256(source).digest(), list(_imports(source, package))


def _imports(source: bytes, package: str) -> Iterator[str]:
    for parent, listed in _IMPORT.findall(source):
        if parent.startswith(b"."):
            yield "a relative import"  # which names no file, so that nothing is stored
        names = [(parent + b"." + name if parent else name).decode() for name in re.findall(rb"[\w.]+", listed)]
        # Each name is either a module, or something that the parent defines.
        for name in names:
            if _file_of(name, package):
                yield name
            elif _file_of(parent.decode(), package):
                yield parent.decode()


@cache
def _machine(device: Any) -> tuple[Any, ...]:
    """The libraries and the hardware, as far as compiled code depends on them."""
    processor = [platform.machine(), platform.node()]
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = lines.read(20_000).partition("\n\n")[0]
        processor = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE) or processor
    # The name of a library's record holds its version, which is then known without importing it.
    specs = [find_spec(name) for name in ("jax", "jaxlib", "numpy", "scipy", "optax")]
    records = [
        [path.name for path in Path(spec.origin).parents[1].glob(f"{spec.name}-*")] or os.stat(spec.origin).st_mtime
        for spec in specs
        if spec and spec.origin
    ]
    own = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    hardware = device.id, device.device_kind, device.client.platform_version, processor, os.cpu_count()
    return own, sys.version, jax.__version__, records, hardware, os.environ.get("XLA_FLAGS")


def _load(path: Path, device: Any) -> Any:
    """The executable in a file, or None if that is missing or damaged."""
    try:
        content = path.read_bytes()
        checksum, body = content[:32], content[32:]
        if checksum != hashlib.sha256(path.name.encode() + body).digest():
            return None
        if b"lapack_" in body:
            # JAX finds LAPACK's routines while it lowers a call to them, which a stored program skips.
            from jaxlib.lapack import prepare_lapack_call

            prepare_lapack_call("getrf_ffi", np.dtype(float))
        code, takes, gives = pickle.loads(body)
        executable = deserialize_and_load(code, takes, gives, backend=device.client, execution_devices=[device])
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return executable


def _store(path: Path, executable: Any) -> None:
    try:
        body = pickle.dumps(serialize(executable))
    except Exception:
        return
    if re.search(rb"xla_(ffi_)?(partitioned_)?python_", body):  # a callback is an address in this process
        return
    with suppress(FileError, OSError):
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(path.name.encode() + body).digest() + body)
        _prune(path.parent)


def _prune(home: Path) -> None:
    """Keep the newest programs that fit. Other processes rename and remove files here meanwhile."""
    entries = []
    for path in home.glob(f"*{_SUFFIX}"):
        with suppress(FileNotFoundError):
            entries.append((path.stat(), path))
    room = MOST_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
