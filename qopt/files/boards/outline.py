"""The substrate, from the lines that are drawn round it and the holes that are drilled through it."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards.panels import PANEL_REMEDY
from qopt.files.boards.shapes import united, xy
from qopt.files.content import ReadError
from qopt.geometry.artwork import Via
from qopt.messages.text import Note

WIDEST_GAP = 0.1
"""Loose ends that are nearer than this are joined."""


def substrate(paths: Sequence[np.ndarray], copper: Sequence[Geometry], warnings: list[str]) -> Geometry:
    """What the paths enclose, less what they enclose within that. Of several pieces, that with the `copper`."""
    paths = [path for path in (np.round(path, 4) for path in paths) if (path != path[0]).any()]
    if not paths:
        raise ReadError("it has no outline. Draw one round the board, in KiCad on the layer Edge.Cuts")
    lines = shapely.union_all([shapely.linestrings(xy(path)) for path in paths], grid_size=1e-4)
    links, loose = _closing(shapely.get_parts(lines))
    lines = shapely.union_all([lines, *links], grid_size=1e-4)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    faces = faces[shapely.area(faces) > 1e-3]

    # A face is substrate if it lies within an even number of others.
    shells = shapely.polygons(shapely.get_exterior_ring(faces))
    inside, _ = shapely.STRtree(shells).query(shapely.point_on_surface(faces), predicate="within")
    solid = faces[np.bincount(inside, minlength=len(faces)) % 2 == 1]
    pieces = shapely.get_parts(united(solid))
    pieces = pieces[shapely.area(pieces) > 0]
    if len(solid) > len(pieces):
        warnings.append(
            "Lines of the outline cross or divide the board, and all that they enclose is taken as one. "
            "If it is a panel, give the files of one board."
        )

    islands = shapely.get_parts(np.array(copper, dtype=object))
    islands = islands[shapely.area(islands) > 0]
    if not len(islands):
        raise ReadError("it has no copper. Give the finished board")
    shapely.prepare(pieces)
    piece, island = shapely.STRtree(islands).query(pieces, predicate="intersects")
    common = islands[island]
    is_cut = ~shapely.contains(pieces[piece], common)
    common[is_cut] = shapely.intersection(common[is_cut], pieces[piece[is_cut]])
    shares = np.bincount(piece, shapely.area(common), len(pieces)) / shapely.area(islands).sum()
    where = f"({loose[0].real:.2f}, {loose[0].imag:.2f})" if len(loose) else ""
    if not len(pieces) or (len(loose) and shares.sum() < 0.5):
        raise ReadError(f"its outline is open{where and ' at ' + where} mm. Close it, so that it goes round the board")
    if shares.sum() < 0.2:
        raise ReadError(
            "most of its copper lies outside its outline, or in a cut-out. "
            "Leave only the board's edge and its cut-outs on the outline's layer"
        )
    if (boards := int((shares > 0.02).sum())) > 1:
        raise ReadError(f"it is a panel, or holds several boards: {boards} outlines have copper. {PANEL_REMEDY}")
    if len(pieces) > 1:
        warnings.append(Note(f"Left out {len(pieces) - 1} closed outlines beside the board."))
    if len(loose):
        warnings.append(f"A line of the outline ends loose at {where} mm and is left out. Close it if it is a cut-out.")
    if shares.max() < 0.99:
        warnings.append(f"{1 - shares.max():.0%} of the copper lies outside the board's outline.")
    return shapely.simplify(pieces[shares.argmax()], 1e-6)


def _closing(lines: np.ndarray) -> tuple[list[Geometry], np.ndarray]:
    """Short lines that join loose ends to each other or to another line, and the ends that stay loose."""
    ends = shapely.get_coordinates([shapely.get_point(lines, 0), shapely.get_point(lines, -1)]).view(complex).ravel()
    points, first, counts = np.unique(ends, return_index=True, return_counts=True)
    loose, owners = points[counts == 1], first[counts == 1] % len(lines)
    marks = shapely.points(xy(loose))
    is_free = np.ones(len(loose), dtype=bool)
    links = []
    pairs = shapely.STRtree(marks).query(marks, predicate="dwithin", distance=WIDEST_GAP).T
    for i, j in pairs[np.argsort(abs(loose[pairs[:, 0]] - loose[pairs[:, 1]]), kind="stable")].tolist():
        is_own_line = owners[i] == owners[j] and lines[owners[i]].length < 2 * WIDEST_GAP
        if is_free[i] and is_free[j] and i != j and not is_own_line:
            is_free[[i, j]] = False
            links.append(shapely.linestrings(xy(loose[[i, j]])))
    for i, line in shapely.STRtree(lines).query(marks, predicate="dwithin", distance=WIDEST_GAP).T.tolist():
        if is_free[i] and line != owners[i]:
            is_free[i] = False
            links.append(shapely.shortest_line(marks[i], lines[line]))
    return links, loose[is_free]


def plated(start: complex, end: complex, diameter: float, first: int, last: int) -> list[Via]:
    """A plated hole. A slot becomes a row of holes that do not overlap."""
    if diameter <= 0 or first == last:
        return []
    count = min(int(abs(end - start) / (1.01 * diameter)) + 1, 100)
    centres = np.linspace(start, end, count).tolist() if count > 1 else [(start + end) / 2]
    return [Via(round(centre.real, 6), round(centre.imag, 6), diameter, first, last) for centre in centres]
