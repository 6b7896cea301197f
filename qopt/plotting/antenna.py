"""The table and the plot of a fed antenna."""

from typing import TYPE_CHECKING

import numpy as np

from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.plotting.charts import abscissa, logarithmic
from qopt.plotting.currents import currents_figure, pattern_figure
from qopt.plotting.figures import label, new_figure
from qopt.plotting.views import columns, html, listing, with_remarks
from qopt.studies.antenna import Antenna

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def antenna_title(antenna: Antenna) -> str:
    resonances = ", ".join(format_frequency(float(f"{hertz:.4g}")) for hertz in antenna.resonances)
    return f"{antenna.shape}, fed at {antenna.feed}" + (f", resonant at {resonances}" if resonances else "")


def antenna_rows(antenna: Antenna) -> list[list[str]]:
    """A heading and one row for each frequency. Columns that say nothing are left out."""

    def texts(values: np.ndarray | None, form: str) -> list[str] | None:
        if values is None or np.isnan(values).all():
            return None
        return ["none" if np.isnan(value) else format(value, form) for value in values]

    table = {
        "frequency": [format_frequency(hertz) for hertz in antenna.frequency],
        "ka": texts(antenna.ka, ".3g"),
        "R (ohm)": texts(antenna.resistance, ".4g"),
        "X (ohm)": texts(antenna.reactance, ".4g"),
        "Q": texts(antenna.q, ".4g"),
        "Q_Z": texts(antenna.q_z, ".4g"),
        "efficiency": texts(100 * antenna.efficiency, ".3g") if (antenna.efficiency < 1).any() else None,
        "error": texts(antenna.error_estimate, ".2%"),
        "bound": texts(antenna.q_bound, ".4g"),
        "ratio": texts(antenna.ratio, ".3g"),
    }
    table["efficiency"] = table["efficiency"] and [f"{text}%" for text in table["efficiency"]]
    return [list(row) for row in zip(*([name, *cells] for name, cells in table.items() if cells), strict=True)]


@display.figure.register(Antenna)
def antenna_figure(antenna: Antenna) -> "Figure":
    figure = new_figure(10.5, 4)
    left, right = figure.subplots(1, 2)
    coordinate = antenna.to_dataset()["frequency"]
    x, marker = abscissa(left, coordinate), "o" if len(coordinate) < 30 else ""
    abscissa(right, coordinate)
    for values, name, colour in ((antenna.resistance, "resistance", "C2"), (antenna.reactance, "reactance", "C4")):
        left.plot(x, values, marker=marker, markersize=3.5, color=colour, label=name)
    left.axhline(0, color="0.3", linewidth=0.8)
    left.set_ylabel("impedance (ohm)")
    left.grid(alpha=0.25, linewidth=0.5)

    right.plot(x, antenna.q, marker=marker, markersize=3.5, color="C1", label="from the stored energies")
    right.plot(x, antenna.q_z, "--", marker=marker and "x", markersize=4, color="C3", label="from the impedance")
    if antenna.q_bound is not None and antenna.bound_of is not None:
        name = "bound × efficiency" if (antenna.efficiency < 1).any() else "bound"
        right.plot(x, antenna.q_bound * antenna.efficiency, marker=marker, markersize=3.5, color="C0", label=name)
        right.set_title(label(f"bound of {antenna.bound_of}"), size=9)
    logarithmic(right, "Q")
    for axes in (left, right):
        axes.legend(frameon=False, fontsize=9)
    figure.suptitle(label(antenna_title(antenna)), size=11)
    return figure


def _title_of_currents(antenna: Antenna) -> str:
    return f"{antenna.shape} at {format_frequency(antenna.frequency[antenna.currents.index(antenna.currents_at())])}"


@display.currents.register(Antenna)
def _currents(antenna: Antenna) -> "Figure":
    return currents_figure(antenna.currents_at(), _title_of_currents(antenna))


@display.pattern.register(Antenna)
def _pattern(antenna: Antenna) -> "Figure":
    return pattern_figure(antenna.currents_at(), _title_of_currents(antenna))


@display.text.register(Antenna)
def _text(antenna: Antenna) -> str:
    remarks = listing("", with_remarks([], antenna.warnings))
    return f"{antenna_title(antenna)}\n{columns(antenna_rows(antenna))}{remarks}"


@display.html.register(Antenna)
def _html(antenna: Antenna) -> str:
    remarks = html("", with_remarks([], antenna.warnings))
    return html(antenna_title(antenna), antenna_rows(antenna), antenna_figure(antenna)) + remarks
