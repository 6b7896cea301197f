"""A fed antenna: its impedance, its Q, and how near that comes to the bound."""

from qopt.studies.antenna.differentiable import Response, response
from qopt.studies.antenna.result import Antenna
from qopt.studies.antenna.study import antenna

__all__ = ["Antenna", "Response", "antenna", "response"]
