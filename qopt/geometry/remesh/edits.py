"""Batches of local changes to a mesh. Each edit replaces a few old faces by a few new ones."""

from dataclasses import dataclass

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh.arrays import any_of, find, group_any, group_max, join, picked
from qopt.geometry.remesh.patchwork import NEXT, PREVIOUS, Patchwork


@dataclass(frozen=True, eq=False)
class Edits:
    count: int
    points: np.ndarray
    """The mesh's points, followed by any that the edits bring."""
    old_edit: np.ndarray
    old: np.ndarray
    """The faces to remove, each for the edit in `old_edit`."""
    edit: np.ndarray
    faces: np.ndarray
    """(n, 3) the faces to add, each for the edit in `edit`."""
    parent: np.ndarray
    """(n,) the old face whose patch a new face joins."""
    heir_of: np.ndarray
    """(n, 3) the old edge whose role each new side takes over, or -1."""

    def take(self, keep: np.ndarray) -> "Edits":
        """The edits picked by a mask."""
        number, old, new = np.cumsum(keep) - 1, np.flatnonzero(keep[self.old_edit]), np.flatnonzero(keep[self.edit])
        return Edits(
            int(keep.sum()),
            self.points,
            number[self.old_edit[old]],
            self.old[old],
            number[self.edit[new]],
            picked(self.faces, new),
            self.parent[new],
            picked(self.heir_of, new),
        )


def merges(surface: Patchwork, source: np.ndarray, target: np.ndarray, extra: np.ndarray | None = None) -> Edits:
    """Replace points (edits, k) by others, old or `extra`. This collapses edges and moves points."""
    count, width = source.shape
    row, corner = join(source.ravel(), surface.faces.ravel())
    edit, old = row // width, corner // 3
    if width > 1:
        edit, old = np.divmod(np.unique(edit * len(surface.faces) + old), len(surface.faces))
    before = faces = picked(surface.faces, old)
    for k in range(width):
        faces = np.where(before == source[edit, k, None], target[edit, k, None], faces)
    vanishes = any_of(faces == faces[:, NEXT])
    alive = np.flatnonzero(~vanishes)
    points = surface.points if extra is None else np.concatenate([surface.points, extra])
    heir_of = picked(surface.edges.of_face, old[alive])
    edits = Edits(count, points, edit, old, edit[alive], picked(faces, alive), old[alive], heir_of)
    # Cutting off a face that has two sides on a line would hand the line to an edge of another kind.
    on_line = picked(surface.line, old) >= 0
    ear = vanishes & any_of(on_line & on_line[:, PREVIOUS] & (faces != before))
    return edits.take(~group_any(edit, ear, count))


def flips(surface: Patchwork) -> Edits:
    """Swap the diagonal of each pair of faces that no line divides."""
    pairs = surface.edges.neighbours
    face, side = np.divmod(pairs[surface.line.ravel()[pairs[:, 0]] < 0], 3)
    apex = surface.faces[face, PREVIOUS[side]]
    distinct = apex[:, 0] != apex[:, 1]
    face, side, apex = face[distinct], side[distinct], apex[distinct]
    faces = np.stack([apex, surface.faces[face, side], apex[:, ::-1]], axis=-1).reshape(-1, 3)
    edit = np.repeat(np.arange(len(face)), 2)
    return Edits(len(face), surface.points, edit, face.ravel(), edit, faces, face.ravel(), np.full_like(faces, -1))


def splits(surface: Patchwork, side: np.ndarray, t: np.ndarray) -> Edits:
    """Put a new point at the fraction t of each listed side, in all faces on that edge."""
    of_face = surface.edges.of_face
    edit, cut = join(of_face.ravel()[side], of_face.ravel())
    old, first = np.divmod(cut, 3)
    start, end, apex = (surface.faces[old, k] for k in (first, NEXT[first], PREVIOUS[first]))
    new = len(surface.points) + edit
    faces = np.concatenate([np.column_stack([start, new, apex]), np.column_stack([new, end, apex])])
    heir_of = np.full_like(faces, -1)
    heir_of[:, 0] = np.tile(of_face[old, first], 2)
    points = np.concatenate([surface.points, surface.along(side, t)[0]])
    return Edits(len(side), points, edit, old, np.tile(edit, 2), faces, np.tile(old, 2), heir_of)


@dataclass(frozen=True, eq=False)
class Draft:
    """The new faces of a batch as a mesh in which each edit is a separate piece."""

    surface: Patchwork
    free: np.ndarray
    """Mask over its points and then its edges: those that may be fitted, as no other face shares them."""
    sound: np.ndarray
    """(edits,) whether the edit keeps the topology."""


