"""The first grid of a shape, if it can have one."""

from collections.abc import Sequence

import numpy as np

from qopt.geometry.arrangement import boundary_tag
from qopt.geometry.grid.lines import SLACK, Lines, divided, groups_of, in_groups, lines_of, on, spans_of
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, edge_lengths, face_parts, label_groups

_MOST_IN_A_BLOCK = 900
_MOST_FACES = 1800
"""Where tags or boxes would ask for more, the shape is meshed like any other."""
_CELL = 0.3
"""The longest cell, over the longest side of its group. A stout block has two cells a side."""
_RESOLVED = 16
"""The widest cell beside the shadow of another group's edge, over the distance to that edge."""
_ON_A_LINE = 2
"""A shadow that is within so many of those distances from a line needs none of its own."""


def ground_plane(ground: bool) -> np.ndarray:
    """The coordinates for `gridded` that keep a shape the mirror image of itself in z = 0, if there is a ground."""
    return np.array([[np.inf], [np.inf], [0 if ground else np.inf]])


def gridded(
    mesh: Mesh, planes: np.ndarray, *, boxes: Sequence[np.ndarray] = (), any_shape: bool = False
) -> Mesh | None:
    """The first grid, through the borders of the regions, some coordinates (3, n) and the sides of boxes (3, 2).

    The coordinates cut all groups, and a box only those whose faces it reaches. There is no grid unless all faces
    are square to the axes and all borders run along them. Without `any_shape`, the mesh must also be a single block.
    """
    points = mesh.nodes[mesh.faces]
    spans, ends = spans_of(points), spans_of(points.reshape(-1, 3))
    slack = SLACK * np.ptp(ends, axis=1).max()
    on_a_wall = (np.abs(points[..., None] - ends) < slack).all(axis=1).any(axis=(1, 2))
    is_block = on_a_wall.all() and (mesh.edges.valence == 2).all()
    if not (is_block or any_shape) or (np.ptp(spans, axis=2).min(axis=1) > 2 * slack).any():
        return None
    borders, owners = _borders(mesh)
    if ((np.ptp(borders, axis=2) < 2 * slack).sum(axis=1) < 2).any():
        return None

    pieces = face_parts(mesh)
    groups, stops = _groups(mesh, pieces), []
    for group in range(groups.max() + 1):
        own, is_own = spans[groups == group], groups[owners] == group
        reaching = [box for box in boxes if is_block or _distances(own, box[None]).min() < slack]
        stops.append(_stops(own, borders[is_own], pieces[owners[is_own]], np.hstack([planes, *reaching]), slack))
    most = _MOST_IN_A_BLOCK if is_block else _MOST_FACES
    if max(np.prod(sorted(map(len, lines))[1:]) for lines in stops) > 10 * most:
        return None
    coarse = on(in_groups(mesh, groups), stops)
    if len(coarse.faces) > most or not _is_same_shape(coarse, mesh):
        return None
    grid = on(coarse, [_filled_in(coarse, group, lines) for group, lines in enumerate(lines_of(coarse))])
    return grid if len(grid.faces) <= most else None


