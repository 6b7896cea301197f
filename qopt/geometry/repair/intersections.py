"""Find where parts overlap or a surface passes through itself."""

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxtree import close_pairs
from qopt.geometry.repair.common import NEGLIGIBLE, counted, doubled_areas, extent, face_parts, flat_pieces, place
from qopt.geometry.repair.contacts import APART, CROSS, OVERLAP, TOUCH, classify
from qopt.geometry.repair.nesting import winding_number
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.vectors import dot, unit

_LISTED = 5
_PIECES = 20_000
"""The most flat pieces spent on confirming what a coarse look at curved faces found."""
_PROBES = 40
_PROBED_FACES = 1_000_000
"""Each probe looks at every face, so a large mesh gets fewer."""
_FINDINGS = {
    CROSS: ("Two parts pass through each other", "The surface passes through itself"),
    OVERLAP: ("Two parts lie on top of each other", "The surface lies on top of itself"),
    TOUCH: ("Two parts meet without sharing edges", "The surface meets itself without sharing edges"),
}
_Hits = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Pairs of faces (n, 2), how they meet (n,) and where (n, 3)."""


def find_intersections(mesh: Mesh) -> list[str]:
    """Messages that say where a repaired mesh overlaps itself; none if it does not.

    Closed bodies may touch at points and along lines. A sheet may not, since no current could cross there.
    """
    if not len(mesh.faces):
        return []
    size, origin = extent(mesh), mesh.nodes[mesh.faces[0, 0]]
    mesh = Mesh(mesh.nodes - origin, mesh.faces)
    tol = NEGLIGIBLE / 2 * size
    every = np.arange(len(mesh.faces))
    pairs, kind, where = _confirmed_hits(mesh, every, every, tol)

    messages = []
    if (kind != APART).any():
        parts = np.sort(face_parts(mesh)[pairs], axis=1)
        order = np.argsort(kind, kind="stable")
        order = order[kind[order] != APART]
        for hit in order[np.unique(parts[order], axis=0, return_index=True)[1]]:
            alone = parts[hit, 0] == parts[hit, 1]
            remedy = (
                "Unite the bodies or mend the mesh there"
                if alone
                else "Unite them into one mesh, move them apart, or pick one as a region"
            )
            messages.append(f"{_FINDINGS[kind[hit]][int(alone)]} near {place(where[hit] + origin, size)}. {remedy}.")
    if len(messages) > _LISTED:
        messages[_LISTED:] = [f"Parts also meet in {counted(len(messages) - _LISTED, 'other place')}."]
    folded = _folded_faces(mesh)
    if len(folded):
        centre = mesh.nodes[mesh.corners[folded[0]]].mean(axis=0) + origin
        messages.append(
            f"The surface folds over within {counted(len(folded), 'curved face')}, as near "
            f"{place(centre, size)}. Refine the mesh there, or check the order of the mid-side nodes."
        )
    return messages


def meeting_faces(mesh: Mesh, faces: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(pairs, 2) those of the given faces that pass through or lie on each other. Of curved faces, a sample.

    Two faces with the same label in `group` (one for every face of the mesh) are not tested, unless it is -1.
    """
    if not len(faces):
        return np.zeros((0, 2), dtype=int)
    group = np.where(group < 0, -1 - np.arange(len(group)), group)
    centred = Mesh(mesh.nodes - mesh.nodes[mesh.faces[0, 0]], mesh.faces)
    pairs, kind, _ = _confirmed_hits(centred, faces, group, NEGLIGIBLE / 2 * extent(mesh))
    return pairs[kind != APART]


def _confirmed_hits(mesh: Mesh, faces: np.ndarray, group: np.ndarray, tol: float) -> _Hits:
    pairs, kind, where = _hits(mesh, faces, group, 2 if 4 * len(mesh.faces) < _PIECES else 1, tol)
    # Flat pieces can cut through a thin gap that the curved faces respect.
    for cuts in (4, 16, 32) if mesh.degree > 1 else ():
        if len(pairs):
            pairs, kind, where = _hits(mesh, np.unique(_spread(pairs, _PIECES // (2 * cuts**2))), group, cuts, tol)
    return pairs, _judge_contacts(mesh, pairs, kind, tol) if (kind == TOUCH).any() else kind, where


def _spread(items: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` of the items, evenly spaced."""
    return items[:: -(-len(items) // limit) or 1]


def _hits(mesh: Mesh, faces: np.ndarray, group: np.ndarray, cuts: int, tol: float) -> _Hits:
    """The pairs among the given faces, of different groups, whose flat pieces meet."""
    pieces = flat_pieces(mesh.select(faces), cuts)
    owner = np.repeat(faces, pieces.shape[1])
    triangles = pieces.reshape(-1, 3, 3)
    found = [(np.zeros((0, 2), dtype=int), np.zeros(0, dtype=int), np.zeros((0, 3)))]
    for batch in close_pairs(triangles, tol):
        batch = batch[group[owner[batch[:, 0]]] != group[owner[batch[:, 1]]]]
        first, second = mesh.corners[owner[batch.T]]
        adjacent = (first[:, :, None] == second[:, None]).sum(axis=(1, 2)) >= 2
        kind, where = classify(triangles[batch[:, 0]], triangles[batch[:, 1]], adjacent, tol)
        hit = kind != APART
        found.append((owner[batch[hit]], kind[hit], where[hit]))
    pairs, kinds, points = (np.concatenate(column) for column in zip(*found, strict=True))
    return pairs, kinds, points


def _judge_contacts(mesh: Mesh, pairs: np.ndarray, kind: np.ndarray, tol: float) -> np.ndarray:
    """Tell closed bodies that rest on each other from those that cross exactly along their edges."""
    side = outer_skin(mesh).side
    resting = (kind == TOUCH) & (side[pairs] != 0).all(axis=1)
    kind = np.where(resting, APART, kind)
    if (kind != APART).any():
        return kind
    pieces = flat_pieces(mesh.select(side != 0), 4)
    signs = np.repeat(side[side != 0], pieces.shape[1])
    first = np.cumsum(side != 0) - 1
    for hit in _spread(np.flatnonzero(resting), min(_PROBES, 1 + _PROBED_FACES // max(len(pieces), 1))):
        for face in pairs[hit]:
            piece = pieces[first[face], pieces.shape[1] // 3]
            outside = piece.mean(axis=0) + tol * side[face] * unit(doubled_areas(piece))
            if winding_number(pieces.reshape(-1, 3, 3) - outside, signs) > 0.5:
                kind[hit] = CROSS
                return kind
    return kind


def _folded_faces(mesh: Mesh) -> np.ndarray:
    """The curved faces whose normal turns against the one at their centre."""
    if mesh.degree == 1:
        return np.zeros(0, dtype=int)
    normals = mesh.normals(np.vstack([[1 / 3, 1 / 3], element.triangle_rule(6)[0]]))
    return np.flatnonzero((dot(normals, normals[:, :1]) < 0).any(axis=1))
