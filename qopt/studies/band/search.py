"""The scale at which Q falls to a target, in few solves.

ln Q is nearly straight in ln(scale), so the solves that are known foretell the next one well. All targets share them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qopt.errors import QoptError

_MOST_SOLVES = 7
"""For one target. One or two are usual."""

_MOST_FAILURES = 2
"""On each side of the given size."""

_FLATTEST = 0.1
"""No shallower slope of ln Q in ln(scale) is extrapolated."""


class Solve(NamedTuple):
    scale: float
    q: float
    error: float | None
    """The relative error of q; None as meshed."""


class Limit(NamedTuple):
    """A scale beyond which the search does not go, and why, as the end of a sentence."""

    scale: float
    reason: str


class Found(NamedTuple):
    """A scale and its relative error, which is None as meshed; or None for both, and the reason."""

    scale: float | None
    error: float | None = None
    reason: str | None = None


class ScaleSearch:
    """Q is taken to fall as the scale grows.

    Args:
        solve: Gives the bound at a scale.
        first: The bound at the scale 1.
        limits: The least and the greatest scale.
        slope: Of ln Q in ln(scale), until two solves tell better.
        tol: The tolerance of each solve.
        reach: How near to a target a solve must come, in ln(scale), if it need not be as near as `tol` warrants.
    """

    def __init__(
        self,
        solve: Callable[[float], Solve],
        first: Solve,
        limits: tuple[Limit, Limit],
        slope: float,
        tol: float,
        reach: float | None = None,
    ) -> None:
        self.solves = [first]
        self._solve, self._limits, self._slope = solve, list(limits), slope
        self._failures = [0, 0]
        self._near = min(4 * tol, 0.05)
        """A solve that is this near to a target, in Q and in scale, confirms it. What is left is interpolated."""
        self._reach = reach
        self._apart = float(np.clip(4 * tol, 0.08, 0.2))
        """Two solves give a slope only if ln Q differs by this much, since each has an error of its own."""

    def scales_for(self, targets: list[float]) -> list[Found]:
        """For each highest Q allowed, the smallest scale. The search works outward from the given size."""

        def distance(target: float) -> float:
            away = abs(math.log(target / self.solves[0].q))
            return away if away > 2 * self._apart else math.inf  # One close to the given size waits for a slope.

        found = {target: self._scale_for(target) for target in sorted(targets, key=distance)}
        if self._reach:  # Later solves may lie nearer to an earlier target.
            found = {target: self._interpolated(target) or one if one.scale else one for target, one in found.items()}
        return [found[target] for target in targets]

    def _interpolated(self, target: float) -> Found | None:
        """From the solves that are known, if one is within reach."""
        (nearest, *others), (scale, slope) = self._nearest(target), self._foretold(target)
        if not (self._reach and others and self._limits[0].scale <= scale <= self._limits[1].scale):
            return None
        first, second = (abs(math.log(scale / known.scale)) for known in (nearest, others[0]))
        # That is the error of a chord, if the slope changes by as much as itself over a factor of e in the scale.
        return Found(scale, _scale_error(nearest, slope, first * second / 2)) if first <= self._reach else None

    def _scale_for(self, target: float) -> Found:
        for count in range(_MOST_SOLVES + 1):
            if found := self._interpolated(target):
                return found
            nearest, *others = self._nearest(target)
            miss = math.log(nearest.q / target)
            scale, slope = self._foretold(target)
            least, greatest = self._limits
            confirmed = abs(miss) <= max(self._near * min(-slope, 1), nearest.error or 0)
            if confirmed and least.scale <= scale <= greatest.scale:
                # The slope is good to a quarter if it comes from a solve nearby, and less so from afar or assumed.
                uncertainty = min(max(abs(math.log(others[0].scale / nearest.scale)), 0.25), 1) if others else 3
                return Found(scale, _scale_error(nearest, slope, uncertainty * abs(miss) / -slope))
            small, large = self._bracket(target)
            if small and large and (large.scale / small.scale < 1 + self._near / 4 or count == _MOST_SOLVES):
                # Q jumps here, as it can where a box cuts a fixed mesh.
                return Found(large.scale, _scale_error(large, slope, 1 - small.scale / large.scale))
            limit = greatest if large is None else least
            scale = min(max(scale, least.scale), greatest.scale)
            if self._reach and not (small and large) and abs(math.log(scale / limit.scale)) < self._reach / 2:
                is_new = not any(math.isclose(limit.scale, known.scale) for known in self.solves)
                scale = limit.scale if is_new else scale  # The next target would ask for it anyway.
            if any(math.isclose(scale, known.scale) for known in self.solves):
                if not (small and large):
                    return Found(None, reason=limit.reason)
                scale = math.sqrt(small.scale * large.scale)  # The same guess again would tell nothing new.
            if count < _MOST_SOLVES and (failure := self._try(scale)) and small and large:
                return Found(None, reason=failure)
        return Found(None, reason=f"the search did not settle in {_MOST_SOLVES} solves")

    def _try(self, scale: float) -> str | None:
        """Solve, or else draw in the limit and say why."""
        try:
            self.solves.append(self._solve(scale))
        except QoptError as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            reason = f"there is no answer at the scale {scale:.3g} ({cause[:1].lower()}{cause[1:]})"
            side, scales = int(scale > 1), [known.scale for known in self.solves]
            last = max(scales) if side else min(scales)
            if not min(scales) < scale < max(scales):
                self._failures[side] += 1
                retry = self._failures[side] < _MOST_FAILURES
                self._limits[side] = Limit(math.sqrt(last * scale) if retry else last, reason)
            return reason
        return None

    def _bracket(self, target: float) -> tuple[Solve | None, Solve | None]:
        """The smallest solve that meets a target, preceded by the next smaller one."""
        large = min((known for known in self.solves if known.q <= target), default=None)
        small = max((known for known in self.solves if large is None or known.scale < large.scale), default=None)
        return small, large

    def _nearest(self, target: float) -> list[Solve]:
        """Up to three solves near a target, nearest first, that lie well apart."""
        chosen: list[Solve] = []
        for known in sorted(self.solves, key=lambda known: abs(math.log(known.q / target))):
            if all(abs(math.log(known.q / other.q)) > self._apart or _far(known, other) for other in chosen):
                chosen.append(known)
        return chosen[:3]

    def _foretold(self, target: float) -> tuple[float, float]:
        """The scale at which Q should reach a target, and the slope there."""
        x, y = np.log([(known.scale, known.q / target) for known in self._nearest(target)]).T
        slope = min((y[1] - y[0]) / (x[1] - x[0]), -_FLATTEST) if len(x) > 1 else self._slope
        step = -y[0] / slope
        if len(x) == 3:  # The slope of the parabola through all three, half way to the target.
            curved = np.polyval(np.polyder(np.polyfit(x - x[0], y, 2)), step / 2)
            slope = float(np.clip(curved, 2 * slope, slope / 2))
        scale = math.exp(x[0] + np.clip(-y[0] / slope, -30, 30))
        small, large = self._bracket(target)
        if small and large and not small.scale <= scale <= large.scale:
            share = math.log(small.q / target) / math.log(small.q / large.q)
            scale = small.scale * (large.scale / small.scale) ** share
        elif small and not large and scale <= small.scale:  # Q has begun to rise again.
            scale = 2 * small.scale
        return scale, float(slope)


def _scale_error(solve: Solve, slope: float, of_search: float) -> float | None:
    """The error of a solve, as one of the scale, added to that of the search. An unknown one stays unknown."""
    return None if solve.error is None else solve.error / -slope + of_search


def _far(one: Solve, other: Solve) -> bool:
    """Whether the scales differ so much that even an equal Q tells of the slope."""
    return abs(math.log(one.scale / other.scale)) > 0.25
