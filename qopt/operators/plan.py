"""The quadrature plan: which rule integrates which pair of faces.

A plan is a discrete choice, made in NumPy. Nodes close to a mesh's own reuse its plan, so that results are
smooth in the nodes. Nodes that have moved farther get a plan of their own, also under `jit`.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from qopt import progress
from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.validity import require_apart, require_sound
from qopt.operators.cells import Cells, subdivide
from qopt.operators.near import CELLS_PER_CHUNK
from qopt.operators.pairs import far_pairs, near_pieces
from qopt.tracing import Array, is_traced, known, on_host, pad, padded_size


class Plan(NamedTuple):
    far: Array
    """Mask over pairs of faces, padded."""
    cells: Cells
    """With leading axes (chunks, CELLS_PER_CHUNK), padded with empty cells."""


def _chunked(cells: Cells, chunks: int) -> Cells:
    return Cells(*(pad(a, chunks * CELLS_PER_CHUNK).reshape(chunks, CELLS_PER_CHUNK, *a.shape[1:]) for a in cells))


@lru_cache(maxsize=2)
def _own_plan(mesh: Mesh, order: int) -> Plan:
    progress.report("Planning the quadrature")
    far = far_pairs(mesh, order)
    cells = subdivide(mesh, near_pieces(mesh, far))
    return Plan(
        np.pad(far, (0, padded_size(len(far)) - len(far))),
        _chunked(cells, -(-len(cells.low) // CELLS_PER_CHUNK)),
    )


def _is_close(mesh: Mesh, nodes: np.ndarray) -> bool:
    """Whether the nodes are the mesh's own, moved and scaled as a whole, to a fraction of each face's height."""
    old, new = (x[mesh.faces].reshape(-1, 3) - x[mesh.faces].mean(axis=(0, 1)) for x in (mesh.nodes, nodes))
    left, stretch, right = np.linalg.svd(new.T @ old)
    rest = (new @ (left @ right) * ((old**2).sum() / stretch.sum()) - old).reshape(*mesh.faces.shape, 3)
    heights = 2 * mesh.areas / mesh.longest_sides
    strain = np.abs(rest - rest[:, :1]).max(axis=(1, 2)) / heights
    return bool(strain.max() < 0.1 and np.abs(rest).max() < 2e-3 * np.abs(old).max())


@lru_cache(maxsize=2)
def _moved(mesh: Mesh, nodes: bytes) -> Mesh:
    moved = Mesh(np.frombuffer(nodes).reshape(-1, 3), mesh.faces)
    require_sound(moved)
    if _is_close(mesh, moved.nodes):
        return mesh
    require_apart(moved)
    return moved


def plan_for(mesh: Mesh, order: int, nodes: Array) -> Plan:
    """The plan for the mesh with its nodes at `nodes`."""
    nodes = known(nodes)
    if not is_traced(nodes):
        return _own_plan(_moved(mesh, np.asarray(nodes, float).tobytes()), order)
    own = _own_plan(mesh, order)
    room = max(8 * len(own.cells.low), 256)

    def with_room(values: np.ndarray) -> Plan:
        far, cells = plan_for(mesh, order, values)
        if len(cells.low) > room:
            raise MeshError(
                "The nodes have moved so far from the mesh that was compiled for that its quadrature no longer "
                "fits. Build a Surface from nodes like the present ones, or call the function without jit."
            )
        return Plan(far, Cells(*(pad(array, room) for array in cells)))

    like = Cells(*(jax.ShapeDtypeStruct((room, *a.shape[1:]), a.dtype) for a in own.cells))
    plan: Plan = on_host(with_room, Plan(jax.ShapeDtypeStruct(own.far.shape, bool), like), nodes)
    return plan
