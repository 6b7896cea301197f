"""Why a search has no bound to give."""

from typing import NoReturn

from qopt.errors import ConvergenceError, NoBoundError
from qopt.solver.dual import HIGHEST_MULTIPLIER

WORST_GAP = 1e-4
"""A result further than this from its certificate is an error."""


class NothingRadiates(NoBoundError):
    """On this mesh. A finer one may have a current that does."""


def require_radiation(share: float) -> None:
    """`share` is the power that counts toward the goal, relative to that in all waves."""
    if not share > 1e-20:
        raise NothingRadiates(
            "No current on this shape radiates as asked. Change the radiation, axis, direction or polarization."
        )


def require_converged(ka: float, negative: bool, lower: float, gap: float, beam_multiplier: float) -> None:
    """Raise unless a search has ended with a positive, certified bound."""
    closed = gap < WORST_GAP
    if beam_multiplier > 0.99 * HIGHEST_MULTIPLIER or (beam_multiplier > 0 and not (lower < 1e90 and closed)):
        raise NoBoundError(
            "No current on this mesh was found to reach the required directivity. "
            "Ask for less, or in another direction."
        )
    if negative or not closed or not lower > (1e-6 if ka > 1 else 0):
        give_up(ka, negative, gap)


def give_up(ka: float, negative: bool = False, gap: float = float("inf")) -> NoReturn:
    """On a large body the cause is negative stored energy, and on a small one the mesh."""
    if ka > (0.5 if negative else 1):
        raise NoBoundError(
            f"At ka = {ka:.4g} some currents on this shape have negative stored energy, so no positive bound exists. "
            "The method is for small antennas, up to about ka = 1: choose a lower frequency, or check the unit."
        )
    raise ConvergenceError(
        f"The bound could not be certified (gap {gap:.2g}). The usual cause is faces that are very thin or "
        "nearly touch. Let qopt remesh the surface (leave out --as-meshed), or raise the quadrature order."
    )
