"""Remove slivers from flat faces without opening the surface, by collapsing and flipping edges."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, edge_lengths, label_groups, row_labels
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.repair.weld import merge
from qopt.geometry.sides import rim_sides
from qopt.geometry.vectors import unit

_ROUNDS = 30
_NEEDLE = 20
"""A sliver's side is collapsed if it is shorter than this many times the noise."""
_FLAT = 2e-10
"""Below this height, as a fraction of its length, a face has no normal to speak of."""


def mend_slivers(mesh: Mesh, noise: float) -> Mesh:
    """The mesh without faces thinner than `noise`, as far as that keeps it closed, and with none of zero area."""
    thin = _heights(mesh.nodes[mesh.faces]) <= noise
    if not thin.any():
        return mesh
    near = _around(mesh, _around(mesh, thin))
    patch = mesh.select(near)
    # Nodes that the rest of the mesh uses stay in place, so that the rounds need only look at the patch.
    held = np.zeros(len(mesh.nodes), dtype=bool)
    held[mesh.faces[~near]] = True
    for _ in range(_ROUNDS):
        mended = _flip_caps(_collapse_needles(patch, noise, held), noise, held)
        if mended is patch:
            break
        patch = mended
    rest = mesh.select(~near)
    regions = {name: np.concatenate([mask, patch.regions[name]]) for name, mask in rest.regions.items()}
    return _widen(Mesh(mesh.nodes, np.concatenate([rest.faces, patch.faces]), regions), noise)


def without_ledges(mesh: Mesh, width: float) -> Mesh:
    """The flat-faced mesh with its edges below a length collapsed, unless they chain into something larger."""
    pairs = mesh.edges.ends[edge_lengths(mesh) < width]
    cluster = label_groups(len(mesh.nodes), pairs)
    anchor = mesh.nodes[np.unique(cluster, return_index=True)[1]][cluster]
    too_large = np.bincount(cluster, np.linalg.norm(mesh.nodes - anchor, axis=1) > 2 * width) > 0
    return _collapsed(mesh, pairs[~too_large[cluster[pairs[:, 0]]]])


def without_area(mesh: Mesh) -> np.ndarray:
    """(faces,) whether a flat face is too thin for its length to have a normal."""
    corners = mesh.nodes[mesh.corners]
    return np.asarray(_heights(corners) <= _FLAT * _side_lengths(corners).max(axis=1))


def _around(mesh: Mesh, chosen: np.ndarray) -> np.ndarray:
    """(faces,) whether the face has a node in common with a chosen one."""
    marked = np.zeros(len(mesh.nodes), dtype=bool)
    marked[mesh.faces[chosen]] = True
    return np.asarray(marked[mesh.faces].any(axis=1))


def _side_lengths(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=-1)


def _heights(corners: np.ndarray) -> np.ndarray:
    """The height of each triangle (n, 3, 3) over its longest side."""
    return np.linalg.norm(doubled_areas(corners), axis=1) / np.maximum(_side_lengths(corners).max(axis=1), 1e-300)


def _collapse_needles(mesh: Mesh, noise: float, held: np.ndarray) -> Mesh:
    """Collapse the very short sides of slivers."""
    corners = mesh.nodes[mesh.faces]
    short = (_side_lengths(corners) <= _NEEDLE * noise) & (_heights(corners) <= noise)[:, None]
    pairs = np.stack([mesh.faces[short], np.roll(mesh.faces, -1, axis=1)[short]], axis=1)
    pairs = pairs[~held[pairs].any(axis=1)]
    return _collapsed(mesh, pairs)


def _collapsed(mesh: Mesh, pairs: np.ndarray) -> Mesh:
    """Merge pairs of nodes. Two faces that this lays on each other both go."""
    if not len(pairs):
        return mesh
    merged = merge(mesh, pairs)
    before, after = (row_labels(np.sort(faces, axis=1)) for faces in (mesh.faces, merged.faces))
    folded = np.bincount(after[0][before[1]]) == 2
    return merged.select(has_three_corners(merged) & ~folded[after[0]])


def _flip_caps(mesh: Mesh, noise: float, held: np.ndarray) -> Mesh:
    """Flip the longest side of slivers, which splits the neighbour there at the sliver's third corner."""
    corners, edges = mesh.nodes[mesh.faces], mesh.edges
    lengths, heights = _side_lengths(corners), _heights(corners)
    cap = np.flatnonzero(heights <= noise)
    side = lengths[cap].argmax(axis=1)
    cap, side = (x[edges.valence[edges.of_face[cap, side]] == 2] for x in (cap, side))
    both_sides = np.bincount(edges.of_face.ravel(), np.arange(mesh.faces.size)).astype(int)
    other, other_side = np.divmod(both_sides[edges.of_face[cap, side]] - (3 * cap + side), 3)
    a, b, c = (mesh.faces[cap, (side + i) % 3] for i in range(3))
    d = mesh.faces[other, (other_side + 2) % 3]

    key = np.minimum(c, d) * len(mesh.nodes) + np.maximum(c, d)
    is_new = (c != d) & ~np.isin(key, edges.ends @ [len(mesh.nodes), 1]) & ~(held[c] & held[d])
    # Among slivers in a line the longest side goes first, so that the flips come to an end.
    in_turn = (heights[other] > noise) | (lengths[other].argmax(axis=1) == other_side)
    chosen = np.flatnonzero(is_new & in_turn)
    chosen = _disjoint(chosen[np.unique(key[chosen], return_index=True)[1]], cap, other)
    if not len(chosen):
        return mesh
    faces, source = mesh.faces.copy(), np.arange(len(mesh.faces))
    faces[cap[chosen]] = np.stack([a, d, c], axis=1)[chosen]
    faces[other[chosen]] = np.stack([d, b, c], axis=1)[chosen]
    source[cap[chosen]] = other[chosen]
    return Mesh(mesh.nodes, faces, mesh.select(source).regions)


def _disjoint(chosen: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Some of the chosen pairs of faces, of which no two have a face in common."""
    pairs = np.stack([first[chosen], second[chosen]], axis=1)
    claim = np.full(pairs.max(initial=0) + 1, -1)
    np.maximum.at(claim, pairs, chosen[:, None])
    return chosen[(claim[pairs] == chosen[:, None]).all(axis=1)]


def _widen(mesh: Mesh, noise: float) -> Mesh:
    """Drop faces without area on a rim, and move the middle corner of the others by less than the noise."""
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        flat = without_area(mesh)
        if not flat.any():
            return mesh
        loose = flat & (rim_sides(mesh).any(axis=1) | ~has_three_corners(mesh))
        faces = mesh.faces[flat & ~loose]
        middle = faces[np.arange(len(faces)), _side_lengths(mesh.nodes[faces]).argmax(axis=1) - 1]
        nodes = mesh.nodes.copy()
        nodes[middle] += noise / 4 * unit(random.normal(size=(len(middle), 3)))
        mesh = Mesh(nodes, mesh.faces, mesh.regions).select(~loose)
    return mesh.select(~without_area(mesh))
