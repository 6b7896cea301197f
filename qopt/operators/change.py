"""Sparse changes of basis, applied to dense padded matrices."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from qopt.geometry.mesh import Mesh
from qopt.operators.basis import basis_of, twist
from qopt.tracing import Array, pad


class Sparse(NamedTuple):
    """The entries of a square sparse matrix, padded with zeros to a multiple of its size."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.sparray, size: int, least: int = 3) -> "Sparse":
        entries = sparse.coo_array(matrix)
        room = size * max(least, -(-entries.nnz // size))
        return cls(
            pad(entries.row.astype(np.int32), room),
            pad(entries.col.astype(np.int32), room),
            pad(entries.data, room),
        )

    @property
    def T(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.values)


@jax.jit
def multiply(matrix: Sparse, dense: Array) -> Array:
    """matrix @ dense."""
    terms = dense[matrix.columns] * matrix.values[:, None]
    return jnp.zeros_like(dense).at[matrix.rows].add(terms, mode="promise_in_bounds")


@jax.jit
def congruent(change: Sparse, dense: Array) -> Array:
    """changeᵀ @ dense @ change."""
    return multiply(change.T, multiply(change.T, dense.T).T)


@jax.jit
def symmetrised(half: Array, weights: Array) -> Array:
    """H + Hᵀ for a combination H of the three matrices in one of `assembly.half_sums`."""
    total = sum(half[..., i] * weights[i] for i in range(3))
    return total + total.T


@partial(jax.jit, donate_argnums=0)
def plus(dense: Array, matrix: Sparse, factor: Array) -> Array:
    """dense + factor * matrix, in place."""
    return dense.at[matrix.rows, matrix.columns].add(factor * matrix.values)


def twist_matrix(mesh: Mesh, order: int) -> sparse.csr_array:
    """N between slots, for the normals that the winding gives."""
    return basis_of(mesh, order).summed(np.broadcast_to(twist(order), (len(mesh.faces), *twist(order).shape)))
