"""The Q of a built or simulated antenna, and how far it is from the bound of its shape."""

from qopt.studies.measured.compare import compare_antenna
from qopt.studies.measured.impedance import impedance_q

__all__ = ["compare_antenna", "impedance_q"]
