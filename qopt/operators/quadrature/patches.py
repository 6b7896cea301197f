"""The outer rule for near pairs of flat faces: patches of one face on which the other's potentials are smooth.

A triangle with corners a, b, c is swept from its apex as a + s (b - a) + s t (c - b), and a patch is a rectangle in
(s, t). The potentials of a flat source are singular only at its corners and along its sides, so patches shrink
geometrically toward those, and their number grows only with the logarithm of an aspect ratio or of a gap.

Faces that share a corner need no patches but lines: their integral follows from two smaller ones, of the side of
each that faces that corner with the whole of the other (see `flat`).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.vectors import dot, norm
from qopt.runtime.arrays import Array

LINE = 5
"""The last of `shapes`."""

_TOLERANCE = 1e-6
"""The error that a patch may leave in the integrals of its pair."""

_MOST_LOSS = 3e10
"""The factor by which the closed forms may magnify rounding errors."""

_LESS_FOR_SLOPES = 10
"""Their derivatives may lose this many times more."""

_BLUNT = 3.1
"""A triangle is cut in two when even its shortest side is this many times its least height."""

_BIAS = np.array([1, 1.0013, 1.0029])
"""Unequal weights settle ties the same way under any small change of the nodes."""

_BATCH = 2048


class FlatPairs(NamedTuple):
    """Near pairs of flat faces. A plan adds an axis of chunks before the others."""

    faces: Int[Array, "*pairs 2"]
    """The outer face and the source."""
    apex: Int[Array, "*pairs 2"]
    """The corner of each that counts as its first: a shared one, if they touch."""
    shared: Int[Array, "*pairs"]
    """How many corners they share."""
    weight: Float[Array, "*pairs"]
    """Of the product rule for the smooth part of the kernels."""
    used: Bool[Array, "*pairs"]
    """False in padding."""


class Patches(NamedTuple):
    """Rectangles in (s, t), each on a triangle within the outer face of a pair."""

    pair: Int[Array, "*patches"]
    """In rising order."""
    corners: Float[Array, "*patches 3 2"]
    """The triangle, in reference coordinates of the outer face from its apex."""
    low: Float[Array, "*patches 2"]
    size: Float[Array, "*patches 2"]
    measure: Float[Array, "*patches"]
    """du dv is this times s, per unit area of the rule. It is zero in padding."""
    shape: Int[Array, "*patches"]
    """The row of `shapes`."""


def shapes(quadrature: int) -> np.ndarray:
    """(6, 2) the ways to share out the Gauss points of a patch between s and t."""
    n = quadrature + 2
    long, longer = (3 * n // 2, 2 * n // 3), (2 * n, n // 2)
    return np.array([(n, n), long, long[::-1], longer, longer[::-1], (1, n * n)])


def keeps_digits(mesh: Mesh, faces: np.ndarray, differentiable: bool) -> np.ndarray:
    """Which pairs (n, 2) the closed forms serve.

    At a distance d from a source l long and w wide they magnify rounding by d³/(l w²), and their derivatives by d³/w³.
    """
    centres, lengths = mesh.nodes[mesh.corners].mean(axis=1), mesh.longest_sides
    reach = norm(centres[faces[:, 0]] - centres[faces[:, 1]]) + lengths[faces].sum(axis=1) / 2
    widths = 2 * mesh.areas / lengths
    bulk = (widths**2 * (np.minimum(_LESS_FOR_SLOPES * widths, lengths) if differentiable else lengths))[faces]
    touching = (mesh.corners[faces[:, 0], :, None] == mesh.corners[faces[:, 1], None]).any(axis=(1, 2))
    source = np.where(touching, bulk.min(axis=1), bulk[np.arange(len(faces)), _source_of(mesh, faces)])
    return np.asarray(reach**3 < _MOST_LOSS * source)


def _source_of(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """Which of two faces that are apart is the source: the larger, so that the outer rule covers less."""
    return np.asarray((mesh.areas[faces] * _BIAS[:2]).argmax(axis=1))


def _ordered(mesh: Mesh, faces: np.ndarray) -> FlatPairs:
    """Each pair that is apart once, each that touches both ways round, and half of each face with itself."""
    faces = np.where(_source_of(mesh, faces)[:, None] == 1, faces, faces[:, ::-1])
    same = mesh.corners[faces[:, 0], :, None] == mesh.corners[faces[:, 1], None]
    shared, apex = same.sum(axis=(1, 2)), np.stack(np.divmod(same.reshape(-1, 9).argmax(axis=1), 3), axis=1)
    itself = faces[:, 0] == faces[:, 1]
    back = (shared > 0) & ~itself
    return FlatPairs(
        np.concatenate([faces, faces[back, ::-1]]).astype(np.int32),
        np.concatenate([apex, apex[back, ::-1]]).astype(np.int32),
        np.concatenate([shared, shared[back]]).astype(np.int32),
        np.concatenate([np.where(itself, 0.5, 1.0), np.zeros(back.sum())]),
        np.ones(len(faces) + back.sum(), bool),
    )


def _turned(corners: np.ndarray, first: Int[Array, " n"]) -> np.ndarray:
    """Triangles (n, 3, ...) with another corner first."""
    return np.asarray(corners[np.arange(len(first))[:, None], (first[:, None] + np.arange(3)) % 3])


def _twice_area(uv: np.ndarray) -> np.ndarray:
    b, c = uv[:, 1] - uv[:, 0], uv[:, 2] - uv[:, 0]
    return np.asarray(np.abs(b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]))


def _cut_under(
    pair: np.ndarray, uv: np.ndarray, spokes: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cut triangles along a side of the source that passes close over them, so that patches can line up with it.

    `spokes` (pairs, 2, 3) span the outer face, and the side's ends (pairs, 3) are measured from its apex.
    """
    normal, edge = np.cross(spokes[:, 0], spokes[:, 1]), end - start
    normal /= norm(normal)[:, None]
    points = uv @ spokes[pair] - start[pair, None]
    offsets = dot(points, np.cross(normal, edge)[pair, None])
    margin = 1e-7 * np.abs(offsets).max(axis=1)
    crossed = np.flatnonzero((offsets.max(axis=1) > margin) & (offsets.min(axis=1) < -margin))

    # The corner a is alone on its side of the cut, which runs from x on ab to y on ac.
    above = offsets[crossed] > 0
    alone = (above == (above.sum(axis=1, keepdims=True) == 1)).argmax(axis=1)
    offsets, points, corners = (_turned(array[crossed], alone) for array in (offsets, points, uv))
    shares = (offsets[:, :1] / (offsets[:, :1] - offsets[:, 1:]))[..., None]
    ends, marks = (array[:, :1] + shares * (array[:, 1:] - array[:, :1]) for array in (points, corners))
    normal, edge, start = normal[pair[crossed]], edge[pair[crossed]], start[pair[crossed]]
    shadow = edge - dot(edge, normal)[:, None] * normal
    along = np.clip(dot(ends, shadow[:, None]) / (dot(shadow, shadow)[:, None] + 1e-300), 0, 1)
    heights = np.abs(dot(start, normal)[:, None] + along * dot(edge, normal)[:, None])
    close = np.abs(along[:, 0] - along[:, 1]) * norm(shadow) > 5.3 * heights.mean(axis=1)

    (a, b, c), (x, y), cut = corners[close].swapaxes(0, 1), marks[close].swapaxes(0, 1), crossed[close]
    parts = [np.stack(part, axis=1) for part in ((a, x, y), (x, b, c), (x, c, y))]
    pair = np.concatenate([np.delete(pair, cut), np.tile(pair[cut], 3)])
    uv = np.concatenate([np.delete(uv, cut, axis=0), *parts])
    solid = _twice_area(uv) > 1e-13
    return pair[solid], uv[solid]


