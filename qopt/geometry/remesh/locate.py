"""Find where samples lie on a curved mesh, each among a short list of faces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qopt.geometry.remesh.arrays import TINY, across, group_argmin, picked
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import cross, dot, norm, unit

Pairs = tuple[np.ndarray, np.ndarray]
"""Rows of samples, and for each a face that the sample may belong to."""

_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Feet:
    """The points of a mesh that lie under samples. Samples that found no face are left out."""

    row: np.ndarray
    face: np.ndarray
    bary: np.ndarray
    """(n, 3) barycentric coordinates on the face."""
    axis: np.ndarray
    """The mesh's unit normal, or on a line its unit tangent."""
    offset: np.ndarray
    """(n, 3) from the foot to the sample, along the normal or across the line."""
    side: np.ndarray
    """On a line, which side of the face."""


Finder = Callable[[Patchwork, Samples, Pairs], Feet]


def on_patches(surface: Patchwork, samples: Samples, pairs: Pairs) -> Feet:
    alike = samples.label[pairs[0]] == surface.patch[pairs[1]]
    row, face = pairs[0][alike], pairs[1][alike]
    table, points = _frames(surface), np.ascontiguousarray(samples.points.T)
    found = np.empty((3, len(row)))
    for start in range(0, len(row), _BLOCK):
        block = slice(start, start + _BLOCK)
        found[:, block] = _invert(table.take(face[block], axis=1), points.take(row[block], axis=1))
    best = group_argmin(row, found[2], len(samples.points))
    best = best[best >= 0]
    row, face, u, v = row[best], face[best], found[0, best], found[1, best]
    bary = np.maximum(np.stack([1 - u - v, u, v], axis=1), -0.25)
    bary /= (bary[:, 0] + bary[:, 1] + bary[:, 2])[:, None]
    position, normal = surface.at(face, bary)
    normal = unit(normal)
    offset = dot(picked(samples.points, row) - position, normal)[:, None] * normal
    return Feet(row, face, bary, normal, offset, np.zeros_like(face))


def on_lines(surface: Patchwork, samples: Samples, pairs: Pairs) -> Feet:
    pair, side = np.nonzero(samples.label[pairs[0], None] == picked(surface.line, pairs[1]))
    row, face = pairs[0][pair], pairs[1][pair]
    points, chord = picked(samples.points, row), picked(surface.chords.reshape(-1, 3), 3 * face + side)
    t = dot(points - picked(surface.points, surface.faces[face, side]), chord) / (dot(chord, chord) + TINY)
    distance = norm(points - surface.along(3 * face + side, np.clip(t, 0, 1))[0])
    best = group_argmin(row, distance, len(samples.points))
    best = best[best >= 0]
    row, face, side, t = row[best], face[best], side[best], np.clip(t[best], -0.1, 1.1)
    position, tangent = surface.along(3 * face + side, t)
    step = picked(samples.points, row) - position
    offset = np.where((np.abs(t - 0.5) < 0.59)[:, None], across(step, tangent), step)
    bary = np.zeros((len(row), 3))
    bary[np.arange(len(row)), side], bary[np.arange(len(row)), (side + 1) % 3] = 1 - t, t
    return Feet(row, face, bary, tangent, offset, side)


def nearby(surface: Patchwork, samples: Samples) -> Pairs:
    """Each sample with its own face and the three next to it."""
    faces = np.column_stack([samples.owner, picked(surface.adjacent, samples.owner)])
    return np.repeat(np.arange(len(faces)), 4), faces.ravel()


def _frames(surface: Patchwork) -> np.ndarray:
    """(24, faces): the map from space to each face's (u, v, height), its bulges in those, and its metric."""
    first, second, normal = surface.chords[:, 0], -surface.chords[:, 2], surface.flat_normals
    scaled = normal / (dot(normal, normal)[:, None] + 1e-60)
    dual = np.stack([cross(second, scaled), cross(scaled, first), unit(normal)], axis=1)
    origin = dot(dual, surface.points[surface.faces[:, :1]])
    bulges = dual @ surface.bulge.transpose(0, 2, 1)
    metric = [dot(first, first), 2 * dot(first, second), dot(second, second)]
    return np.ascontiguousarray(np.column_stack([dual.reshape(-1, 9), origin, bulges.reshape(-1, 9), *metric]).T)


def _invert(table: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(u, v) under each point, and the squared distance to a point of the face that is near to that."""
    target = np.einsum("axn,xn->an", table[:9].reshape(3, 3, -1), points) - table[9:12]
    bulges = 4 * table[12:21].reshape(3, 3, -1)

    def lift(u: np.ndarray, v: np.ndarray, rows: int) -> np.ndarray:
        w = 1 - u - v
        return bulges[:rows, 0] * (w * u) + bulges[:rows, 1] * (u * v) + bulges[:rows, 2] * (v * w)

    u, v = np.clip(target[:2], -8, 8)
    for _ in range(3):
        u, v = np.clip(target[:2] - lift(u, v, 2), -8, 8)
    inside_u, inside_v = np.maximum(u, 0), np.maximum(v, 0)
    total = inside_u + inside_v + np.maximum(1 - u - v, 0)
    inside_u, inside_v = inside_u / total, inside_v / total
    du, dv, dh = target - lift(inside_u, inside_v, 3)
    du, dv = du - inside_u, dv - inside_v
    return u, v, table[21] * du * du + table[22] * du * dv + table[23] * dv * dv + dh * dh
