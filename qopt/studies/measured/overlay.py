"""A measurement, to be laid over a solved antenna."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.messages.text import Note
from qopt.studies.matching.reflection import REFERENCE, Reflection
from qopt.studies.measured.impedance import span
from qopt.studies.measured.network import choose_port, impedance_at, scattering
from qopt.studies.measured.sources import network_of

_BEYOND = 0.1
"""A measurement is kept so far beyond the solved frequencies, as a share of them, since its resonance may lie there."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """The first port of a measurement, as it was measured, near the frequencies that were solved."""

    name: str
    frequency: np.ndarray
    impedance: np.ndarray
    coupling: np.ndarray | None
    """S21, if that was measured at 50 Ω."""
    notes: list[str]

    @classmethod
    def of(cls, measurement: Any, solved: np.ndarray) -> "Overlay":
        with np.errstate(all="ignore"):
            name, network = network_of(measurement)
            ports = network.matrix.shape[1]
            _, notes = choose_port(network, name, 1)
            frequency, impedance = network.frequency, impedance_at(network, 0)
            has_coupling = ports > 1 and (network.reference == REFERENCE).all()
            coupling = scattering(network)[:, 1, 0] if has_coupling else None
        usable = np.isfinite(frequency) & (frequency > 0) & np.isfinite(impedance) & (impedance != -REFERENCE)
        near = usable & (frequency >= solved[0] * (1 - _BEYOND)) & (frequency <= solved[-1] * (1 + _BEYOND))
        if not near.any():
            has = f"was measured {span(frequency[usable])}" if usable.any() else "holds no impedance"
            raise InputError(
                f"{name} {has}, and the antenna is solved {span(solved)}. Give a measurement at those frequencies."
            )
        rows = np.flatnonzero(near)[np.unique(frequency[near], return_index=True)[1]]
        notes = [*network.notes, *map(Note, notes)]
        if ports > 1:
            notes.append(Note(f"Port 1 of {name} is set against the antenna's first port."))
        if left_out := np.count_nonzero(~usable) + np.count_nonzero(near) - len(rows):
            notes.append(Note(f"Left out {left_out} rows of {name}, which have no impedance or repeat a frequency."))
        return cls(name, frequency[rows], impedance[rows], None if coupling is None else coupling[rows], notes)

    def to_dict(self) -> dict[str, Any]:
        curve = Reflection.of(self.frequency, self.impedance)
        return {"name": self.name, "best_match": curve.best_match(), "bandwidths": curve.bandwidths()}
