"""Symmetric matrices between slots, stored as their lower triangles, three to an array.

Row r of a lower triangle has r + 1 entries and row n - 1 - r has n - r, so the two fill one row of an array
(n/2, n + 1). The diagonal is stored halved, so that adding a block anywhere also adds its transpose.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from qopt.arrays import Array, Count
from qopt.operators.blocks import GROUPS, Blocks
from qopt.operators.kernels import ONE_THREAD, add_up
from qopt.programs import program

Packed: TypeAlias = Float[Array, "half_slots slots_and_one 3"]
"""One of `blocks.GROUPS`."""

Weights: TypeAlias = Float[Array, " 3"]
"""Of the matrices in such an array."""

UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
"""For indexing. Each check is a loop of its own, which would be compiled anew for every size of matrix."""


def shapes(size: int, coupled: bool) -> list[tuple[int, int, int]]:
    return [(size // 2, size + 1, len(names)) for names in GROUPS[: 1 + coupled]]


def size_of(group: Packed) -> int:
    return int(group.shape[1]) - 1


def combination(groups: Sequence[Packed], **weights: float) -> tuple[Packed, Weights]:
    """The array that holds the named matrices, and their weights in its order."""
    place = next(i for i, names in enumerate(GROUPS) if set(weights) <= set(names))
    return groups[place], np.array([weights.get(name, 0) for name in GROUPS[place]], float)


def _place(size: int, rows: Int[Array, "*#entries"], columns: Int[Array, "*#entries"]) -> Int[Array, "*entries"]:
    """Where entries are stored, counted along the rows of the array."""
    row, column = jnp.maximum(rows, columns), jnp.minimum(rows, columns)
    upper, lower = (size // 2 - 1 - row) * (size + 1) + size - column, (row - size // 2) * (size + 1) + column
    return jnp.where(row < size // 2, upper, lower)


@program(donate_argnums=0, compiler_options=ONE_THREAD)
def with_blocks(
    groups: list[Packed],
    blocks: Blocks,
    slots: Int[Array, "2 pairs functions"],
    signs: Float[Array, "2 pairs functions"],
) -> list[Packed]:
    """Add blocks and their transposes, at the slots of the functions on both faces and with their signs."""
    slots = slots.astype(int)
    places = _place(size_of(groups[0]), slots[0, :, :, None], slots[1, :, None])
    blocks = blocks * (signs[0, :, :, None] * signs[1, :, None])[..., None]
    return [
        jnp.reshape(group, (-1, 3)).at[places].add(part, **UNCHECKED).reshape(group.shape)
        for group, part in zip(groups, jnp.split(blocks, len(groups), axis=-1), strict=True)
    ]


def _combined(group: Float[Array, "rows columns 3"], weights: Weights) -> Float[Array, "rows columns"]:
    return add_up(group[..., i] * weights[i] for i in range(3))


def columns_of(group: Packed, weights: Weights, start: Count, width: int) -> Float[jax.Array, "slots width"]:
    """Adjacent columns of a combination of the matrices in an array. They must not straddle the middle."""
    size = size_of(group)

    def part(first: Count, axis: int) -> Array:
        return _combined(jax.lax.dynamic_slice_in_dim(group, first, width, axis), weights)

    below = jnp.concatenate([jnp.flip(part(size + 1 - start - width, 1)), part(start, 1)])
    is_folded = start < size // 2
    rows = part(jnp.where(is_folded, size // 2 - start - width, start - size // 2), 0)
    above = jnp.where(is_folded, jnp.flip(rows), rows)[:, :size].T
    depth = jnp.arange(size)[:, None] - start - jnp.arange(width)
    return jnp.where(depth >= 0, below, 0) + jnp.where(depth <= 0, above, 0)


@program
def unpacked(group: Packed, weights: Weights) -> Float[Array, "slots slots"]:
    """A combination of the matrices in an array, in full."""
    total, size = _combined(group, weights), size_of(group)
    lower = jnp.tril(jnp.concatenate([jnp.flip(total), total])[:, :size])
    return lower + lower.T
