"""Many frequencies on one mesh from a few assemblies.

For a small antenna k Xe, Xm / k, K, Kc and the rows of S over k or k² are short series in k², so their values at a few
Chebyshev points give them throughout a band.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.model.building import Model, frame_of
from qopt.model.layout import Boundary
from qopt.model.system import Medium
from qopt.operators import memory, waves
from qopt.operators.basis import count_unknowns
from qopt.refinement.domain import Domain
from qopt.refinement.systems import assemble_model
from qopt.runtime.arrays import Array, Mask, Matrix
from qopt.runtime.programs import program

_ERROR = 1e-8
_WIDEST = 100.0
"""The largest ratio of frequencies in one band. Beyond it, rounding at the top would show at the bottom."""


def _chebyshev_points(low: float, high: float) -> np.ndarray:
    """In (ka)². They include the ends, so the error vanishes toward the lowest frequency."""
    spread = high**2 - low**2  # a quarter of the range of (kR)² at R = 2a
    count = next(n for n in range(3, 40) if 2 * spread**n / math.factorial(2 * n) < _ERROR)
    return low**2 + spread * np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def lagrange_weights(nodes: Sequence[float] | np.ndarray, x: float) -> np.ndarray:
    """The polynomial through values at the nodes is, at x, the sum of the values times these weights."""
    return np.array([math.prod((x - b) / (a - b) for b in nodes if b != a) for a in nodes])


def bands_of(kas: Sequence[float]) -> list[list[float]]:
    """Rising values of ka, in groups that are narrow enough to interpolate and full enough for that to pay."""
    bands: list[list[float]] = []
    for ka in sorted({ka for ka in kas if 0 < ka <= waves.SMALL_KA}, reverse=True):
        if not bands or ka * _WIDEST < bands[-1][-1]:
            bands.append([])
        bands[-1].insert(0, ka)
    return [band for band in bands if len(band) > 1.5 * len(_chebyshev_points(band[0], band[-1]))]


def has_room(domain: Domain, mesh: Mesh, order: int, low: float, high: float) -> bool:
    """Whether the matrices at all Chebyshev points fit in half the memory, beside a solve."""
    unknowns = count_unknowns(mesh, order)
    matrices = len(_chebyshev_points(low, high)) * (4 if domain.coupled else 2)
    return memory.memory_needed(unknowns, domain.coupled, matrices) <= memory.memory_available() / 2


@program
def _combined(matrices: list[Matrix], weights: Array, used: Mask) -> Matrix:
    """The weighted sum, but for the rows of padding, which do not depend on k."""
    return jnp.where(used[:, None] > 0, sum(matrix * weights[i] for i, matrix in enumerate(matrices)), matrices[0])


class Series:
    """The model of one mesh from ka = low to high. `ends` may hold it at those two, already assembled."""

    def __init__(
        self,
        domain: Domain,
        mesh: Mesh,
        order: int,
        quadrature: int,
        low: float,
        high: float,
        ends: Mapping[float, Model],
    ) -> None:
        self.domain, self.mesh, self.order, self.quadrature = domain, mesh, order, quadrature
        self.nodes = _chebyshev_points(low, high)
        kas = [low, *np.sqrt(self.nodes[1:-1]), high] if has_room(domain, mesh, order, low, high) else []
        self.models = [ends.get(ka) or self._assembled(ka / domain.radius) for ka in kas]

    def _assembled(self, k: float) -> Model:
        return assemble_model(self.domain, self.mesh, self.order, self.quadrature, k)

    def at(self, k: float) -> Model:
        if not self.models:
            return self._assembled(k)
        ka, first = k * self.domain.radius, self.models[0]
        media = tuple(self._medium(boundary, ka) for boundary in first.layout.boundaries)
        setting = first.setting._replace(k=np.float64(k))
        return first._replace(setting=setting, system=first.system._replace(media=media))

    def _medium(self, boundary: Boundary, ka: float) -> Medium:
        media, first = [model.system.media[boundary.medium] for model in self.models], self.models[0]
        weights, rise = lagrange_weights(self.nodes, ka**2), ka / np.sqrt(self.nodes)
        factors = {"xe": 1 / rise, "xm": rise} | ({} if media[0].w is None else {"w": 1.0, "kc": 1.0})
        matrices: dict[str, Any] = {
            name: _combined([getattr(own, name) for own in media], weights * factor, boundary.loop + boundary.tree)
            for name, factor in factors.items()
        }
        # A row of S is odd in k for a TM wave of odd degree or a TE wave of even degree, and even for the others.
        odd = waves.labels(frame_of(boundary, first.rule, first.setting).l_max)[:, :1] % 2
        powers = np.vstack([2 - odd, 1 + odd])
        s = sum(np.asarray(own.s) * (w * r**powers) for own, w, r in zip(media, weights, rise, strict=True))
        return media[0]._replace(s=np.asarray(s), **matrices)
