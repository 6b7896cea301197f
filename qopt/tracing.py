"""Running one piece of code both on concrete arrays and under JAX transformations.

On concrete arrays, loops run in Python over small compiled programs, most of which do not depend on the
size of the mesh. Under `jit` or `vmap` the same loops become JAX control flow.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np

from qopt.errors import InputError

Array = Any
"""A NumPy array, a JAX array or a tracer."""

State = TypeVar("State")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def known(tree: Any) -> Any:
    """The arrays with their values in place of tracers, where those have any: under `grad` or `jvp` alone."""

    def value(leaf: Any) -> Any:
        concrete = leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else None
        return leaf if concrete is None else concrete

    return jax.tree.map(value, tree)


@contextmanager
def float64() -> Iterator[None]:
    """Double precision for the enclosed block alone. Also a decorator."""
    with jax.enable_x64(True):
        yield


def require_float64(name: str) -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            f'{name} needs double precision. Call jax.config.update("jax_enable_x64", True) at the start '
            "of your program, or work inside `with jax.enable_x64(True):`."
        )


def repeat(going: Callable[[State], Array], step: Callable[[State], State], state: State) -> State:
    """Apply `step` while `going` holds."""
    if is_traced(state):
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def on_host(function: Callable[..., Any], like: Any, *arrays: Array) -> Any:
    """Call NumPy code that takes discrete decisions. Its result has the shapes of `like` and no derivative."""
    arrays = known(arrays)
    if not is_traced(arrays):
        return function(*map(np.asarray, arrays))

    def call(*values: Array) -> Any:
        return function(*map(np.asarray, values))

    return jax.pure_callback(call, like, *jax.lax.stop_gradient(arrays), vmap_method="sequential")


def checked(value: Array, check: Callable[..., None], *arrays: Array) -> Array:
    """`value`, once `check(*arrays)` has passed. Under `jit` its exception surfaces as a JAX runtime error."""

    def passed(*values: np.ndarray) -> np.ndarray:
        check(*values)
        return np.ones((), np.int32)

    one = on_host(passed, jax.ShapeDtypeStruct((), np.int32), *arrays)
    return value * one if is_traced(one) else value


def padded_size(size: int) -> int:
    """The array size used for `size` items, so that meshes of similar size share compiled programs."""
    if size <= 256:
        return 256
    step = 128 if 1024 < size <= 1280 else 256 if size <= 4096 else 512
    return -(-size // step) * step


def pad(array: np.ndarray, size: int, fill: Any = 0) -> np.ndarray:
    """Lengthen the first axis of an array to `size`."""
    extra = np.full((size - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])