def _pointed(pair: np.ndarray, uv: np.ndarray, spokes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles with their sharpest corner first, so that on a needle s alone runs along it."""

    def facing(pair: np.ndarray, uv: np.ndarray) -> np.ndarray:
        return norm((uv[:, [1, 2, 0]] - uv[:, [2, 0, 1]]) @ spokes[pair]) * _BIAS

    sides = facing(pair, uv)
    height = _twice_area(uv) * norm(np.cross(spokes[:, 0], spokes[:, 1]))[pair] / sides.max(axis=1)
    blunt = sides.min(axis=1) > _BLUNT * height
    corners = _turned(uv[blunt], sides[blunt].argmax(axis=1))
    (a, b, c), (p, q, r) = corners.swapaxes(0, 1), (corners @ spokes[pair[blunt]]).swapaxes(0, 1)
    foot = b + (c - b) * (dot(p - q, r - q) / dot(r - q, r - q))[:, None]
    pair = np.concatenate([pair[~blunt], pair[blunt], pair[blunt]])
    uv = np.concatenate([uv[~blunt], np.stack([a, b, foot], axis=1), np.stack([a, foot, c], axis=1)])
    return pair, _turned(uv, facing(pair, uv).argmin(axis=1))


def _seen_from_sides(points: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 3, 3) along, beside and above each side of the source, as (points, 3, sides, n); and its sides."""
    edges = np.roll(source, -1, axis=1) - source
    lengths, normal = norm(edges), np.cross(edges[:, 0], edges[:, 1])
    tangents, normal = edges / lengths[..., None], (normal / norm(normal)[:, None])[:, None]
    frames = np.stack(np.broadcast_arrays(tangents, np.cross(tangents, normal), normal), axis=1)
    turned = (points @ frames.reshape(-1, 9, 3).swapaxes(1, 2)).reshape(-1, 3, 3, 3)
    local = turned - dot(frames, source[:, None])[:, None]
    return np.ascontiguousarray(local.transpose(1, 2, 3, 0)), np.ascontiguousarray(lengths.T)


def _nearest_singularity(start: np.ndarray, end: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For lines between points (lines, 3, sides, n): the least Bernstein ellipse, and where its singularity lies.

    The distance from a point, or from a line, vanishes at one complex position on each. The ellipse through that
    has the sum of the distances of both ends for its major axis.
    """
    squares = [point * point for point in (start, end, end - start)]
    to_side = [square[:, 1] + square[:, 2] for square in squares]
    to_corner = [beside + square[:, 0] for beside, square in zip(to_side, squares, strict=True)]
    first, second, step = (np.concatenate(both) for both in zip(to_corner, to_side, strict=True))
    step += 1e-30 * lengths**2
    axis, place = (np.sqrt(first) + np.sqrt(second)) / np.sqrt(step), (first - second) / step
    # Beyond its ends a side is no singularity.
    foot = start[:, 0] + (end[:, 0] - start[:, 0]) * (1 + place[len(start) :]) / 2
    axis[len(start) :][(foot <= 0) | (foot >= lengths) | (step[len(start) :] < 1e-22 * lengths**2)] = np.inf
    axis, place = axis.reshape(-1, axis.shape[-1]), place.reshape(-1, axis.shape[-1])
    # Of singularities that tie, take the same one under any small change of the nodes.
    worst = ((axis - 1 + 1e-9) * (1 + 0.003 * place.clip(-1, 1))).argmin(axis=0), np.arange(axis.shape[1])
    least = np.maximum(axis[worst], 1 + 1e-12)
    return least + np.sqrt(least**2 - 1), place[worst]


def _judged(
    local: np.ndarray, lengths: np.ndarray, low: np.ndarray, size: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The shape of rule that serves each patch, or -1; and for those, the axis to cut and where, from 0 to 1."""
    a, b, c = local
    s, t = low.T[:, None] + size.T[:, None] * np.array([[0], [0.5], [1]])
    grid = a + s[:, None, None, None] * ((b - a) + t[:, None, None] * (c - b))
    along_s = _nearest_singularity(grid[0], grid[2], lengths)
    along_t = _nearest_singularity(grid[:, 0], grid[:, 2], lengths)
    ellipses, places = (np.stack(both, axis=1) for both in zip(along_s, along_t, strict=True))

    # n points err by the power -2n of the ellipse, and the polynomials in the integrand use up some of them.
    line = size[:, 0] == 0
    digits = np.log(np.maximum(share**0.75 / _TOLERANCE, 1))[:, None]
    needed = digits / (2 * np.log(ellipses)) + [0.75, 0.5]
    needed[line, 0] = 0
    needed[share < np.where(line, 20, 0.3) * _TOLERANCE] = 0
    load = (needed[:, None] / shapes(4)).max(axis=2)
    shape = np.where(line, LINE, load[:, :LINE].argmin(axis=1))
    rows, axis = np.arange(len(shape)), (needed * _BIAS[:2]).argmax(axis=1)
    limit = np.where(line, 0.95, np.where(needed.min(axis=1) < 3, 0.77, 0.55))
    return np.where(load[rows, shape] <= 1, shape, -1), axis, (1 + places[rows, axis].clip(-limit, limit)) / 2


def _pieces(pairs: FlatPairs, spokes: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles that patches are laid on: the pair of each, and its corners. A face that touches stays whole."""
    touching, pair = np.flatnonzero(pairs.shared > 0), np.flatnonzero(pairs.shared == 0)
    uv = np.tile(element.CORNERS, (len(pair), 1, 1))
    for side in range(3):
        pair, uv = _cut_under(pair, uv, spokes, source[:, side], source[:, side - 1])
    pair, uv = _pointed(pair, uv, spokes)
    return np.concatenate([pair, touching]), np.concatenate([uv, np.tile(element.CORNERS, (len(touching), 1, 1))])


def flat_plan(mesh: Mesh, faces: np.ndarray) -> tuple[FlatPairs, Patches]:
    """The pairs as `flat` integrates them, and their patches, from near pairs (n, 2) of flat faces."""
    pairs = _ordered(mesh, faces)
    outer, source = (mesh.nodes[_turned(mesh.corners[pairs.faces[:, i]], pairs.apex[:, i])] for i in range(2))
    spokes, source = outer[:, 1:] - outer[:, :1], source - outer[:, :1]
    pair, uv = _pieces(pairs, spokes, source)
    local, lengths = _seen_from_sides(uv @ spokes[pair], source[pair])

    # Each piece starts as one patch, or as the line s = 1 if its faces touch.
    areas, low = _twice_area(uv), np.where(pairs.shared[pair, None] > 0, [1.0, 0.0], 0.0)

    def measure(piece: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.asarray(areas[piece] * np.where(size[:, 0] > 0, size[:, 0], 1) * size[:, 1])

    # A patch that no rule serves is cut in two, toward the singularity.
    piece, size, finished = np.arange(len(pair)), 1 - low, []
    while len(piece):
        share = measure(piece, size) * np.where(size[:, 0] > 0, 2 * low[:, 0] + size[:, 0], 1)
        batches = (slice(start, start + _BATCH) for start in range(0, len(piece), _BATCH))
        verdicts = [
            _judged(local.take(piece[i], -1), lengths.take(piece[i], -1), low[i], size[i], share[i]) for i in batches
        ]
        shape, axis, place = map(np.concatenate, zip(*verdicts, strict=True))
        done = shape >= 0
        finished.append((piece[done], low[done], size[done], shape[done]))
        piece, low, size, cut = piece[~done], low[~done], size[~done], axis[~done, None] == np.arange(2)
        first = cut * size * place[~done, None]
        piece, low = np.tile(piece, 2), np.concatenate([low, low + first])
        size = np.concatenate([np.where(cut, first, size), size - first])

    columns = [np.concatenate(column) for column in zip(*finished, strict=True)]
    ranks = np.argsort(pair[columns[0]], kind="stable")
    piece, low, size, shape = (column[ranks] for column in columns)
    return pairs, Patches(
        pair[piece].astype(np.int32), uv[piece], low, size, measure(piece, size), shape.astype(np.int32)
    )
