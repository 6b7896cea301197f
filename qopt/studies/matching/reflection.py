"""The reflection of a port at 50 Ω over frequency: its best match, and the bands in which it is below a level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

REFERENCE = 50.0
"""The reference impedance in ohms, unless a file names another."""

LEVELS = -10, -6
"""In dB: the usual limits of S11."""

_FLOOR = 1e-15
"""A wave that is weaker than this is rounding."""
_TOTAL = 1e-9
"""A reflection that is nearer than this to 1 has lost the resistance to rounding."""
_STEPS = 64
"""The points of the curve from one frequency to the next."""
_BENT = 0.2
"""A cubic follows Γ to about 0.002 if the tangent at either end of a step misses the other end by less than this."""
_WIDEST = 1.4
"""Between frequencies that differ by a larger factor, a whole resonance may hide."""


def reflection_of(impedance: np.ndarray, reference: np.ndarray | float = REFERENCE) -> np.ndarray:
    return (impedance - reference) / (impedance + reference)


def decibels(wave: np.ndarray | float) -> np.ndarray:
    """20 log |S|, and -300 for nothing."""
    return 20 * np.log10(np.maximum(np.abs(wave), _FLOOR))


@dataclass(frozen=True)
class Reflection:
    """Γ on pieces of curve. A piece ends where the frequencies lie too far apart to tell what is between them."""

    pieces: list[tuple[np.ndarray, np.ndarray]]
    """The frequencies and Γ of each, finely stepped."""

    @classmethod
    def of(cls, frequency: np.ndarray, impedance: np.ndarray, slope: np.ndarray | None = None) -> "Reflection":
        """From Z and ω dZ/dω at rising frequencies. Without that slope, the neighbours give it."""
        gamma, steps = reflection_of(impedance), np.diff(frequency)
        if slope is not None:
            tangent = 2 * REFERENCE / (impedance + REFERENCE) ** 2 * slope / frequency
        else:
            tangent = np.gradient(gamma, frequency) if len(steps) else 0 * gamma
        chord = np.diff(gamma)
        first, second = steps * tangent[:-1] - chord, steps * tangent[1:] - chord
        is_known = (np.maximum(abs(first), abs(second)) < _BENT) & (frequency[1:] < _WIDEST * frequency[:-1])

        # Hermite's cubic, as the chord and its bend.
        t = np.arange(_STEPS)[:, None] / _STEPS
        fine = frequency[:-1] + t * steps, gamma[:-1] + t * chord + t * (1 - t) * ((1 - t) * first - t * second)
        pieces = []
        for run in np.split(np.arange(len(frequency)), np.flatnonzero(~is_known) + 1):
            between = (values[:, run[:-1]].T.ravel() for values in fine)
            pieces.append((np.append(next(between), frequency[run[-1]]), np.append(next(between), gamma[run[-1]])))
        return cls(pieces)

    def best_match(self) -> dict[str, Any]:
        """Where |Γ| is least. `open` says that the curve ends there, so that a better match may lie beyond."""
        frequency, gamma = min(self.pieces, key=lambda piece: np.abs(piece[1]).min())
        best = int(np.abs(gamma).argmin())
        is_total = abs(gamma[best]) > 1 - _TOTAL
        impedance = None if is_total else REFERENCE * (1 + gamma[best]) / (1 - gamma[best])
        return {
            "frequency": float(frequency[best]),
            "s11_db": float(decibels(gamma[best])),
            "resistance": None if impedance is None else float(impedance.real),
            "reactance": None if impedance is None else float(impedance.imag),
            "open": best in (0, len(gamma) - 1),
        }

    def bandwidths(self) -> list[dict[str, Any]]:
        """Each band in which S11 is below one of the levels. At an open edge the curve ends, and not the band."""
        return [band for level in LEVELS for piece in self.pieces for band in _below(level, *piece)]


def _below(level: int, frequency: np.ndarray, gamma: np.ndarray) -> list[dict[str, Any]]:
    excess = np.abs(gamma) - 10 ** (level / 20)

    def edge(after: int) -> float:
        """Where the level is crossed, in front of this index."""
        if after in (0, len(excess)):
            return float(frequency[min(after, len(excess) - 1)])
        share = excess[after - 1] / (excess[after - 1] - excess[after])
        return float(frequency[after - 1] + share * (frequency[after] - frequency[after - 1]))

    runs = np.flatnonzero(np.diff(excess <= 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [
        {"level_db": level, "low": edge(a), "high": edge(b), "low_open": a == 0, "high_open": b == len(excess)}
        for a, b in runs
    ]