def _edge_keys(ends: np.ndarray, size: int) -> np.ndarray:
    return np.minimum(ends[..., 0], ends[..., 1]) * size + np.maximum(ends[..., 0], ends[..., 1])


def draft(surface: Patchwork, edits: Edits) -> Draft:
    size, edges = len(edits.points), surface.edges
    keys, faces = np.unique(edits.edit[:, None] * size + edits.faces, return_inverse=True)
    edit_of_point, point = np.divmod(keys, size)
    faces = faces.reshape(-1, 3)
    new = Mesh(edits.points[point], faces).edges
    edit, count = edit_of_point[new.ends[:, 0]], len(new.ends)

    same = find(_edge_keys(edges.ends, size), _edge_keys(point[new.ends], size))
    heir, side_edge = edits.heir_of.ravel(), new.of_face.ravel()
    line = group_max(side_edge, np.where(heir < 0, -1, surface.edge_line[heir]), count, -1)
    valence = group_max(side_edge, np.where(heir < 0, 2, edges.valence[heir]), count)
    # An edge that exists already must get back just as many faces as the edit takes from it.
    lost = np.sort((edits.old_edit[:, None] * len(edges.ends) + edges.of_face[edits.old]).ravel())
    wanted = edit * len(edges.ends) + same
    taken = np.searchsorted(lost, wanted, side="right") - np.searchsorted(lost, wanted)
    broken = new.valence != np.where(same < 0, valence, taken)
    broken |= (same >= 0) & (line >= 0) & (line != surface.edge_line[same])
    line = np.where(same < 0, line, surface.edge_line[same])

    bulge = np.where(same[:, None] < 0, 0, surface.per_edge(surface.bulge)[same])
    added = size - len(surface.points)
    # Points on lines count as pinned here, since a piece may hold too little of a line to show it.
    pinned = np.r_[surface.on_line, np.zeros(added, dtype=bool)][point]
    pieces = Patchwork(
        edits.points[point], pinned, faces, surface.patch[edits.parent], line[new.of_face], bulge[new.of_face]
    )
    vars(pieces)["edges"] = new
    free = np.r_[point >= len(surface.points), (same < 0) | ((new.valence == 2) & (line < 0))]
    return Draft(pieces, free, ~group_any(edit, broken, edits.count))


def disjoint(edit: np.ndarray, claim: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Mask of a greedy choice of edits, cheapest first, of which no two make the same claim."""
    count, size = len(cost), claim.max(initial=0) + 1
    merit = np.empty(count, dtype=int)
    merit[np.argsort(-cost, kind="stable")] = np.arange(count)
    chosen = np.zeros(count, dtype=bool)
    for _ in range(12):
        beaten = group_any(edit, merit[edit] < group_max(claim, merit[edit], size)[claim], count)
        chosen[edit[~beaten[edit]]] = True
        blocked = group_any(edit, group_any(claim, chosen[edit], size)[claim], count)
        edit, claim = edit[~blocked[edit]], claim[~blocked[edit]]
        if not len(edit):
            break
    return chosen


def compatible(surface: Patchwork, edits: Edits, cost: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Mask of allowed edits that can be made at once: they share no old face and no new edge."""
    size, rows = len(edits.points), allowed[edits.edit]
    keys = _edge_keys(np.stack([edits.faces[rows], edits.faces[rows][:, NEXT]], axis=-1), size).ravel()
    fresh = find(_edge_keys(surface.edges.ends, size), keys) < 0
    claim = len(surface.faces) + np.unique(keys[fresh], return_inverse=True)[1]
    old = allowed[edits.old_edit]
    edit = np.r_[edits.old_edit[old], np.repeat(edits.edit[rows], 3)[fresh]]
    return disjoint(edit, np.r_[edits.old[old], claim], cost)


def applied(surface: Patchwork, edits: Edits, pieces: Patchwork, chosen: np.ndarray) -> tuple[Patchwork, np.ndarray]:
    """The mesh after the chosen edits, new faces last, and the mask of the old faces that stay."""
    stays = np.ones(len(surface.faces), dtype=bool)
    stays[edits.old[chosen[edits.old_edit]]] = False
    new = chosen[edits.edit]
    points = edits.points.copy()
    points[edits.faces[new]] = pieces.points[pieces.faces[new]]
    result = Patchwork(
        points,
        np.r_[surface.pinned, np.zeros(len(points) - len(surface.points), dtype=bool)],
        np.concatenate([surface.faces[stays], edits.faces[new]]),
        np.concatenate([surface.patch[stays], pieces.patch[new]]),
        np.concatenate([surface.line[stays], pieces.line[new]]),
        np.concatenate([surface.bulge[stays], pieces.bulge[new]]),
    )
    return result, stays
