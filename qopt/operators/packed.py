"""Symmetric matrices between dofs, stored as the square tiles of their lower triangles, three to an array.

A tile on the diagonal is stored as one that gives it when added to its own transpose. So adding a block anywhere also
adds its transpose.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from qopt.operators.blocks import GROUPS, Blocks
from qopt.operators.kernels import ONE_THREAD, add_up
from qopt.runtime.arrays import Array, Matrix
from qopt.runtime.programs import program

Packed: TypeAlias = Float[Array, "tiles side side 3"]
"""One of `blocks.GROUPS`. The tiles go row by row."""

Weights: TypeAlias = Float[Array, " 3"]
"""Of the matrices in such an array."""

UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
"""For indexing. Each check is a loop of its own, which would be compiled anew for every size of matrix."""

_SIDE = 128
"""Of a tile, which fits in the processor's cache. Every padded size is a multiple of it."""


def shapes(size: int, coupled: bool) -> list[tuple[int, ...]]:
    rows = size // _SIDE
    return [(rows * (rows + 1) // 2, _SIDE, _SIDE, len(names)) for names in GROUPS[: 1 + coupled]]


def combination(groups: Sequence[Packed], **weights: float) -> tuple[Packed, Weights]:
    """The array that holds the named matrices, and their weights in its order."""
    place = next(i for i, names in enumerate(GROUPS) if set(weights) <= set(names))
    return groups[place], np.array([weights.get(name, 0) for name in GROUPS[place]], float)


def _place(rows: Int[Array, "*#entries"], columns: Int[Array, "*#entries"]) -> Int[Array, "*entries"]:
    """Where entries are stored, counted through all tiles."""
    row, column = jnp.maximum(rows, columns), jnp.minimum(rows, columns)
    (tile_row, row), (tile_column, column) = ((jax.lax.div(x, _SIDE), jax.lax.rem(x, _SIDE)) for x in (row, column))
    tile = (tile_row * (tile_row + 1) >> 1) + tile_column
    return (tile * _SIDE + row) * _SIDE + column


@program(donate_argnums=0, compiler_options=ONE_THREAD)
def with_blocks(
    groups: list[Packed],
    blocks: Blocks,
    dofs: Int[Array, "2 pairs functions"],
    signs: Float[Array, "2 pairs functions"],
) -> list[Packed]:
    """Add blocks and their transposes, at the dofs of the functions on both faces and with their signs."""
    dofs = dofs.astype(int)
    places = _place(dofs[0, :, :, None], dofs[1, :, None])
    blocks = blocks * (signs[0, :, :, None] * signs[1, :, None])[..., None]
    return [
        jnp.reshape(group, (-1, 3)).at[places].add(part, **UNCHECKED).reshape(group.shape)
        for group, part in zip(groups, jnp.split(blocks, len(groups), axis=-1), strict=True)
    ]


@program(compiler_options=ONE_THREAD)
def unpacked(group: Packed, weights: Weights) -> Matrix:
    """A combination of the matrices in an array, in full."""
    rows = math.isqrt(2 * len(group))
    corners = _SIDE * np.stack(np.tril_indices(rows), axis=1)

    def with_tile(matrix: jax.Array, item: tuple[Array, Array]) -> tuple[jax.Array, None]:
        stored, (row, column) = item
        tile = add_up(stored[..., i] * weights[i] for i in range(3))
        matrix = jax.lax.dynamic_update_slice(matrix, tile, (row, column), allow_negative_indices=False)
        mirrored = tile.T + jnp.where(row == column, tile, 0)
        return jax.lax.dynamic_update_slice(matrix, mirrored, (column, row), allow_negative_indices=False), None

    return jax.lax.scan(with_tile, jnp.zeros((rows * _SIDE, rows * _SIDE)), (group, corners))[0]
