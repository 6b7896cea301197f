"""Many frequencies on one mesh from a few assemblies.

For a small antenna k Xe, Xm / k, K and Kc are short series in k², so their values at a few Chebyshev points
give them throughout a band.
"""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.domain import Domain
from qopt.bounds.minimum import Assembler
from qopt.bounds.solve import assemble_system
from qopt.energy.system import System, radiation_of
from qopt.geometry.mesh import Mesh
from qopt.operators import memory, waves
from qopt.operators.basis import count_unknowns
from qopt.tracing import Array, padded_size

_building = threading.Lock()

_ERROR = 1e-8
_WIDEST = 100.0
"""The largest ratio of frequencies in one band. Beyond it, rounding at the top would show at the bottom."""


def _nodes(low: float, high: float) -> np.ndarray:
    """Chebyshev points in (ka)². They include the ends, so the error vanishes toward the lowest frequency."""
    spread = high**2 - low**2  # a quarter of the range of (kR)² at R = 2a
    count = next(n for n in range(3, 40) if 2 * spread**n / math.factorial(2 * n) < _ERROR)
    return low**2 + spread * np.sin(np.linspace(0, np.pi / 2, count)) ** 2


@jax.jit
def _combined(matrices: list[Array], weights: Array, used: Array) -> Array:
    """The weighted sum, but for the rows of padding, which do not depend on k."""
    return jnp.where(used[:, None] > 0, sum(matrix * weights[i] for i, matrix in enumerate(matrices)), matrices[0])


class _Band:
    def __init__(self, low: float, high: float) -> None:
        self.nodes = _nodes(low, high)
        self.stored: dict[tuple[Mesh, int, int], list[System]] = {}

    def __call__(self, domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
        key, unknowns = (mesh, order, quadrature), count_unknowns(mesh, order)
        if key not in self.stored:
            # Only the first meshes, which every frequency meets, are worth their memory.
            needed = 8.0 * len(self.nodes) * (4 if domain.coupled else 2) * padded_size(unknowns) ** 2
            if (
                len(self.stored) == 2
                or needed + memory.memory_needed(unknowns, domain.coupled) > memory.memory_available() / 2
            ):
                return assemble_system(domain, mesh, order, quadrature, k)
            self.stored[key] = [
                assemble_system(domain, mesh, order, quadrature, x**0.5 / domain.radius) for x in self.nodes
            ]
        systems, x = self.stored[key], (k * domain.radius) ** 2
        weights = np.array([math.prod((x - b) / (a - b) for b in self.nodes if b != a) for a in self.nodes])
        ratio = (x / self.nodes) ** (-0.5 if domain.currents == "magnetic" else 0.5)
        factors = {"xe": 1 / ratio, "xm": ratio} | ({"w": 1.0, "kc": 1.0} if domain.coupled else {})
        matrices = {
            name: _combined([getattr(s, name) for s in systems], weights * factor, systems[0].used)
            for name, factor in factors.items()
        }
        s = radiation_of(
            mesh, order, waves.highest_degree(k * domain.radius), mesh.nodes - domain.centre, np.float64(k)
        )
        return systems[0]._replace(s=waves.swapped(s) if domain.currents == "magnetic" else s, **matrices)


@lru_cache(maxsize=1)
def _band(domain: Domain, low: float, high: float) -> _Band:
    return _Band(low, high)


def assembler_for(kas: Sequence[float]) -> Assembler:
    """An assembler for one surface that will be asked for these values of ka. It interpolates where that pays."""
    bands: list[list[float]] = []
    for ka in sorted({ka for ka in kas if 0 < ka <= waves.SMALL_KA}, reverse=True):
        if not bands or ka * _WIDEST < bands[-1][0]:
            bands.append([])
        bands[-1].append(ka)

    def assemble(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
        for band in bands:
            low, high = band[-1], band[0]
            if low * (1 - 1e-9) <= k * domain.radius <= high * (1 + 1e-9) and len(band) > 1.5 * len(_nodes(low, high)):
                with _building:
                    return _band(domain, low, high)(domain, mesh, order, quadrature, k)
        return assemble_system(domain, mesh, order, quadrature, k)

    return assemble
