"""A start for the search at one frequency, from the optimal currents at the nearest ones on the same mesh.

Eigenvectors come in any phase and mix, so they cannot be interpolated. X⁻¹Bᴴ and B X⁻¹ Bᴴ can: with currents V of unit
ν-weighted energy that radiate the waves A, these are V Aᴴ and A Aᴴ for the waves that matter.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from qopt.solver.search import MeshBound, Start
from qopt.studies.sweep.series import lagrange_weights

_VECTORS = 16
_NEAREST = 4
_REMEMBERED = 128
_MOST_GAIN = 60.0
"""Fewer neighbours are used if the polynomial would magnify their errors by more than this."""


def coarse_to_fine(kas: list[float]) -> list[float]:
    """Rising values in an order that puts each between two earlier ones, where a start is better than beyond them."""
    ordered, intervals = [kas[-1], kas[0]], deque([(0, len(kas) - 1)])
    while intervals:
        low, high = intervals.popleft()
        if high - low > 1:
            middle = (low + high) // 2
            ordered.append(kas[middle])
            intervals += [(low, middle), (middle, high)]
    return ordered


class _Solution(NamedTuple):
    log_ka: float
    nu: float
    vectors: np.ndarray
    waves: np.ndarray
    """Those that count, scaled to unit norm."""


class Neighbours:
    """The latest solutions on one mesh. Threads may share it."""

    def __init__(self) -> None:
        self._solutions: tuple[_Solution, ...] = ()

    def remember(self, bound: MeshBound) -> None:
        log_ka = math.log(bound.problem.ka)
        subspace = bound.search.iterate.subspace.first(_VECTORS)
        waves = bound.problem.goal.counted @ subspace.waves
        new = _Solution(log_ka, bound.nu, subspace.vectors.copy(), waves / np.linalg.norm(waves))
        self._solutions = (new, *(old for old in self._solutions if old.log_ka != log_ka))[:_REMEMBERED]

    def start_at(self, ka: float) -> Start | None:
        at = math.log(ka)
        nearest = sorted(self._solutions, key=lambda solution: abs(solution.log_ka - at))[:_NEAREST]
        if not nearest:
            return None
        while abs(weights := lagrange_weights([solution.log_ka for solution in nearest], at)).sum() > _MOST_GAIN:
            nearest.pop()
        terms = list(zip(weights, nearest, strict=True))
        radiated = sum(weight * solution.waves @ solution.waves.conj().T for weight, solution in terms)
        mixes = np.linalg.eigh(radiated)[1][:, ::-1][:, :_VECTORS]
        vectors = sum(solution.vectors @ (weight * solution.waves.conj().T @ mixes) for weight, solution in terms)
        return Start(nearest[0].nu, np.asarray(vectors))
