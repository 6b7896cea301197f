"""Turn surface cells of any kind into three-node or six-node triangles."""

import numpy as np
from scipy.spatial import KDTree

from qopt.files import kinds
from qopt.files.content import Block
from qopt.files.polygons import QUAD_HALVES, clip_ears, quad_diagonals
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent
from qopt.geometry.repair.weld import merge

_SIX_NODES = element.shape_functions(1, element.lattice(2))
"""The nodes of a six-node triangle as weights on its corners."""
_SHAPE_ERROR = 1e-4
"""How far, relative to their extent, six-node faces may lie from cells of a higher order."""


def triangulate(points: np.ndarray, blocks: list[Block]) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The mesh, and for each face its cell (counted through the blocks) and that cell's tag."""
    pool = _Pool(points)
    cuts = _cuts(points, blocks)
    faces, owners, offset = [], [], 0
    for block in blocks:
        for rows, triangles in _triangles(pool, block, cuts):
            triangles = np.pad(triangles, ((0, 0), (0, 0), (0, 6 - triangles.shape[2])), constant_values=-1)
            faces.append(triangles.reshape(-1, 6))
            owners.append(offset + np.repeat(rows, triangles.shape[1]))
        offset += len(block.cells)
    order = np.argsort(np.concatenate(owners), kind="stable")
    owner = np.concatenate(owners)[order]
    tags = np.concatenate([block.tags for block in blocks])[owner]
    mesh = _one_order(pool.array(), np.concatenate(faces)[order])
    if cuts > 1:  # neighbouring cells have each added the nodes on their common edge
        added = mesh.nodes[len(points) :]
        pairs = KDTree(added).query_pairs(1e-9 * extent(mesh), output_type="ndarray")
        mesh = merge(mesh, len(points) + pairs)
    return mesh, owner, tags


class _Pool:
    """The points of the file, and those added to them."""

    def __init__(self, points: np.ndarray) -> None:
        self.points, self._parts, self._count = points, [points], len(points)

    def add(self, points: np.ndarray) -> np.ndarray:
        self._parts.append(points.reshape(-1, 3))
        self._count += len(self._parts[-1])
        return np.arange(self._count - len(self._parts[-1]), self._count).reshape(points.shape[:-1])

    def array(self) -> np.ndarray:
        return np.concatenate(self._parts)