def _borders(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The spans (n, 3, 2) of the rims, creases, junctions and borders of regions, and a face on each."""
    edges, labels = mesh.edges, mesh.labels
    facing = np.abs(doubled_areas(mesh.nodes[mesh.corners])).argmax(axis=1)
    marks = facing, labels.role, labels.part, *np.sort(labels.sides).T, *mesh.regions.values()
    differs = np.any([np.diff(mark[edges.neighbours // 3])[:, 0] for mark in marks], axis=0)
    sides = np.r_[edges.neighbours[differs, 0], np.flatnonzero(edges.valence[edges.of_face] != 2)]
    return spans_of(mesh.nodes[edges.ends[edges.of_face.ravel()[sides]]]), sides // 3


def _groups(mesh: Mesh, pieces: np.ndarray) -> np.ndarray:
    """(faces,) numbers from 0. Among the pieces that bound a solid, one within an odd number of others is a hollow."""
    spans = np.array([spans_of(mesh.nodes[mesh.corners[pieces == piece].ravel()]) for piece in np.unique(pieces)])
    holds: np.ndarray = np.all(
        (spans[:, None, :, 0] < spans[:, :, 0]) & (spans[:, :, 1] < spans[:, None, :, 1]), axis=2
    )
    solids = [np.unique(pieces[mask > 0]) for name, mask in mesh.regions.items() if name.endswith(boundary_tag(""))]
    pairs = []
    for walls in solids or [np.unique(pieces)]:
        around = holds[np.ix_(walls, walls)]
        depth = around.sum(axis=0)
        pairs += [(walls[i], walls[np.where(around[:, i], depth, -1).argmax()]) for i in np.flatnonzero(depth % 2)]
    # What lies in a hollow keeps lines of its own, also where a body of air or of resin was drawn to fill that.
    pairs = [(inner, outer) for inner, outer in pairs if all(outer != hollow for hollow, _ in pairs)]
    return np.asarray(label_groups(len(spans), np.array(pairs, int).reshape(-1, 2))[pieces])


def _cell(ends: np.ndarray) -> float:
    sides = np.ptp(ends, axis=1)
    return float(max(_CELL * sides.max(), np.median(sides) / 2))


def _stops(faces: np.ndarray, borders: np.ndarray, pieces: np.ndarray, cuts: np.ndarray, slack: float) -> Lines:
    """The lines that a group must have, from the spans of its faces and of its borders, and the piece of each."""
    ends, lines = spans_of(faces.swapaxes(1, 2).reshape(-1, 3)), []
    for axis, (low, high) in enumerate(ends):
        found = [cuts[axis]]
        for piece in np.unique(pieces):
            levels = borders[pieces == piece, axis]
            levels = levels[np.ptp(levels, axis=1) < 2 * slack, 0]
            is_end = (levels < levels.min() + slack) | (levels > levels.max() - slack)
            is_mitre = is_end & (np.minimum(levels - low, high - levels) < _cell(ends) / 4)
            found.append(levels[~is_mitre])
        stops = [low]
        for stop in np.unique(np.concatenate(found)):
            stops += [stop] if stops[-1] + slack < stop < high - slack else []
        lines.append(np.array([*stops, high] if high - low > 2 * slack else stops))
    return lines


def _distances(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """(these, those) the distances between boxes (n, 3, 2)."""
    apart = np.maximum(these[:, None, :, 0] - those[:, :, 1], those[:, :, 0] - these[:, None, :, 1])
    return np.asarray(np.linalg.norm(np.maximum(apart, 0), axis=2))


def _is_same_shape(grid: Mesh, mesh: Mesh) -> bool:
    """A grid cannot hold a curved rim, a slit of no width or faces that lie on each other."""
    own, other = ((each.areas.sum(), edge_lengths(each) @ np.abs(each.edges.valence - 2)) for each in (grid, mesh))
    return bool(np.allclose(own, other, rtol=1e-3, atol=0))


def _filled_in(coarse: Mesh, group: int, stops: Lines) -> Lines:
    """All first lines of a group.

    The field of another group's edge changes quickly across it and slowly along it. So there is a line in its shadow,
    and only the cells beside that are narrow.
    """
    groups, (borders, owners) = groups_of(coarse), _borders(coarse)
    faces, others = spans_of(coarse.nodes[coarse.corners[groups == group]]), borders[groups[owners] != group]
    cell, distances = _cell(np.array([line[[0, -1]] for line in stops])), _distances(others, faces)
    lines = []
    for axis, line in enumerate(stops):
        level, far = others[:, axis, 0], distances[:, np.ptp(faces[:, axis], axis=1) > 0].min(axis=1, initial=np.inf)
        is_near = (level == others[:, axis, 1]) & (line[0] < level) & (level < line[-1]) & (_RESOLVED * far < cell)
        level, far = level[is_near], np.maximum(far[is_near], cell / 100)
        # The nearest come first. The order is the same for an image below the ground plane.
        for i in np.lexsort((np.abs(level), -np.abs(level - line[[0, -1]].mean()).round(9), far.round(9))):
            if np.abs(np.union1d(line, faces[:, axis]) - level[i]).min() > _ON_A_LINE * far[i]:
                line = np.union1d(line, level[i])
        beside = np.maximum(line[:-1, None] - level, level - line[1:, None]) <= _ON_A_LINE * far
        widest = np.where(beside, _RESOLVED * far, cell).min(axis=1, initial=cell)
        lines.append(divided(line, np.clip(widest, cell / 2, cell)))
    return lines
