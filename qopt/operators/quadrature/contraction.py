"""Sums over short axes, for many pairs at once, in a form that stays fast when it is differentiated.

XLA vectorises such a sum along the axis of pairs only if it is written out term by term. Reverse mode would turn
each term into a padded copy of the whole array, so the sum is a primitive, whose transpose is a sum of the same kind.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Float

from qopt.operators.kernels import add_up
from qopt.runtime.arrays import Array

_primitive = Primitive("contraction")


def contracted(
    subscripts: str, a: Float[Array, "... pairs"], b: Float[Array, "... pairs"]
) -> Float[Array, "... pairs"]:
    """`einsum` of two arrays that share one more axis, the last, which has no letter and is kept."""
    return _primitive.bind(a, b, letters=tuple(subscripts.replace("->", ",").split(",")))


def _written_out(a: Array, b: Array, letters: tuple[str, ...]) -> Array:
    kept = letters[2]
    summed = [letter for letter in letters[0] if letter not in kept]

    def terms(array: Array, own: str) -> Array:
        order = [own.index(letter) for letter in (*summed, *kept) if letter in own]
        shape = [array.shape[own.index(letter)] if letter in own else 1 for letter in kept]
        return array.transpose(*order, len(own)).reshape(-1, *shape, array.shape[-1])

    a, b = terms(a, letters[0]), terms(b, letters[1])
    return add_up(a[i] * b[i] for i in range(len(a)))


def _shape(a: Any, b: Any, letters: tuple[str, ...]) -> Any:
    sizes = dict(zip(letters[0] + letters[1], a.shape[:-1] + b.shape[:-1], strict=True))
    return jax.core.ShapedArray((*(sizes[letter] for letter in letters[2]), a.shape[-1]), a.dtype)


def _transposed(cotangent: Any, a: Any, b: Any, letters: tuple[str, ...]) -> tuple[Array | None, Array | None]:
    first, second, kept = letters
    cotangent = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(a):
        return _primitive.bind(cotangent, b, letters=(kept, second, first)), None
    return None, _primitive.bind(cotangent, a, letters=(kept, first, second))


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], letters: tuple[str, ...]) -> tuple[Array, int]:
    return jax.vmap(partial(_written_out, letters=letters), axes)(*arrays), 0


_primitive.def_impl(_written_out)
_primitive.def_abstract_eval(_shape)
mlir.register_lowering(_primitive, mlir.lower_fun(_written_out, multiple_results=False))
ad.defjvp(
    _primitive,
    lambda tangent, a, b, letters: _primitive.bind(tangent, b, letters=letters),
    lambda tangent, a, b, letters: _primitive.bind(a, tangent, letters=letters),
)
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched
