"""How a fed antenna shows itself."""

from typing import TYPE_CHECKING

from qopt.inputs.units import format_frequency
from qopt.messages import display
from qopt.plotting.antenna_figure import antenna_figure
from qopt.plotting.antenna_summary import antenna_rows, antenna_summary, antenna_title
from qopt.plotting.board_solved import currents_in
from qopt.plotting.currents import pattern_figure
from qopt.plotting.views import columns, html, listing, with_remarks
from qopt.studies.antenna import Antenna

if TYPE_CHECKING:
    from matplotlib.figure import Figure


display.figure.register(Antenna)(antenna_figure)


def _title_of_currents(antenna: Antenna) -> str:
    return f"{antenna.shape} at {format_frequency(antenna.frequency[antenna.currents.index(antenna.currents_at())])}"


@display.currents.register(Antenna)
def _currents(antenna: Antenna) -> "Figure":
    return currents_in(antenna.scene, antenna.currents_at(), _title_of_currents(antenna))


@display.pattern.register(Antenna)
def _pattern(antenna: Antenna) -> "Figure":
    return pattern_figure(antenna.currents_at(), _title_of_currents(antenna))


@display.text.register(Antenna)
def _text(antenna: Antenna) -> str:
    remarks = listing("", with_remarks([], antenna.warnings))
    return f"{listing(antenna_title(antenna), antenna_summary(antenna))}\n{columns(antenna_rows(antenna))}{remarks}"


@display.html.register(Antenna)
def _html(antenna: Antenna) -> str:
    remarks = html("", with_remarks([], antenna.warnings))
    summary = html(antenna_title(antenna), antenna_summary(antenna))
    return summary + html("", antenna_rows(antenna), antenna_figure(antenna)) + remarks
