"""How far numbers were rounded, as their values show it."""

from collections.abc import Callable

import numpy as np

from qopt.studies.measured.network import Form, complex_of

_DIGITS = 10
"""Rounding beyond this many digits does not matter."""


def _are_multiples(values: np.ndarray, unit: np.ndarray | float) -> bool:
    distance = np.abs(values - np.round(values / unit) * unit)
    return bool((distance <= 1e-13 * np.abs(values) + 1e-14 * np.abs(values).max()).all())


def place_of(values: np.ndarray) -> np.ndarray:
    """The coarsest place values to which a column can have been rounded, by decimals or by digits. 0 is none."""
    finite = np.where(np.isfinite(values), values, 0)
    largest = np.abs(finite).max(initial=0)
    if not 1e-100 < largest < 1e100:
        return np.zeros(len(values))
    leading = 10 ** np.floor(np.log10(np.maximum(np.abs(finite), 1e-13 * largest)) + 1e-12)
    units = 10.0 ** -np.arange(_DIGITS)
    by_digits = next((unit for unit in units if _are_multiples(finite, unit * leading)), 0)
    by_decimals = next((unit for unit in units if _are_multiples(finite, unit * leading.max())), 0)
    return np.maximum(by_digits * leading, by_decimals * leading.max())


def _run_lengths(values: np.ndarray) -> np.ndarray:
    """For each value, how many neighbors in a row have it. Those share one rounding error."""
    changes = ~np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0)
    run = np.cumsum(np.r_[0, changes])
    return np.bincount(run)[run]


def rounding_of(values: np.ndarray, effect: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """(columns, rows) the standard deviation that each printed column causes, and how many rows share its error.

    `effect` gives the size of the result's change for a change of the values.
    """
    magnitude, angle = np.abs(values), np.angle(values, deg=True)
    forms: dict[Form, tuple[np.ndarray, np.ndarray]] = {
        "ri": (values.real, values.imag),
        "ma": (magnitude, angle),
        "db": (20 * np.log10(magnitude), angle),
    }
    deviations, runs = [np.zeros(len(values))], [np.ones(len(values), int)]
    for form, pair in forms.items():
        places = [place_of(column) for column in pair]
        if not (places[0].any() and places[1].any()):
            continue  # the values were not printed in this form
        for index, column in enumerate(pair):
            run = _run_lengths(column)
            if run[0] == len(column):
                # A constant, such as the resistance of a model, may have as many digits as the other column.
                common = place_of(np.r_[column, pair[1 - index]])
                places[index] = np.minimum(places[index], common[: len(column)])
            moved = list(pair)
            moved[index] = column + places[index] / np.sqrt(12)
            deviations.append(np.nan_to_num(effect(complex_of(moved[0], moved[1], form) - values), posinf=0))
            runs.append(run)
    return np.array(deviations), np.array(runs)
