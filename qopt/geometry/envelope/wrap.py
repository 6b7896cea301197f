"""The convex hull of any set of triangles, and wraps: the hull with its large hollows cut out again.

A wrap lies between the part and its hull by construction. It is exact at the part's outer edges and corners,
which decide a bound, and it is loose only in hollows, where the fields are weak.
"""

from dataclasses import dataclass
from functools import lru_cache

import manifold3d
import numpy as np
import shapely
from scipy.spatial import ConvexHull

from qopt.geometry.envelope import outlines
from qopt.geometry.envelope.cuts import Stock, removed_by
from qopt.geometry.envelope.outlines import CLEARANCE
from qopt.geometry.envelope.solids import mesh_of_solid
from qopt.geometry.envelope.soup import Soup
from qopt.geometry.mesh import Mesh
from qopt.geometry.planar import triangulated
from qopt.geometry.remesh import faces_needed
from qopt.geometry.repair.common import row_labels
from qopt.messages import progress

_RADII = (0.04, 0.012)
"""Of the cutter, in diagonals of the part. Gaps up to twice as wide stay closed."""

_SHEET_RADII = 0.002 * 1.6 ** np.arange(11)
MOST_FACES = 420
"""That a wrap may be forecast to need, once it is remeshed."""

_MOST_CORNERS = 20_000
_MOST_TRIES = 8
_WORTHWHILE = 0.005
"""The least fall in looseness for which a cut is made."""

_ROUNDING = 4 * CLEARANCE
"""Features below this are removed from a solid, so the part may stand out of its envelope by as much."""


@dataclass(frozen=True, eq=False)
class _Framed:
    """A part in its principal frame, centred, with a diagonal of 1."""

    soup: Soup
    nodes: np.ndarray
    """The corners of the soup, most of them only once."""
    axes: np.ndarray
    centre: np.ndarray
    diagonal: float

    @property
    def flat(self) -> bool:
        return bool(np.ptp(self.soup.triangles[..., 2]) < CLEARANCE)

    def placed(self, mesh: Mesh) -> Mesh:
        """A mesh of this frame, back where the part lies."""
        return Mesh((mesh.nodes * self.diagonal + self.centre) @ self.axes, mesh.faces)


@lru_cache(maxsize=1)
def _framed(mesh: Mesh) -> _Framed:
    soup = Soup.of(mesh)
    axes = soup.principal_axes()
    corners = soup.corners @ axes.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    centre, diagonal = (low + high) / 2, float(np.linalg.norm(high - low))
    corners = (corners - centre) / diagonal
    nodes = corners[np.unique(mesh.faces, return_index=True)[1]] if mesh.degree == 1 else corners
    return _Framed(Soup(corners.reshape(-1, 3, 3)), nodes, axes, centre, diagonal)


def _hull(part: _Framed) -> manifold3d.Manifold:
    return manifold3d.Manifold.hull_points(_hull_corners(part)).simplify(_ROUNDING)


@lru_cache(maxsize=1)
def _hull_corners(part: _Framed) -> np.ndarray:
    progress.report("Finding the convex hull")
    # Qhull copes with any number of repeated points, and leaves the library that cuts solids only the corners.
    corners = part.nodes[ConvexHull(part.nodes).vertices]
    return _spread_out(corners) if len(corners) > _MOST_CORNERS else corners


def _spread_out(points: np.ndarray) -> np.ndarray:
    """The points that lie furthest each way along each axis, in each cell of a grid."""
    cell = row_labels(np.floor(points * 48).astype(int))[0]
    chosen = [np.lexsort((values, cell))[np.cumsum(np.bincount(cell)) - 1] for values in (*points.T, *-points.T)]
    return np.asarray(points[np.unique(chosen)])


def _flat_hull(part: _Framed) -> shapely.Geometry:
    return shapely.convex_hull(shapely.linestrings(part.nodes[:, :2])).simplify(CLEARANCE)


@lru_cache(maxsize=2)
def convex_hull(mesh: Mesh) -> Mesh:
    """A closed body, or a sheet if the part lies in one plane."""
    part = _framed(mesh)
    return part.placed(triangulated(_flat_hull(part)) if part.flat else mesh_of_solid(_hull(part)))


@lru_cache(maxsize=2)
def wraps(mesh: Mesh) -> list[Mesh]:
    """Shapes that contain the part and need few faces, from the tightest to the convex hull."""
    part = _framed(mesh)
    found = _sheet_wraps(part) if part.flat else _solid_wraps(part)
    return [*map(part.placed, found), convex_hull(mesh)]


def _sheet_wraps(part: _Framed) -> list[Mesh]:
    """The first two outlines, as the radius grows, that are simple enough."""
    progress.report("Wrapping")
    shadow, hull, found = outlines.shadow(part.soup.triangles), _flat_hull(part), []
    for radius in _SHEET_RADII:
        outline = outlines.closed(shadow, radius).intersection(hull).simplify(_ROUNDING)
        if shapely.get_num_coordinates(outline) < 10 * MOST_FACES:
            sheet = triangulated(outline)
            found += [sheet] if faces_needed(sheet) <= MOST_FACES / 2 else []
        if len(found) == 2:
            break
    return found


def _solid_wraps(part: _Framed) -> list[Mesh]:
    """The stages of milling, from the last to the first, with the cutter that gets nearest to the part."""
    best: list[Mesh] = []
    least = np.inf
    for radius in _RADII:
        stages, looseness = _milled(part, radius)
        if looseness < 0.7 * least:
            best, least = stages, looseness
        if least < 4 * _WORTHWHILE:
            break
    return best[::-1]


def _milled(part: _Framed, radius: float) -> tuple[list[Mesh], float]:
    """The solid after each cut that pays, and the looseness of the last."""
    solid = _hull(part)
    hull = Soup.of(mesh_of_solid(solid))
    looseness, stages = _looseness(hull, part.soup), list[Mesh]()
    if looseness < _WORTHWHILE:
        return stages, looseness
    stock = Stock(part.soup, hull, radius)
    for _ in progress.track(range(_MOST_TRIES), "Wrapping"):
        cut = stock.next_cut()
        if cut is None:
            break
        trial = _without_offcuts((solid - removed_by(cut, part.soup, radius)).as_original().simplify(_ROUNDING))
        mesh = mesh_of_solid(trial)
        after = _looseness(Soup.of(mesh), part.soup)
        if after < min(looseness - _WORTHWHILE, 0.92 * looseness) and faces_needed(mesh) <= MOST_FACES:
            solid, looseness = trial, after
            stages.append(mesh)
            stock.take(cut)
        else:
            stock.drop(cut)
    return stages, looseness


def _without_offcuts(solid: manifold3d.Manifold) -> manifold3d.Manifold:
    """Without the specks that are left where a cut grazes the hull. Any piece of the part is larger."""
    pieces = [piece for piece in solid.decompose() if piece.volume() > _ROUNDING * piece.surface_area()]
    return manifold3d.Manifold.batch_boolean(pieces, manifold3d.OpType.Add)


def _looseness(envelope: Soup, part: Soup) -> float:
    """A rough relative fall in Q from the part to its envelope.

    Q goes as the inverse cube of size, so this is three times their mean distance over the body's width.
    """
    width = envelope.areas.sum() / (2 * np.pi)  # the radius of a sphere or a wire, when the diagonal is 1
    return float(3 * part.distance(envelope.sampled(3000)[0]).mean() / width)
