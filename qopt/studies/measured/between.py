"""A bound at many frequencies, from solves at a few."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

MISS = 0.02
"""An interval is halved again if the bound at its middle was predicted worse than this. With that
point added, the spline is several times better."""

_HALVINGS = 5

_EDGE = 1.02
"""The ka at which the bound ends is found to within this factor."""


def bound_over(ka: np.ndarray, solve: Callable[[list[int]], np.ndarray]) -> tuple[np.ndarray, list[int], float]:
    """The bound at every ka, NaN beyond where it exists; the indices solved; and the miss that remains."""
    from scipy.interpolate import CubicSpline

    # log(Q ka³) is smooth in this, whether it goes as a power of ka or as a series in ka².
    u, found = np.log(ka) + 2 * ka**2, np.full(len(ka), np.nan)

    def curve() -> np.ndarray:
        known = np.isfinite(found)
        if known.sum() < 2:
            return found.copy()
        return np.where(
            known, found, np.exp(CubicSpline(u[known], np.log(found * ka**3)[known], extrapolate=False)(u)) / ka**3
        )

    def needs_middle(a: int, b: int) -> bool:
        known_ends = np.isfinite(found[[a, b]]).sum()
        if known_ends == 1:
            return b > a + 1 and ka[b] > _EDGE * ka[a]
        return b > a + 1 and known_ends == 2

    ends = sorted({0, len(ka) - 1})
    found[ends] = solve(ends)
    intervals, worst = [(a, b, 0) for a, b in pairwise(ends)], 0.0
    while intervals := [interval for interval in intervals if needs_middle(*interval[:2])]:
        middles = [a + 1 + int(np.argmin(np.abs(u[a + 1 : b] - (u[a] + u[b]) / 2))) for a, b, _ in intervals]
        guess, had_curve = curve(), np.isfinite(found).sum() > 2
        found[middles] = solve(middles)
        halves = []
        for (a, b, halvings), middle in zip(intervals, middles, strict=True):
            miss = abs(guess[middle] / found[middle] - 1)
            if np.isnan(miss):
                halves += [(a, middle, halvings), (middle, b, halvings)]
            elif (had_curve and miss < MISS) or halvings + 1 == _HALVINGS:
                worst = max(worst, float(miss) if b > a + 2 else 0.0)
            else:
                halves += [(a, middle, halvings + 1), (middle, b, halvings + 1)]
        intervals = halves
    return curve(), np.flatnonzero(np.isfinite(found)).tolist(), worst
