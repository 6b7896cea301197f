"""The points at which two polyhedra meet, and the creases and facets that each lies on.

Each point is found once and shared by all that it lies on, so that they agree whatever the rounding.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.arrangement.facets import Facets
from qopt.geometry.arrangement.triangulation import Link
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import boxes_meet, face_boxes, group_boxes
from qopt.geometry.repair.boxtree import close_pairs
from qopt.geometry.repair.common import doubled_areas, label_groups
from qopt.geometry.vectors import dot, norm, unit


@dataclass(frozen=True, eq=False)
class Meeting:
    points: np.ndarray
    """The nodes of the mesh, and then the new points."""
    merged: np.ndarray
    """(points,) the first of the points at the same place, which stands for them all."""
    stops: dict[int, list[int]]
    """For each crease that is met between its ends: all points along it, in their order."""
    on_facet: dict[int, set[int]]
    """For each facet: the points at which the other polyhedron meets it."""

    def outline(self, facets: Facets, facet: int) -> list[Link]:
        """The links from point to point along the creases of a facet."""
        creases = facets.creases(facet)
        ends = self.merged[facets.mesh.edges.ends[creases]].tolist()
        chains = (self.stops.get(edge, own) for edge, own in zip(creases.tolist(), ends, strict=True))
        return [(min(a, b), max(a, b)) for chain in chains for a, b in pairwise(chain) if a != b]


def near_faces(mesh: Mesh, is_later: np.ndarray, gap: float) -> np.ndarray:
    """(pairs, 2) a face of the earlier polyhedron and one of the later, among them all that are within `gap`."""
    boxes, side = face_boxes(mesh) + np.array([[-gap], [gap]]), is_later.astype(int)
    near = np.flatnonzero(boxes_meet(boxes, group_boxes(boxes, side)[1 - side]))
    batches = close_pairs(mesh.nodes[mesh.faces[near]], gap) if len(np.unique(side[near])) == 2 else ()
    pairs = np.concatenate([np.zeros((0, 2), int), *(near[batch] for batch in batches)])
    return np.sort(pairs[side[pairs].sum(axis=1) == 1], axis=1)


def meeting_of(facets: Facets, pairs: np.ndarray, gap: float) -> Meeting:
    """Where the pairs of `near_faces` meet. The simplest kind of contact that is true to within `gap` is taken."""
    mesh, finder = facets.mesh, _Finder(facets, np.unique(facets.of_face[pairs]), gap)
    faces, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    is_corner = np.bincount(mesh.edges.ends[facets.is_crease].ravel(), minlength=len(mesh.nodes)) > 0
    corners = np.where(is_corner[mesh.faces], mesh.faces, -1)
    creases = np.where(facets.is_crease[mesh.edges.of_face], mesh.edges.of_face, -1)
    finder.corners_on_corners(*_combinations(corners[pairs[:, 0]], corners[pairs[:, 1]]))
    finder.corners_on_creases(*_combinations(corners[faces], creases[others]))
    finder.creases_across_creases(*_combinations(creases[pairs[:, 0]], creases[pairs[:, 1]]))
    finder.corners_on_faces(*_combinations(corners[faces], others[:, None]))
    finder.creases_through_faces(*_combinations(creases[faces], others[:, None]))
    return finder.meeting()


def _combinations(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry of a row of the first with each of that row of the second, once, and without those of -1."""
    a, b = (x.ravel() for x in np.broadcast_arrays(first[:, :, None], second[:, None]))
    size = second.max(initial=0) + 1
    return np.divmod(np.unique((a * size + b)[(a >= 0) & (b >= 0)]), size)


