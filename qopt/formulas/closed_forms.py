"""The classical bounds of a sphere, and the bandwidth that goes with a Q."""

from typing import Any

from qopt.errors import InputError
from qopt.inputs.checks import positive


def chu_q(ka: Any) -> Any:
    """Chu's bound for one dipole mode in a sphere, 1/(ka)³ + 1/ka.

    Args:
        ka: k times the radius of the sphere: a positive number, or an array of them.

    Returns:
        The bound, in the same shape.

    Example:
        >>> qopt.chu_q(0.5)
        10.0
    """
    return 1 / ka**3 + 1 / ka


def dual_mode_q(ka: Any) -> Any:
    """Eq. 20: the classical bound for two dipole modes in a sphere, (1/(ka)³ + 2/ka)/2.

    Args:
        ka: k times the radius of the sphere: a positive number, or an array of them.

    Returns:
        The bound, in the same shape.

    Example:
        >>> qopt.dual_mode_q(0.5)
        6.0
    """
    return (1 / ka**3 + 2 / ka) / 2


def fractional_bandwidth(q: Any, vswr: float = 2.0) -> Any:
    """The bandwidth (s - 1)/(Q √s) at VSWR s of one resonance that is matched at its centre.

    This is no upper limit: a matching network widens it. `band` says by how much.

    Args:
        q: The Q of the resonance: a number or an array.
        vswr: The highest VSWR in the band, s.

    Returns:
        The width of the band over its centre frequency.

    Raises:
        InputError: `vswr` is not above 1.

    Example:
        >>> round(qopt.fractional_bandwidth(q=10, vswr=2), 4)
        0.0707
    """
    if positive("vswr", vswr) <= 1:
        raise InputError(f"vswr must be above 1, not {vswr}.")
    return (vswr - 1) / (q * vswr**0.5)
