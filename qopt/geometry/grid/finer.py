"""Grids with more lines."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qopt.geometry.grading import RATIO
from qopt.geometry.grid.lines import Lines, divided, groups_of, lines_of, on, spans_of
from qopt.geometry.mesh import Mesh

_LAYER = 1 / 6
"""Layers that run right round a block are costly, so they thin out faster than others."""
_FEW_FACES = 370
_GROWTH = (2.3, 1.6, 1.15)
"""About the most by which a round multiplies the faces, unless they stay few."""


def with_cells_of(grid: Mesh, cell: float) -> Mesh:
    """The grid with no cell longer than this."""
    return on(grid, [[divided(line, cell) for line in lines] for lines in lines_of(grid)])


def with_layers(grid: Mesh, border: np.ndarray, side: np.ndarray, thickness: float) -> Mesh:
    """The grid with layers along some edges, in the faces on one `side` of them. The first is about so thick."""
    groups, lines = groups_of(grid), lines_of(grid)
    for face, place in np.argwhere(border[grid.edges.of_face] & side[:, None]):
        start, end, apex = grid.nodes[np.roll(grid.corners[face], -place)]
        axis, own = np.argmax(np.abs(apex - start) * (start == end)), lines[groups[face]]
        depth = apex[axis] - start[axis]
        count = round(math.log(thickness / abs(depth)) / math.log(_LAYER))
        own[axis] = np.union1d(own[axis], start[axis] + depth * _LAYER ** np.arange(1, count + 1))
    return on(grid, lines)


class _Choice(NamedTuple):
    """An interval that could be cut."""

    worth: float
    held: float
    """Its share of the error."""
    group: int
    axis: int
    cuts: np.ndarray


def _choices(
    grid: Mesh, group: int, lines: Lines, shares: np.ndarray, singular_edges: np.ndarray, line_all: bool
) -> Iterator[_Choice]:
    faces = groups_of(grid) == group
    corners, sides = grid.nodes[grid.corners[faces]], grid.edges.of_face[faces]
    edges = grid.nodes[grid.edges.ends[sides[singular_edges[sides]]]]
    singular = [np.isin(line, edges[edges[:, 0, a] == edges[:, 1, a], 0, a]) for a, line in enumerate(lines)]
    lows, widths = corners.min(axis=1), np.ptp(corners, axis=1)
    cells = [np.searchsorted(line[1:-1], lows[:, a], "right") for a, line in enumerate(lines)]

    # A face's error belongs mostly to the direction in which it leaves a singular line, or else to its longer one.
    leaves = np.column_stack([(flags | np.roll(flags, -1))[cell] for flags, cell in zip(singular, cells, strict=True)])
    weights = widths**0.25 * np.where(leaves, 3, 1)
    weights *= (shares[faces] / weights.sum(axis=1))[:, None]
    thickest = max(np.diff(line)[[0, -1]].max() for line in lines if len(line) > 1)
    for axis, line in enumerate(lines):
        held, crossed = np.bincount(cells[axis], weights[:, axis]), np.bincount(cells[axis], widths[:, axis] > 0)
        for i in np.flatnonzero(crossed):
            # An interval is cut near its singular ends, or else in the middle.
            width, is_singular = line[i + 1] - line[i], singular[axis][i : i + 2]
            fractions = np.array([RATIO, 1 - RATIO])[is_singular] if is_singular.any() else np.array([0.5])
            is_due = line_all and i in (0, len(line) - 2) and width > RATIO * thickest
            worth = math.inf if is_due else held[i] / (len(fractions) * crossed[i])
            yield _Choice(worth, held[i], group, axis, line[i] + width * fractions)


def _count(grid: Mesh, lines: list[Lines]) -> int:
    """The number of faces that a grid has on finer lines."""
    groups, spans, count = groups_of(grid), spans_of(grid.nodes[grid.corners]), 0
    for group, own in enumerate(lines):
        lows, highs = spans[groups == group].T
        within = [np.searchsorted(own[a], highs[a]) - np.searchsorted(own[a], lows[a], "right") for a in range(3)]
        count += int(np.prod(np.maximum(within, 0) + 1, axis=0).sum())
    return count


def finer_grids(
    grid: Mesh, face_errors: np.ndarray, singular_edges: np.ndarray, share: float, line_all: bool
) -> Iterator[Mesh]:
    """Grids with more lines where they remove most of the faces' errors for their cost, the finest first.

    None takes more intervals than hold that `share` of the error. But with `line_all`, the thickest layers along the
    outer edges are cut whatever their errors.
    """
    lines, choices = lines_of(grid), list[_Choice]()
    for group, own in enumerate(lines):
        choices += _choices(grid, group, own, face_errors / face_errors.sum(), singular_edges, line_all)
    choices.sort(key=lambda choice: -choice.worth)

    for most in (max(_GROWTH[0] * len(grid.faces), _FEW_FACES), *(growth * len(grid.faces) for growth in _GROWTH[1:])):
        finer, taken, last = [list(own) for own in lines], 0.0, math.inf
        for worth, held, group, axis, cuts in choices:
            ties = worth >= 0.95 * last  # by symmetry
            if not ties and (taken >= share or _count(grid, finer) >= most):
                break
            finer[group][axis] = np.union1d(finer[group][axis], cuts)
            taken, last = taken + held, last if ties else worth
        yield on(grid, finer)
