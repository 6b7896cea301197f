"""The reflection at an antenna's feed, at distinct rising frequencies, with the errors that rounding leaves."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qopt.errors import FileError, InputError
from qopt.inputs.units import format_frequency
from qopt.studies.matching.reflection import reflection_of
from qopt.studies.measured.delay import at_far_end
from qopt.studies.measured.grid import Grid, as_printed, restored
from qopt.studies.measured.network import Network, choose_port, impedance_at, nudged
from qopt.studies.measured.rounding import place_of, rounding_of
from qopt.studies.measured.slope import FEWEST, Trace, misfit
from qopt.studies.measured.sources import network_of

_NOTABLE_SHIFT = 0.05
"""The fraction of a step by which a restored frequency must move to be worth a note."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """One port of a measurement, ready to be fitted."""

    name: str
    samples: Trace
    step_error: np.ndarray
    """The relative standard error of the frequency step at each sample."""
    notes: list[str]


def read_measurement(measurement: Any, port: int | None, delay: float) -> Measurement:
    """The samples of a file, a scikit-rf Network or arrays. Every row is either used or counted in a note."""
    error = FileError if isinstance(measurement, str | os.PathLike) else InputError
    with np.errstate(all="ignore"):
        name, network = network_of(measurement)
        printed = network.frequency
        if not (np.isfinite(printed) & (printed >= 0)).all():
            raise error(f"{name} has frequencies that are negative or not finite. Export it again.")
        _require_enough(name, len(printed), error)
        index, port_notes = choose_port(network, name, port)
        impedance = impedance_at(network, index)
        usable = np.isfinite(impedance) & (printed > 0)

        grid = _likeliest_grid(network, _reflection(impedance), usable)
        if delay:
            impedance = at_far_end(impedance, grid.frequency, network.reference[:, index].real, delay)
        rounding, shared = _rounding(network, index)

    distinct, first, repeats = np.unique(grid.frequency[usable], return_index=True, return_counts=True)
    _require_enough(name, len(distinct), error)
    if (repeats > 1).mean() > 0.5:
        raise error(
            f"{name} lists most of its frequencies more than once. Export one sweep at a time, with all digits "
            "of the frequency."
        )
    rows = np.flatnonzero(usable)[first]
    reflection = _merged(grid.frequency[usable], _reflection(impedance[usable]))[1]
    is_rounded = not np.array_equal(grid.frequency, printed)
    samples = Trace(distinct, reflection, rounding[:, rows], shared[:, rows], grid.jitter[rows], is_rounded)
    notes = [*network.notes, *port_notes, *_row_notes(printed, usable, repeats), *_grid_notes(printed, grid)]
    return Measurement(name, samples, grid.step_error[rows], notes)


def _require_enough(name: str, count: int, error: type[Exception]) -> None:
    if count < FEWEST:
        raise error(
            f"{name} has {count} usable frequencies, and a derivative with its error needs {FEWEST}. "
            "Export a sweep with more."
        )


def _reflection(impedance: np.ndarray) -> np.ndarray:
    """An analyzer's noise is even in the reflection coefficient, so that is what is smoothed."""
    with np.errstate(all="ignore"):
        reflection = reflection_of(impedance)
    return np.where(np.abs(reflection) < 1e100, reflection, 0)


def _merged(frequency: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct frequencies and the mean value at each. The segments of a sweep often share their ends."""
    distinct, inverse, repeats = np.unique(frequency, return_inverse=True, return_counts=True)
    mean = np.zeros(len(distinct), complex)
    np.add.at(mean, inverse, values / repeats[inverse])
    return distinct, mean


def _rounding(network: Network, index: int) -> tuple[np.ndarray, np.ndarray]:
    """What the rounding of each printed column does to the reflection, and how many rows share its error."""
    reflection = _reflection(impedance_at(network, index))

    def effect(change: np.ndarray) -> np.ndarray:
        return np.abs(reflection_of(impedance_at(nudged(network, index, change), index)) - reflection)

    return rounding_of(network.matrix[:, index, index], effect)


def _likeliest_grid(network: Network, reflection: np.ndarray, usable: np.ndarray) -> Grid:
    """The frequencies as their printed digits suggest them, unless the reflection is clearly smoother over others.

    The others are the frequencies as they stand, which may have been chosen round, and the sweep behind digits
    that a program has padded with zeros.
    """
    printed = network.frequency
    padded = restored(printed, place_of(printed))
    best = as_printed(printed) if network.place is None else restored(printed, network.place)

    def roughness(grid: Grid) -> float:
        distinct, mean = _merged(grid.frequency[usable], reflection[usable])
        # Averaging many rows would smooth their noise, and so favor digits that are too few to tell rows apart.
        return misfit(distinct, mean) if len(distinct) >= max(FEWEST, 0.75 * usable.sum()) else np.inf

    clearly = 1 + 2 / np.sqrt(len(printed))
    for other in (as_printed(printed), padded):
        if not np.array_equal(other.frequency, best.frequency) and clearly * roughness(other) < roughness(best):
            best = other
    if not np.array_equal(best.frequency, printed):
        return best
    # Whether rows outside any sweep were rounded shows in the fit, so their jitter is passed on.
    return replace(best, jitter=np.maximum(best.jitter, padded.jitter))


def _row_notes(printed: np.ndarray, usable: np.ndarray, repeats: np.ndarray) -> list[str]:
    notes = []
    if (printed == 0).any():
        notes.append("Left out the frequency 0, which has no Q.")
    if lost := np.count_nonzero(~usable & (printed > 0)):
        notes.append(f"Left out {lost} of {len(printed)} frequencies, at which the impedance is missing or not finite.")
    if repeated := np.count_nonzero(repeats > 1):
        notes.append(f"Averaged the rows at {repeated} of {len(repeats)} frequencies, which are listed more than once.")
    return notes


def _grid_notes(printed: np.ndarray, grid: Grid) -> list[str]:
    shift = np.abs(grid.frequency - printed).max()
    if shift <= _NOTABLE_SHIFT * np.median(np.abs(np.diff(grid.frequency))):
        return []
    return [
        "The frequencies have too few digits for their step. They were taken to be evenly stepped, which moves "
        f"them by up to {format_frequency(float(f'{shift:.2g}'))}."
    ]
