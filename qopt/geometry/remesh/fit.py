"""Least-squares fit of a curved mesh to the samples: first its lines, then its patches."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from qopt.geometry.remesh import locate
from qopt.geometry.remesh.arrays import TINY, across, group_sum, picked
from qopt.geometry.remesh.locate import Feet, Pairs
from qopt.geometry.remesh.patchwork import NEXT, PREVIOUS, Patchwork, basis
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import dot, norm, unit

# The resistance of a face to change, in samples. It decides what too few samples leave open.
_DAMPING = 0.02


def fit_lines(surface: Patchwork, free: np.ndarray, samples: Samples, pairs: Pairs) -> tuple[Patchwork, Feet]:
    """Move the points and bulges of lines that `free`, a mask over points and then edges, allows."""
    feet = locate.on_lines(surface, samples, pairs)
    free = free & np.r_[surface.on_line & ~surface.pinned, surface.edge_line >= 0]
    values, weight = basis(feet.bary), samples.weight[feet.row]
    damping = _DAMPING * _mean_weights(surface, feet, weight)[:, None, None] * np.eye(6)
    blocks = _moments(surface, feet, values, weight) + damping
    unknowns = _unknowns(surface)
    loads = (values * weight[:, None])[..., None] * feet.offset[:, None]
    change = _solve(
        unknowns, blocks, group_sum(picked(unknowns, feet.face).ravel(), loads.reshape(-1, 3), len(free)), free
    )
    offset = feet.offset - np.einsum("nk,nkx->nx", values, picked(change[unknowns], feet.face))
    return _straightened(_moved(surface, change)), replace(feet, offset=offset)


def fit_patches(surface: Patchwork, free: np.ndarray, samples: Samples, pairs: Pairs) -> tuple[Patchwork, Feet]:
    """Move along the normal the points and bulges off the lines that `free` allows."""
    free = free & np.r_[~surface.on_line, surface.edge_line < 0]
    unknowns = _unknowns(surface)
    normals = np.repeat(unit(surface.flat_normals), 6, axis=0)
    direction = group_sum(unknowns.ravel(), normals, len(free))
    direction[len(surface.points) :] = across(direction[len(surface.points) :], unit(surface.edge_chords))
    direction = unit(direction)
    stiffness = _stiffness(surface)
    surface = _relaxed(surface, free, direction, stiffness)

    feet = locate.on_patches(surface, samples, pairs)
    weight, height = samples.weight[feet.row], dot(feet.offset, feet.axis)
    values = basis(feet.bary) * dot(picked(picked(direction, unknowns), feet.face), feet.axis[:, None])
    damping = _DAMPING * _mean_weights(surface, feet, weight)[:, None, None] * (np.eye(6) + stiffness / 4)
    blocks = _moments(surface, feet, values, weight) + damping
    loads = group_sum(picked(unknowns, feet.face).ravel(), (values * (weight * height)[:, None]).ravel(), len(free))
    change = _solve(unknowns, blocks, loads, free)
    height = height - dot(values, picked(change[unknowns], feet.face))
    return _moved(surface, change[:, None] * direction), replace(feet, offset=height[:, None] * feet.axis)


def _unknowns(surface: Patchwork) -> np.ndarray:
    return np.concatenate([surface.faces, len(surface.points) + surface.edges.of_face], axis=1)


def _moved(surface: Patchwork, change: np.ndarray) -> Patchwork:
    count = len(surface.points)
    return surface.reshaped(surface.points + change[:count], surface.bulge + change[count:][surface.edges.of_face])


def _straightened(surface: Patchwork) -> Patchwork:
    """With each mid-side node halfway along its side."""
    return surface.reshaped(surface.points, across(surface.bulge, unit(surface.chords)))


def _mean_weights(surface: Patchwork, feet: Feet, weight: np.ndarray) -> np.ndarray:
    """(faces,) the weight of a typical sample; next to nothing on a face without any."""
    count = len(surface.faces)
    mean = group_sum(feet.face, weight**2, count) / (group_sum(feet.face, weight, count) + TINY)
    return np.where(mean > 0, mean, norm(surface.flat_normals) / 2 + 1e-30)


def _moments(surface: Patchwork, feet: Feet, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    blocks = np.empty((len(surface.faces), 6, 6))
    columns = np.ascontiguousarray(values.T) * np.sqrt(weight)
    for i, j in combinations_with_replacement(range(6), 2):
        blocks[:, i, j] = blocks[:, j, i] = np.bincount(feet.face, columns[i] * columns[j], len(blocks))
    return blocks


def _stiffness(surface: Patchwork) -> np.ndarray:
    """(faces, 6, 6) Dirichlet energy of the corner functions and, apart from them, of the bulges."""
    cot, index = surface.cotangents, np.arange(3)
    blocks = np.zeros((len(cot), 6, 6))
    blocks[:, index, index] = (cot[:, NEXT] + cot[:, PREVIOUS]) / 2
    blocks[:, index, NEXT] = blocks[:, NEXT, index] = -cot[:, PREVIOUS] / 2
    blocks[:, 3 + index, 3 + index] = 4 / 3 * cot.sum(axis=1, keepdims=True)
    blocks[:, 3 + index, 3 + NEXT] = blocks[:, 3 + NEXT, 3 + index] = -4 / 3 * cot[:, NEXT]
    return blocks


def _relaxed(surface: Patchwork, free: np.ndarray, direction: np.ndarray, stiffness: np.ndarray) -> Patchwork:
    """Bend free edges sideways after their neighbours, as the diagonals of a narrow ring must be."""
    count, edge, blocks = len(surface.points), surface.edges.of_face, stiffness[:, 3:, 3:]
    loads = group_sum(edge.ravel(), -(blocks @ surface.bulge).reshape(-1, 3), len(free) - count)
    change = across(_solve(edge, blocks, loads, free[count:]), unit(surface.edge_chords))
    # Along the normal, an edge that was fitted before keeps its bulge; a new one starts from this guess.
    fitted = surface.per_edge(surface.bulge).any(axis=1)
    change[fitted] = across(change[fitted], direction[count:][fitted])
    return surface.reshaped(surface.points, surface.bulge + change[edge])


def _solve(unknowns: np.ndarray, blocks: np.ndarray, loads: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Assemble the faces' symmetric positive blocks and solve for the free unknowns; the others are zero."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    solution = np.zeros_like(loads)
    if not loads[free].any():
        return solution
    number = np.where(free, np.cumsum(free) - 1, -1)[unknowns]
    rows, columns = np.broadcast_arrays(number[:, :, None], number[:, None, :])
    used = (rows >= 0) & (columns >= 0)
    values = (blocks * (1 + 1e-12 * np.eye(blocks.shape[1])))[used]
    matrix = csc_array((values, (rows[used], columns[used])), shape=(free.sum(), free.sum()))
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solution[free] = factors.solve(loads[free])
    return solution
