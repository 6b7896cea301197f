"""Running one piece of code both on concrete arrays and under JAX transformations.

On concrete arrays, loops run in Python over small compiled programs and NumPy. Under `jit` or `vmap` the same loops
become JAX control flow, and the NumPy becomes `jax.numpy` or a callback.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from qopt.errors import InputError, QoptError
from qopt.runtime.arrays import Array, Flag, Real

Carry = TypeVar("Carry")
"""What one pass of a loop hands to the next."""


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if anything here is traced, and otherwise NumPy, which has nothing to compile."""
    return jnp if is_traced(*trees) else np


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


def repeat(going: Callable[[Carry], Flag], step: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Apply `step` while `going` holds."""
    if is_traced(carry):
        return jax.lax.while_loop(going, step, carry)
    while going(carry):
        carry = step(carry)
    return carry


def fused(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate small algebra so that it is one program if traced. Under `grad` alone JAX would compile each step."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnums=static)
        return wraps(function)(lambda *arguments: (jitted if is_traced(arguments) else function)(*arguments))

    return decorate


def release(array: Array) -> None:
    """Free a large array that is still referred to but will not be read again. Under `jit` that is XLA's job."""
    if isinstance(array, jax.Array) and not is_traced(array):
        array.delete()


def on_host(function: Callable[..., Any], like: Any, *trees: Any) -> Any:
    """Call NumPy code on arrays, or on tuples of them. Its result has the shapes of `like` and no derivative.

    Under `jit` it runs on another thread, where `jax.enable_x64` does not reach and JAX would round what it hands
    over to single precision. So numbers cross as 32-bit words, in both directions.
    """
    trees = known(trees)
    if not is_traced(trees):
        return function(*jax.tree.map(np.asarray, trees))
    arguments = jax.tree.map(jnp.asarray, jax.lax.stop_gradient(trees))
    given, wanted = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), (arguments, like))

    def call(words: Any) -> Any:
        with float64():
            result = function(*jax.tree.map(_from_words, given, jax.tree.map(np.asarray, words)))
        return jax.tree.map(lambda kind, value: _to_words(np.asarray(value, kind.dtype)), wanted, result)

    shapes = jax.eval_shape(partial(jax.tree.map, _to_words), wanted)
    words = jax.pure_callback(call, shapes, jax.tree.map(_to_words, arguments), vmap_method="sequential")
    return jax.tree.map(_from_words, wanted, words)


def _plainly(record: logging.LogRecord) -> bool:
    """Have JAX log an error of ours in a callback as one line, in place of "pure_callback failed" and a traceback.

    The error that JAX then raises is of its own class, and has our message only at the end of another traceback.
    """
    error = record.exc_info[1] if record.exc_info else None
    if isinstance(error, QoptError):
        record.msg, record.args = "qopt.%s inside compiled code: %s", (type(error).__name__, str(error))
        record.exc_info = None
    return True


logging.getLogger(jax.pure_callback.__module__).addFilter(_plainly)


def _to_words(array: Array) -> Array:
    """The bits of an array of 64-bit numbers, as rows of two words. Narrower types are left as they are."""
    if array.dtype.itemsize < 8 or array.dtype == np.complex64:
        return array
    if isinstance(array, np.ndarray):
        return array.ravel().view(np.uint32).reshape(-1, 2)
    parts = jnp.stack([array.real, array.imag], axis=-1) if array.dtype == np.complex128 else array
    return jax.lax.bitcast_convert_type(parts.ravel(), np.uint32)


def _from_words(kind: jax.ShapeDtypeStruct, words: Array) -> Array:
    if words.dtype == kind.dtype:
        return words
    if isinstance(words, np.ndarray):
        return words.ravel().view(kind.dtype).reshape(kind.shape)
    if kind.dtype != np.complex128:
        return jax.lax.bitcast_convert_type(words, kind.dtype).reshape(kind.shape)
    parts = jax.lax.bitcast_convert_type(words, np.float64)
    return jax.lax.complex(parts[::2], parts[1::2]).reshape(kind.shape)


def checked(value: Array | Real, check: Callable[..., None], *trees: Any) -> Any:
    """`value`, once `check(*trees)` has passed. Under `jit` its error is logged, and JAX raises one of its own."""

    def passed(*values: Any) -> np.ndarray:
        check(*values)
        return np.ones((), np.int32)

    one = on_host(passed, jax.ShapeDtypeStruct((), np.int32), *trees)
    return value * one if is_traced(one) else value


@partial(jax.jit, static_argnums=(0, 1))
def _one_by_one(function: Callable[..., Any], case: Any, *trees: Any) -> Any:
    return jax.custom_batching.sequential_vmap(partial(function, case))(*trees)


def staged(function: Callable[..., Any], case: Any, *trees: Any) -> Any:
    """`function(case, *trees)` for a fixed, hashable `case`: as one program if traced, and else step by step.

    Under vmap the members are solved one after another, as their iterations and their quadrature differ.
    """
    if is_traced(trees):
        return _one_by_one(function, case, *trees)
    return jax.device_put(function(case, *jax.tree.map(lambda array: np.asarray(array)[()], trees)))


def padded_size(size: int) -> int:
    """The array size used for `size` items, so that meshes of similar size share compiled programs."""
    if size <= 256:
        return 256
    step = 128 if 1024 < size <= 1280 else 256 if size <= 4096 else 512
    return -(-size // step) * step


def pad(array: Array, size: int, fill: Any = 0) -> np.ndarray:
    """Lengthen the first axis of an array to `size`."""
    extra = np.full((size - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])
