"""Network parameters over frequency, and the impedance that they give at one port."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from qopt.errors import InputError
from qopt.files.content import tidied
from qopt.inputs import checks

Parameter = Literal["s", "y", "z", "g", "h"]

Form = Literal["ri", "ma", "db"]
"""Touchstone's forms of a complex number: its two parts, or its magnitude, plain or in dB, and its angle in degrees."""

_NOTABLE_LEAK = 0.02
_DRIVEN_BY_CURRENT = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
"""For each kind of parameter, 1 at the ports whose current is given and -1 at those whose voltage is."""


@dataclass(frozen=True, eq=False)
class Network:
    """What a measurement holds, in the order of its rows."""

    frequency: np.ndarray
    """(rows,) in Hz."""
    matrix: np.ndarray
    """(rows, ports, ports) parameters as they were given."""
    reference: np.ndarray
    """(rows, ports) reference impedances in ohms."""
    parameter: Parameter = "s"
    normalized: bool = False
    """Whether impedances and admittances are in units of the reference, and not in ohms and siemens."""
    power_waves: bool = True
    """Whether S refers to power waves, which differ from traveling waves if the reference is complex."""
    place: np.ndarray | None = None
    """(rows,) the place value in Hz of each frequency's last printed digit, if it is known."""
    notes: list[str] = field(default_factory=list)
    port_names: dict[int, str] = field(default_factory=dict)
    """By index, what a table calls each port that it does not number from 1."""


def complex_of(first: np.ndarray, second: np.ndarray, form: Form) -> np.ndarray:
    """Complex numbers from pairs of real ones."""
    if form == "ri":
        return first + 1j * second
    magnitude = 10 ** (first / 20) if form == "db" else first
    return magnitude * np.exp(1j * np.radians(second))


def scattering(network: Network) -> np.ndarray:
    """(rows, ports, ports) S parameters, which are NaN in rows that have none."""
    if network.parameter == "s":
        return network.matrix
    ports = network.matrix.shape[1]
    sign = np.resize(_DRIVEN_BY_CURRENT[network.parameter], ports)
    matrix, identity = network.matrix, np.eye(ports)
    if not network.normalized:
        scale = network.reference.real ** (-sign / 2)
        matrix = scale[:, :, None] * matrix * scale[:, None, :]
    determinant = np.linalg.det(matrix + identity)
    regular = np.isfinite(determinant) & (determinant != 0)
    result = np.full(matrix.shape, np.nan, complex)
    result[regular] = sign[:, None] * np.linalg.solve(matrix[regular] + identity, matrix[regular] - identity)
    return result


def impedance_at(network: Network, index: int) -> np.ndarray:
    """The impedance of one port while the others end in their reference impedances."""
    reference = network.reference[:, index]
    if network.parameter == "z" and network.matrix.shape[1] == 1:
        return network.matrix[:, 0, 0] * (reference if network.normalized else 1)
    s = scattering(network)[:, index, index]
    matched = reference.conj() if network.power_waves else reference
    return (matched + s * reference) / (1 - s)


def nudged(network: Network, index: int, change: np.ndarray) -> Network:
    """The network with a change in the parameter of one port to itself."""
    matrix = network.matrix.astype(complex)
    matrix[:, index, index] += change
    return replace(network, matrix=matrix)


def choose_port(network: Network, name: str, port: int | None) -> tuple[int, list[str]]:
    """The index of the antenna's port, and what there is to say of it."""
    count = network.matrix.shape[1]
    measured = [index for index in range(count) if count == 1 or _varies(network.matrix[:, index, index])]
    listed = ", ".join(_port_name(network, index) for index in measured)
    if not measured:
        raise InputError(f"No port of {name} was measured: each reflection is one constant. Export the sweep again.")
    if port is None and len(measured) > 1:
        choice = f"from 1 to {count}" if len(measured) == count and not network.port_names else f"one of {listed}"
        raise InputError(f"{name} has {count} ports. Choose the antenna's port, {choice}.")
    index = measured[0] if port is None else checks.whole("port", port, 1, count) - 1
    if index not in measured:
        raise InputError(
            f"Port {index + 1} of {name} was not measured: its reflection is the same at every frequency. "
            f"Choose port {listed}."
        )
    notes = _leak_notes(network, index)
    if port is None and count > 1:
        notes.insert(0, f"Took port {listed} as the antenna, since no other port of {name} was measured.")
    elif count > 1 and index in network.port_names:
        notes.insert(0, f"Ports count from 1 here, so the antenna is port {_port_name(network, index)}.")
    return index, notes


def _port_name(network: Network, index: int) -> str:
    own = network.port_names.get(index)
    return str(index + 1) + ("" if own is None else f" (the file's {tidied(own, 30)!r})")


def _varies(values: np.ndarray) -> bool:
    """Analyzers with one bridge fill in a constant for the reflection that they cannot measure."""
    return len(values) == 1 or len(np.unique(values[np.isfinite(values)])) > 1


def _leak_notes(network: Network, index: int) -> list[str]:
    outgoing = scattering(network)[:, :, index]
    accepted = 1 - np.abs(outgoing[:, index]) ** 2
    leaks = (np.abs(np.delete(outgoing, index, axis=1)) ** 2).sum(axis=1) / accepted
    if not (leaks > _NOTABLE_LEAK).any():
        return []
    most = min(np.nanmax(leaks), 1)
    return [f"Up to {most:.0%} of the accepted power goes into the other ports. That lowers Q as any loss does."]
