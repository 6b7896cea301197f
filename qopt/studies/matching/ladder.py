"""A ladder of lossy coils and capacitors between a source of 50 Ω and an antenna.

A part of reactance X has the impedance |X|/Q + jX. The antenna is given the current that radiates 1 W, and voltage and
current are followed to the source:

    a part in series:   V ← V + Z I
    a part in shunt:    I ← I + V/Z

The source then needs E = V + 50 I, and could have delivered |E|²/200. So the total efficiency is 200/|E|².
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from qopt.studies.matching.reflection import REFERENCE

Connection = Literal["series", "shunt"]
Kind = Literal["inductor", "capacitor"]

_PREFIXES = {"u": 1e-6, "n": 1e-9, "p": 1e-12}


class Part(NamedTuple):
    """A coil or a capacitor, in the line or from the line to ground."""

    connection: Connection
    kind: Kind
    value: float
    """In henries or farads."""

    @property
    def value_text(self) -> str:
        """Such as "2.2 nH"."""
        prefix = next((prefix for prefix, size in _PREFIXES.items() if self.value >= size), "p")
        return f"{self.value / _PREFIXES[prefix]:.4g} {prefix}{'H' if self.kind == 'inductor' else 'F'}"

    @property
    def rises(self) -> bool:
        """Whether its immittance is in proportion to the frequency and to its value, and not to their inverses."""
        return (self.connection == "series") == (self.kind == "inductor")

    def immittance(self, frequency: np.ndarray, component_q: float) -> np.ndarray:
        """The impedance of a part in series, and the admittance of one in shunt."""
        omega = 2 * np.pi * frequency
        reactance = omega * self.value if self.kind == "inductor" else -1 / (omega * self.value)
        impedance = np.abs(reactance) / component_q + 1j * reactance
        return impedance if self.connection == "series" else 1 / impedance

    def __str__(self) -> str:
        return f"{self.connection} {self.value_text}"


class Wave(NamedTuple):
    """The RMS voltage and current at some place in a ladder, while the antenna radiates 1 W."""

    volts: np.ndarray
    amperes: np.ndarray

    @classmethod
    def at_antenna(cls, impedance: np.ndarray, efficiency: np.ndarray | float) -> "Wave":
        amperes = 1 / np.sqrt(efficiency * impedance.real) + 0j
        return cls(impedance * amperes, amperes)

    def through(self, immittance: np.ndarray, in_series: np.ndarray | bool) -> "Wave":
        """One part nearer to the source."""
        return Wave(
            self.volts + np.where(in_series, immittance, 0) * self.amperes,
            self.amperes + np.where(in_series, 0, immittance) * self.volts,
        )

    @property
    def source(self) -> np.ndarray:
        """The voltage of a source that is connected here."""
        return self.volts + REFERENCE * self.amperes

    @property
    def total_efficiency(self) -> np.ndarray:
        source = self.source
        return 4 * REFERENCE / (source.real**2 + source.imag**2)


@dataclass(frozen=True)
class Ladder:
    """A matching network. With no parts, it connects the source to the antenna."""

    parts: tuple[Part, ...] = ()
    """From the source to the antenna."""
    component_q: float = np.inf
    """The Q of every part, at every frequency."""

    def _at_source(self, frequency: np.ndarray, impedance: np.ndarray, efficiency: np.ndarray | float) -> Wave:
        wave = Wave.at_antenna(impedance, efficiency)
        for part in reversed(self.parts):
            wave = wave.through(part.immittance(frequency, self.component_q), part.connection == "series")
        return wave

    def impedance(self, frequency: np.ndarray, antenna: np.ndarray) -> np.ndarray:
        """What the source sees, in ohms, if the antenna has this impedance."""
        volts, amperes = self._at_source(frequency, antenna, 1.0)
        return volts / amperes

    def efficiency(self, frequency: np.ndarray, antenna: np.ndarray) -> np.ndarray:
        """The power that reaches the antenna over that which enters the ladder."""
        volts, amperes = self._at_source(frequency, antenna, 1.0)
        return np.minimum(1 / (volts * amperes.conj()).real, 1)

    def total_efficiency(
        self, frequency: np.ndarray, impedance: np.ndarray, efficiency: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The radiated power over that which the source has available."""
        return self._at_source(frequency, impedance, efficiency).total_efficiency

    def to_dict(self) -> dict[str, Any]:
        parts = [part._asdict() | {"text": part.value_text} for part in self.parts]
        return {"parts": parts, "component_q": self.component_q}

    def __str__(self) -> str:
        return ", ".join(map(str, self.parts)) or "no parts"
