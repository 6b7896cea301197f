"""The parts that a search may take, and many ladders of them at once."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qopt.studies.matching.ladder import Connection, Kind, Part, Wave

_E24 = 10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91


def _series(lowest: int, highest: int) -> list[float]:
    """The E24 values between two powers of ten."""
    return [float(f"{digits}e{power - 1}") for power in range(lowest, highest) for digits in _E24] + [10.0**highest]


VALUES: dict[Kind, list[float]] = {"inductor": _series(-9, -4), "capacitor": _series(-13, -7)}
"""1 nH to 100 µH, and 0.1 pF to 100 nF."""

_OWN_CAPACITANCE = 0.1e-12
"""Of a chip coil with its pads, roughly, in farads."""

_CONNECTIONS: tuple[Connection, ...] = "series", "shunt"
TYPES = [Part(connection, kind, 1.0) for connection, kind in product(_CONNECTIONS, VALUES)]
"""A part's immittance is that of its type times its weight, which is L, 1/C, 1/L or C."""
IN_SERIES = np.array([part.connection == "series" for part in TYPES])


def _weight(part: Part) -> float:
    return part.value if part.rises else 1 / part.value


_BY_TYPE = [sorted((part._replace(value=value) for value in VALUES[part.kind]), key=_weight) for part in TYPES]
PARTS = [part for parts in _BY_TYPE for part in parts]
"""By type, and then by rising weight. A search knows a part by its place in this list."""
WEIGHTS = np.array([_weight(part) for part in PARTS])
TYPE_OF = np.repeat(np.arange(len(TYPES)), [len(parts) for parts in _BY_TYPE])
STARTS = np.searchsorted(TYPE_OF, np.arange(len(TYPES) + 1))
"""Where the parts of each type begin, and where the last end."""


def largest_coil(frequency: float) -> float:
    """In henries. A larger chip coil may resonate with its own capacitance below this frequency."""
    return 1 / ((2 * np.pi * frequency) ** 2 * _OWN_CAPACITANCE)


def first_from(type_: int, weight: np.ndarray) -> np.ndarray:
    """The first part of a type that has this weight or more. If none has, that is where the type ends."""
    return STARTS[type_] + np.searchsorted(WEIGHTS[STARTS[type_] : STARTS[type_ + 1]], weight)


@dataclass(frozen=True)
class Load:
    """An antenna at the frequencies that count, with what each type of part does at them."""

    antenna: Wave
    """(frequencies,)"""
    immittances: np.ndarray
    """(frequencies, types) at a weight of 1."""
    starts: np.ndarray
    """(types,) the first part of each that may be used."""

    @classmethod
    def of(cls, frequency: np.ndarray, antenna: Wave, component_q: float) -> "Load":
        """A search would trim with huge shunt coils, of which a real one is a capacitor. So those are left out."""
        starts, coils = STARTS[:-1].copy(), TYPES.index(Part("shunt", "inductor", 1.0))
        starts[coils] = min(int(first_from(coils, np.array(1 / largest_coil(frequency.max())))), STARTS[coils + 1] - 1)
        return cls(antenna, np.column_stack([part.immittance(frequency, component_q) for part in TYPES]), starts)

    @property
    def usable(self) -> np.ndarray:
        return np.flatnonzero(np.arange(len(PARTS)) >= self.starts[TYPE_OF])

    def at(self, indices: list[int] | np.ndarray) -> "Load":
        """At some of its frequencies."""
        antenna = Wave(self.antenna.volts[indices], self.antenna.amperes[indices])
        return Load(antenna, self.immittances[indices], self.starts)

    def behind(self, types: np.ndarray, weights: np.ndarray) -> Wave:
        """(frequencies, ladders) at the source's end of (ladders, parts), which are listed from the antenna on."""
        wave = Wave(*(np.broadcast_to(values[:, None], (len(values), len(types))) for values in self.antenna))
        for type_, weight in zip(types.T, weights.T, strict=True):
            wave = wave.through(self.immittances[:, type_] * weight, IN_SERIES[type_])
        return wave

    def behind_parts(self, ladders: np.ndarray) -> Wave:
        """The same for ladders of standard parts."""
        return self.behind(TYPE_OF[ladders], WEIGHTS[ladders])
