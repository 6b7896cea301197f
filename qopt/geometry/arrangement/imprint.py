"""Cut flat meshes along each other, so that they meet only at common edges and in common faces."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.arrangement.facets import Facets, encloses, facets_of
from qopt.geometry.arrangement.meeting import Meeting, meeting_of, near_faces
from qopt.geometry.arrangement.precedence import boundary_tag, solids_of
from qopt.geometry.arrangement.triangulation import Link, Tangled, triangles_along
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import extent, face_areas, label_groups, members, place, row_labels
from qopt.geometry.repair.intersections import meeting_faces
from qopt.geometry.repair.pieces import side_by_side
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.validity import require_apart, unsound_faces
from qopt.geometry.vectors import norm

_WIDENINGS = (1, 4, 1 / 4, 16, 1 / 16, 1 / 256)
"""Where a distance is so near the gap that it counts as a contact in one place only, another gap settles it."""


def rounding_gap(meshes: Sequence[Mesh]) -> float:
    """The distance below which things touch: a little more than files of seven digits can tell apart."""
    return max(2e-6 * extent(mesh) + 3e-7 * float(np.abs(mesh.nodes[mesh.faces]).max()) for mesh in meshes)


def imprinted(meshes: Sequence[Mesh], gap: float) -> Mesh:
    """All faces of meshes that do not cut through themselves. Those that coincide become one with all their tags."""
    half = len(meshes) // 2
    return _imprinted(imprinted(meshes[:half], gap), imprinted(meshes[half:], gap), gap) if half else meshes[0]


def _imprinted(earlier: Mesh, later: Mesh, gap: float) -> Mesh:
    both = side_by_side([earlier, later])
    is_later = np.arange(len(both.faces)) >= len(earlier.faces)
    pairs = near_faces(both, is_later, max(_WIDENINGS) * gap)
    if not len(pairs):
        return both
    for factor in _WIDENINGS:
        with suppress(Tangled):
            return _cut(facets_of(both, factor * gap), pairs, factor * gap)
    require_apart(earlier)
    require_apart(later)
    where = place(both.nodes[both.faces[pairs[:, 1]]].mean(axis=(0, 1)), extent(both))
    raise MeshError(
        f"Two bodies graze each other around {where}, so that it is unclear where they meet. "
        "Let them overlap a little more, or move them apart."
    )


def _cut(facets: Facets, pairs: np.ndarray, gap: float) -> Mesh:
    mesh, meeting = facets.mesh, meeting_of(facets, pairs, gap)
    lines, coplanar = _contacts(facets, meeting, np.unique(facets.of_face[pairs], axis=0), gap)
    plane = label_groups(len(facets.faces), coplanar)
    is_split = np.isin(mesh.edges.of_face, list(meeting.stops)).any(axis=1)
    is_cut = np.isin(plane, plane[np.array([*lines, *coplanar.ravel(), *facets.of_face[is_split]], int)])

    whole = np.flatnonzero(~is_cut[facets.of_face])
    points, faces, parents = meeting.points.copy(), [meeting.merged[mesh.faces[whole]]], [whole]
    for group in members(plane):
        if is_cut[group[0]]:
            for facet, triangles in _divided(facets, meeting, group, lines, points):
                faces.append(triangles)
                parents.append(np.full(len(triangles), facets.faces[facet][0]))
    parent = np.concatenate(parents)
    pieces = mesh.passed_on(points, np.concatenate(faces), parent)
    sound = has_three_corners(pieces)
    pieces, parent = pieces.select(sound), parent[sound]

    label, first = row_labels(np.sort(pieces.faces, axis=1))
    regions = {name: np.bincount(label, mask) > 0 for name, mask in pieces.regions.items()}
    result = Mesh(points, pieces.faces[first], regions)
    near = np.unique(label[np.isin(facets.of_face[parent], facets.of_face[pairs])])
    has_opened = any(
        _is_closed(mesh, tag) and not _is_closed(result, tag) for tag in map(boundary_tag, solids_of(mesh))
    )
    if has_opened or unsound_faces(result).any() or len(meeting_faces(result, near, np.full(len(first), -1))):
        raise Tangled
    return result.compacted()


def _is_closed(mesh: Mesh, region: str) -> bool:
    return not (np.bincount(mesh.edges.of_face[mesh.regions[region]].ravel()) % 2).any()


def _contacts(
    facets: Facets, meeting: Meeting, pairs: np.ndarray, gap: float
) -> tuple[dict[int, set[Link]], np.ndarray]:
    """The lines that the other mesh draws within each facet, and the pairs (n, 2) of facets that share a plane."""

    @cache
    def outline(facet: int) -> tuple[set[Link], np.ndarray]:
        links = meeting.outline(facets, facet)
        return set(links), facets.in_plane(meeting.points[np.array(links, int).reshape(-1, 2)], facet)

    def holds(facet: int, link: Link) -> bool:
        links, plan = outline(facet)
        return link in links or encloses(plan, facets.in_plane(meeting.points[[link]].mean(axis=1), facet))[0]

    lines: dict[int, set[Link]] = defaultdict(set)
    coplanar = []
    for pair in pairs.tolist():
        common = np.array(sorted(meeting.on_facet[pair[0]] & meeting.on_facet[pair[1]]))
        if len(common) > 2 and _share_a_plane(facets, pair, gap):
            coplanar.append(pair)
        elif len(common) > 1:
            points = meeting.points[common]
            order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
            links = [(min(link), max(link)) for link in pairwise(common[order].tolist())]
            links = [link for link in links if holds(pair[0], link) and holds(pair[1], link)]
            for facet in pair:
                if inner := set(links) - outline(facet)[0]:
                    lines[facet] |= inner
    return lines, np.array(coplanar, int).reshape(-1, 2)


def _share_a_plane(facets: Facets, pair: list[int], gap: float) -> bool:
    mesh = facets.mesh
    corners = [mesh.nodes[mesh.faces[facets.faces[facet]]] for facet in pair]
    return any(np.abs(facets.heights(corners[i], pair[1 - i])).max() <= 2 * gap for i in range(2))


def _divided(
    facets: Facets, meeting: Meeting, group: np.ndarray, lines: dict[int, set[Link]], points: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """Each of some facets in one plane with its triangles, which are the same where they overlap.

    Their `points` are moved into the plane, so that a rounding error leaves no bend.
    """
    outlines = {facet: meeting.outline(facets, facet) for facet in group.tolist()}
    links = {link for facet, outline in outlines.items() for link in (*outline, *lines.get(facet, ()))}
    used, segments = np.unique(np.array(sorted(links), int), return_inverse=True)
    if len(used) < 3:
        return []
    largest = group[norm(facets.area_vectors[group]).argmax()]
    points[used] -= facets.heights(points[used], largest)[:, None] * facets.normals[largest]
    if len(used) == 3:
        return [(facet, meeting.merged[facets.mesh.faces[facets.faces[facet]]]) for facet in outlines]
    plan = facets.in_plane(points[used], largest)
    local = Mesh(np.pad(plan, ((0, 0), (0, 1))), triangles_along(plan, segments.reshape(-1, 2)))
    cell, middles = _cells(local, segments.reshape(-1, 2))
    found = []
    for facet, outline in outlines.items():
        inside = encloses(plan[np.searchsorted(used, np.reshape(outline, (-1, 2)))], middles)
        winding = 1 if facets.normals[facet] @ facets.normals[largest] > 0 else -1
        found.append((facet, used[local.faces[inside[cell], ::winding]]))
    return found


def _cells(mesh: Mesh, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For triangles in z = 0: the cell between the segments that each is in, and a point (2,) well inside each cell."""
    edges, weights = mesh.edges, [len(mesh.nodes), 1]
    is_open = ~np.isin(edges.ends @ weights, segments @ weights)
    cell = label_groups(len(mesh.faces), edges.neighbours[is_open[edges.of_face.ravel()[edges.neighbours[:, 0]]]] // 3)
    widths = face_areas(mesh) / mesh.longest_sides
    widest = [own[widths[own].argmax()] for own in members(cell)]
    return cell, mesh.nodes[mesh.faces[widest], :2].mean(axis=1)
