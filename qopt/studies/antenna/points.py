"""The keys of a fed antenna's points, with their long names and units."""

from itertools import product
from typing import NamedTuple

import numpy as np

from qopt.studies.matching import coverage
from qopt.studies.matching.reflection import decibels

LABELS: dict[str, tuple[str, str | None]] = {
    "resistance": ("input resistance", "ohm"),
    "reactance": ("input reactance", "ohm"),
    "q": ("Q from the stored energies", "1"),
    "q_z": ("Q from the derivative of the impedance", "1"),
    "q_e": ("Q of the electric energy", "1"),
    "q_m": ("Q of the magnetic energy", "1"),
    "efficiency": ("radiation efficiency", "1"),
    "error_estimate": ("relative error", "1"),
    "impedance_error": ("error of the impedance", "ohm"),
    "q_bound": ("minimum Q of the envelope", "1"),
    "ratio": ("q over efficiency times q_bound", "1"),
    "coupling_db": ("strongest wave from the first port to another", "dB"),
}
"""Each is an attribute of an `Antenna`."""


class Column(NamedTuple):
    values: np.ndarray | None
    """None if they were not asked for."""
    long_name: str
    unit: str | None


def columns_of(
    arrays: dict[str, np.ndarray | None], losses: dict[str, np.ndarray], scattering: np.ndarray
) -> dict[str, Column]:
    """The arrays, then the losses by their place, then the S-parameters by magnitude and phase."""
    columns = {name: Column(arrays.get(name), *labels) for name, labels in (LABELS | coverage.LABELS).items()}
    for place, shares in losses.items():
        columns[f"loss_{place}"] = Column(shares, f"share of the accepted power that goes to {place}", "1")
    ports = scattering.shape[1]
    for to, source in product(range(ports), repeat=2):
        name, wave = f"s{to + 1}{'_' * (ports > 9)}{source + 1}", scattering[:, to, source]
        columns.setdefault(f"{name}_db", Column(decibels(wave), f"magnitude of {name.upper()}", "dB"))
        columns[f"{name}_deg"] = Column(np.angle(wave, deg=True), f"phase of {name.upper()}", "degree")
    return columns
