"""Symmetric matrices between slots, stored as their lower triangles, three to an array.

Row r of a lower triangle has r + 1 entries and row n - 1 - r has n - r, so the two fill one row of an array
(n/2, n + 1). The diagonal is stored halved, so that adding a block anywhere also adds its transpose.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from qopt.programs import program
from qopt.tracing import Array

GROUPS = ("k_a", "phi_over_k", "c"), ("k_static", "k_dynamic", "kc")
"""The matrices in each array, in the order of `kernels`."""


def shapes(size: int, coupled: bool) -> list[tuple[int, int, int]]:
    return [(size // 2, size + 1, len(names)) for names in GROUPS[: 1 + coupled]]


def size_of(group: Array) -> int:
    return int(group.shape[1]) - 1


def combination(groups: Sequence[Array], **weights: float) -> tuple[Array, np.ndarray]:
    """The array that holds the named matrices, and their weights in its order."""
    place = next(i for i, names in enumerate(GROUPS) if set(weights) <= set(names))
    return groups[place], np.array([weights.get(name, 0) for name in GROUPS[place]], float)


def _place(size: int, rows: Array, columns: Array) -> Array:
    """Where entries are stored, counted along the rows of the array."""
    row, column = jnp.maximum(rows, columns), jnp.minimum(rows, columns)
    upper, lower = (size // 2 - 1 - row) * (size + 1) + size - column, (row - size // 2) * (size + 1) + column
    return jnp.where(row < size // 2, upper, lower)


@program(donate_argnums=0)
def with_blocks(groups: list[Array], blocks: Array, slots: Array, signs: Array) -> list[Array]:
    """Add blocks (n, functions, functions, matrices) and their transposes, at slots (2, n, functions) with signs."""
    slots = slots.astype(int)
    places = _place(size_of(groups[0]), slots[0, :, :, None], slots[1, :, None])
    blocks = blocks * (signs[0, :, :, None] * signs[1, :, None])[..., None]
    return [
        group.reshape(-1, 3).at[places].add(part, mode="promise_in_bounds").reshape(group.shape)
        for group, part in zip(groups, jnp.split(blocks, len(groups), axis=-1), strict=True)
    ]


def columns_of(group: Array, weights: Array, columns: Array) -> Array:
    """Some columns of a combination of the matrices in an array."""
    rows = jnp.arange(size_of(group))[:, None]
    entries = jnp.reshape(group, (-1, 3)).at[_place(size_of(group), rows, columns)].get(mode="promise_in_bounds")
    return sum(entries[..., i] * weights[i] for i in range(3)) * jnp.where(rows == columns, 2, 1)


@program
def unpacked(group: Array, weights: Array) -> Array:
    """A combination of the matrices in an array, in full."""
    total, size = sum(group[..., i] * weights[i] for i in range(3)), size_of(group)
    lower = jnp.tril(jnp.concatenate([jnp.flip(total), total])[:, :size])
    return lower + lower.T
