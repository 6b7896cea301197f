"""Metal of a small, even thickness as the sheet through its middle.

The thickness is kept as extra width. A strip of width w and thickness t ≪ w holds the charge and the current of
one with no thickness whose rims have each moved out by

    δ = t/(2π) · (1 + ln(4πw/t)),

as H. A. Wheeler showed for strip lines. A gap narrower than the strip takes the place of w.
"""

from dataclasses import dataclass

import numpy as np

from qopt.geometry import element
from qopt.geometry.envelope.soup import Soup
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths, extent, face_areas, face_parts, label_groups, members
from qopt.geometry.sides import rim_sides
from qopt.geometry.vectors import dot, norm, unit

_FOIL = 1 / 300
"""A body of any outline is a foil up to this thickness, in diagonals of the part. A bare board is thicker."""

_TRACE = 1 / 100
"""The same for a trace, which is at most `_NARROW` wide."""

_NARROW = 1 / 8
_FLAT = 1 / 5
"""The largest t/w for which the formula is used."""

_MOST_FACES = 200_000


@dataclass(frozen=True, eq=False)
class Sheet:
    mesh: Mesh
    thickness: float
    """Of the thickest body."""
    widening: float
    """The largest δ."""
    error: float
    """The relative error in Q that the formula leaves."""


def as_sheet(mesh: Mesh) -> Sheet | None:
    """The widened middle surface of closed bodies that are all thin metal, or None if they are not."""
    if len(mesh.faces) > _MOST_FACES or (mesh.edges.valence != 2).any():
        return None
    diagonal, sides, thicknesses = extent(mesh), [], []
    for faces in members(face_parts(mesh)):
        found = _one_side(mesh.select(faces).compacted(), _TRACE * diagonal)
        if found is None:
            return None
        sides.append(faces[found[0]])
        thicknesses.append(found[1])
    side = mesh.select(np.concatenate(sides)).compacted()
    body = np.repeat(np.arange(len(sides)), [len(faces) for faces in sides])
    t = np.array(thicknesses)
    rim = _Rim.of(side)
    w = rim.clearances(body[rim.face], diagonal)
    if (t > _FLAT * w).any() or ((t > _FOIL * diagonal) & (w > _NARROW * diagonal)).any():
        return None

    logarithm = 1 + np.log(4 * np.pi * w / t)
    delta = t / (2 * np.pi) * logarithm
    # Q follows the logarithm of a narrow strip's width, and a power of a wide one's.
    effect = 2 * delta / w / np.log(1 + diagonal / (2 * w))
    # One w stands for a whole body. It is allowed to be off by half, and by more on a body that is no long strip.
    # The formula also drops terms of order t/w.
    uncertainty = np.log(1.5 + 10 * w / diagonal) / logarithm + t / w
    normals = unit(side.normals(element.CORNERS))
    middle = _moved(side, side.corners, normals, -t[body, None] / 2)
    wider = _moved(middle, rim.ends, np.stack([rim.outward] * 2, axis=1), delta[body[rim.face], None])
    if (dot(unit(wider.normals(element.CORNERS)), normals) < 0.5).any():
        # Faces along the rim are too narrow to be moved, so the whole effect of the thickness is left as error.
        return Sheet(middle, float(t.max()), 0.0, float(effect.max()))
    return Sheet(wider, float(t.max()), float(delta.max()), float((effect * uncertainty).max()))


def _one_side(body: Mesh, thickest: float) -> tuple[np.ndarray, float] | None:
    """The faces of one of a thin body's two sides, and the distance to the other."""
    soup, areas = Soup.of(body), face_areas(body)
    volume = dot(soup.triangles[:, 0] - soup.corners[0], soup.area_vectors).sum() / 3
    rough = 2 * volume / areas.sum()
    if not 0 < rough < thickest:
        return None
    # The walls between the two sides are the smooth patches that are hardly wider than the body is thick.
    sharp, neighbours = sharp_edges(body), body.edges.neighbours
    patch = label_groups(len(areas), neighbours[~sharp[body.edges.of_face.ravel()[neighbours[:, 0]]]] // 3)
    outline = np.bincount(patch, (edge_lengths(body) * sharp)[body.edges.of_face].sum(axis=1))
    wall = (2 * np.bincount(patch, areas) < 1.6 * rough * outline)[patch]
    piece = label_groups(len(areas), neighbours[~wall[neighbours // 3].any(axis=1)] // 3)
    pieces = np.unique(piece[~wall])
    if len(pieces) != 2:
        return None
    first, second = (np.flatnonzero(piece == label) for label in pieces)
    thickness = 2 * volume / areas[~wall].sum()
    distances = Soup.of(body.select(second)).distance(Soup.of(body.select(first)).sampled(400)[0])
    even = np.mean(np.abs(distances / thickness - 1) < 0.25) > 0.9
    return (first, float(thickness)) if even else None


@dataclass(frozen=True, eq=False)
class _Rim:
    """The sides of a sheet's faces that lie on its rim."""

    face: np.ndarray
    ends: np.ndarray
    """(sides, 2) node numbers."""
    points: np.ndarray
    """(sides, 2, 3) their positions."""
    outward: np.ndarray
    """(sides, 3) unit vectors in the sheet's plane."""

    @classmethod
    def of(cls, sheet: Mesh) -> "_Rim":
        face, side = np.nonzero(rim_sides(sheet))
        ends = np.stack([sheet.corners[face, side], sheet.corners[face, (side + 1) % 3]], axis=1)
        points, normals = sheet.nodes[ends], sheet.normals(np.array([[1 / 3, 1 / 3]]))[face, 0]
        return cls(face, ends, points, unit(np.cross(points[:, 1] - points[:, 0], normals)))

    def _sampled(self, sides: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points evenly along some of the sides, and the side of each."""
        start, chord = self.points[sides, 0], self.points[sides, 1] - self.points[sides, 0]
        running = np.cumsum(norm(chord))
        along = (np.arange(count) + 0.5) / count * running[-1]
        which = np.searchsorted(running, along)
        fraction = 1 - (running[which] - along) / norm(chord)[which]
        return start[which] + fraction[:, None] * chord[which], sides[which]

    def clearances(self, body: np.ndarray, diagonal: float) -> np.ndarray:
        """For each body, the geometric mean of the distance to the next rim, across the metal or across a gap."""
        others, _ = self._sampled(np.arange(len(body)), 20_000)
        means = []
        for sides in members(body):
            points, side = self._sampled(sides, 64)
            steps = others - points[:, None]
            distances = norm(steps)
            across = np.abs(dot(steps, self.outward[side, None])) > 0.95 * distances + 1e-9 * diagonal
            means.append(np.exp(np.log(np.where(across, distances, diagonal).min(axis=1)).mean()))
        return np.array(means)


def _moved(mesh: Mesh, corners: np.ndarray, directions: np.ndarray, distances: np.ndarray) -> Mesh:
    """Move each listed corner so that it advances by each of its distances along each of its directions."""
    gram, load = np.zeros((len(mesh.nodes), 3, 3)), np.zeros((len(mesh.nodes), 3))
    np.add.at(gram, corners, directions[..., None] * directions[..., None, :])
    np.add.at(load, corners, directions * distances[..., None])
    steps = np.einsum("nab,nb->na", np.linalg.pinv(gram, rcond=0.01, hermitian=True), load)
    moved = mesh.nodes.copy()
    between = element.shape_functions(1, element.lattice(mesh.degree)) @ steps[mesh.corners]
    moved[mesh.faces] = mesh.nodes[mesh.faces] + between
    return Mesh(moved, mesh.faces, mesh.regions)