def _triangles(pool: _Pool, block: Block, cuts: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of rows of the block, each with its triangles (rows, triangles, 3 or 6)."""
    kind, cells = block.kind, block.cells
    rows = np.arange(len(cells))
    if kind.weights is None:
        return [(rows, cells[rows[:, None, None], clip_ears(pool.points[cells])])]
    corners = cells[:, kind.corners]
    patterns, choice = [np.arange(3)[None]], np.zeros(len(cells), dtype=int)
    if kind.shape == "quad":
        # A quadrilateral with a repeated corner is the triangle on the other three.
        patterns = [*QUAD_HALVES, *((np.arange(1, 4)[None] + first) % 4 for first in range(4))]
        collapsed = corners == np.roll(corners, -1, axis=1)
        choice = np.where(collapsed.any(axis=1), 2 + collapsed.argmax(axis=1), quad_diagonals(pool.points[corners]))
    groups = []
    for i in np.unique(choice).tolist():
        chosen, pattern = rows[choice == i], patterns[i]
        if kind.width == corners.shape[1]:
            groups.append((chosen, corners[chosen][:, pattern]))
            continue
        outline = kinds.REFERENCE[kind.shape][pattern]
        uv = _SIX_NODES @ (element.shape_functions(1, element.subdivision(cuts)) @ outline[:, None]).reshape(-1, 3, 2)
        if i >= 2 and cuts == 1:  # its third side starts from the other copy of the repeated corner
            uv[0, 5] = kinds.REFERENCE["quad"][[(i - 3) % 4, i - 2]].mean(axis=0)
        groups.append((chosen, _nodes_at(pool, block.select(chosen), uv.reshape(-1, 2)).reshape(len(chosen), -1, 6)))
    return groups


def _nodes_at(pool: _Pool, block: Block, uv: np.ndarray) -> np.ndarray:
    """(cells, points) nodes at reference points: the cell's own where it has one, otherwise new ones."""
    uv, inverse = np.unique(uv.round(12), axis=0, return_inverse=True)
    weights = _interpolation(block.kind, uv)
    own = np.isclose(weights.max(axis=1), 1) & np.isclose(np.abs(weights).sum(axis=1), 1)
    nodes = block.cells[:, weights.argmax(axis=1)]
    nodes[:, ~own] = pool.add(weights[~own] @ _positions(pool.points, block))
    return nodes[:, inverse.ravel()]


def _positions(points: np.ndarray, block: Block) -> np.ndarray:
    """(cells, nodes, 3) with omitted nodes placed on the straight edge."""
    straight = block.kind.weights @ points[block.cells[:, block.kind.corners]]
    return np.where(block.cells[..., None] < 0, straight, points[block.cells])


def _interpolation(kind: kinds.Kind, uv: np.ndarray) -> np.ndarray:
    """(points, nodes) the shape functions of a triangle or quadrilateral of any order."""
    assert kind.weights is not None
    own = kind.weights @ kinds.REFERENCE[kind.shape]
    order = int(np.isclose(own[:, 1], 0).sum()) - 1
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1)]
    if kind.shape == "triangle":
        powers = element.exponents(order)
    elif len(own) < len(powers):
        powers = [(i, j) for i, j in powers if min(i, j) <= 1]  # serendipity: nodes on the edges only

    def basis(at: np.ndarray) -> np.ndarray:
        u, v = (2 * at - 1).T
        return np.stack([u**i * v**j for i, j in powers], axis=1)

    if len(own) == len(powers):
        return basis(uv) @ np.linalg.inv(basis(own))
    # A triangle with too few or too many interior nodes: the quadratic that fits best, and the rest on top.
    used = np.isclose(kind.weights.min(axis=1), 0)
    low = basis(own[used])[:, :6]
    fit = np.linalg.pinv(low)
    weights = np.zeros((len(uv), len(own)))
    weights[:, used] = basis(uv)[:, :6] @ fit + basis(uv) @ np.linalg.pinv(basis(own[used])) @ (
        np.eye(len(low)) - low @ fit
    )
    return weights


def _cuts(points: np.ndarray, blocks: list[Block]) -> int:
    """Into how many steps the edges of cells above second order must be cut to keep their shape."""
    high = [block for block in blocks if (block.kind.width or 0) > {"triangle": 7}.get(block.kind.shape, 9)]
    if not high:
        return 1
    probes, error = element.lattice(4), 0.0
    for block in high:
        six = _interpolation(block.kind, element.lattice(2))
        miss = _interpolation(block.kind, probes) - element.shape_functions(2, probes) @ six
        error = max(error, np.linalg.norm(miss @ points[block.cells], axis=-1).max())
    size = np.linalg.norm(np.ptp(points[np.concatenate([block.cells.ravel() for block in high])], axis=0))
    return next((cuts for cuts in (1, 2, 3) if error / cuts**3 <= _SHAPE_ERROR * size), 4)


def _one_order(points: np.ndarray, faces: np.ndarray) -> Mesh:
    """Flat faces if all are. Otherwise each open mid-side place gets its neighbour's node, or a new one."""
    flat = Mesh(points, faces[:, :3])
    middle = faces[:, 3:]
    if (middle < 0).all():
        return flat
    edges = flat.edges
    of_edge = np.full(len(edges.ends), -1)
    of_edge[edges.of_face[middle >= 0]] = middle[middle >= 0]
    bare = np.flatnonzero(of_edge < 0)
    of_edge[bare] = len(points) + np.arange(len(bare))
    points = np.concatenate([points, points[edges.ends[bare]].mean(axis=1)])
    return Mesh(points, np.hstack([flat.faces, np.where(middle < 0, of_edge[edges.of_face], middle)]))
