"""Quick reduction of a very fine mesh with flat faces, by Garland and Heckbert's quadric error."""

import numpy as np

from qopt.geometry.remesh import edits, proposals
from qopt.geometry.remesh.arrays import TINY, group_any, group_argmin, group_sum, join
from qopt.geometry.remesh.coarse import CoarseMesh
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.vectors import cross, dot, norm, unit

_ROW, _COLUMN = np.triu_indices(4)


def thinned(coarse: CoarseMesh, target: int, rng: np.random.Generator) -> CoarseMesh:
    """Collapse edges until about `target` faces are left, or no more can go."""
    if len(coarse) <= target:
        return coarse
    quadrics = _quadrics(coarse.surface)
    failures = np.zeros(len(quadrics))
    stalls = 0
    while len(coarse) > target and stalls < 4:
        surface = coarse.surface
        start, end, edge = proposals.routes(surface)
        if not len(start):
            break
        squared = dot(quadrics[start, :-1], _monomials(surface.points)[end]) / (quadrics[start, -1] + TINY)
        cost = np.sqrt(np.abs(squared)) + 0.01 * norm(surface.edge_chords)[edge]
        # A point whose best collapse failed tries others, and then waits its turn.
        cost *= 1 + (0.1 + failures[start]) * rng.random(len(cost))
        best = group_argmin(start, cost, len(quadrics))
        best = best[best >= 0]
        best = best[cost[best] <= np.quantile(cost[best], 0.5)]
        best = best[edits.disjoint(*_stars(surface, start[best]), rng.random(len(best)))]
        start, end = start[best], end[best]

        batch = edits.merges(surface, start[:, None], end[:, None])
        draft = edits.draft(surface, batch)
        good = draft.sound & ~group_any(batch.edit, _spoilt(surface, draft.surface, batch.parent), batch.count)
        before = len(coarse)
        coarse = coarse.edited(batch, draft.surface, edits.compatible(surface, batch, np.zeros(batch.count), good))
        gone = np.bincount(coarse.surface.faces.ravel(), minlength=len(quadrics))[start] == 0
        np.add.at(quadrics, end[gone], quadrics[start[gone]])
        failures[start[~gone]] += 1
        failures[end[gone]] = 0
        stalls = stalls + 1 if len(coarse) > 0.99 * before else 0
    return coarse


def _stars(surface: Patchwork, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row, corner = join(points, surface.faces.ravel())
    return row, corner // 3


def _spoilt(surface: Patchwork, pieces: Patchwork, parent: np.ndarray) -> np.ndarray:
    """Mask of new faces that turn over, or become caps, whose normals mean little on a curved surface."""
    cosine = dot(unit(pieces.flat_normals), unit(surface.flat_normals[parent]))
    bluntness, before = -pieces.cotangents.min(axis=1), -surface.cotangents[parent].min(axis=1)
    limit = np.where(cosine > 1 - 1e-8, 1e5, 2.5)
    return (cosine < 0.5) | (bluntness > np.maximum(limit, before))


def _monomials(points: np.ndarray) -> np.ndarray:
    extended = np.column_stack([points, np.ones(len(points))])
    return extended[:, _ROW] * extended[:, _COLUMN] * np.where(_ROW == _COLUMN, 1, 2)


def _quadrics(surface: Patchwork) -> np.ndarray:
    """(points, 11) weighted sums of squared distances from planes, and the sum of the weights.

    The planes are those of the faces, and those that stand upright on the faces along lines.
    """
    face, side = np.nonzero(surface.line >= 0)
    upright = cross(surface.chords[face, side], surface.flat_normals[face])
    normals = unit(np.concatenate([surface.flat_normals, upright]))
    ends = surface.faces[face[:, None], (side[:, None] + np.array([0, 1, 1])) % 3]
    points = np.concatenate([surface.faces, ends])
    planes = np.column_stack([normals, -dot(normals, surface.points[points[:, 0]])])
    areas = norm(surface.flat_normals)
    terms = np.column_stack([planes[:, _ROW] * planes[:, _COLUMN], np.ones(len(planes))])
    terms *= np.r_[areas, areas[face]][:, None]
    count = len(surface.points)
    return np.sum([group_sum(corner, terms, count) for corner in points.T], axis=0)
