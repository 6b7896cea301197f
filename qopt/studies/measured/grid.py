"""The frequencies of a sweep before they were rounded for printing.

An analyzer steps evenly, in frequency or in its logarithm. If it prints 7.000, 7.001, 7.002, 7.004 MHz, it stepped
by 1.2 kHz, and a derivative from the first three numbers is a fifth too large. So each stretch of rows that an even
sweep explains is replaced by that sweep, and what the digits leave open about its step becomes an error.
"""

from dataclasses import dataclass

import numpy as np

from qopt.studies.measured.slope import FEWEST

_SLACK = 0.51
"""How far rounding moves a number, in units of its last digit. Ties may have gone either way."""
_NEGLIGIBLE = 1e-3
"""Shifts below this fraction of a step are counted as an error, and the printed frequencies are kept."""
_JOINT = 5
"""Rows before a joint between sweeps that stay as printed, with the uncertainty of their digits."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The frequency of each row in Hz, with its two kinds of error."""

    frequency: np.ndarray
    step_error: np.ndarray
    """The relative standard error of the step of the sweep that a row is in."""
    jitter: np.ndarray
    """The standard deviation in Hz of a row, unless its sweep is beyond doubt."""


def as_printed(frequency: np.ndarray) -> Grid:
    return Grid(frequency, np.zeros(len(frequency)), np.zeros(len(frequency)))


def _line(values: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Evenly spaced values within reach of these, and the relative error of their step. None if there are none."""
    from scipy.optimize import brentq, minimize_scalar

    along = np.linspace(0, 1, len(values))
    span, scale = values[-1] - values[0], reach.max()
    chord = values[0] + span * along
    offset, reach = (values - chord) / scale, reach / scale
    if span == 0 or np.abs(offset).max() > 2:
        return None

    def limits(tilt: float) -> tuple[float, float]:
        """The lowest and the highest start of a line that is tilted against the chord and passes every value."""
        return (offset - reach - tilt * along).max(), (offset + reach - tilt * along).min()

    def conflict(tilt: float) -> float:
        lowest, highest = limits(tilt)
        return lowest - highest

    best = minimize_scalar(conflict, bounds=(-2, 2), method="bounded").x
    if conflict(best) >= 0:
        return None
    least, most = brentq(conflict, -3, best), brentq(conflict, best, 3)
    middle = (least + most) / 2
    if (np.abs(offset) <= reach).all():
        tilt, start = 0.0, 0.0  # people choose round ends for a sweep
    else:
        tilt, start = middle, sum(limits(middle)) / 2
    error = np.hypot(tilt - middle, (most - least) / np.sqrt(12))
    return chord + scale * (start + tilt * along), float(error * scale / abs(span))


def _sweep(frequency: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray | float] | None:
    """The linear or logarithmic sweep that rounds to these frequencies, and the relative error of its steps."""
    reach = _SLACK * place
    linear = _line(frequency, reach)
    logarithms = _line(np.log(frequency), reach / (frequency - reach)) if (frequency > 2 * place).all() else None
    if logarithms is None:
        return linear
    logarithmic = np.exp(logarithms[0])
    if linear is None:
        return logarithmic, logarithms[1]
    # The digits allow both. Linear sweeps are the more common, and two errors cover the other kind.
    difference = np.gradient(logarithmic) / np.gradient(linear[0]) - 1
    return linear[0], np.hypot(linear[1], difference / 2)


def _longest_sweep(frequency: np.ndarray, place: np.ndarray) -> int:
    """How many of the first rows one sweep explains, or 0 if they are too few to tell."""

    def explains(count: int) -> bool:
        rows = frequency[:count]
        return rows.min() == rows.max() or _sweep(rows, place[:count]) is not None

    if len(frequency) < FEWEST or not explains(FEWEST):
        return 0
    good, bad = FEWEST, len(frequency) + 1
    while bad - good > 1:
        trial = min(2 * good, (good + bad) // 2)
        good, bad = (trial, bad) if explains(trial) else (good, trial)
    return good


def restored(printed: np.ndarray, place: np.ndarray) -> Grid:
    """The sweeps behind frequencies, in the order of their rows, that were rounded to these place values."""
    count = len(printed)
    if count < FEWEST or (place < 1e-12 * printed).any() or not place.all():
        return as_printed(printed)
    frequency, step_error, jitter = printed.copy(), np.zeros(count), place / np.sqrt(12)
    start = 0
    while start < count:
        length = _longest_sweep(printed[start:], place[start:])
        # The first rows of the next sweep may fit this one by chance, and would tilt it.
        sure = length if start + length == count else length - _JOINT
        rows = slice(start, start + sure)
        start += max(length, 1)
        found = _sweep(printed[rows], place[rows]) if sure >= FEWEST else None
        if found is None or found[0].min() <= 0:
            continue
        even, error = found
        shift = np.abs((even - printed[rows]) / np.gradient(even)).max()
        if shift > _NEGLIGIBLE:
            frequency[rows] = [float(f"{value:.13g}") for value in even]
        else:
            error = np.hypot(error, shift / 2)
        step_error[rows] = error
        # The digits do not show exactly how pieces are offset against each other, so they keep some jitter.
        jitter[rows] *= 0 if sure == count or shift <= _NEGLIGIBLE else 0.5
    return Grid(frequency, step_error, jitter)
