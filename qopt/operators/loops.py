"""A loop-tree change of basis, which keeps divergence-free currents exactly free of charge.

In the plain basis the charge term is 1/(ka)² times the current term and buries it in rounding at small ka.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from qopt.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class LoopTree:
    functions: sparse.csr_array
    """(unknowns, unknowns) each column is a new function in terms of the plain ones, with integer entries."""
    loop: np.ndarray
    """Which of the new functions are free of divergence."""
    apart: np.ndarray
    """Which of them span the currents that were set apart."""
    long: np.ndarray
    """The numbers of the loops that circle no single vertex."""


def _forest(ends: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which links, taken in order, span a graph of `count` nodes, and the lowest node of each tree."""
    parent = list(range(count))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    chosen = np.zeros(len(ends), bool)
    for link, (a, b) in enumerate(ends.tolist()):
        low, high = sorted((root(a), root(b)))
        if low != high:
            parent[high], chosen[link] = low, True
    return chosen, np.array(parent) == np.arange(count)


def _incidence(ends: np.ndarray, count: int) -> sparse.csr_array:
    """(nodes, links) +1 where a link starts and -1 where it ends."""
    links = np.repeat(np.arange(len(ends)), 2)
    return sparse.csr_array((np.tile([1.0, -1.0], len(ends)), (ends.ravel(), links)), shape=(count, len(ends)))


def _sides(mesh: Mesh, apart: np.ndarray) -> np.ndarray:
    """(pairs, 2) the vertices left and right of each current, counted from 1; 0 for one no loop can circle."""
    edges, count = mesh.edges, len(mesh.faces)
    first, second = edges.neighbours.T
    edge, forward = edges.of_face.ravel()[first], edges.forward.ravel()
    ordinary, alike = edges.valence[edge] == 2, forward[first] != forward[second]
    # Wind the faces alike by joining the two sides of each to the matching sides of its neighbours.
    a, b = 2 * (first // 3)[ordinary], (2 * (second // 3) + ~alike)[ordinary]
    links = sparse.coo_array((np.ones(2 * len(a)), (np.r_[a, a ^ 1], np.r_[b, b ^ 1])), shape=(2 * count,) * 2)
    labels = connected_components(links, directed=False)[1]
    flipped = labels[::2] > labels[1::2]

    blocked = np.zeros(len(mesh.nodes), bool)
    blocked[edges.ends[edges.valence != 2]] = True
    blocked[edges.ends[edge[alike != (flipped[first // 3] == flipped[second // 3])]]] = True
    blocked[np.intersect1d(edges.ends[edge[apart]], edges.ends[edge[~apart]])] = True
    ends = np.where(blocked, 0, np.arange(1, len(blocked) + 1))[edges.ends[edge]]
    return np.where((forward[first] ^ flipped[first // 3])[:, None], ends, ends[:, ::-1])


def loop_tree(mesh: Mesh, order: int, apart: np.ndarray, faces_apart: np.ndarray) -> LoopTree:
    """Tree functions, a loop round each inner vertex, and the long loops round handles, holes and junctions.

    The currents across the pairs of faces that are masked as `apart`, and within `faces_apart`, are spanned by
    functions of their own.
    """
    count, crossings = len(mesh.faces), mesh.edges.neighbours // 3
    ranked = np.argsort(~apart, kind="stable")
    chosen, roots = _forest(crossings[ranked], count)
    tree, rest = ranked[chosen], ranked[~chosen]

    sides = _sides(mesh, apart)
    chosen, grounded = _forest(sides[rest], len(mesh.nodes) + 1)
    unit = sparse.eye_array(len(crossings), format="csc")
    columns = [unit[:, tree], _incidence(sides, len(mesh.nodes) + 1)[~grounded].T]
    if not chosen.all():
        closing = unit[:, rest[~chosen]]
        outflow = _incidence(crossings, count)[~roots]
        paths = splu(sparse.csc_array(outflow @ columns[0])).solve((outflow @ closing).toarray())
        columns.append(closing - columns[0] @ sparse.csc_array(np.round(paths)))
    functions = sparse.hstack(columns, format="csr")
    loop = np.arange(len(crossings)) >= len(tree)
    is_apart = abs(functions).T @ (~apart).astype(float) == 0
    long = np.arange(len(crossings) - (~chosen).sum(), len(crossings))
    if order == 2:
        functions = sparse.block_diag([functions, unit, sparse.eye_array(2 * count)], format="csr")
        loop = np.r_[loop, np.ones(len(crossings), bool), np.zeros(2 * count, bool)]
        is_apart = np.r_[is_apart, apart, np.repeat(faces_apart, 2)]
    return LoopTree(functions, loop, is_apart, long)
