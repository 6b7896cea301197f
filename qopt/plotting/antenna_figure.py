"""The plot of a fed antenna."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.inputs.units import format_frequency
from qopt.plotting.antenna_summary import antenna_title
from qopt.plotting.charts import logarithmic
from qopt.plotting.figures import label, new_figure
from qopt.plotting.matching import chain, gaps_in, hertz, reflection_axes, smith_chart
from qopt.studies.antenna import Antenna
from qopt.studies.matching import Ladder
from qopt.studies.matching.reflection import decibels, reflection_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN, _MATCHED, _MEASURED = "C0", "C2", "0.15"
_MARGINS = {"left": 0.07, "right": 0.985, "bottom": 0.07, "top": 0.89, "wspace": 0.26, "hspace": 0.24}
_OTHERS = "C1", "C4", "C5", "C6", "C8", "C9"


@dataclass(frozen=True)
class _Curves:
    """Draws values at some frequencies."""

    frequency: np.ndarray
    unit: float

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.insert(values, gaps_in(self.frequency), np.nan)

    @property
    def style(self) -> dict[str, Any]:
        return {"marker": "o" if len(self.frequency) < 15 else "", "markersize": 3.5}

    def plot(self, axes: Any, values: np.ndarray, name: str, colour: str, dashes: str = "-") -> None:
        x = self.broken(self.frequency / self.unit)
        axes.plot(x, self.broken(values), dashes, color=colour, label=label(name), **self.style)

    def reflection(self, levels: Any, smith: Any, impedance: np.ndarray, name: str, colour: str, dashes: str) -> None:
        gamma = reflection_of(impedance)
        self.plot(levels, decibels(gamma), name, colour, dashes)
        smith.plot(self.broken(gamma.real), self.broken(gamma.imag), dashes, color=colour, **self.style)


def antenna_figure(antenna: Antenna) -> "Figure":
    figure = new_figure(12, 7.2)
    figure.set_layout_engine(None)  # Fixed margins save drawing it twice.
    panels = figure.subplot_mosaic("SSC;ZEQ", height_ratios=(1.25, 1), gridspec_kw=_MARGINS)
    name = format_frequency(antenna.frequency[-1]).split()[1]
    curves = _Curves(antenna.frequency, 1e3 ** ["Hz", "kHz", "MHz", "GHz", "THz"].index(name))

    _reflections(panels["S"], panels["C"], antenna, curves)
    _impedances(panels["Z"], antenna, curves)
    _efficiencies(panels["E"], antenna, curves)
    _q(panels["Q"], antenna, curves)
    bands = [np.array(band["band"]) / curves.unit for band in antenna.bands]
    for axes in (panels[key] for key in "SZEQ"):
        for edges in bands:
            axes.axvspan(*edges, color="0.5", alpha=0.1, linewidth=0)
        if 20 * antenna.frequency[0] < antenna.frequency[-1]:
            axes.set_xscale("log")
        else:
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=9 if axes is panels["S"] else 5)
        axes.set_xlabel(f"frequency ({name})")
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.legend(frameon=False, fontsize=9)
    title = antenna_title(antenna) + ("" if antenna.bound_of is None else f"\nthe bound is that of {antenna.bound_of}")
    figure.suptitle("\n".join(map(label, title.split("\n", 1))), size=11, wrap=True)
    return figure


def _reflections(levels: Any, smith: Any, antenna: Antenna, curves: _Curves) -> None:
    smith_chart(smith)
    curves.reflection(levels, smith, antenna.impedance, "S11", _OWN, "-")
    for port, colour in zip(range(1, len(antenna.ports)), _OTHERS, strict=False):
        curves.plot(levels, decibels(antenna.scattering[:, port, port]), f"S{port + 1}{port + 1}", colour, "-.")
        curves.plot(levels, decibels(antenna.scattering[:, port, 0]), f"S{port + 1}1", colour)
    if antenna.match is not None and antenna.match.parts:
        matched = antenna.match.impedance(antenna.frequency, antenna.impedance)
        curves.reflection(levels, smith, matched, "S11 with the match", _MATCHED, "-")
        levels.set_title(chain(antenna.match.to_dict()), size=9)
    if (measured := antenna.measured) is not None:
        theirs = _Curves(measured.frequency, curves.unit)
        theirs.reflection(levels, smith, measured.impedance, f"S11 of {measured.name}", _MEASURED, "--")
        if measured.coupling is not None and len(antenna.ports) > 1:
            theirs.plot(levels, decibels(measured.coupling), f"S21 of {measured.name}", _MEASURED, ":")
    reflection_axes(levels)

    ends = {0: "o", len(antenna.frequency) - 1: "s"}
    for index, marker in ends.items():
        gamma = reflection_of(antenna.impedance[index])
        smith.plot(gamma.real, gamma.imag, marker, color=_OWN, markersize=5, label=hertz(antenna.frequency[index]))
    smith.legend(frameon=False, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, 0.01), ncols=2)


def _impedances(axes: Any, antenna: Antenna, curves: _Curves) -> None:
    curves.plot(axes, antenna.resistance, "resistance", _OWN)
    curves.plot(axes, antenna.reactance, "reactance", "C4")
    if (measured := antenna.measured) is not None:
        axes.set_ylim(axes.get_ylim())  # Far from a match, noise makes a measured impedance wild.
        theirs = _Curves(measured.frequency, curves.unit)
        theirs.plot(axes, measured.impedance.real, "measured", _OWN, "--")
        theirs.plot(axes, measured.impedance.imag, "", "C4", "--")
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.set_ylabel("impedance (ohm)")


def _efficiencies(axes: Any, antenna: Antenna, curves: _Curves) -> None:
    curves.plot(axes, 100 * antenna.efficiency, "radiation", "C1")
    unmatched = Ladder().total_efficiency(antenna.frequency, antenna.impedance, antenna.efficiency)
    curves.plot(axes, 100 * unmatched, "total", _OWN)
    if antenna.match is not None and antenna.match.parts:
        curves.plot(axes, 100 * antenna.total_efficiency, "total with the match", _MATCHED)
    axes.set(ylabel="efficiency (%)", ylim=(0, 103))


def _q(axes: Any, antenna: Antenna, curves: _Curves) -> None:
    curves.plot(axes, antenna.q, "from the stored energies", "C1")
    curves.plot(axes, antenna.q_z, "from the impedance", "C3", "--")
    if antenna.q_bound is not None and antenna.bound_of is not None:
        name = "bound × efficiency" if (antenna.efficiency < 1).any() else "bound"
        curves.plot(axes, antenna.q_bound * antenna.efficiency, name, _OWN)
    logarithmic(axes, "Q")
