"""Sparse changes of basis, applied to dense padded matrices."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from qopt.geometry.mesh import Mesh
from qopt.operators import packed
from qopt.operators.basis import basis_of, twist
from qopt.operators.kernels import ONE_THREAD, add_up, computed_once
from qopt.runtime.arrays import Array, Block, Count, Matrix, Real
from qopt.runtime.programs import program
from qopt.runtime.tracing import is_traced, pad

_TERMS = 7
_PANEL = 32


class Sparse(NamedTuple):
    """The entries of a square sparse matrix, padded with zeros to a unit times a power of two."""

    rows: Int[Array, " entries"]
    columns: Int[Array, " entries"]
    values: Float[Array, " entries"]

    @classmethod
    def of(cls, matrix: sparse.sparray, unit: int) -> "Sparse":
        entries = sparse.coo_array(matrix)
        room = unit << max(0, math.ceil(math.log2(max(entries.nnz, 1) / unit)))
        return cls(
            pad(entries.row.astype(np.int32), room),
            pad(entries.col.astype(np.int32), room),
            pad(entries.data, room),
        )

    def times(self, block: Block) -> Block:
        if is_traced(self, block):
            return jax.ops.segment_sum(self.values[:, None] * jnp.asarray(block)[self.columns], self.rows, len(block))
        return self.in_scipy(len(block)) @ np.asarray(block)

    def in_scipy(self, size: int) -> sparse.csr_array:
        rows, columns, values = map(np.asarray, self)
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))


class Change(NamedTuple):
    """New functions as sums of dofs. XLA gathers rows far faster than it scatters them, so the first few terms
    of every function are tabulated, and only the rest of the long ones are listed."""

    dofs: Int[Array, "terms unknowns"]
    weights: Float[Array, "terms unknowns"]
    rest: Sparse

    @classmethod
    def of(cls, functions: sparse.sparray, size: int) -> "Change":
        """From a matrix (dofs, functions)."""
        rows = sparse.csr_array(functions.T)
        entries = rows.tocoo()
        place = np.arange(rows.nnz) - rows.indptr[entries.row]
        dofs, weights, first = np.zeros((_TERMS, size), np.int32), np.zeros((_TERMS, size)), place < _TERMS
        dofs[place[first], entries.row[first]] = entries.col[first]
        weights[place[first], entries.row[first]] = entries.data[first]
        rest = sparse.coo_array((entries.data[~first], (entries.row[~first], entries.col[~first])), shape=rows.shape)
        return cls(dofs, weights, Sparse.of(rest, size // 4))

    def rows(self, dense: Float[Array, "dofs columns"]) -> Float[Array, "unknowns columns"]:
        """The rows of a matrix, combined from dofs into the new functions."""
        dense = jnp.asarray(dense)
        terms = (dense.at[self.dofs[j]].get(**packed.UNCHECKED) * self.weights[j, :, None] for j in range(_TERMS))
        rest = dense.at[self.rest.columns].get(**packed.UNCHECKED) * self.rest.values[:, None]
        return jnp.asarray(add_up(terms)).at[self.rest.rows].add(rest, **packed.UNCHECKED)

    def spread(self, coefficients: Float[Array, "unknowns columns"]) -> Float[Array, "unknowns columns"]:
        """Columns of coefficients of the new functions, in terms of dofs."""
        return jax.linear_transpose(self.rows, coefficients)(coefficients)[0]


@program
def congruent(change: Change, dense: Matrix) -> Matrix:
    """A matrix between dofs as one between the new functions."""
    return change.rows(change.rows(dense).T).T


@program(compiler_options=ONE_THREAD)
def changed(
    change: Change, group: packed.Packed, weights: packed.Weights, diagonal: Float[Array, " unknowns"]
) -> Matrix:
    """A combination of `packed` matrices between the new functions, plus a diagonal.

    The rows are changed a few columns at a time and then the reverse, in place, so no second matrix is needed.
    """
    size, once = len(diagonal), partial(computed_once, 1.0)
    panel_of = partial(jax.lax.dynamic_slice_in_dim, slice_size=_PANEL, allow_negative_indices=False)
    with_panel = partial(jax.lax.dynamic_update_slice_in_dim, allow_negative_indices=False)

    def change_rows(panel: Count, matrix: Matrix) -> Matrix:
        start = panel * _PANEL
        columns = change.rows(once(panel_of(matrix, start, axis=1)))
        return with_panel(matrix, columns, start, axis=1)

    def change_columns(panel: Count, matrix: Matrix) -> Matrix:
        start = panel * _PANEL
        rows = change.rows(once(panel_of(matrix, start, axis=0).T)).T
        rows += jnp.where(start + jnp.arange(_PANEL)[:, None] == jnp.arange(size), diagonal, 0)
        return with_panel(matrix, rows, start, axis=0)

    matrix = jax.lax.fori_loop(0, size // _PANEL, change_rows, packed.unpacked(group, weights))
    return jax.lax.fori_loop(0, size // _PANEL, change_columns, matrix)


@program
def plus(dense: Matrix, matrix: Sparse, factor: Real) -> Matrix:
    """dense + factor * matrix."""
    return jnp.asarray(dense).at[matrix.rows, matrix.columns].add(factor * matrix.values)


def twist_matrix(mesh: Mesh, order: int, outward: np.ndarray | float = 1.0) -> sparse.csr_array:
    """N between dofs, for the normals that the winding gives, each times its sign in `outward`."""
    signs = np.broadcast_to(outward, len(mesh.faces))
    return basis_of(mesh, order).summed(signs[:, None, None] * twist(order))
