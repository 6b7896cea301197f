"""Geometric layers of faces toward the edges where currents and charges are singular."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry import element
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import bisect, split_edges

RATIO = 0.25
"""Thickness of each layer relative to the next one out."""

Lines = Callable[[Mesh], np.ndarray]
"""Picks the singular lines of a mesh, as a mask over its edges, or else some of its faces."""


def _touching(mesh: Mesh, nodes: np.ndarray) -> np.ndarray:
    """(edges, 2) whether each end of each edge is one of the given nodes."""
    return np.isin(mesh.edges.ends, nodes)


def _layers(mesh: Mesh, sources: np.ndarray, samples: np.ndarray, thickness: float, allowed: np.ndarray) -> Mesh:
    """Cut the allowed edges that leave the source nodes until the first piece is about `thickness` deep."""
    at_source = _touching(mesh, sources)
    leaving = np.flatnonzero((at_source.sum(axis=1) == 1) & allowed)
    depth, _ = KDTree(samples).query(mesh.nodes[mesh.edges.ends[leaving][~at_source[leaving]]])
    counts = np.round(np.log(thickness / np.maximum(depth, thickness)) / np.log(RATIO) + 1e-6).astype(int)
    cuts = {}
    for edge, count in zip(leaving[counts > 0], counts[counts > 0], strict=True):
        fractions = RATIO ** np.arange(1, count + 1)
        cuts[int(edge)] = list(fractions if at_source[edge, 0] else 1 - fractions)
    return split_edges(mesh, cuts)


def _longer(mesh: Mesh, length: float) -> np.ndarray:
    return np.linalg.norm(np.diff(mesh.nodes[mesh.edges.ends], axis=1)[:, 0], axis=1) > length


def toward_edges(mesh: Mesh, thickness: float, lines: Lines = sharp_edges, within: Lines | None = None) -> Mesh:
    """Line the singular lines with long, thin faces, the innermost about `thickness` wide.

    With `within`, only the faces that it picks get layers.
    """

    def allowed(mesh: Mesh) -> np.ndarray:
        faces = slice(None) if within is None else within(mesh)
        return np.bincount(mesh.edges.of_face[faces].ravel(), minlength=len(mesh.edges.ends)) > 0

    if not lines(mesh).any():
        return mesh
    # Layers need nodes off the lines to grow toward: open up faces and edges that span from line to line.
    enclosed = np.zeros(len(mesh.edges.ends), bool)
    enclosed[mesh.edges.of_face[lines(mesh)[mesh.edges.of_face].all(axis=1)]] = True
    mesh = bisect(mesh, enclosed & allowed(mesh) & _longer(mesh, 2 * thickness))
    sharp = lines(mesh)
    spanning = _touching(mesh, mesh.edges.ends[sharp]).all(axis=1) & ~sharp
    mesh = bisect(mesh, spanning & allowed(mesh) & _longer(mesh, 2 * thickness))
    sharp = lines(mesh)
    steps = np.linspace(0, 1, 129)[:, None]
    samples = []
    for side in range(3):
        uv = element.CORNERS[side] + steps * (element.CORNERS[(side + 1) % 3] - element.CORNERS[side])
        samples.append(mesh.select(sharp[mesh.edges.of_face[:, side]]).points(uv).reshape(-1, 3))
    return _layers(mesh, mesh.edges.ends[sharp], np.concatenate(samples), thickness, allowed(mesh))
