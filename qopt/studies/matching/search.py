"""The ladder of standard parts with the best worst-case total efficiency."""

import numpy as np

from qopt.errors import InputError
from qopt.inputs import checks
from qopt.studies.matching.closing import best_closed
from qopt.studies.matching.evolution import promising
from qopt.studies.matching.ladder import Ladder, Wave
from qopt.studies.matching.stock import PARTS, Load

MOST_PARTS = 5
EXHAUSTIVE = 3
"""Up to so many parts, no ladder is left out."""

WORTH_A_PART = 1e-3
"""A longer ladder must raise the worst total efficiency by this share of it."""

_SAMPLES = 9
"""The frequencies that steer the evolution, besides the edges of the bands."""


def best_ladder(
    frequency: np.ndarray, impedance: np.ndarray, efficiency: np.ndarray | float, most: int, component_q: float
) -> Ladder:
    """The ladder of at most `most` parts whose lowest total efficiency at these frequencies is highest.

    The frequencies rise, and may lie in several bands. `impedance` and the radiation `efficiency` are the antenna's
    at each. The same question always gets the same answer.
    """
    most, component_q = checks.whole("match", most, 0, MOST_PARTS), checks.positive("component_q", component_q)
    radiation_resistance = impedance.real * efficiency
    if not (len(frequency) and np.isfinite(impedance).all() and (radiation_resistance > 0).all()):
        raise InputError("An antenna can be matched only where it radiates: its resistance must be above zero.")
    load = Load.of(frequency, Wave.at_antenna(impedance, efficiency), component_q)
    edges = _edges(frequency)
    samples = np.union1d(edges, np.linspace(0, len(frequency) - 1, _SAMPLES).round().astype(int))

    worst, ladder = float(load.antenna.total_efficiency.min()), np.zeros(0, int)
    unfinished = np.zeros((1, 0), int)
    for count in range(1, most + 1):
        least = worst * (1 + WORTH_A_PART)
        if count > EXHAUSTIVE:
            unfinished = promising(load.at(samples), count)
        elif count > 1:
            unfinished = _extended(load.at(edges), unfinished, least)
        worst, ladder = best_closed(load, unfinished, least, edges) or (worst, ladder)
    return Ladder(tuple(PARTS[index] for index in ladder[::-1]), component_q)


def _edges(frequency: np.ndarray) -> list[int]:
    """The first and the last frequency, and those beside the widest steps, which lie between bands."""
    steps = np.diff(frequency)
    gaps = [int(index) for index in np.argsort(-steps)[:4] if steps[index] > 3 * np.median(steps)]
    return list(dict.fromkeys([0, len(frequency) - 1, *gaps, *(index + 1 for index in gaps)]))


def _extended(load: Load, ladders: np.ndarray, least: float) -> np.ndarray:
    """Each ladder with each further part, unless it already loses so much that no match could reach `least`."""
    wave = load.behind_parts(ladders)
    accepted = (wave.volts * wave.amperes.conj()).real
    ladders = ladders[(accepted * least < 1).all(axis=0)]
    return np.column_stack([np.repeat(ladders, len(load.usable), axis=0), np.tile(load.usable, len(ladders))])
