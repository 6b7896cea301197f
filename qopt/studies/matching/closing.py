"""The best last part, next to the source, for the best of many unfinished ladders. This step is exact.

The source's voltage is linear in the weight w of the last part, E = a + b w. So at one frequency the total efficiency
200/|E|² exceeds t on an interval of w:

    |w + Re(a/b)|² < 200/(t |b|²) - Im(a/b)²

A ladder can beat the best one so far only if a standard value lies in the intervals of all frequencies. Two or three
frequencies rule out nearly all ladders, so a frequency is looked at only once it has been the worst for some winner.
"""

from typing import NamedTuple

import numpy as np

from qopt.studies.matching.reflection import REFERENCE
from qopt.studies.matching.stock import IN_SERIES, TYPES, Load, first_from

_AT_ONCE = 8192
"""So many ladders fit in the processor's cache."""
_ROUNDING = 1e-9


class Found(NamedTuple):
    worst: float
    """The lowest total efficiency over the frequencies."""
    ladder: np.ndarray
    """The parts, from the antenna on."""


def best_closed(load: Load, unfinished: np.ndarray, least: float, watched: list[int]) -> Found | None:
    """The best of (ladders, parts) with one more part, if its worst total efficiency exceeds `least`.

    `watched` are the frequencies to begin with.
    """
    best, watched = None, list(watched)
    batches = -(-len(unfinished) // _AT_ONCE)
    for start in range(batches):
        # Each batch is spread over all ladders, so that the first ones already set a high mark.
        rivals = unfinished[start::batches]
        while len(rivals):
            rivals, closed = _able_to_exceed(least, load.at(watched), rivals)
            if not len(closed):
                break
            winner = closed[load.at(watched).behind_parts(closed).total_efficiency.min(axis=0).argmax()]
            totals = load.behind_parts(winner[None]).total_efficiency[:, 0]
            if totals.min() > least * (1 - _ROUNDING / 2):
                best = Found(float(totals.min()), winner)
                least = best.worst * (1 + _ROUNDING)
            elif totals.argmin() in watched:  # Only rounding has let it pass.
                least *= 1 + 1000 * _ROUNDING
            watched = list(dict.fromkeys([*watched, int(totals.argmin())]))
    return best


def _able_to_exceed(least: float, load: Load, unfinished: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ladders for which some last part does, and those with the middle one of each type of such parts."""
    low, high = np.zeros((len(TYPES), len(unfinished))), np.full((len(TYPES), len(unfinished)), np.inf)
    for index, immittances in enumerate(load.immittances):
        wave = load.at([index]).behind_parts(unfinished)
        b = immittances[:, None] * np.where(IN_SERIES[:, None], wave.amperes, REFERENCE * wave.volts)
        size = b.real**2 + b.imag**2
        a_over_b = wave.source * b.conj() * (1 / size)
        reach = np.sqrt(np.maximum(4 * REFERENCE / (least * size) - a_over_b.imag**2, 0))
        low, high = np.maximum(low, -a_over_b.real - reach), np.minimum(high, -a_over_b.real + reach)
        able = (low < high).any(axis=0)
        unfinished, low, high = unfinished[able], low[:, able], high[:, able]
    first, end = (np.array([first_from(*each) for each in enumerate(limits)]) for limits in (low, high))
    first = np.maximum(first, load.starts[:, None])
    types, ladders = np.nonzero(first < end)
    last = (first + end)[types, ladders] // 2
    return unfinished[np.unique(ladders)], np.column_stack([unfinished[ladders], last])