class _Finder:
    def __init__(self, facets: Facets, near: np.ndarray, gap: float) -> None:
        self.facets, self.gap, self.nodes, self.ends = facets, gap, facets.mesh.nodes, facets.mesh.edges.ends
        self.merged = np.arange(len(self.nodes))
        self.new: list[np.ndarray] = []
        self.met: set[int] = set()
        self.on_crease: dict[int, set[int]] = defaultdict(set)
        self.on_facet: dict[int, set[int]] = {facet: set() for facet in near.tolist()}

    def corners_on_corners(self, first: np.ndarray, second: np.ndarray) -> None:
        pairs = np.stack([first, second], axis=1)[norm(self.nodes[first] - self.nodes[second]) <= self.gap]
        self.merged = _firsts(len(self.nodes), pairs)
        self.met.update(self.merged[pairs[:, 0]].tolist())

    def corners_on_creases(self, corner: np.ndarray, crease: np.ndarray) -> None:
        start, chord = self._lines(crease)
        offset = self.nodes[corner] - start
        along = dot(offset, chord) / dot(chord, chord)
        hit = (along > 0) & (along < 1) & (norm(offset - along[:, None] * chord) <= self.gap)
        hit &= (self.merged[corner, None] != self.merged[self.ends[crease]]).all(axis=1)
        for point, edge in zip(self.merged[corner[hit]].tolist(), crease[hit].tolist(), strict=True):
            self.on_crease[edge].add(point)
            self.met.add(point)

    def creases_across_creases(self, first: np.ndarray, second: np.ndarray) -> None:
        (start, chord), (other_start, other_chord) = self._lines(first), self._lines(second)
        across, offset = np.cross(chord, other_chord), other_start - start
        along = np.stack([dot(np.cross(offset, line), across) for line in (other_chord, chord)])
        along /= np.maximum(dot(across, across), 1e-300)
        points = start + along[0, :, None] * chord
        miss = norm(points - other_start - along[1, :, None] * other_chord)
        for i in np.flatnonzero(((along > 0) & (along < 1)).all(axis=0) & (miss <= self.gap)):
            if not self._points_on(first[i]) & self._points_on(second[i]):  # Straight lines meet only once.
                point = self._add(points[i])
                self.on_crease[first[i]].add(point)
                self.on_crease[second[i]].add(point)

    def corners_on_faces(self, corner: np.ndarray, face: np.ndarray) -> None:
        facet = self.facets.of_face[face]
        hit = (np.abs(self.facets.heights(self.nodes[corner], facet)) <= self.gap) & self._over(
            self.nodes[corner], face
        )
        for point, own in zip(self.merged[corner[hit]].tolist(), facet[hit].tolist(), strict=True):
            self.on_facet[own].add(point)
            self.met.add(point)

    def creases_through_faces(self, crease: np.ndarray, face: np.ndarray) -> None:
        facet = self.facets.of_face[face]
        self._add_outlines()
        start, chord = self._lines(crease)
        before, after = self.facets.heights(start, facet), self.facets.heights(start + chord, facet)
        passes = before * after < 0
        points = start + (before / np.where(passes, before - after, 1))[:, None] * chord
        for i in np.flatnonzero(passes & self._over(points, face)):
            if not self._points_on(crease[i]) & self.on_facet[facet[i]]:
                point = self._add(points[i])
                self.on_crease[crease[i]].add(point)
                self.on_facet[facet[i]].add(point)

    def meeting(self) -> Meeting:
        points = np.vstack([self.nodes, *self.new])
        met = np.array(sorted(self.met), int)
        close = met[KDTree(points[met]).query_pairs(self.gap, output_type="ndarray")]
        merged = _firsts(len(points), np.vstack([close, np.stack([np.arange(len(self.nodes)), self.merged], axis=1)]))
        stops = {}
        for edge, own in self.on_crease.items():
            start, end = merged[self.ends[edge]].tolist()
            between = np.setdiff1d(merged[list(own)], [start, end])
            if len(between):
                order = np.argsort(points[between] @ (points[end] - points[start]))
                stops[int(edge)] = [start, *between[order].tolist(), end]
        self._add_outlines()
        on_facet = {int(facet): set(merged[list(own)].tolist()) for facet, own in self.on_facet.items()}
        return Meeting(points, merged, stops, on_facet)

    def _add_outlines(self) -> None:
        """What lies on a crease lies on the facets beside it."""
        for facet, own in self.on_facet.items():
            own.update(*(self._points_on(edge) & self.met for edge in self.facets.creases(facet)))

    def _lines(self, edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = self.nodes[self.ends[edge].T]
        return start, end - start

    def _points_on(self, edge: int) -> set[int]:
        return {*self.merged[self.ends[edge]].tolist(), *self.on_crease.get(edge, ())}

    def _add(self, position: np.ndarray) -> int:
        self.new.append(position)
        point = len(self.nodes) + len(self.new) - 1
        self.met.add(point)
        return point

    def _over(self, points: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Whether each point lies over its face. The margin closes the seams between the faces of a facet."""
        triangles = self.nodes[self.facets.mesh.faces[face]]
        inward = unit(np.cross(doubled_areas(triangles)[:, None], np.roll(triangles, -1, axis=1) - triangles))
        return np.asarray((dot(points[:, None] - triangles, inward) >= -self.gap / 100).all(axis=1))


def _firsts(count: int, pairs: np.ndarray) -> np.ndarray:
    """(count,) the first of each group of linked items."""
    group = label_groups(count, pairs)
    return np.asarray(np.unique(group, return_index=True)[1][group])
