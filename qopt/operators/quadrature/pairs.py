"""Sorting pairs of faces into far ones, which one fixed rule serves, and near ones, which need care."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.operators.quadrature.regions import APART, VERTEX

_FAR = {1: 3.17, 2: 2.23}
"""By basis order: the distance, in radii of the larger face, from which the far rule is accurate."""

_BLUNT = 3.1
"""A triangle is cut when the side facing its first corner is this many times its least height."""

_BIAS = np.array([1, 1.0013, 1.0029])
"""Unequal weights settle ties the same way under any small change of the nodes."""


class Pieces(NamedTuple):
    """Pairs of triangles within faces. Corners that the two share come first, in the same order."""

    faces: np.ndarray  # (n, 2)
    kind: np.ndarray  # (n,)
    corners: np.ndarray  # (n, 2, 3, 2) reference coordinates

    def take(self, which: np.ndarray) -> "Pieces":
        return Pieces(*(column[which] for column in self))


def far_pairs(mesh: Mesh, order: int) -> np.ndarray:
    """(faces, faces) mask of the far pairs, above the diagonal only."""
    points = mesh.points(element.lattice(2))
    centres = points.mean(axis=1)
    radii = np.linalg.norm(points - centres[:, None], axis=-1).max(axis=1)
    far = np.zeros((len(radii),) * 2, bool)
    for start in range(0, len(radii), 256):
        rows, own, other = slice(start, start + 256), radii[start : start + 256, None], radii[start:]
        reach = _FAR[order] * np.maximum(own, other) + np.minimum(own, other)
        far[rows, start:] = np.triu(cdist(centres[rows], centres[start:]) > reach)
    return far


def _cut(pieces: Pieces, which: int, spokes: np.ndarray) -> tuple[Pieces, Pieces]:
    """Turn or cut one triangle of each pair. Returns the pairs that are finished and those to look at again.

    The maps of `regions` sweep a triangle from its first corner. On a needle that must be the tip, or both
    coordinates run along its length and the number of cells grows with the square of its aspect ratio.
    """
    uv = pieces.corners[:, which]
    points = uv @ spokes[pieces.faces[:, which]]
    facing = np.linalg.norm(np.roll(points, -1, axis=1) - np.roll(points, -2, axis=1), axis=-1) * _BIAS
    turn = np.where(pieces.kind == APART, facing.argmin(axis=1), 0)
    order = (turn[:, None] + np.arange(3)) % 3
    rows = np.arange(len(uv))[:, None]
    swap = (pieces.kind <= VERTEX) & (facing[rows, order][:, 2] > facing[rows, order][:, 1])
    order = np.where(swap[:, None], order[:, [0, 2, 1]], order)
    uv, points = uv[rows, order], points[rows, order]
    pieces.corners[:, which] = uv

    short, long = points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]
    base = long - short
    lengths = np.linalg.norm([short, long, base], axis=-1)
    height = np.linalg.norm(np.cross(short, long), axis=-1) / lengths.max(axis=0)
    blunt = (pieces.kind <= VERTEX) & (lengths[2] > _BLUNT * height)

    # Obtuse at the first corner: drop a perpendicular from it. Otherwise cut off an isosceles tip.
    obtuse = ((short * long).sum(axis=1) < -0.31 * lengths[0] * lengths[1])[blunt]
    a, b, c = uv[blunt].transpose(1, 0, 2)
    foot = b + (c - b) * (-(short * base).sum(axis=1) / lengths[2] ** 2)[blunt, None]
    mark = np.where(obtuse[:, None], foot, a + (c - a) * (lengths[0] / lengths[1])[blunt, None])
    tips, rests = pieces.take(blunt), pieces.take(blunt)
    tips.corners[:, which] = np.stack([a, b, mark], axis=1)
    rests.corners[:, which] = np.stack([np.where(obtuse[:, None], a, b), mark, c], axis=1)
    rests.kind[~obtuse] = APART
    return pieces.take(~blunt), _joined([tips, rests])


def _joined(groups: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*groups, strict=True)))


def near_pieces(mesh: Mesh, faces: np.ndarray) -> Pieces:
    """Pairs (n, 2) of faces, as pieces that the maps of `regions` suit."""
    first, second = mesh.corners[faces[:, 0]], mesh.corners[faces[:, 1]]
    same = first[:, :, None] == second[:, None, :]
    last = mesh.corners.max() + 1
    ranks = np.stack([np.where(same.any(axis=2), first, last), np.where(same.any(axis=1), second, last)], axis=1)
    pieces = Pieces(faces, same.sum(axis=(1, 2)), element.CORNERS[np.argsort(ranks, axis=-1, kind="stable")])
    spokes = mesh.nodes[mesh.corners[:, 1:]] - mesh.nodes[mesh.corners[:, :1]]
    for which in range(2):
        finished = []
        while len(pieces.kind):
            done, pieces = _cut(pieces, which, spokes)
            finished.append(done)
        pieces = _joined(finished)
    return pieces
