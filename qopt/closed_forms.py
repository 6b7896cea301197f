"""The classical bounds of a sphere, and the bandwidth that goes with a Q."""

from typing import Any

from qopt.checks import positive
from qopt.errors import InputError


def chu_q(ka: Any) -> Any:
    """Chu's bound for one dipole mode in a sphere, 1/(ka)³ + 1/ka."""
    return 1 / ka**3 + 1 / ka


def dual_mode_q(ka: Any) -> Any:
    """Eq. 20: the classical bound for two dipole modes in a sphere."""
    return (1 / ka**3 + 2 / ka) / 2


def fractional_bandwidth(q: Any, vswr: float = 2.0) -> Any:
    """The bandwidth of one matched resonance, (s - 1)/(Q √s), over which the VSWR stays below s."""
    if positive("vswr", vswr) <= 1:
        raise InputError(f"vswr must be above 1, not {vswr}.")
    return (vswr - 1) / (q * vswr**0.5)
