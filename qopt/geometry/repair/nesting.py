"""Which parts of a mesh lie inside others."""

from contextlib import suppress

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import box_pairs, face_boxes, group_boxes
from qopt.geometry.repair.common import flat_pieces, members
from qopt.geometry.vectors import dot, unit

_PROBES = 4
"""Points of a part that must all lie inside another for it to count as nested."""
_MOST_ANGLES = 1_000_000
"""Points times faces above which casting rays through a tree is quicker than summing solid angles."""


def nested_parts(mesh: Mesh, part: np.ndarray, side: np.ndarray) -> np.ndarray:
    """(parts,) whether the part lies inside the skin of another, given the `side` of each part's own skin."""
    nested = np.zeros(part.max() + 1, dtype=bool)
    if len(nested) == 1 or not side.any():
        return nested
    groups = members(part)
    for host, guests in _within_boxes(mesh, part, side):
        guests = guests[~nested[guests]]
        if not nested[host] and len(guests):
            nested[guests] = _are_inside(mesh, side, groups, host, guests)
    return nested


def hosts_of(mesh: Mesh, part: np.ndarray, side: np.ndarray, among: np.ndarray) -> np.ndarray:
    """(parts,) the smallest other part whose skin encloses each of those `among` a mask, or else -1."""
    hosts, groups = np.full(len(among), -1), members(part)
    for host, guests in _within_boxes(mesh, part, side) if among.any() and side.any() else []:
        guests = guests[among[guests]]
        if len(guests):
            hosts[guests[_are_inside(mesh, side, groups, host, guests)]] = host
    return hosts


def _are_inside(mesh: Mesh, side: np.ndarray, groups: list[np.ndarray], host: int, guests: np.ndarray) -> np.ndarray:
    wall = groups[host][side[groups[host]] != 0]
    faces = np.concatenate([_evenly(groups[guest]) for guest in guests])
    probes = Mesh(mesh.nodes, mesh.faces[faces]).points(np.array([[0.31, 0.36]])).reshape(-1, _PROBES, 3)
    return _encloses(Mesh(mesh.nodes, mesh.faces[wall]), side[wall], probes)


def _evenly(faces: np.ndarray) -> np.ndarray:
    return faces[np.linspace(0, len(faces) - 1, _PROBES).astype(int)]


def _within_boxes(mesh: Mesh, part: np.ndarray, side: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The closed parts from the largest down, each with the other parts that lie in its box, if there are any."""
    boxes = group_boxes(face_boxes(mesh), part)
    size = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
    hosts = np.flatnonzero(np.bincount(part, side != 0))
    hosts = hosts[np.argsort(-size[hosts])]
    slack = size[hosts] * (1e-9 if mesh.degree == 1 else 0.1)  # curved faces bulge past their nodes
    rooms = boxes[hosts] + slack[:, None, None] * np.array([[-1], [1]])
    while (pairs := box_pairs(rooms, boxes)) is None:  # in a heap of parts, only the largest are looked into
        rooms = rooms[: len(rooms) // 8]
    room, guest = pairs.T
    inside = ((boxes[guest, 0] >= rooms[room, 0]) & (boxes[guest, 1] <= rooms[room, 1])).all(axis=1)
    room, guest = pairs[inside & (hosts[room] != guest)].T
    return [(hosts[i], guest[own]) for i, own in enumerate(members(room)) if len(own)]


def _encloses(wall: Mesh, side: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """(guests,) whether all of the probes (guests, probes, 3) lie inside the wall."""
    if wall.degree == 1 and len(probes) * len(wall.faces) > _MOST_ANGLES:
        import manifold3d

        outward = wall.flipped(side < 0).compacted()
        with suppress(manifold3d.ManifoldError):
            solid = manifold3d.Manifold(manifold3d.Mesh64(outward.nodes, outward.faces.astype(np.uint64, order="C")))
            return np.asarray((np.reshape(solid.winding_number(probes.reshape(-1, 3)), (-1, _PROBES)) > 0).all(axis=1))
    pieces = flat_pieces(wall, 8 if len(wall.faces) < 2000 else 2)
    triangles, signs = pieces.reshape(-1, 3, 3), np.repeat(side, pieces.shape[1])
    return np.array([all(winding_number(triangles - point, signs) > 0.5 for point in own) for own in probes])


def winding_number(triangles: np.ndarray, signs: np.ndarray) -> float:
    """How often the triangles wrap the origin (Van Oosterom and Strackee's solid angle)."""
    a, b, c = unit(triangles).transpose(1, 0, 2)
    halves = np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
    return float(halves @ signs) / (2 * np.pi)
