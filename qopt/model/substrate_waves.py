"""What the polarisation of the substrates adds to S.

The charges on the metal polarise them, which radiates as the sheet w of `substrate`. The currents do so too, by their
transverse vector potential A. That is k² weaker, and still a tenth of the power of a board at ka = 1. By reciprocity
it radiates a wave u as the polarisation by u itself, χ (u - ∇φ), reacts with A:

    k² χ (∫ u · A dV - ∮ φ n · A dS)

In the volume, A has the real kernel (a + b r̂r̂)/4πR, where with x = kR and v = (1 - cos x)/x²

    a = cos x - sinc x + v,     b = 3 sinc x - cos x - 3v
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from qopt.geometry import element
from qopt.geometry.repair.common import doubled_areas
from qopt.model.layout import Layout
from qopt.operators import waves
from qopt.operators.basis import reference_values
from qopt.runtime.arrays import Array, Nodes, Real
from qopt.runtime.tracing import namespace

_CELLS = 60
"""About as many stand for the volume of a substrate."""
_SOFT = 0.3
"""A source in a cell acts on it as if from this part of its width away."""


class Elements(NamedTuple):
    """The substrates and the metal as points, about the centre of the waves."""

    sheets: Float[Array, "bound points 3"]
    areas: Float[Array, "bound 3"]
    cells: Float[Array, "cells 3"]
    volumes: Float[Array, "cells substrates"]
    softening: Float[Array, " cells"]
    metal: Float[Array, "sources 3"]


def _cells(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The middles, volumes and width of the cells of a body. Each face stands for the wall behind it, to its middle."""
    areas, middles = doubled_areas(corners) / 2, corners.mean(axis=1)
    sizes = np.linalg.norm(areas, axis=1)
    depth = ((middles - middles[0]) * areas).sum() / 3 / sizes.sum()
    width, inner = np.sqrt(sizes.sum() / 2 / _CELLS), middles - depth * areas / sizes[:, None]
    cell = np.unique(np.round((inner - inner.mean(axis=0)) / width) + 0, axis=0, return_inverse=True)[1]
    volumes = np.bincount(cell, sizes * depth)
    return np.column_stack([np.bincount(cell, x * sizes * depth) / volumes for x in inner.T]), volumes, width


@lru_cache(maxsize=2)
def _elements(layout: Layout) -> tuple[Elements, sparse.csr_array]:
    mesh, interfaces, (uv, weights) = layout.mesh, layout.mesh.labels.interfaces, element.triangle_rule(2)
    assert interfaces is not None
    bodies, of_body = np.unique(interfaces.body), np.eye(interfaces.body.max() + 1)
    cells, volumes, widths = zip(*(_cells(interfaces.corners[interfaces.body == body]) for body in bodies), strict=True)
    elements = Elements(
        element.shape_functions(1, uv) @ interfaces.corners,
        doubled_areas(interfaces.corners) / 2,
        np.vstack(cells),
        np.vstack([np.outer(own, of_body[body]) for own, body in zip(volumes, bodies, strict=True)]),
        _SOFT * np.repeat(widths, list(map(len, cells))),
        mesh.points(uv).reshape(-1, 3),
    )
    moments = np.einsum("p,pfa,tpax->tfpx", weights, reference_values(layout.order, uv)[0], mesh.tangents(uv))
    faces = np.arange(len(moments) + 1)
    of_faces = sparse.bsr_array((moments.reshape(*moments.shape[:2], -1), faces[:-1], faces))
    to_functions = sparse.csr_array(layout.in_metal.T @ of_faces)
    to_functions.resize(layout.size, to_functions.shape[1])
    return elements, to_functions


def elements_of(layout: Layout, nodes: Nodes) -> Elements:
    elements, shift = _elements(layout)[0], nodes[0] - layout.mesh.nodes[0]
    return elements._replace(sheets=elements.sheets + shift, cells=elements.cells + shift, metal=elements.metal + shift)


def moments_of(layout: Layout) -> sparse.csr_array:
    """(functions, sources × 3) the current elements that make up each function."""
    return _elements(layout)[1]


def of_sheets(elements: Elements, l_max: int, k: Real) -> Float[Array, "waves bound"]:
    """S of a unit density of current along each normal."""
    return waves.of_elements(l_max, k, elements.sheets, elements.areas).T


def of_volume(elements: Elements, l_max: int, k: Real, chi: Float[Array, " substrates"]) -> Float[Array, "_ waves"]:
    """k² χ ∫ u · A dV, for a unit element along each axis at each source."""
    xp, count = namespace(elements, k, chi), len(elements.cells)
    points, axes = elements.cells.repeat(3, axis=0)[:, None], np.tile(np.eye(3), (count, 1))
    u = waves.of_elements(l_max, k, points, axes).reshape(count, 3, -1) * (elements.volumes @ chi)[:, None, None]

    rays = elements.metal.T[:, :, None] - elements.cells.T[:, None]
    distance = xp.sqrt((rays**2).sum(axis=0) + elements.softening**2)
    half = k * distance / 2
    half_sinc = xp.sin(half) / half
    cosine, sinc, v = 1 - 2 * (half * half_sinc) ** 2, half_sinc * xp.cos(half), half_sinc**2 / 2
    a, b = (cosine - sinc + v) / distance, (3 * sinc - cosine - 3 * v) / distance**3
    kernel = (b * rays)[:, :, None] * rays.swapaxes(0, 1) + a[:, None] * np.eye(3)[:, None, :, None]
    along = kernel.reshape(-1, 3 * count) @ u.swapaxes(0, 1).reshape(3 * count, -1)
    return k**2 / (4 * np.pi) * along.reshape(3, len(a), -1).swapaxes(0, 1).reshape(-1, u.shape[-1])
