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
    functions: sparse.csc_array
    """Each column is a new function of the first order in terms of the plain ones, with integer entries."""
    loop: np.ndarray
    """Which of the new functions are free of divergence."""
    rank: np.ndarray
    """The highest rank of the plain functions in each."""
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


def _sides(mesh: Mesh, rank: np.ndarray) -> np.ndarray:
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
    for level in np.unique(rank)[1:]:
        blocked[np.intersect1d(edges.ends[edge[rank < level]], edges.ends[edge[rank == level]])] = True
    ends = np.where(blocked, 0, np.arange(1, len(blocked) + 1))[edges.ends[edge]]
    return np.where((forward[first] ^ flipped[first // 3])[:, None], ends, ends[:, ::-1])


def loop_tree(mesh: Mesh, rank: np.ndarray) -> LoopTree:
    """Tree functions, a loop round each inner vertex, and the long loops round handles, holes and junctions.

    Each pair of neighbouring faces has a `rank`. The currents across the pairs up to any rank are spanned by the new
    functions up to that rank.
    """
    count, crossings = len(mesh.faces), mesh.edges.neighbours // 3
    ranked = np.argsort(rank, kind="stable")
    chosen, roots = _forest(crossings[ranked], count)
    tree, rest = ranked[chosen], ranked[~chosen]

    sides = _sides(mesh, rank)
    chosen, grounded = _forest(sides[rest], len(mesh.nodes) + 1)
    unit = sparse.eye_array(len(crossings), format="csc")
    columns = [unit[:, tree], _incidence(sides, len(mesh.nodes) + 1)[~grounded].T]
    if not chosen.all():
        closing = unit[:, rest[~chosen]]
        outflow = _incidence(crossings, count)[~roots]
        columns.append(closing - columns[0] @ _paths(outflow @ columns[0], outflow @ closing))
    functions = sparse.hstack(columns, format="csc")
    numbers = np.arange(len(crossings))
    highest = (abs(functions).sign() * rank[:, None]).max(axis=0).toarray() if len(rank) else rank
    return LoopTree(functions, numbers >= len(tree), highest.astype(int), numbers[len(numbers) - (~chosen).sum() :])


def _paths(of_tree: sparse.sparray, charges: sparse.sparray) -> sparse.csc_array:
    """The whole multiples of tree functions that carry some charges, given those of the tree itself."""
    return sparse.csc_array(np.round(splu(sparse.csc_array(of_tree)).solve(charges.toarray())))


def closed_further(split: LoopTree, charges: sparse.csc_array) -> LoopTree:
    """Turn into a loop each function whose `charges` (faces, functions) those of no higher rank can carry away.

    This serves functions that join more than two faces, which no tree of faces can describe.
    """
    candidates = np.flatnonzero(~split.loop)
    pivots: dict[int, dict[int, float]] = {}
    tree, closing = list[int](), list[int]()
    for function in candidates[np.argsort(split.rank[candidates], kind="stable")].tolist():
        stored = slice(*charges.indptr[function : function + 2])
        left = dict(zip(charges.indices[stored].tolist(), charges.data[stored].tolist(), strict=True))
        while left and (face := max(left)) in pivots:  # Gauss's elimination, a column at a time
            share = left[face] / pivots[face][face]
            left |= {row: left.get(row, 0.0) - share * charge for row, charge in pivots[face].items()}
            left = {row: charge for row, charge in left.items() if abs(charge) > 1e-9}
        if left:
            pivots[face] = left
        (tree if left else closing).append(function)
    if not closing:
        return split
    unit, rows = sparse.eye_array(len(split.loop), format="csc"), charges.tocsr()[list(pivots)]
    detours = unit[:, tree] @ _paths(rows[:, tree], rows[:, closing]) @ unit[closing]
    is_loop = abs(charges - charges @ detours).sum(axis=0) == 0
    return LoopTree(sparse.csc_array(split.functions - split.functions @ detours), is_loop, split.rank, split.long)
