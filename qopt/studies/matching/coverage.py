"""How well an antenna covers its bands, beside the limits that its own Q and the bound set.

One resonance with the loaded Q and the radiation efficiency η can be matched over the fractional bandwidth B to a
reflection of exp(-g(BQ)), with the g of `qopt.formulas.matching`. So its total efficiency is at most

    η (1 - exp(-2 g(BQ)))

at the worst frequency. Loss lowers Q to η times the radiation Q and so helps the match, but the product still falls.
The limit of all antennas in a shape is therefore that of η = 1 with the bound for Q, as in `qopt.band`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qopt.studies.matching.ladder import Ladder
from qopt.studies.matching.reflection import decibels, reflection_of
from qopt.studies.matching.request import Band, in_bands

LABELS: dict[str, tuple[str, str | None]] = {
    "s11_db": ("reflection of the antenna itself at 50 ohm", "dB"),
    "total_efficiency": ("radiated over available power, with the matching network if there is one", "1"),
    "unmatched_total_efficiency": ("total efficiency without the matching network", "1"),
    "matched_s11_db": ("reflection with the matching network", "dB"),
    "match_efficiency": ("share of the power into the matching network that reaches the antenna", "1"),
}


@dataclass(frozen=True)
class Driven:
    """An antenna on a source of 50 Ω, through a matching network or without one."""

    frequency: np.ndarray
    impedance: np.ndarray
    efficiency: np.ndarray
    ladder: Ladder | None

    def columns(self) -> dict[str, np.ndarray]:
        """Those of `LABELS`. The last three need a network."""
        frequency, impedance, ladder = self.frequency, self.impedance, self.ladder
        bare = Ladder().total_efficiency(frequency, impedance, self.efficiency)
        columns = {"s11_db": decibels(reflection_of(impedance)), "total_efficiency": bare}
        if ladder is None:
            return columns
        return columns | {
            "total_efficiency": ladder.total_efficiency(frequency, impedance, self.efficiency),
            "unmatched_total_efficiency": bare,
            "matched_s11_db": decibels(reflection_of(ladder.impedance(frequency, impedance))),
            "match_efficiency": ladder.efficiency(frequency, impedance),
        }

    def over(self, band: Band, q: np.ndarray, q_bound: np.ndarray | None, ka: np.ndarray) -> dict[str, Any]:
        """The worst of each column in a band, and the limits at its geometric centre. The bound may be NaN."""
        inside = in_bands(self.frequency, band)
        frequency, centre = self.frequency[inside], math.sqrt(band[0] * band[1])
        columns = {name: values[inside] for name, values in self.columns().items()}
        worst = {name: float(each.max() if name.endswith("_db") else each.min()) for name, each in columns.items()}

        def at_centre(values: np.ndarray) -> float:
            return math.exp(np.interp(math.log(centre), np.log(frequency), np.log(values[inside])))

        width, bound = (band[1] - band[0]) / centre, math.nan if q_bound is None else at_centre(q_bound)
        return {
            "band": list(band),
            **worst,
            "worst_frequency": float(frequency[columns["total_efficiency"].argmin()]),
            "limit": None if math.isnan(bound) else _limit(width, bound, 1.0, at_centre(ka)),
            "own_limit": _limit(width, at_centre(q), at_centre(self.efficiency), at_centre(ka)),
        }

    def match(self, bands: tuple[Band, ...]) -> dict[str, Any] | None:
        """The network, with its worst total efficiency in all bands."""
        if self.ladder is None:
            return None
        worst = self.columns()["total_efficiency"][in_bands(self.frequency, *bands)].min()
        return self.ladder.to_dict() | {"total_efficiency": float(worst)}


def _limit(width: float, q: float, efficiency: float, ka: float) -> dict[str, Any]:
    from qopt.formulas.matching import MATCHINGS, best_return_loss, model_error  # It loads SciPy's optimisers.

    g = {matching: best_return_loss(width * q, matching) for matching in MATCHINGS}
    return {
        "q": q,
        "efficiency": efficiency,
        "best_reflection": {matching: math.exp(-g[matching]) for matching in MATCHINGS},
        "total_efficiency": {matching: -efficiency * math.expm1(-2 * g[matching]) for matching in MATCHINGS},
        "model_error": model_error(width, q, ka),
    }
