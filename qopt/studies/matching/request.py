"""The bands that an antenna is to cover, and the network that it may have."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.inputs import checks
from qopt.inputs.units import format_frequency
from qopt.messages import progress
from qopt.messages.text import Note
from qopt.studies.matching.ladder import Ladder
from qopt.studies.matching.search import EXHAUSTIVE, MOST_PARTS, best_ladder
from qopt.studies.matching.stock import largest_coil

Band = tuple[float, float]

_POINTS = 41
"""The frequencies that a band gets, unless it has enough."""
_FEWEST_STEPS = 15
"""It has enough if no step is wider than this part of it."""
_SAME = 1e-11
"""Frequencies that differ by a smaller share are one."""


def in_bands(frequency: np.ndarray, *bands: Band) -> np.ndarray:
    inside = [(frequency >= low * (1 - _SAME)) & (frequency <= high * (1 + _SAME)) for low, high in bands]
    return np.any(inside, axis=0)


@dataclass(frozen=True)
class Request:
    """What `band`, `match` and `component_q` ask for."""

    bands: tuple[Band, ...] = ()
    most: int | None = None
    """The most parts of the network; None if none is wanted."""
    component_q: float = np.inf

    @classmethod
    def of(cls, band: Any, match: Any, component_q: Any) -> "Request":
        if match is None and component_q is not None:
            raise InputError("A component Q belongs to a matching network. Add the number of its parts: --match 3.")
        if band is None:
            if match is not None:
                raise InputError("A matching network needs the band that it is for. Add one: --band 2.4GHz:2.48GHz.")
            return cls()
        # These load the whole study of bands, which a plain sweep can do without.
        from qopt.studies.band.efficiency import DEFAULT_COMPONENT_Q
        from qopt.studies.band.request import bands_from

        return cls(
            tuple(dict.fromkeys(bands_from(band))),
            None if match is None else checks.whole("match", match, 0, MOST_PARTS),
            DEFAULT_COMPONENT_Q if component_q is None else checks.positive("component_q", component_q),
        )

    def filled(self, frequency: np.ndarray) -> np.ndarray:
        """These frequencies with the edges of each band, and with more inside it if they are too few."""
        for low, high in self.bands:
            steps = np.diff([low, *frequency[in_bands(frequency, (low, high))], high])
            count = 2 if steps.max() < (high - low) / _FEWEST_STEPS else _POINTS
            added = [hertz for hertz in np.linspace(low, high, count) if not in_bands(frequency, (hertz, hertz)).any()]
            frequency = np.union1d(frequency, added)
        return frequency

    def ladder_for(
        self, frequency: np.ndarray, impedance: np.ndarray, efficiency: np.ndarray
    ) -> tuple[Ladder | None, list[str]]:
        """The best network at those of the frequencies that lie in the bands, and warnings."""
        if self.most is None:
            return None, []
        progress.report("Finding the matching network")
        inside = in_bands(frequency, *self.bands)
        ladder = best_ladder(frequency[inside], impedance[inside], efficiency[inside], self.most, self.component_q)
        highest = frequency[inside][-1]
        warnings = [
            f"A coil of {part.value_text} may be near or past its own resonance at {format_frequency(highest)}, which "
            "the search does not know of. Check its data sheet."
            for part in dict.fromkeys(ladder.parts)
            if part.kind == "inductor" and part.value > largest_coil(highest)
        ]
        if self.most > EXHAUSTIVE:
            warnings.append(
                Note(f"All ladders of up to {EXHAUSTIVE} parts were tried, but of longer ones only the promising.")
            )
        return ladder, warnings
