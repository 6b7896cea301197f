"""One row of thin faces along the rims of a sheet, where charge and current are singular.

Without it a rim acts as if it lay 7% of a face further in, which is 6% in the Q of a narrow track.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.boards.outlines import GRID, Length

_SHARE = 1 / 6
"""Of the width of a track, for each of its two rows."""
_ROW_ENOUGH = 1.5
"""A strip between a rim and a wall is a row itself, if it is at most this many times as deep as one."""


def _plane(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def _first_hits(points: np.ndarray, ways: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each ray runs until it meets one of the lines (n, 2), and which. All are complex numbers."""
    start, end = ((ends - points[:, None]) / ways[:, None] for ends in lines.T)
    share = start.imag / (start.imag - end.imag + 1e-300)
    reach = start.real + np.clip(share, 0, 1) * (end.real - start.real)
    reach = np.where((np.abs(share - 0.5) <= 0.5 + 1e-9) & (reach > GRID), reach, np.inf)
    return reach.min(axis=1), reach.argmin(axis=1)


def _crossings(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """The numbers of the lines of each set that cross, clear of their ends."""

    def parted(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
        ways = np.exp(1j * np.angle(lines[:, 1:] - lines[:, :1]))
        start, end = (((own - lines[:, :1]) / ways).imag for own in others.T)
        return (start * end < 0) & (np.minimum(abs(start), abs(end)) > 1e-9)

    return np.nonzero(parted(first, second) & parted(second, first).T)


def with_rows(segments: np.ndarray, fixed: np.ndarray, shape: Geometry, depth: Length) -> np.ndarray:
    """The segments of a shape, and more beside its outline. Those that are `fixed` by the mask are never cut."""
    lines = segments @ [1, 1j]
    left = 1j * np.exp(1j * np.angle(lines[:, 1] - lines[:, 0]))
    on_left, on_right = (shapely.contains_xy(shape, *_plane(lines.mean(1) + s * 10 * GRID * left).T) for s in (1, -1))
    is_rim, is_inner = on_left != on_right, on_left & on_right
    rims = np.where(on_left[:, None], lines, lines[:, ::-1])[is_rim]
    inward = np.where(on_left, left, -left)[is_rim]

    # Each corner moves inward along its bisector.
    points, ends = np.unique(rims, return_inverse=True)
    ends, sums = ends.reshape(-1, 2), np.zeros(len(points), complex)
    np.add.at(sums, ends, inward[:, None])
    ways, stretch = np.exp(1j * np.angle(sums)), 2 / np.maximum(np.abs(sums), 1)
    stops = is_rim | (is_inner & fixed)
    reach, hit = _first_hits(points, ways, lines[stops])
    wanted = stretch * depth(_plane(points))
    is_row = (~is_rim[stops][hit] & (reach < _ROW_ENOUGH * wanted)) | np.isin(points, lines[is_inner & fixed])
    across = _first_hits(rims.mean(axis=1), inward, lines[is_rim])[0]
    np.minimum.at(reach, ends, across[:, None] * stretch[ends])
    steps = np.minimum(_SHARE * reach, wanted)
    inner = points + steps * ways

    # Where a line leaves the rim near the bisector, as at the end of a gap, the row's corner lies on that line.
    loose, cuts = lines[is_inner & ~fixed], defaultdict(list)
    for number, line in enumerate(loose):
        for here, there in (line, line[::-1]):
            way, at = (there - here) / abs(there - here), np.flatnonzero(points == here)
            if len(at) and not is_row[at[0]] and (way / ways[at[0]]).real > 0.9:
                inner[at] = here + way * min(steps[at[0]], abs(there - here) / 3)
                cuts[number].append(inner[at[0]])

    # A row is cut where it crosses such a line, and left out where it would cross any other.
    rows, others = inner[ends[~is_row[ends].any(axis=1)]], lines[~is_inner | fixed]
    rows = np.delete(rows, _crossings(rows, np.vstack([others, rows]))[0], axis=0)
    for row, line in zip(*_crossings(rows, loose), strict=True):
        (start, end), (a, b) = rows[row], loose[line]
        point = start + (end - start) * ((a - start) / (b - a)).imag / ((end - start) / (b - a)).imag
        cuts[line].append(point)
        cuts[len(loose) + row].append(point)
    pieces = [
        piece
        for number, (start, end) in enumerate(np.vstack([loose, rows]))
        for piece in pairwise([start, *sorted(cuts[number], key=lambda point: abs(point - start)), end])
    ]
    return _plane(np.vstack([others, np.reshape(pieces, (-1, 2))]))
