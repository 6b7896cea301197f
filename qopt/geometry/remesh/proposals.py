"""The collapses, moves and splits that are worth trying on a mesh."""

import numpy as np

from qopt.geometry.remesh import edits, quality
from qopt.geometry.remesh.arrays import find, group_argmin
from qopt.geometry.remesh.edits import Edits
from qopt.geometry.remesh.patchwork import PREVIOUS, Patchwork
from qopt.geometry.vectors import dot, norm

_MOST_FACES_AT_POINT = 16


def routes(surface: Patchwork) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Start, end and edge of every way along which a point may travel. A point on a line stays on it."""
    ends = surface.edges.ends
    start, end, edge = ends.T.ravel(), ends[:, ::-1].T.ravel(), np.tile(np.arange(len(ends)), 2)
    mobile = ~surface.pinned & (np.bincount(start, minlength=len(surface.points)) <= _MOST_FACES_AT_POINT)
    allowed = mobile[start] & (~surface.on_line[start] | (surface.edge_line[edge] >= 0))
    return start[allowed], end[allowed], edge[allowed]


def collapses(surface: Patchwork) -> Edits:
    """Merge a point into a neighbour."""
    start, end, _ = routes(surface)
    return edits.merges(surface, start[:, None], end[:, None])


def double_collapses(surface: Patchwork) -> Edits:
    """Merge both ends of an edge at its middle, or collapse two long edges that run side by side.

    In a narrow wall, collapsing only one of the two would leave an angle near 180 degrees.
    """
    start, end, edge = routes(surface)
    size = len(surface.points)
    both = np.flatnonzero(np.bincount(edge) == 2)
    middle = _on_edges(surface, both, surface.edges.ends[both, 0], np.full(len(both), 0.5))
    new = np.repeat(size + np.arange(len(both))[:, None], 2, axis=1)

    twin, apart = _nearest(surface)
    beside = (apart[start] < norm(surface.edge_chords[edge]) / 2) & (twin[start] != end) & (twin[end] != start)
    if len(start):
        beside &= find(np.sort(start * size + end), twin[start] * size + twin[end]) >= 0
    start, end = start[beside], end[beside]
    source = np.concatenate([surface.edges.ends[both], np.column_stack([start, twin[start]])])
    return edits.merges(surface, source, np.concatenate([new, np.column_stack([end, twin[end]])]), middle)


def moves(surface: Patchwork, rng: np.random.Generator) -> Edits:
    """Slide a point along one of its edges: by a random step, or to lie abreast of its nearest neighbour."""
    start, end, edge = routes(surface)
    chord = surface.points[end] - surface.points[start]
    abreast = dot(surface.points[_nearest(surface)[0][start]] - surface.points[start], chord) / dot(chord, chord)
    t = np.r_[rng.uniform(0.05, 0.35, len(start)), abreast]
    useful = (t > 1e-3) & (t < 0.7)
    start, edge, t = np.tile(start, 2)[useful], np.tile(edge, 2)[useful], t[useful]
    new = len(surface.points) + np.arange(len(start))
    return edits.merges(surface, start[:, None], new[:, None], _on_edges(surface, edge, start, t))


def splits(surface: Patchwork, face: np.ndarray, shapes: np.ndarray) -> Edits:
    """Cut each face: a cap under its apex, a long or thin one across, others on their most bent side."""
    length, stretch, cap = (shapes[face, k] > 1 for k in (quality.LENGTH, quality.STRETCH, quality.CAP))
    lengths = norm(surface.chords[face])
    bent = norm(surface.bulge[face]) * np.where(surface.line[face] < 0, 1, 2) + 1e-3 * lengths
    side = np.where((length | stretch | cap)[:, None], lengths, bent).argmax(axis=1)
    chord = surface.chords[face, side]
    under_apex = -dot(surface.chords[face, PREVIOUS[side]], chord) / dot(chord, chord)
    return edits.splits(surface, 3 * face + side, np.where(cap & ~length, np.clip(under_apex, 0.02, 0.98), 0.5))


def _nearest(surface: Patchwork) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the other end of its shortest edge, and that edge's length."""
    ends, lengths = surface.edges.ends, np.tile(norm(surface.edge_chords), 2)
    row = group_argmin(ends.T.ravel(), lengths, len(surface.points))
    return ends[:, ::-1].T.ravel()[row], lengths[row]


def _on_edges(surface: Patchwork, edge: np.ndarray, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    side = surface.per_edge(np.arange(surface.faces.size).reshape(-1, 3))[edge]
    return surface.along(side, np.where(surface.faces.ravel()[side] == start, t, 1 - t))[0]
