"""Points that stand for the input. Each belongs to a nearby face of the mesh under construction.

Samples pass from face to face as the mesh changes and never leave their patch or line, so one side of a
thin wall is never mistaken for the other.
"""

from dataclasses import dataclass, fields

import numpy as np

from qopt.geometry import element, features
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh import outline
from qopt.geometry.remesh.arrays import TINY, group_max, group_sum, picked, ramp
from qopt.geometry.remesh.patchwork import NEXT, Patchwork
from qopt.geometry.vectors import cross, norm, unit


@dataclass(frozen=True, eq=False)
class Samples:
    points: np.ndarray
    axis: np.ndarray
    """The input's unit normal on a patch, its unit tangent on a line."""
    weight: np.ndarray
    """The area or length that the sample stands for. Zero at nodes of the input."""
    label: np.ndarray
    """The patch or line."""
    owner: np.ndarray
    """The face that the sample belongs to."""
    gap: np.ndarray
    """The distance to a facing wall or parallel line, where one is near."""
    misfit: np.ndarray
    """The distance from the mesh."""

    def take(self, rows: np.ndarray) -> "Samples":
        return Samples(*(picked(getattr(self, field.name), rows) for field in fields(self)))


def on_patches(mesh: Mesh, start: Patchwork, count: int, nodes: int, rng: np.random.Generator) -> Samples:
    """Up to `count` samples, denser where the surface bends and sparse on planes.

    A faceted surface is farthest from a smooth one at its corners and mid-sides: up to `nodes` are added.
    """
    areas, patches = norm(start.flat_normals) / 2, start.patch.max() + 1
    angles = features.dihedral_angles(mesh)[mesh.edges.of_face]
    turns = np.minimum(angles, features.SHARP_ANGLE) * np.where(start.line < 0, 1, 0.1)
    bend = (norm(start.chords) * turns + 4 * norm(start.bulge)).sum(axis=1) + TINY
    normals = unit(start.flat_normals)
    tilt = norm(normals - unit(group_sum(start.patch, start.flat_normals, patches))[start.patch])
    tilt += norm(start.bulge).max(axis=1)
    curved = (group_max(start.patch, tilt, patches) > outline.FLAT_ANGLE)[start.patch]
    share = count * (0.6 * areas / areas.sum() + 0.4 * bend / bend.sum()) * np.where(curved, 1, 0.15)
    share *= np.maximum(1, 24 / (group_sum(start.patch, share, patches) + TINY))[start.patch]

    # A stratified draw of faces; within a face, the plastic-number sequence.
    number = np.diff(np.floor(np.r_[0, np.cumsum(share)] + 0.5)).astype(int)
    face = np.repeat(np.arange(len(share)), number)
    uv = (rng.random((len(share), 2))[face] + ramp(number)[:, None] * [0.7548776662, 0.5698402910]) % 1
    uv = np.where(uv.sum(axis=1, keepdims=True) > 1, 1 - uv, uv)
    area = (areas / np.where(share < 1, share + TINY, np.maximum(number, 1)))[face]

    corner = np.unique(start.faces * patches + start.patch[:, None], return_index=True)[1]
    corner = rng.permutation(corner[curved[corner // 3]])[:nodes]
    side = start.per_edge(np.arange(start.faces.size).reshape(-1, 3))
    side = rng.permutation(side[curved[side // 3]])[: nodes - len(corner)]
    face = np.r_[face, corner // 3, side // 3]
    uv = np.r_[uv, element.lattice(2)[np.r_[corner % 3, 3 + side % 3]]]
    points, tangents = _evaluate(mesh, face, uv)
    normals = cross(tangents[:, 0], tangents[:, 1])
    weight = np.r_[area, np.zeros(len(face) - len(area))] * norm(normals) / (2 * areas[face] + TINY)
    return _shuffled(points, unit(normals), weight, start.patch[face], face, rng)


def on_lines(mesh: Mesh, start: Patchwork, count: int, rng: np.random.Generator) -> Samples:
    """About `count` samples evenly along the lines, more on short ones, and up to as many of their nodes."""
    side = start.per_edge(np.arange(start.faces.size).reshape(-1, 3))[start.edge_line >= 0]
    side = side[np.argsort(start.line.ravel()[side], kind="stable")]
    line, lengths = start.line.ravel()[side], norm(start.chords.reshape(-1, 3)[side])
    total, pieces = group_sum(line, lengths, 0)[line], np.bincount(line)[line]
    share = lengths * np.maximum(count / (lengths.sum() + TINY), np.minimum(8 * pieces, 96) / total)
    number = np.diff(np.floor(np.r_[0, np.cumsum(share)] + 0.5)).astype(int)
    row = np.repeat(np.arange(len(side)), number)
    t = (ramp(number) + rng.random(len(row))) / number[row]
    weight = (lengths / np.where(share < 1, share, np.maximum(number, 1)))[row]

    nodes = rng.permutation(2 * len(side))[:count]
    row, t, weight = np.r_[row, nodes // 2], np.r_[t, nodes % 2], np.r_[weight, np.zeros(len(nodes))]
    face, first = np.divmod(side[row], 3)
    step = element.CORNERS[NEXT[first]] - element.CORNERS[first]
    points, tangents = _evaluate(mesh, face, element.CORNERS[first] + t[:, None] * step)
    return _shuffled(points, unit(np.einsum("na,nax->nx", step, tangents)), weight, line[row], face, rng)


def _evaluate(mesh: Mesh, face: np.ndarray, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes = mesh.nodes[mesh.faces[face]]
    points = np.einsum("nk,nkx->nx", element.shape_functions(mesh.degree, uv), nodes)
    return points, element.shape_gradients(mesh.degree, uv) @ nodes


def _shuffled(
    points: np.ndarray,
    axis: np.ndarray,
    weight: np.ndarray,
    label: np.ndarray,
    owner: np.ndarray,
    rng: np.random.Generator,
) -> Samples:
    """In random order, so that the first few on any face are a fair draw."""
    count = len(points)
    samples = Samples(points, axis, weight, label, owner, np.full(count, np.inf), np.zeros(count))
    return samples.take(rng.permutation(count))
