"""Measure a finished mesh against the input, on samples that had no part in the fit."""

from dataclasses import replace

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh import locate, samples
from qopt.geometry.remesh.arrays import TINY, across, group_sum, join
from qopt.geometry.remesh.coarse import CoarseMesh, settled
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import dot, norm, unit


def measured(
    mesh: Mesh, start: Patchwork, coarse: CoarseMesh, rng: np.random.Generator
) -> tuple[float, np.ndarray, np.ndarray]:
    """The largest distance either way, and each face's mean offset and root-mean-square distance."""
    surface, count = coarse.surface, len(coarse)
    patches = samples.on_patches(mesh, start, 40_000, len(start.points) + 20_000, rng)
    nearest = _nearest(coarse.patches, patches.points, patches.label, patches.axis, 1)[:, 0]
    patches = replace(patches, owner=coarse.patches.owner[nearest])
    for _ in range(2):
        patches = settled(patches, locate.on_patches(surface, patches, locate.nearby(surface, patches)))
    # A sample that seems far off may only have strayed, so the worst are offered every face of their patch.
    worst = np.argsort(-patches.misfit)[: 400_000 // count]
    row, face = join(patches.label[worst], surface.patch)
    near_row, near_face = locate.nearby(surface, patches)
    feet = locate.on_patches(surface, patches, (np.r_[near_row, worst[row]], np.r_[near_face, face]))
    patches = settled(patches, feet)
    weight, height = patches.weight[feet.row], -dot(feet.offset, feet.axis)
    area = group_sum(feet.face, weight, count) + TINY
    offset = group_sum(feet.face, weight * height, count) / area
    rms = np.sqrt(group_sum(feet.face, weight * height**2, count) / area)

    uv = np.concatenate([element.lattice(4), [[1 / 3, 1 / 3]]])
    face = np.repeat(np.arange(count), len(uv))
    points, normals = surface.at(face, np.tile(np.column_stack([1 - uv.sum(axis=1), uv]), (count, 1)))
    near = _nearest(patches, points, surface.patch[face], unit(normals), 6)
    back = np.abs(dot(points[:, None] - patches.points[near], patches.axis[near])).min(axis=1)
    largest = max(patches.misfit.max(), back.max())
    return float(max(largest, _line_distance(mesh, start, coarse, rng))), offset, rms


def _line_distance(mesh: Mesh, start: Patchwork, coarse: CoarseMesh, rng: np.random.Generator) -> float:
    surface = coarse.surface
    side = np.flatnonzero(surface.line.ravel() >= 0)
    if not len(side):
        return 0.0
    lines, label = samples.on_lines(mesh, start, 8000, rng), surface.line.ravel()[side]
    row, which = join(lines.label, label)
    there = norm(locate.on_lines(surface, lines, (row, side[which] // 3)).offset)
    points, _ = surface.along(np.repeat(side, 5), np.tile(np.linspace(0, 1, 5), len(side)))
    near = _nearest(lines, points, np.repeat(label, 5), None, 4)
    back = norm(across(points[:, None] - lines.points[near], lines.axis[near])).min(axis=1)
    return max(there.max(), back.max())


def _nearest(among: Samples, points: np.ndarray, label: np.ndarray, normals: np.ndarray | None, k: int) -> np.ndarray:
    """(points, k) the nearest samples of the same patch or line, on the same side of a thin wall."""
    from scipy.spatial import KDTree

    known, asked = [among.points, 10.0 * among.label], [points, 10.0 * label]
    if normals is not None:
        known, asked = [*known, 0.02 * among.axis], [*asked, 0.02 * normals]
    return KDTree(np.column_stack(known)).query(np.column_stack(asked), k=list(range(1, k + 1)))[1]
