"""Find thin walls, narrow gaps and slots, where the tolerance must be a small part of their width."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qopt.geometry.remesh.arrays import across, picked
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.repair.common import label_groups
from qopt.geometry.vectors import dot, norm, unit

_NEIGHBOURS = 12
_PARALLEL = 0.9


def with_walls(samples: Samples, start: Patchwork) -> Samples:
    """Give each sample on a patch its distance from a wall that faces it, or from another body."""
    count, gap = start.patch.max() + 1, samples.gap
    first, second = start.patch[start.edges.neighbours // 3].T
    joined = np.unique(np.r_[first * count + second, second * count + first][np.tile(first != second, 2)])
    body, own = label_groups(count, np.c_[first, second])[samples.label], samples.label[:, None]
    for near, step, cosine, axis in _neighbours(samples):
        parallel, other = np.abs(cosine) > _PARALLEL, samples.label[near]
        width = np.abs(dot(step, np.where(parallel[..., None], axis, samples.axis[:, None])))
        opposed, meeting = cosine < -_PARALLEL, np.isin(own * count + other, joined)
        beside = opposed | (parallel & (other != own) & ~meeting) | (body[near] != body[:, None])
        # A low angle of sight may be a sheet that carries on, unless the two face each other and never meet.
        facing = beside & (width > norm(step) / np.where(opposed & ~meeting, 200, 4))
        # The nearest sample tells the width best, since the normals of facets are only roughly right.
        nearest = np.where(facing, width, np.inf)[np.arange(len(gap)), facing.argmax(axis=1)]
        gap = np.where(np.isfinite(gap), gap, nearest)
    return replace(samples, gap=gap)


def with_slots(samples: Samples, start: Patchwork) -> Samples:
    """Give each sample on a rim its distance from another rim that runs beside it."""
    rows = np.flatnonzero(np.isin(samples.label, start.edge_line[start.edges.valence == 1]))
    rims, gap = samples.take(rows), samples.gap.copy()
    for near, step, cosine, axis in _neighbours(rims):
        width = norm(across(step, axis))
        beside = (np.abs(cosine) > _PARALLEL) & (rims.label[near] != rims.label[:, None])
        gap[rows] = np.minimum(gap[rows], np.where(beside & (width > norm(step) / 4), width, np.inf).min(axis=1))
    return replace(samples, gap=gap)


def _neighbours(samples: Samples) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """At two ranges: the nearest samples, the steps to them, and the cosine and mean of the two axes.

    Measured along the mean normal, a step within one smooth sheet has next to no height.
    """
    from scipy.spatial import KDTree

    for stride in (1, 8):
        others = np.arange(0, len(samples.points), stride)
        if len(others) >= _NEIGHBOURS:
            near = others[KDTree(samples.points[others]).query(samples.points, k=_NEIGHBOURS)[1]]
            theirs = picked(samples.axis, near)
            cosine = dot(samples.axis[:, None], theirs)
            axis = unit(samples.axis[:, None] + np.sign(cosine)[..., None] * theirs)
            yield near, picked(samples.points, near) - samples.points[:, None], cosine, axis
