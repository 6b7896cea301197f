"""A match in words and in pictures, for solved and for measured antennas."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qopt.inputs.units import format_frequency
from qopt.studies.matching.reflection import LEVELS, REFERENCE, reflection_of

_ROUGH = 0.25
"""From this error of the model of one resonance, a limit is called a hint."""
_LISTED = 3
_GAP, _NARROWEST_GAP = 10, 0.05
"""A step lies between two bands if it is so many times wider than those beside it, and this share of the frequency."""


def hertz(frequency: float) -> str:
    return format_frequency(float(f"{frequency:.4g}"))


def percent(share: float) -> str:
    """Three digits, which do not round a loss away."""
    return f"{min(100 * share, 99.9) if share < 1 - 1e-6 else 100:.3g}%"


def ohms(resistance: float, reactance: float) -> str:
    return f"{resistance:.3g} {'-' if reactance < 0 else '+'} j{abs(reactance):.1f}"


def best_match_text(best: dict[str, Any]) -> str:
    text = f"{best['s11_db']:.1f} dB at {hertz(best['frequency'])}"
    return text + ("" if best["resistance"] is None else f", {ohms(best['resistance'], best['reactance'])} ohm")


def bandwidths_text(bandwidths: Iterable[dict[str, Any]], level: int) -> str:
    """Those at one level, or the widest if there are many."""
    bands = [band for band in bandwidths if band["level_db"] == level]
    widest = sorted(bands, key=lambda band: band["low"] / band["high"])[:_LISTED]
    texts = [_bandwidth_text(band) for band in bands if band in widest]
    return "; ".join(texts + [f"{len(bands) - _LISTED} narrower ones"] * (len(bands) > _LISTED)) or "none in the sweep"


def _bandwidth_text(band: dict[str, Any]) -> str:
    low, high = band["low"], band["high"]
    if low == high:
        return f"at {hertz(low)}, with edges unknown"
    width = f"{format_frequency(float(f'{high - low:.3g}'))}, {percent((high - low) / np.sqrt(low * high))}"
    ends = " and ".join(side for side, key in (("below", "low_open"), ("above", "high_open")) if band[key])
    return f"{hertz(low)} to {hertz(high)} ({width}{f' or more: runs off the sweep {ends}' if ends else ''})"


def chain(match: dict[str, Any]) -> str:
    return " > ".join(["source", *(f"{part['connection']} {part['text']}" for part in match["parts"]), "antenna"])


def match_rows(match: dict[str, Any] | None, bands: list[dict[str, Any]]) -> list[list[str]]:
    """The parts, and for each band its worst case and its limits."""
    rows = []
    if match is not None:
        of_parts = f" (E24, Q = {match['component_q']:g})" if match["parts"] else " (no parts)"
        rows.append(["match", chain(match) + of_parts])
    for band in bands:
        worst = f"total efficiency {percent(band['total_efficiency'])}"
        if match is None:
            worst += f", S11 {band['s11_db']:.1f} dB"
        else:
            worst += f" ({percent(band['unmatched_total_efficiency'])} unmatched), S11 {band['matched_s11_db']:.1f} dB"
            worst += f", {percent(1 - band['match_efficiency'])} lost in the parts" if match["parts"] else ""
        rows.append(["band", f"{' to '.join(map(format_frequency, band['band']))}, at worst: {worst}"])
        own, limit = band["own_limit"], band["limit"]
        of_own = f"its own Q of {own['q']:.3g}, radiating {percent(own['efficiency'])}"
        rows.append(["  this antenna", _limit_text(of_own, own, band["total_efficiency"])])
        if limit is not None:
            of_bound = f"the bound Q of {limit['q']:.3g}, without loss"
            rows.append(["  any antenna", _limit_text(of_bound, limit, band["total_efficiency"])])
    return rows


def _limit_text(source: str, limit: dict[str, Any], reached: float) -> str:
    one, two, most = (percent(limit["total_efficiency"][matching]) for matching in ("1", "2", "fano"))
    is_poor = limit["model_error"] >= _ROUGH or reached > limit["total_efficiency"]["fano"]
    hint = " (a hint only)" if is_poor else ""
    return f"{source}: at most {one} with one resonator, {two} with two, {most} with any network{hint}"


def gaps_in(frequency: np.ndarray) -> np.ndarray:
    """The indices at which another band begins, after a step that no line should cross."""
    steps = np.diff(np.log(frequency))
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1])) if len(steps) > 2 else np.inf
    return np.flatnonzero((steps > _GAP * beside) & (steps > _NARROWEST_GAP)) + 1


def reflection_axes(axes: Any) -> None:
    """The levels and the limits of a plot of S11. Call it once the curves are drawn."""
    lowest = axes.dataLim.y0
    for level in LEVELS:
        axes.axhline(level, color="0.4", linewidth=0.7, linestyle=":")
    axes.set(ylabel="S (dB)", ylim=(max(min(1.05 * lowest, -12), -45), 0.5))
    axes.grid(alpha=0.25, linewidth=0.5)


def smith_chart(axes: Any) -> None:
    """The circles of constant resistance and reactance in the plane of Γ, and that of -10 dB."""
    along = np.tan(np.linspace(-1, 1, 201)[1:-1] * np.pi / 2)
    for value in REFERENCE * np.array([0.2, 0.5, 1, 2, 5]):
        scaled = (REFERENCE + value) * along
        for impedance in (value + 1j * scaled, abs(scaled) + 1j * value, abs(scaled) - 1j * value):
            gamma = reflection_of(impedance)
            axes.plot(gamma.real, gamma.imag, color="0.85", linewidth=0.6, zorder=0)
        for place, text in ((value, f"{value:g}"), (1j * value, f"j{value:g}"), (-1j * value, f"-j{value:g}")):
            at = complex(reflection_of(np.array(place))) * (1.11 if place.imag else 1) - (0 if place.imag else 0.05j)
            axes.text(at.real, at.imag, text, size=7, color="0.45", ha="center", va="center", zorder=1)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    for radius, style in ((1, "-"), (10 ** (LEVELS[0] / 20), ":")):
        axes.plot(radius * circle.real, radius * circle.imag, style, color="0.4", linewidth=0.7)
    axes.plot([-1, 1], [0, 0], color="0.85", linewidth=0.6, zorder=0)
    axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.16, 1.16))
    axes.set_axis_off()
