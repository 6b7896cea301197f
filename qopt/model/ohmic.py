"""The loss in metal: 2P = Rs ∫ |J|² dS, where J is the sum of the currents on both sides of a face."""

from functools import lru_cache

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from qopt.inputs.units import ETA0
from qopt.model.layout import Layout
from qopt.operators.basis import gram_blocks
from qopt.operators.change import Sparse
from qopt.runtime.arrays import Array, Nodes
from qopt.runtime.tracing import is_traced, on_host

LossBlocks = Float[Array, "faces functions functions"]


def loss_blocks(layout: Layout, nodes: Nodes, resistances: Float[Array, " faces"]) -> LossBlocks:
    """The form of twice the loss on each face, in units of η0, from its surface resistance in ohms."""
    return resistances[:, None, None] / ETA0 * gram_blocks(layout.mesh, layout.order, nodes)


def _summed(in_metal: sparse.csr_array, blocks: np.ndarray) -> sparse.csr_array:
    faces = np.arange(len(blocks) + 1)
    return sparse.csr_array(in_metal.T @ sparse.bsr_array((blocks, faces[:-1], faces)).tocsr() @ in_metal)


@lru_cache(maxsize=4)
def _pattern(layout: Layout) -> Sparse:
    per_face = layout.in_metal.shape[0] // len(layout.mesh.faces)
    return Sparse.of(_summed(abs(layout.in_metal), np.ones((len(layout.mesh.faces), per_face, per_face))), layout.size)


def ohmic_matrix(layout: Layout, blocks: LossBlocks) -> Sparse:
    """The same form between the functions. It has no derivative, which is taken through the blocks."""
    if not is_traced(blocks):
        return Sparse.of(_summed(layout.in_metal, np.asarray(blocks)), layout.size)
    rows, columns, present = _pattern(layout)

    def values(known: np.ndarray) -> np.ndarray:
        return np.asarray(_summed(layout.in_metal, known)[rows, columns] * (present > 0))

    return Sparse(rows, columns, on_host(values, jax.ShapeDtypeStruct(present.shape, float), blocks))
