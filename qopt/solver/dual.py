"""The dual of min max(W^e, W^m)/P on a small subspace, in NumPy.

For each weight ν, the least value of (ν W^e + (1-ν) W^m)/P is an eigenvalue, a lower bound, and concave in ν.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qopt.solver.problem import Goal
from qopt.solver.ritz import RitzBasis, gram

HIGHEST_MULTIPLIER = 1e3
"""A required directivity that would cost more than this is out of reach."""

_MOST_TANGENTS = 100


class _Tangent(NamedTuple):
    """A concave function at one point, and the current whose straight line touches it there."""

    at: float
    value: float
    slope: float
    vector: np.ndarray
    nu: float


def _peak(tangent: Callable[[float], _Tangent], low: float, high: float, tolerance: float) -> tuple[_Tangent, _Tangent]:
    """Tangents on both sides of a concave function's maximum, or the same one twice if that is at an end.

    Steps alternate between where the two tangents cross, which finds a kink at once, and where the slope
    interpolates to zero, which finds a smooth peak quickly.
    """
    left, right = tangent(low), tangent(high)
    for count in range(_MOST_TANGENTS):
        if right.slope >= 0:
            return right, right
        if left.slope <= 0:
            return left, left
        width, bend = right.at - left.at, left.slope - right.slope
        to_crossing = (right.value - left.value - right.slope * width) / bend
        ceiling, best = left.value + left.slope * to_crossing, max(left.value, right.value)
        if ceiling - best <= tolerance * abs(best):
            break
        ahead = width * left.slope / bend if count % 2 else to_crossing
        new = tangent(left.at + min(max(ahead, 0), width))
        left, right = (new, right) if new.slope > 0 else (left, new)
    return left, right


def _balanced(left: np.ndarray, right: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The mix of two currents for which W^e = W^m, if that lies between them; `excess` is the form of W^e - W^m."""
    right = right * np.exp(-1j * np.angle(np.vdot(left, right)))
    a, b, c = (np.vdot(x, excess * y).real for x, y in ((left, left), (left, right), (right, right)))
    if not a > 0 > c:
        return right if a > 0 else left
    # The root of a + 2bt + ct² = 0, in whichever form does not cancel.
    root = np.sqrt(b * b - a * c)
    return np.asarray((root - b) * left + a * right if b < 0 else -c * left + (root + b) * right)


def _spectrum(ritz: RitzBasis, power: np.ndarray, nu: float) -> tuple[float, np.ndarray]:
    """The most power for unit ν-weighted energy, and all the eigenvectors from that one down."""
    scale = ritz.weighted_energy(nu)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(power * scale * scale.T)
    return max(float(values[-1]), 1e-100), scale * vectors[:, ::-1]


def _over_nu(ritz: RitzBasis, power: np.ndarray, margin: float, tolerance: float) -> _Tangent:
    """The best bound for one form of the power, with a current of unit ν-weighted energy that attains it."""
    excess = 2 * ritz.share - 1

    def tangent(nu: float) -> _Tangent:
        top, vectors = _spectrum(ritz, power, nu)
        x = vectors[:, 0]
        return _Tangent(nu, 1 / top, float(excess @ abs(x) ** 2) / top, x, nu)

    # Where one energy can be negative, stay where the weighted sum is positive.
    most, least = max(ritz.share.max(), 1), min(ritz.share.min(), 0)
    low, high = (most - 1) / (2 * most - 1), (1 - least) / (1 - 2 * least)
    left, right = _peak(tangent, float(low + margin), float(high - margin), tolerance)
    best = max(right, left, key=lambda side: side.value)
    x = _balanced(left.vector, right.vector, excess)
    return best._replace(vector=x / np.sqrt(ritz.weighted_energy(best.nu) @ abs(x) ** 2))


class DualOptimum(NamedTuple):
    """The best lower bound of a subspace, and the multipliers at which it is reached."""

    value: float
    nu: float
    beam_multiplier: float
    """The multiplier of the required directivity."""
    vector: np.ndarray
    """A minimiser, to the accuracy of the dual, if no beam is required."""
    ranked: np.ndarray
    """The eigenvectors at the optimum, best first."""


def maximise_dual(ritz: RitzBasis, goal: Goal, margin: float, tolerance: float) -> DualOptimum:
    """The best lower bound, over ν in [margin, 1 - margin] and over the multiplier of the beam.

    At a multiplier p, the power is |counted a|² + p (|beam a|² - |counted a|²).
    """
    power = gram(goal.counted @ ritz.waves)
    if goal.beam is None:
        best = _over_nu(ritz, power, margin, tolerance)
        return DualOptimum(best.value, best.nu, 0.0, best.vector, _spectrum(ritz, power, best.nu)[1])
    surplus = gram(goal.beam @ ritz.waves) - power

    def tangent(beam_multiplier: float) -> _Tangent:
        inner = _over_nu(ritz, power + beam_multiplier * surplus, margin, tolerance)
        slope = -float(np.vdot(inner.vector, surplus @ inner.vector).real)
        return _Tangent(beam_multiplier, -1 / inner.value, slope, inner.vector, inner.nu)

    best = max(reversed(_peak(tangent, 0.0, HIGHEST_MULTIPLIER, tolerance)), key=lambda side: side.value)
    return DualOptimum(
        -1 / best.value, best.nu, best.at, best.vector, _spectrum(ritz, power + best.at * surplus, best.nu)[1]
    )
