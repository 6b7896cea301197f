"""A function under `jax.jit` that is loaded from the store, or compiled and put there."""

import math
import re
import secrets
import sys
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, overload

import jax
import numpy as np

from qopt.runtime.programs import store
from qopt.runtime.programs.home import find_home
from qopt.runtime.programs.key import Key, NotStorable, key_of, settings

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

QUICKLY = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
"""Options for programs that are compiled anew for each size. XLA's older code generator takes half the time, but
later versions of JAX have dropped it."""

_config: Any = jax.config
_least_time_to_cache: Any = getattr(
    sys.modules.get("jax._src.config"), "persistent_cache_min_compile_time_secs", nullcontext
)
"""A setting of JAX's own cache, as a context for one thread, which has no public name. Without it that cache would
fill with second copies of the programs."""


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
        types = tuple(map(_type_of, leaves))
        signature = static, tuple(map(type, static)), tree, types, settings(), device
        if signature not in self._ready:
            with self._locks.setdefault(signature, threading.Lock()):
                if signature not in self._ready:
                    self._ready[signature] = self._obtain(args, (static, tree, str(types)), device)
        return self._ready[signature]

    def _obtain(self, args: tuple[Any, ...], case: tuple[Any, ...], device: Any) -> Callable[..., Value] | None:
        case = self._function, self._donated, tuple(self._options.items()), case
        try:
            key = key_of(case, device)
        except NotStorable:
            return None
        home = find_home()
        if home and key and (stored := store.load(home, self._name(key), device)):
            return stored
        executable = self._compile(args, self._options if device.platform == "cpu" else {})
        # Tracing imports modules, whose files may have changed in the meantime.
        key = key_of(case, device)
        if home and key and all(source.matches_bytecode for source in key.sources):
            store.save(home, self._name(key), executable)
        return executable

    def _name(self, key: Key) -> str:
        return f"{self._function.__name__.strip('_')}-{key.digest}"

    def _compile(self, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Compile past JAX's own cache, since an executable that comes from there loses its code when stored again."""

        def unique(*arguments: Any) -> Any:
            return self._function(*arguments)  # type: ignore[call-arg]

        unique.__name__ = f"{self._function.__name__}_{secrets.token_hex(8)}"
        lowered = jax.jit(unique, static_argnums=self._static, donate_argnums=self._donated).lower(*args)
        with _least_time_to_cache(math.inf):
            return _compile_with(lowered, options)


def _compile_with(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's options come and go with its versions. They only save time, so the loss of one is worth a warning."""
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        unknown = re.search(r"No such compile option: '(\w+)'", str(error))
        if not unknown or unknown[1] not in options:
            raise
    warnings.warn(
        f"JAX {jax.__version__} has no compiler option {unknown[1]}, so qopt may be slower. Upgrade qopt.",
        RuntimeWarning,
        stacklevel=1,
    )
    return _compile_with(lowered, {name: value for name, value in options.items() if name != unknown[1]})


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
